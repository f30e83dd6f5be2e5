"""What imputation methods share: their cells, and the words for what they did."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._errors import SurveyError, counted, listing
from ..design import Bools, Column, Ints, crossed, firsts
from ..rows import Table
from .unasked import WAY_ON


@dataclasses.dataclass(frozen=True)
class Cells:
    """Classes that donors and models never cross, in sorted order."""

    code: Ints  # for each row of the table; -1 for a row that takes no part
    count: int
    examples: tuple[Column, ...]  # each column's value in each cell

    def name(self, cell: int) -> str:
        return ", ".join(f"{column.name}={column.label(cell)}" for column in self.examples)

    def term(self, cell: int, name: str) -> str:
        """The name of one cell's parameter."""
        return f"{self.name(cell)}: {name}" if self.examples else name

    def where(self, cells: Iterable[int]) -> str:
        """Such as " in the cell (region=north)", for a message."""
        names = listing(f"({self.name(int(cell))})" for cell in cells)
        return f" in the cell {names}" * bool(self.examples)

    def require_donors(self, needs: Bools, gives: Bools, items: Sequence[str], what: str) -> None:
        """Refuse a cell with a row that `needs` a value and none that `gives` one."""
        wanting, giving = (np.bincount(self.code[x], minlength=self.count) for x in (needs, gives))
        empty = np.flatnonzero((wanting > 0) & (giving == 0))
        if not len(empty):
            return
        message = f"{listing(map(repr, items))} cannot be imputed: there is no {what}"
        if not self.examples:
            raise SurveyError(f"{message}. Check the columns, or use fewer of them.")
        raise SurveyError(
            f"{message}{self.where(empty)}. Merge cells, or use fewer `cells` columns. {WAY_ON}"
        )


def plan_cells(table: Table, names: Sequence[str], rows: Bools) -> Cells:
    """The cells of `rows`, which must have no gap in the columns `names`."""
    for name in names:
        way_on = "Impute it first, or give its gaps a class of their own."
        table.require_complete(name, rows, "`cells`", way_on)
    chosen = np.flatnonzero(rows)
    columns = [table.column(name) for name in names]
    code = np.full(len(table), -1)
    code[chosen], count = crossed([column.raw[chosen] for column in columns], len(chosen))
    first = chosen[firsts(code[chosen], count)]
    return Cells(code, count, tuple(column.take(first) for column in columns))


def require_values(table: Table, names: Iterable[str]) -> None:
    """Refuse the columns that hold nothing but gaps, before any message can blame the others."""
    columns = (table.column(name) for name in dict.fromkeys(names))
    if empty := [repr(column.name) for column in columns if column.gaps[table.visible].all()]:
        raise SurveyError(
            f"{listing(empty)}{' each' * bool(empty[1:])} has only gaps: no unit reported it, so "
            "there is no respondent to impute from. Leave it out, or check how it was read and "
            "subset. If another survey has it, use `MassImputer`."
        )


def lacks(table: Table, items: Sequence[str]) -> Bools:
    """The rows that take part, and have a gap in one of the items."""
    return table.active & np.any([table.column(item).gaps for item in items], axis=0)


def imputed_counts(table: Table, gaps: Mapping[str, Bools]) -> dict[str, int]:
    return {item: table.count_units(gap & table.visible) for item, gap in gaps.items()}


def imputation_note(table: Table, gaps: Mapping[str, Bools], method: str) -> str:
    """Such as "Imputed by FEFI: 745 values of HI_CHOL (8.7%)."."""
    units = table.count_units(table.visible)
    parts = (
        f"{counted(count, 'value')} of {item} ({count / units:.1%})"
        for item, count in imputed_counts(table, gaps).items()
    )
    return f"Imputed by {method}: {listing(parts)}."
