"""Excel workbooks."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ..._errors import SurveyError, listing, warn
from ..._limits import require_within
from ...design import folded
from ..containers import CHUNK, require_unpackable
from . import grid
from .cells import decimal_marks
from .header import HEAD_ROWS, find_header, head_size
from .notation import numeral
from .request import Request

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ERROR_VALUE = re.compile(
    rb""" r="(\w+)"[^<>]* t="e"[^<>]*>(?:<f.{0,500}?>)?<v>(#[^N<][^<]*|#N[AU][^<]*)<"""
)


def read_workbook(file: Path, sheet: str | int | None, request: Request) -> pd.DataFrame:
    rows = sheet_rows(file, sheet)
    head = [list(map(_text, row)) for row in rows[: head_size(request)]]
    header = find_header(head, request)
    body = rows[header.body :]
    # Only numbers that were typed in as text say how the others of their kind are written.
    typed = (
        [x for x in cells if isinstance(x, str)] for cells in zip(*body[:HEAD_ROWS], strict=True)
    )
    header = dataclasses.replace(header, marks=decimal_marks(typed))
    columns, exact, durations = {}, set(), set()
    for place in range(len(header.cells)):
        values = [row[place] for row in body]
        if _are_durations(values):
            values = list(map(_as_duration, values))
            durations.add(place)
        columns[place] = pa.chunked_array([list(map(_text, values))], pa.string())
        if any(type(value) is float and value % 1 for value in values):
            exact.add(place)
    frame = grid.to_frame(header, columns, grid.fill_of(header, columns), request, exact=exact)
    for column in request.wanted(header.names):
        if column.place in durations and not column.as_labels:
            with contextlib.suppress(ValueError):  # With a word among them, they stay text.
                frame[column.name] = pd.to_timedelta(frame[column.name])
    return frame


def _are_durations(values: list[Any]) -> bool:
    """Times of day stay text, like dates. Past 24 hours, a time comes as a date in 1900."""
    kinds = set(map(type, values))
    if datetime.timedelta in kinds:
        return kinds <= {datetime.timedelta, datetime.time, str}
    days = [x for x in values if isinstance(x, datetime.date)] if datetime.time in kinds else []
    return bool(days) and float not in kinds and all(day.year == 1900 for day in days)


def _as_duration(value: Any) -> Any:
    if isinstance(value, datetime.time):
        return pd.Timedelta(value.isoformat())
    if isinstance(value, datetime.date):
        # Excel counts from 31 December 1899, and has a 29 February in 1900.
        return pd.Timestamp(value) - pd.Timestamp(1899, 12, 31 - (value.month > 2))
    return pd.Timedelta(value) if isinstance(value, datetime.timedelta) else value


def sheet_rows(file: Path, wanted: str | int | None) -> list[list[Any]]:
    """A sheet's cells from A1 on, with "" for an empty one."""
    _check_parts(file)
    with file.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        sheet = _first_table(book) if wanted is None else _named(book, wanted)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        # A cell merged down a column holds for each of its rows.
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            if left == right and top < len(rows) and left < len(rows[top]):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = rows[top][left]
    return rows


def _named(book: CalamineWorkbook, wanted: str | int) -> CalamineSheet:
    """A number is a position before it is a name, and text is a name before it is a position."""
    names = book.sheet_names
    by_place = [name for place, name in enumerate(names) if str(place) == str(wanted)]
    by_name = [name for name in names if folded(name) == folded(str(wanted))]
    for name in by_name + by_place if isinstance(wanted, str) else by_place + by_name:
        return book.get_sheet_by_name(name)
    raise SurveyError(
        f"It has no sheet {wanted!r}. Set `sheet` to one of {listing(map(repr, names))}, or to "
        "a position from 0."
    )


def _first_table(book: CalamineWorkbook) -> CalamineSheet:
    sheets = [
        book.get_sheet_by_name(about.name)
        for about in book.sheets_metadata
        if about.visible == SheetVisibleEnum.Visible and about.typ == SheetTypeEnum.WorkSheet
    ]
    tables = [sheet for sheet in sheets if sheet.height > 1 and sheet.width > 1]
    tables = tables or [sheet for sheet in sheets if sheet.height > 1]
    if not tables:
        raise SurveyError("No visible sheet has rows of data. Name a hidden one with `sheet`.")
    if len(tables) > 1:
        others = listing(repr(sheet.name) for sheet in tables[1:])
        warn(f"The sheet {tables[0].name!r} was read, and not {others}. Choose one with `sheet`.")
    return tables[0]


def _check_parts(file: Path) -> None:
    """Measure the sheets first, since the reader makes room for every cell up to the last."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        require_unpackable(sum(part.file_size for part in parts), file.stat().st_size)
        for part in parts:
            height, width, rest, errors = 0, 0, b"", []
            # Reading to the end also proves that the part is whole, and as large as it says.
            with archive.open(part) as stream:
                while chunk := stream.read(CHUNK):
                    text, rest = rest + chunk, chunk[-1000:]
                    if cells := _FILLED_CELL.findall(text):
                        letters, numbers = map(set, zip(*cells, strict=True))
                        height = max(height, *map(int, numbers))
                        width = max(width, *map(_column_number, letters))
                    if b't="e"' in text:
                        errors += _ERROR_VALUE.findall(text)
            require_within("sheet_cells", height * width, "Delete stray cells far from the table.")
            if errors:
                found = (f"{cell.decode()} holds {value.decode()!r}" for cell, value in errors)
                warn(
                    f"The workbook has formulas that failed: {listing(dict.fromkeys(found), 3)}. "
                    "They are read as gaps."
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return numeral(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    return str(value)
