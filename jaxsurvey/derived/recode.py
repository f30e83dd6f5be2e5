"""New labels for a column's values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, final

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like, is_scalar

from .. import _arguments as arguments
from .._errors import SurveyError, listing
from ..design import Bools, Column, Ints, encode, holds_no_answer, is_number, matches, text_of
from .rule import AbstractRule, Inputs


@final
class Recode(AbstractRule):
    """For `Survey.assign`: a new label for each group of a column's values.

    The labels are ordered as written. If all are numbers, or true and false, so is the column.

    Args:
        column: The column of old values.
        mapping: `{new label: old value or list}`. An old value may be a code or its value label.
            Each must be listed; those under `None` become gaps. Gaps stay gaps, unless `None` is
            listed as an old value. `...` stands for all values that are not listed.

    Examples:
        >>> survey = jsv.Survey(pd.DataFrame({"health": [1, 2, 5, 9]}))
        >>> health = jsv.Recode("health", {"good": [1, 2, 3], "poor": [4, 5], None: 9})
        >>> print(survey.assign(health=health).to_frame()["health"].tolist())
        ['good', 'good', 'poor', nan]
    """

    def __init__(self, column: str, mapping: Mapping[Any, Any]) -> None:
        self.source = arguments.name(column, "column")
        pairs = list(mapping.items()) if isinstance(mapping, Mapping) else []
        self.groups = [(new, list(old) if is_list_like(old) else [old]) for new, old in pairs]
        rests = [place for place, (_, old) in enumerate(self.groups) if any(x is ... for x in old)]
        if len(rests) > 1:
            raise SurveyError("`mapping` has `...` twice. One label takes the values not listed.")
        self.rest = rests[0] if rests else None
        self.groups = [(new, [x for x in old if x is not ...]) for new, old in self.groups]
        values = [x for new, old in self.groups for x in (new, *old)]
        if not all(map(is_scalar, values)) or all(pd.isna(new) for new, _ in pairs):
            raise SurveyError(
                '`mapping` takes each new label and then its old values, such as {"low": [1, 2], '
                f'"high": 3, None: 9}}, not {mapping!r:.80}.'
            )

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.source,)

    @property
    def makes_gaps(self) -> bool:
        return True

    def as_amounts(self, inputs: Inputs) -> tuple[str, ...]:
        return ()

    def column(self, name: str, inputs: Inputs) -> Column:
        source = inputs.columns(self.source)
        group = self._groups(source)
        unlisted = inputs.used & (group < 0) & ~source.gaps
        if unlisted.any():
            raise self._unlisted(source, unlisted)
        labels = [new for new, _ in self.groups if pd.notna(new)]
        is_label = np.array([pd.notna(new) for new, _ in self.groups] + [False])
        codes = np.where(is_label, np.cumsum(is_label) - 1, -1)[group]
        classes = pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels), ordered=True))
        if all(isinstance(x, bool | np.bool_) for x in labels):
            return encode(name, classes.astype(object).astype("boolean"))
        return encode(name, classes.astype(float) if all(map(is_number, labels)) else classes)

    def _groups(self, source: Column) -> Ints:
        """Each row's place in `groups`, or -1."""
        group = np.full(len(source), -1)
        for place, (new, old) in enumerate(self.groups):
            rows = matches(source, [x for x in old if pd.notna(x)])
            rows = rows | source.gaps if any(map(pd.isna, old)) else rows
            if len(twice := np.flatnonzero(rows & (group >= 0))):
                raise SurveyError(
                    f"The value {source.label(twice[0])!r} of {self.source!r} is listed under both "
                    f"{self.groups[group[twice[0]]][0]!r} and {new!r}. List it once, after its "
                    "new label: {new label: old values}."
                )
            group[rows] = place
        if self.rest is not None:  # "Don't know" is no "Other", so it must be listed.
            spared = holds_no_answer(source) & pd.notna(self.groups[self.rest][0])
            group[(group < 0) & ~source.gaps & ~spared] = self.rest
        return group

    def _unlisted(self, source: Column, rows: Bools) -> SurveyError:
        values = source.take(np.flatnonzero(rows)).classes[1]
        labels = {code: f" ({label!r:.40})" for code, label in source.value_labels.items()}
        texts = [
            (repr(x) if isinstance(x, str) else text_of(x)) + labels.get(x, "") for x in values
        ]
        named = listing(texts, 8)
        way_on = "List each under a new label, or under None to make it a gap."
        if matches(source, [new for new, _ in self.groups if pd.notna(new)])[rows].all():
            way_on += " The new label comes first: {new label: old values}."
        elif source.levels is None and len(values) > 20:
            way_on += " For ranges of amounts, use `Cut`."
        elif self.rest is None:
            way_on += " {'Other': ...} takes all that are not listed."
        return SurveyError(f"`Recode` does not list {named}, which {self.source!r} holds. {way_on}")
