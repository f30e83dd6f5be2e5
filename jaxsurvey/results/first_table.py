"""A paper's first table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design import Floats, Ints
from .hypothesis import Test
from .labels import ValueLabels, labelled
from .printed import more_rows
from .rounding import decimals, number, p_cell, with_errors
from .table import AbstractTable
from .text import Cell, Display, Heading, Level

NUMBERS = ("estimate", "se", "ci_low", "ci_high", "df")
COLUMNS = ("column", "level", *NUMBERS, "n", "gaps", "not_asked", "p_value")


class Described(NamedTuple):
    """One column. The first place of each array is for all rows, and then come the domains."""

    name: str
    levels: Sequence[str] | None  # None for a mean
    numbers: Floats  # places × terms × `NUMBERS`; NaN where nobody reported
    n: Ints
    gaps: Ints
    not_asked: Ints  # of the gaps
    test: Test | None


class FirstTable(AbstractTable):
    """Means and percentages, overall and by domain, as `Survey.describe` gives them.

    Attributes:
        tests: For each column that has one, its test across the domains.
    """

    def __init__(
        self,
        columns: Sequence[Described],
        by: pd.DataFrame,
        sizes: Ints,
        value_labels: ValueLabels,
        column_labels: Mapping[str, str],
        notes: Sequence[str],
    ) -> None:
        self._columns, self._by, self._sizes, self._notes = columns, by, sizes, notes
        self._value_labels, self._column_labels = value_labels, column_labels
        self.tests = {column.name: column.test for column in columns if column.test}

    def to_frame(self, *, labels: bool = False) -> pd.DataFrame:
        """A row for each column, domain and level.

        It has the `by` columns, which are empty in the rows for all domains together, then
        `column`, `level`, `estimate`, `se`, `ci_low`, `ci_high`, `df`, `n`, `gaps` and, with `by`,
        the column's `p_value`. If some of the gaps are there by a skip pattern, `not_asked` counts
        those. Shares run from 0 to 1. `labels` shows value labels.
        """
        rows, places = [], []
        for column in self._columns:
            p_value = column.test.p_value if column.test else np.nan
            levels: list[str | None] = [
                self._level(column.name, x) if labels else x for x in column.levels or ()
            ]
            for place, numbers in enumerate(column.numbers):
                for level, found in zip(levels or [None], numbers, strict=True):
                    counts = column.n[place], column.gaps[place], column.not_asked[place]
                    rows.append([column.name, level, *found, *counts, p_value])
                    places.append(place - 1)
        frame = pd.DataFrame(rows, columns=list(COLUMNS))
        for at, name in enumerate(self._by):
            values = [self._level(str(name), x) if labels else x for x in self._by[name]]
            frame.insert(at, name, pd.Series([*values, None], dtype=object).to_numpy()[places])
        idle = ["p_value"] * self._by.empty + ["not_asked"] * (not frame["not_asked"].any())
        return frame.drop(columns=idle)

    def _tidy(self) -> pd.DataFrame:
        return self.to_frame(labels=True)

    def _paper(self) -> Display:
        return self._display(None)

    def _display(self, max_rows: int | None) -> Display:
        lines = [line for column in self._columns for line in self._lines(column)]
        notes, lines = more_rows(len(lines), max_rows), lines[:max_rows]
        by = [str(name) for name in self._by]
        above = ", ".join(self._column_labels.get(name, name) for name in by)
        domains = [", ".join(map(self._level, by, x)) for x in self._by.itertuples(index=False)]
        cells: dict[Heading, Sequence[Cell]] = {Heading("Characteristic"): [x.label for x in lines]}
        for place, name in enumerate(["Overall", *domains]):
            heading = Heading(name, above * (place > 0), f"n = {self._sizes[place]:,}")
            cells |= with_errors(heading, [line.found[place] for line in lines])
        if by:
            cells[Heading("p")] = [line.p for line in lines]
        cells[Heading("n")] = [line.n for line in lines]
        title = "Characteristics" + f" by {above}" * bool(by)
        return Display(title, cells, 1, [*notes, *self._notes])

    def _lines(self, column: Described) -> list[_Line]:
        name, blank = self._column_labels.get(column.name, column.name), [""] * len(self._sizes)
        p, n = p_cell(column.test.p_value if column.test else np.nan), number(column.n[0])
        pairs = column.numbers[:, :, :2].swapaxes(0, 1)  # for each term and place: estimate, se
        percents = [[(100 * value, 100 * se, 1) for value, se in term] for term in pairs]
        if not column.n[0]:
            lines = [_Line(name, percents[0], p, n)]
        elif column.levels is None:
            errors = [se for se in pairs[0, :, 1] if np.isfinite(se)] or [np.nan]
            places = decimals(pairs[0, 0, 0], float(np.median(errors)), 2)
            lines = [_Line(f"{name}, mean (SE)", [(x, se, places) for x, se in pairs[0]], p, n)]
        elif list(column.levels) == ["False", "True"]:
            lines = [_Line(f"{name}, % (SE)", percents[1], p, n)]
        else:
            lines = [_Line(f"{name}, % (SE)", blank, p, n)]
            for level, found in zip(column.levels, percents, strict=True):
                lines.append(_Line(Level(self._level(column.name, level)), found))
        gaps = {"Not asked, n": column.not_asked, "Missing, n": column.gaps - column.not_asked}
        lines += [_Line(Level(kind), list(map(number, x))) for kind, x in gaps.items() if x.any()]
        return lines

    def _level(self, column: str, code: Any) -> str:
        return labelled(self._value_labels, column, code, codes=False)


class _Line(NamedTuple):
    label: Cell
    found: Sequence[tuple[float, float, int] | Cell]
    p: Cell = ""
    n: Cell = ""
