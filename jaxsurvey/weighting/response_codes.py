"""Whether the level that a response model takes for a respondent reads like one."""

import re
from collections.abc import Mapping
from typing import Any

from .._errors import SurveyError, warn
from ..design import Column

_DID_NOT = re.compile(
    r"\b(no|n|not|non|never|false)\b|\b(non|un|in)[-_ ]?(resp|contact|complet|reach|particip)"
    r"|refus|declin|absent|missing|drop",
    re.IGNORECASE,
)
_DID = re.compile(r"\b(y|yes|r|t|true|1)\b|respon|complet|interview|answer|particip", re.IGNORECASE)


def check_respondents(response: Column, value_labels: Mapping[Any, str]) -> None:
    """The respondents are the 1s, or the second of two labels."""
    is_text = not response.is_numeric
    levels: Any = response.levels if is_text else (0, 1)
    other, taken = (value_labels.get(x, str(x)).replace("_", " ") for x in levels)
    if not is_text and 1 not in value_labels:
        return
    takes = f"The response model would take {response.name!r} = {taken!r} for the respondents"
    way_on = f'Name them, as in "I({response.name} == {levels[0]!r}) ~ …" if it is the others.'
    if _DID_NOT.search(taken) and not _DID_NOT.search(other) and _DID.search(other):
        raise SurveyError(f"{takes}, and give {other!r} no weight. {way_on}")
    if _DID_NOT.search(taken) or (is_text and not (_DID.search(taken) or _DID_NOT.search(other))):
        warn(f"{takes.replace('would take', 'takes')}, and gives {other!r} no weight. {way_on}")
