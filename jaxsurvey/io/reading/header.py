"""The names of a table, among the titles above them and the wording below."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Sequence

from ..._errors import SurveyError, listing
from . import wording
from .cells import decimal_marks
from .notation import is_number, tidy
from .request import GAPS, Request

HEAD_ROWS = 200  # The layout is judged from this many rows.

_YEAR = re.compile(r"(19|20)\d\d")


@dataclasses.dataclass(frozen=True)
class Header:
    row: int  # of the names, from 0
    body: int  # the first row of data
    cells: list[str]
    labels: list[str]  # each column's wording, or ""
    marks: frozenset[str]  # the decimal marks that the rows below prove

    @property
    def names(self) -> list[str]:
        return [cell or f"column_{place + 1}" for place, cell in enumerate(self.cells)]

    @property
    def first(self) -> int:
        """The first named column, where notes and totals announce themselves."""
        return next((place for place, cell in enumerate(self.cells) if cell), 0)


def head_size(request: Request) -> int:
    return HEAD_ROWS + (request.header or 0) + (request.wording or 0)


def find_header(head: Sequence[Sequence[str]], request: Request) -> Header:
    width = max(map(len, head), default=0)
    rows = [[*map(tidy, row), *[""] * (width - len(row))] for row in head]
    filled = [at for at, row in enumerate(rows) if any(row)]
    if request.header is not None:
        at = request.header - 1
        if at not in filled:
            raise SurveyError(f"`header` names row {at + 1}, which is empty. Rows count from 1.")
    elif not filled:
        raise SurveyError("It holds no table. Check that it is the right file.")
    else:
        at = _names_row(rows, filled, list(map(len, head)))
    extra = request.wording
    if extra is None:
        codes = {str(code) for codes in request.missing.values() for code in codes}
        extra = wording.count_rows(rows[at:], codes, at + 1)
    body = at + 1 + extra
    top = rows[at:body]
    if request.header is None and wording.stands_above_names(top):
        top, at = top[::-1], at + 1
    cells, labels = wording.names_and_labels(top)
    return Header(at, body, cells, labels, decimal_marks(zip(*rows[body:], strict=True)))


def _names_row(rows: list[list[str]], filled: list[int], lengths: list[int]) -> int:
    filled = [at for at in filled if not _is_comment(rows[at])] or filled
    # What an empty row sets apart at the top, in rows of another length, is a title.
    start = next(at for at in filled if lengths[at] == lengths[filled[-1]])
    if start > filled[0] and not any(rows[start - 1]) and start < filled[-1]:
        below = filled[filled.index(start) :]
        filled = below if lengths[start] > 1 and 2 * len(below) >= len(filled) else filled
    for at in filled[:5]:  # Both rows of such a header can be mostly empty.
        if wording.has_options_below(rows[at:]):
            return at
    at = _guess_row(rows, filled)
    _refuse_data_as_names(rows, at)
    return at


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
