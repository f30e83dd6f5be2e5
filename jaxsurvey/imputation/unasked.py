"""Gaps that are not what they seem: a question that was skipped, or a gap that is still a code."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import special

from .._errors import counted, listing, warn
from ..design import Bools, Column, Floats, means_no_answer, no_answer_codes, sum_by
from ..rows import Table
from .coding import Coding, coding_of

WAY_ON = "If they were not asked, leave them out with `subset`, or use `Impute` with `asked=`."

# How seldom nonresponse alone would leave such a class, and such an abrupt end to the answers.
_CLASS_CHANCE = 0.01
_RANGE_CHANCE = 1e-5
_FEW_VALUES = 12
_NEIGHBOURS = 30


def warn_of_unasked(table: Table, gaps: Mapping[str, Bools], columns: Iterable[str]) -> None:
    """Warn of each item that one of the `columns`, which it is imputed from, seems to filter."""
    names, size = (
        list(dict.fromkeys(columns)),
        abs(np.asarray(table.rows.fraction, dtype=np.float64)),
    )
    for item, gap in gaps.items():
        if not gap.any():
            _warn_of_coded_gaps(table.column(item), table.visible)
            continue
        found = []
        for name in (name for name in names if name != item):
            rows = np.flatnonzero(table.visible & ~table.column(name).gaps)
            column = table.column(name).take(rows)
            if gap[rows].all() or not gap[rows].any():
                continue
            is_classes = column.levels is not None or coding_of(table, name) is Coding.CLASSES
            if is_classes or len(np.unique(column.raw[:: 1 + len(rows) // 2000])) <= _FEW_VALUES:
                found += _classes(column, gap[rows], size[rows])
            else:
                found += _ranges(column, gap[rows], size[rows])
        if found:
            where = listing(f"{text} ({counted(round(units), 'unit')})" for text, units in found)
            warn(
                f"Nobody reported {item!r} among those with {where}, so they are filled from "
                f"units that are unlike them. {WAY_ON}"
            )


def _warn_of_coded_gaps(column: Column, rows: Bools) -> None:
    labels = no_answer_codes(column)
    if column.levels is not None:
        labels = {k: x for k, x in enumerate(column.levels.astype(str)) if means_no_answer(x)}
    if held := [repr(label) for code, label in labels.items() if (column.raw[rows] == code).any()]:
        warn(
            f"{column.name!r} has no gaps, so nothing is imputed, but it holds {listing(held)}. To "
            "fill those, make gaps of them with `read(..., missing=)`."
        )


def _classes(column: Column, gap: Bools, size: Floats) -> list[tuple[str, float]]:
    codes, labels = column.classes
    units, answers = (sum_by(codes, x, len(labels)) for x in (size, size * ~gap))
    empty = np.flatnonzero(answers == 0)
    chance = _chance_of_no_answer(units[empty], units.sum(), answers.sum()) * len(labels)
    return [(f"{column.name}={labels[k]}", units[k]) for k in empty[chance < _CLASS_CHANCE]]


def _ranges(column: Column, gap: Bools, size: Floats) -> list[tuple[str, float]]:
    """The ends of the range at which the answers stop abruptly. Response may fade by degrees."""
    found = []
    for sign, word in ((1, "below"), (-1, "above")):
        values = sign * column.values
        edge = values[~gap].min()
        inside, units = np.flatnonzero(values >= edge), float(size[values < edge].sum())
        if units:
            count = min(_NEIGHBOURS, len(inside))
            near = inside[values[inside] <= np.partition(values[inside], count - 1)[count - 1]]
            rate, usual = (np.average(~gap[x], weights=size[x]) for x in (near, inside))
            chance = _chance_of_no_answer(units, units + size[near].sum(), rate * size[near].sum())
            if rate > 0.7 * usual and chance < _RANGE_CHANCE:
                found.append((f"{column.name} {word} {sign * edge:g}", units))
    return found


def _chance_of_no_answer(units: Floats | float, among: float, answers: float) -> Floats:
    """That a simple random sample of `units` holds none of the `answers`."""
    free = np.array([among - answers, among])[:, None]
    gaps, everyone = special.gammaln(free + 1) - special.gammaln(np.maximum(free - units, 0) + 1)
    return np.asarray(np.exp(gaps - everyone))
