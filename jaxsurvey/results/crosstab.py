"""A two-way table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..variance import Outcome
from .estimate import Estimate
from .hypothesis import Test
from .intervals import Interval
from .labels import labelled
from .layout import Layout
from .notes import sources
from .printed import more_rows
from .rounding import decimals, is_exact, number, with_errors
from .text import Cell, Display, Heading

# A domain's values of the `by` columns, a row's level and a column's. None stands for all levels.
Place: TypeAlias = tuple[tuple[Any, ...], str | None, str | None]

_WHAT = {
    "row": "percent of each row",
    "column": "percent of each column",
    "all": "percent of all",
    None: "estimated totals",
}


class Grid(NamedTuple):
    row: str
    column: str
    shares: str | None
    rows: Sequence[str]  # the levels
    columns: Sequence[str]
    cells: Mapping[Place, tuple[float, float]]  # estimates with their errors, the margins too
    counts: Mapping[Place, int]  # the sampled units behind each set of shares


class Crosstab(Estimate):
    """An `Estimate` with a row for each cell, which prints as a two-way table.

    Attributes:
        independence: The test beneath the table, as `chisq` gives it; NaN where there is none.
    """

    def __init__(
        self,
        outcome: Outcome,
        layout: Layout,
        interval: Interval,
        grid: Grid,
        independence: Test,
        verdicts: Sequence[str],
        cautions: Sequence[str],
    ) -> None:
        super().__init__(outcome, layout, interval)
        self.independence, self._grid, self._verdicts = independence, grid, verdicts
        self._cautions = cautions

    def _display(self, max_rows: int | None) -> Display:
        return super()._display(max_rows) if self._is_long else self._two_way(max_rows)

    def _paper(self) -> Display:
        return super()._paper() if self._is_long else self._two_way(None)

    @property
    def _is_long(self) -> bool:
        """Flags and extra columns need a line for each cell."""
        return self._flags is not None or bool(self._extra)

    def _two_way(self, max_rows: int | None) -> Display:
        grid, layout = self._grid, self._layout
        by = list(layout.by)[:-1]
        counts_below = grid.shares == "column"
        begun = {place[:2] for place in grid.cells}
        lines: list[tuple[tuple[Any, ...], str | None, bool]] = []  # the last: a line of counts
        for domain in dict.fromkeys(place[0] for place in grid.cells):
            lines += [(domain, row, False) for row in [*grid.rows, None] if (domain, row) in begun]
            lines += [(domain, None, True)] * counts_below
        notes, lines = more_rows(len(lines), max_rows), lines[:max_rows]

        def named(column: str) -> str:
            return layout.column_labels.get(column, column)

        def level(column: str, code: Any) -> str:
            return (
                "All" if code is None else labelled(layout.value_labels, column, code, codes=False)
            )

        def count(place: Place) -> Cell:
            return number(grid.counts[place]) if place in grid.counts else ""

        scale, places = (100, 1) if grid.shares else (1, self._places())
        cells: dict[Heading, Sequence[Cell]] = {}
        starts = [at == 0 or line[0] != lines[at - 1][0] for at, line in enumerate(lines)]
        for at, name in enumerate(by):
            texts = (level(name, domain[at]) for domain, _, _ in lines)
            cells[Heading(named(name))] = [x * y for x, y in zip(texts, starts, strict=True)]
        cells[Heading(named(grid.row))] = [
            "n" if counts else level(grid.row, row) for _, row, counts in lines
        ]
        filled = {place[2] for place in grid.cells}
        for column in (x for x in [*grid.columns, None] if x in filled):
            found: list[tuple[float, float, int] | Cell] = []
            for domain, row, counts in lines:
                value, se = grid.cells.get((domain, row, column), (np.nan, np.nan))
                estimate = scale * value, scale * se, places
                found.append(count((domain, None, column)) if counts else estimate)
            above = named(grid.column) * (column is not None)
            cells |= with_errors(Heading(level(grid.column, column), above), found)
        whole = sum(n for place, n in grid.counts.items() if place[1:] == (None, None))
        one_count = len(grid.counts) == 1
        if not (counts_below or one_count):
            cells[Heading("n")] = [count((domain, row, None)) for domain, row, _ in lines]
        title = f"{named(grid.row)} by {named(grid.column)}: {_WHAT[grid.shares]} (SE)"
        about_n = f"n = {whole:,} sampled units." if one_count else "n counts the sampled units."
        notes += [*self._verdicts, *sources(layout, self._outcome.method), about_n]
        if sum(grid.counts.values()) > 2 * whole:
            notes.append(f"An imputed unit counts in each {grid.shares} that it may be in.")
        return Display(title, cells, len(by) + 1, [*notes, *self._cautions])

    def _places(self) -> int:
        pairs = zip(self.value, self.se, strict=True)
        known = [se for value, se in pairs if np.isfinite(se) and not is_exact(value, se)]
        return decimals(1, float(np.median(known)), 2) if len(known) else 0
