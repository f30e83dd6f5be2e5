"""The table inside a grid of cells, as a text file or a worksheet has it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import SurveyError, warn
from ...design import Bools, Ints
from .cells import Cells, Notation
from .header import Header
from .missing import without_codes
from .notation import SPACES, tidy
from .request import Request

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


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
    kept = np.setdiff1d(kept, _repeated_headers(header, columns), assume_unique=True)
    rows = kept + header.body + 1
    if len(kept) < len(fill):
        columns = {place: column.take(kept) for place, column in columns.items()}
    _check_last_row(columns[header.first], rows[-1])
    typed, labels = {}, {}
    for column in request.wanted(header.names):
        place = column.place
        if not header.cells[place] and blank_rows([columns[place]]).all():
            continue
        cells = Cells(column, columns[place], rows)
        notation = Notation("." if place in exact else request.decimal, header.marks, delimiter)
        try:
            series = cells.labels() if column.as_labels else cells.typed(notation)
        except SurveyError as doubt:
            request.on_doubt(column.name, doubt)
            series = cells.labels()
        typed[column.name] = without_codes(series, column)
        if header.labels[place]:
            labels[column.name] = header.labels[place]
    frame = pd.DataFrame(typed, index=pd.RangeIndex(len(kept)), copy=False)
    frame.attrs = {"column_labels": labels}
    return frame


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


def _repeated_headers(header: Header, columns: Mapping[int, pa.ChunkedArray]) -> Ints:
    """Where exports were pasted one below another, the rows that head the later ones."""
    first = columns[header.first]
    again = np.flatnonzero(pc.equal(first, header.cells[header.first]))
    # A tick box's column holds its own name, and nothing else.
    if not len(again) or pc.count_distinct(first).as_py() < 3:
        return again[:0]
    for place, column in columns.items():
        if header.cells[place] and not header.labels[place]:
            cells = map(tidy, column.take(again).to_pylist())
            again = again[np.array([cell == header.cells[place] for cell in cells], dtype=bool)]
    return (again[:, None] + np.arange(header.body - header.row)).ravel()


def _check_last_row(first_column: pa.ChunkedArray, row: int) -> None:
    last = first_column[-1].as_py()
    if _TOTAL.fullmatch(tidy(last)) and pc.sum(pc.equal(first_column, last)).as_py() == 1:
        warn(
            f"Row {row} begins with {last!r}. If it sums the others, delete it: it counts as data."
        )
