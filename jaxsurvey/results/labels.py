"""Showing a code with its value label."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

ValueLabels: TypeAlias = Mapping[str, Mapping[Any, str]]  # by column, then by code

_LEVEL = re.compile(r"^(?P<column>[^=]+)=(?P<code>.+)$")
_FORMULA_LEVEL = re.compile(r"(?:C\()?(?P<column>\w+)(?:[^\[\]:]*\))?\[(?:T\.)?(?P<code>[^\]]+)\]")


def labelled(labels: ValueLabels, column: str, code: Any) -> str:
    """A column's value, as a table shows it.

    >>> labelled({"sex": {1: "Male"}}, "sex", 1.0), labelled({}, "sex", 1)
    ('Male (1)', '1')
    """
    known = labels.get(column, {})
    for key in (code, _number(code)):
        if key in known:
            return f"{known[key]} ({str(key).removesuffix('.0')})"
    return str(code)


def labelled_term(labels: ValueLabels, term: str) -> str:
    """A term, with the label of each level in it.

    >>> [labelled_term({"sex": {2: "Female"}}, x) for x in ("sex=2", "age:C(sex)[T.2]")]
    ['sex=Female (2)', 'age:C(sex)[T.Female (2)]']
    """

    def replace(match: re.Match[str]) -> str:
        start, end = (place - match.start() for place in match.span("code"))
        return match[0][:start] + labelled(labels, match["column"], match["code"]) + match[0][end:]

    if not labels:
        return term
    return (_LEVEL if term.partition("=")[0] in labels else _FORMULA_LEVEL).sub(replace, term)


def _number(code: Any) -> float | None:
    try:
        return float(code)
    except (TypeError, ValueError):
        return None
