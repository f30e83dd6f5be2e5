"""An Excel sheet. Its numbers have every digit, and are rounded by their cells' formats."""

import io
import math
import re
from typing import Any

from ..._errors import SurveyError
from ..text import Cell, Display, Level, Number, printable, text_of, width

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 2**20 - 1000, 2**14, 32_767
_WIDEST = 48  # letters in a line of a label


class _Sheet:
    def __init__(self, book: Any, set_in: list[int]) -> None:
        self.set_in = set_in  # the columns of words that would touch the numbers before them
        self.book, self.cells = book, book.add_worksheet("table")
        self.formats: dict[tuple[Any, ...], Any] = {}

    def put(self, row: int, place: int, cell: Cell, span: int = 1, **style: Any) -> None:
        text = text_of(cell)
        if len(text) > _MOST_CHARACTERS:
            raise SurveyError(f"The text {text!r:.40}… is too long for a cell. Use another format.")
        value = cell.value if isinstance(cell, Number) else math.nan
        if isinstance(cell, Number) and math.isfinite(value):
            style["num_format"] = _number_format(cell)
        elif text.startswith(("=", "+", "-", "@")):
            style["quote_prefix"] = True  # It stays text when someone edits the cell.
        style["indent"] = int(isinstance(cell, Level) or (place in self.set_in and span == 1))
        key = tuple(sorted(style.items()))
        if key not in self.formats:
            self.formats[key] = self.book.add_format(style)
        if span > 1:
            self.cells.merge_range(row, place, row, place + span - 1, "", self.formats[key])
        if math.isfinite(value):
            self.cells.write_number(row, place, value, self.formats[key])
        elif text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for XML.
            self.cells.write_rich_string(row, place, "<", "r", text[2:], self.formats[key])
        elif text:
            self.cells.write_string(row, place, text, self.formats[key])
        else:
            self.cells.write_blank(row, place, None, self.formats[key])

    def fit(self, row: int, lines: int, points: float = 15) -> None:
        """A merged cell does not grow with its text."""
        self.cells.set_row(row, points * max(lines, 1))


def as_workbook(display: Display) -> bytes:
    import xlsxwriter

    columns, rows = display.columns, list(display.rows)
    if len(rows) > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise SurveyError("The table is too large for a sheet. Write CSV instead.")
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        words = [at for at, key in enumerate(display.cells) if key in display.words]
        sheet, widths = _Sheet(book, words), _widths(display)
        for place, letters in enumerate(widths):
            sheet.cells.set_column(place, place, letters)

        def across(row: int, text: str, scale: float, **style: Any) -> None:
            sheet.put(row, 0, text, len(columns), text_wrap=True, valign="top", **style)
            sheet.fit(row, _lines(text, sum(widths) / scale), 15 * scale)

        across(0, display.title, 1.05, bold=True)
        first = _head(sheet, display, widths)
        for row, cells in enumerate(rows):
            for place, (cell, column) in enumerate(zip(cells, columns, strict=True)):
                style = {"align": "left" if column.left else "right", "valign": "top"}
                wraps, last = widths[place] >= _WIDEST, int(row == len(rows) - 1)
                sheet.put(first + row, place, cell, 1, text_wrap=wraps, bottom=last, **style)
        for row, note in enumerate(display.notes, first + len(rows)):
            across(row, note, 0.85, font_size=9)
        sheet.cells.hide_gridlines(2)
        sheet.cells.freeze_panes(first, 0)
        sheet.cells.fit_to_pages(1, 0)
    return stream.getvalue()


def _head(sheet: _Sheet, display: Display, widths: list[int]) -> int:
    """Write the headings. Returns the row after them."""
    row, place, lines = 1, 0, 1
    style = {"bold": True, "text_wrap": True}
    for text, groups in display.spans():
        span = sum(map(len, groups))
        sheet.put(1, place, text, span, align="center", top=1, bottom=int(bool(text)), **style)
        lines = max(lines, _lines(text, sum(widths[place : place + span])))
        sheet.fit(1, lines)
        row, place = 2, place + span
    has_below = any(group[0].heading.below for group in display.groups)
    place, lines = 0, 1
    for group in display.groups:
        heading, span = group[0].heading, len(group)
        side = "center" if span > 1 else "left" if group[0].left else "right"
        rules = {"top": int(row == 1), "bottom": int(not has_below)}
        sheet.put(row, place, heading.text, span, align=side, **rules, **style)
        if has_below:
            sheet.put(row + 1, place, heading.below, span, align=side, bottom=1)
        lines = max(lines, _lines(heading.text, sum(widths[place : place + span])))
        place += span
    sheet.fit(row, lines)
    return row + 1 + has_below


def _widths(display: Display) -> list[int]:
    widths: list[int] = []
    for group in display.groups:
        own = [2 + max((_room(cell) for cell in column.cells), default=0) for column in group]
        heading = group[0].heading
        needed = 3 + min(max(width(printable(x)) for x in (heading.text, heading.below)), 20)
        lack = max(0, needed - sum(own))
        widths += [min(letters + math.ceil(lack / len(own)), _WIDEST) for letters in own]
    return widths


def _room(cell: Cell) -> int:
    spare = len(cell.pad) if isinstance(cell, Number) else 2 * isinstance(cell, Level)
    return width(text_of(cell)) + spare


def _lines(text: str, letters: float) -> int:
    return math.ceil(width(printable(text)) / letters)


def _number_format(cell: Number) -> str:
    r"""
    >>> print(_number_format(Number("(1,200.50)", 1200.5, "0")))
    _(\(#,##0.00\)_0
    """
    if cell.digits.startswith("<"):
        return f'"{cell.digits}"'
    places = len(re.findall(r"\d", cell.digits.partition(".")[2]))
    digits = (
        "0.000E+00" if "e" in cell.digits else "#,##0" + ".".ljust(1 + places, "0") * (places > 0)
    )
    shown = rf"_(\({digits}\)" if cell.digits.startswith("(") else digits
    return shown + "".join(f"_{sign}" for sign in cell.pad)
