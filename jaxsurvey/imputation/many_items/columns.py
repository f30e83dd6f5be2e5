"""Which columns `Impute` takes by default, and which of them hold unordered labels."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import SurveyError
from ...design import Column, Sample
from ...rows import Chain
from ..coding import are_graded

_MANY_VALUES = 20
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}\b")
_ID = re.compile(r"(^|[_ .])(id|ID|Id)$|[a-z](ID|Id)$|^(?i:idno|seqn|caseid|serialno)$")


class Usable(NamedTuple):
    with_gaps: list[str]
    complete: list[str]
    left_out: dict[str, str]  # columns with gaps, each with what it seems to hold


def usable_columns(chain: Chain, named: Collection[str]) -> Usable:
    """The columns that hold answers: not the design's, and not ids, dates or free text."""
    table, found, design = chain.table, Usable([], [], {}), _design_columns(chain.sample)
    for name in table.names:
        if name in design or (chain.sample.units is not None and name.startswith("_")):
            continue
        try:
            column = table.column(name)
        except SurveyError:
            found.left_out[name] = "neither numbers nor labels"
            continue
        has_gaps = (column.gaps & table.active).any()
        kind = None if name in named else _other_kind(column.take(np.flatnonzero(table.visible)))
        if kind is None:
            (found.with_gaps if has_gaps else found.complete).append(name)
        elif has_gaps:
            found.left_out[name] = kind
    return found


def _design_columns(sample: Sample) -> set[object]:
    stages = (name for argument in ("strata", "clusters", "fpc") for name in sample.named(argument))
    return {sample.arguments["weights"], *stages, *getattr(sample.replicates, "names", ())}


def _other_kind(column: Column) -> str | None:
    """What a column holds, if that is not answers."""
    labels, answers = column.classes[1], int((~column.gaps).sum())
    if not answers:
        return "empty"
    if labels.inferred_type.startswith(("date", "time", "period")):
        return "dates"
    if not column.is_numeric and all(_DATE.match(str(label)) for label in labels[:_MANY_VALUES]):
        return "dates"
    if len(labels) <= _MANY_VALUES:
        return None
    if not column.is_numeric:
        return "free text or ids" if len(labels) > answers / 2 else None
    is_serial = len(labels) == answers and (np.diff(column.values[~column.gaps]) == 1).all()
    return "ids" if labels.dtype.kind in "iu" and (is_serial or _ID.search(column.name)) else None


def holds_labels(column: Column) -> bool:
    """Whether the values have no order: text, or codes whose labels are not those of a rating."""
    if column.levels is not None:
        if isinstance(column.levels, pd.CategoricalIndex):
            return not column.levels.ordered
        return not column.levels.inferred_type.startswith(("date", "time", "period"))
    known = column.value_labels
    if not known:
        return False
    labels = [known.get(value) for value in column.classes[1]]
    if None in labels:
        return False
    return not are_graded(labels)
