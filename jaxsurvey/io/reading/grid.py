"""The table inside a grid of cells, as a text file or a worksheet has it."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import SurveyError, listing, warn
from ...design.codes import Bools, Ints
from .cells import GAPS, SPACES, Cells, Notation, decimal_marks, is_number, tidy
from .request import Request

HEAD_ROWS = 200  # The layout is judged from this many rows.

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d")


@dataclasses.dataclass(frozen=True)
class Header:
    row: int  # from 0
    cells: list[str]
    marks: frozenset[str]  # the decimal marks that the rows below prove

    @property
    def names(self) -> list[str]:
        return [cell or f"column_{place + 1}" for place, cell in enumerate(self.cells)]

    @property
    def first(self) -> int:
        """The first named column, where notes and totals announce themselves."""
        return next((place for place, cell in enumerate(self.cells) if cell), 0)


def find_header(head: Sequence[Sequence[str]], given: int | None) -> Header:
    """The row of names, below any titles. `given` counts from 1."""
    width = max(map(len, head), default=0)
    rows = [[*map(tidy, row), *[""] * (width - len(row))] for row in head]
    filled = [at for at, row in enumerate(rows) if any(row)]
    if given is not None:
        if given - 1 not in filled:
            raise SurveyError(f"`header` names row {given}, which is empty. Rows count from 1.")
        at = given - 1
    elif not filled:
        raise SurveyError("It holds no table. Check that it is the right file.")
    else:
        filled = [at for at in filled if not _is_comment(rows[at])] or filled
        # What an empty row sets apart at the top, in rows of another length, is a title.
        start = next(at for at in filled if len(head[at]) == len(head[filled[-1]]))
        if start > filled[0] and not any(rows[start - 1]) and start < filled[-1]:
            below = filled[filled.index(start) :]
            filled = below if len(head[start]) > 1 and 2 * len(below) >= len(filled) else filled
        at = _guess_row(rows, filled)
        _refuse_data_as_names(rows, at)
    return Header(at, rows[at], decimal_marks(zip(*rows[at + 1 :], strict=True)))


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ")


def _guess_row(rows: list[list[str]], filled: list[int]) -> int:
    sizes = {at: sum(map(bool, rows[at])) for at in filled}
    most = max(sizes.values())
    # A column of row numbers often has no name.
    numbered = most == 2 == len(rows[0])
    full = [at for at in filled if 2 * (sizes[at] + (numbered and not rows[at][0])) > most]
    for at, below in itertools.pairwise(full):
        # A title of several cells gives way to a row of words that has numbers under it.
        set_apart = sizes[at] < sizes[below] or below > at + 1 or most == 1
        words = not any(is_number(cell) or cell in GAPS[1:] for cell in rows[below])
        names_numbers = any(rows[below][place] for place in _number_columns(rows[below + 1 :]))
        if not (set_apart and words and names_numbers and sizes[below] >= sizes[at]):
            return at
        if most == 1 and below == at + 1 and " " not in "".join(rows[at]):
            return at  # One column, with a stray word as its first value.
    return full[-1]


def _number_columns(rows: list[list[str]]) -> list[int]:
    columns = [[cell for cell in column if cell not in GAPS] for column in zip(*rows, strict=True)]
    return [place for place, cells in enumerate(columns) if cells and all(map(is_number, cells))]


def _refuse_data_as_names(rows: list[list[str]], at: int) -> None:
    names = [rows[at][place] for place in _number_columns(rows[at + 1 :])]
    numbers = [name for name in names if is_number(name)]
    only_data = numbers and all(is_number(name) or name in GAPS for name in names)
    if only_data and not (len(numbers) > 1 and all(map(_YEAR.fullmatch, numbers))):
        raise SurveyError(
            f"Row {at + 1} holds numbers ({listing(numbers, 3)}) where the columns' names should "
            f"be. Add a row of names, or if these are the names, set `header` to {at + 1}."
        )


def blank_rows(columns: Collection[Any]) -> Bools:
    """The rows that are empty in all of these Arrow columns."""
    blank = np.ones(len(next(iter(columns))), dtype=bool)
    for column in columns:
        left = np.flatnonzero(blank)
        if not len(left):
            break
        blank[left] = np.asarray(pc.equal(pc.utf8_trim(column.take(left), SPACES), ""))
    return blank


def to_frame(
    header: Header,
    columns: Mapping[int, pa.ChunkedArray],
    fill: Ints,
    request: Request,
    delimiter: str | None = None,
    exact: Collection[int] = (),
) -> pd.DataFrame:
    """Type the chosen columns of the rows below the header.

    Args:
        columns: By position: the chosen ones, and `header.first`.
        fill: For each row: 0 if it is empty, 1 if only `header.first` is filled, or else 2.
        exact: The columns in which the reader itself wrote numbers, with a decimal point.
    """
    kept = _data_rows(fill, sum(map(bool, header.cells)) == 1 and fill.max(initial=0) < 2)
    if not len(kept):
        raise SurveyError(
            f"It has no rows of data below the names in row {header.row + 1}. It may be cut off."
        )
    rows = kept + header.row + 2
    if len(kept) < len(fill):
        columns = {place: column.take(kept) for place, column in columns.items()}
    _check_last_row(columns[header.first], rows[-1])
    typed = {}
    for place, name in request.chosen(header.names).items():
        if not header.cells[place] and blank_rows([columns[place]]).all():
            continue
        cells, codes = Cells(name, columns[place], rows), request.codes(name)
        notation = Notation("." if place in exact else request.decimal, header.marks, delimiter)
        try:
            keep = request.keeps_text(name)
            typed[name] = cells.labels(codes) if keep else cells.typed(notation, codes)
        except SurveyError as doubt:
            request.on_doubt(name, doubt)
            typed[name] = cells.labels(codes)
    return pd.DataFrame(typed, index=pd.RangeIndex(len(kept)), copy=False)


def fill_of(header: Header, columns: Mapping[int, Any]) -> Ints:
    """The `fill` of `to_frame`, as far as these columns show it."""
    others = [column for place, column in columns.items() if place != header.first]
    first = (~blank_rows([columns[header.first]])).astype(np.intp)
    return np.where(blank_rows(others), first, 2) if others else first


def _data_rows(fill: Ints, one_column: bool) -> Ints:
    """All but the empty rows, and the notes that an empty row sets off below the table."""
    filled = np.flatnonzero(fill)
    if one_column and len(filled):  # There an empty row is a gap.
        return np.arange(filled[-1] + 1)
    end = np.flatnonzero(fill == 2).max(initial=-1) + 1
    breaks = np.flatnonzero(fill[end:] == 0)
    # Where empty rows lie between the data's own, one more sets nothing off.
    if end and len(breaks) and fill[np.argmax(fill > 0) : end].all():
        return filled[filled < end + breaks[0]]
    return filled


def _check_last_row(first_column: pa.ChunkedArray, row: int) -> None:
    last = first_column[-1].as_py()
    if _TOTAL.fullmatch(tidy(last)) and pc.sum(pc.equal(first_column, last)).as_py() == 1:
        warn(
            f"Row {row} begins with {last!r}. If it sums the others, delete it: it counts as data."
        )
