"""Skip patterns that `asked` does not declare, whose gaps would be filled like any others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...design import Bools, Ints, sum_rows
from ...rows import Table
from ..unasked import warn_of_unasked
from .items import Item

_CHANCE = 0.01  # that nonresponse alone leaves any class of any column without an item's answers


def warn_of_undeclared(
    table: Table, active: Ints, items: Sequence[Item], gaps: Mapping[str, Bools]
) -> None:
    """`items` and the `gaps` that are to be filled go by the rows `active`.

    All pairs of columns are screened at once, and strictly, since there may be thousands.
    """
    size = abs(np.asarray(table.rows.fraction)[active]) * table.visible[active]
    answers = np.column_stack([size * ~gap for gap in gaps.values()])
    missed = (1 - answers.sum(axis=0) / size.sum()).clip(0, 1)
    tests = len(gaps) * sum(item.count for item in items)
    filters: dict[str, list[str]] = {name: [] for name in gaps}
    for item in items:
        units = np.bincount(item.code, size, item.count + 1)[:-1, None]
        is_silent = sum_rows(answers, item.code, item.count + 1)[:-1] == 0
        is_suspect = (is_silent & (missed**units < _CHANCE / tests)).any(axis=0)
        for columns, suspect in zip(filters.values(), is_suspect, strict=True):
            columns += [item.name] * bool(suspect)
    for name, columns in filters.items():
        if columns:
            gap = np.zeros(len(table), dtype=bool)
            gap[active] = gaps[name]
            warn_of_unasked(table, {name: gap}, columns)
