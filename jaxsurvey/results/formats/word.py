"""A Word document, with a table that can be edited."""

import io
from typing import Any

from ..._errors import SurveyError
from ..text import Cell, Column, Display, Level, printable, text_of, width

_MOST_COLUMNS, _MOST_CELLS = 63, 50_000  # The first is Word's own limit.
_WIDEST = 40  # letters in a line of a label
_LETTER = 0.52  # its width, as a share of the type's size
_TYPE, _MARGIN = 10, 54  # points
_LEFT, _CENTRE, _RIGHT = range(3)


def library() -> Any:
    try:
        import docx
    except ImportError as error:
        raise SurveyError(
            'Word files need python-docx. Install the extra `word`: pip install "jaxsurvey[word]". '
            "Or write .html, which Word opens too."
        ) from error
    return docx


def as_document(display: Display) -> bytes:
    docx, columns, rows = library(), display.columns, list(display.rows)
    if len(columns) > _MOST_COLUMNS or len(columns) * len(rows) > _MOST_CELLS:
        raise SurveyError("The table is too large for Word. Write .xlsx or .csv instead.")
    document, points = docx.Document(), docx.shared.Pt
    document.core_properties.author = document.core_properties.comments = ""
    page, style = document.sections[0], document.styles["Normal"]
    page.left_margin = page.right_margin = points(_MARGIN)
    widths = [_LETTER * letters for group in display.groups for letters in _letters(group)]
    if sum(widths) * (_TYPE - 1) > page.page_width.pt - 2 * _MARGIN:
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    size = min(_TYPE, (page.page_width.pt - 2 * _MARGIN) / sum(widths))
    style.font.name, style.font.size = "Times New Roman", points(max(int(size), 5))
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = points(2), 1
    document.add_paragraph().add_run(printable(display.title)).bold = True
    table = document.add_table(0, len(columns))
    table.autofit = False
    for column, room in zip(table.columns, widths, strict=True):
        column.width = points(room * size)

    if spans := display.spans():
        above = [(text, sum(map(len, x)), _CENTRE, bool(text)) for text, x in spans]
        _add_headings(table, above, top=True)
    for part in ("text", "below")[: 1 + any(x.heading.below for x in columns)]:
        is_last = part == "below" or not any(x.heading.below for x in columns)
        names = [(getattr(x[0].heading, part), len(x), _side(*x), is_last) for x in display.groups]
        _add_headings(table, names, top=part == "text" and not spans)
    for at, cells in enumerate(rows, 1):
        for box, cell, column in zip(table.add_row().cells, cells, columns, strict=True):
            _fill(box, cell, _side(column), top=False, bottom=at == len(rows))
    for note in display.notes:
        document.add_paragraph().add_run(printable(note)).font.size = points(min(size, _TYPE - 1))
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def _add_headings(table: Any, headings: list[tuple[str, int, int, bool]], *, top: bool) -> None:
    """Each has its text, its number of columns, its side, and whether a rule lies under it."""
    row, at = table.add_row(), 0
    row._tr.get_or_add_trPr().append(_element("tblHeader"))  # It repeats on each page.
    for text, span, side, bottom in headings:
        box, at = row.cells[at].merge(row.cells[at + span - 1]), at + span
        _fill(box, text, side, top=top, bottom=bottom).bold = True


def _fill(box: Any, cell: Cell, side: int, *, top: bool, bottom: bool) -> Any:
    if edges := ["top"] * top + ["bottom"] * bottom:
        rules = "".join(f'<w:{edge} w:val="single" w:sz="6"/>' for edge in edges)
        box._tc.get_or_add_tcPr().append(_element("tcBorders", rules))
    line = box.paragraphs[0]
    line.alignment = side
    if isinstance(cell, Level):
        line.paragraph_format.left_indent = library().shared.Pt(_TYPE)
    return line.add_run(text_of(cell))


def _element(tag: str, inside: str = "") -> Any:
    xml = library().oxml
    return xml.parse_xml(f"<w:{tag} {xml.ns.nsdecls('w')}>{inside}</w:{tag}>")


def _side(first: Column, *joined: Column) -> int:
    return _CENTRE if joined else _LEFT if first.left else _RIGHT


def _letters(group: list[Column]) -> list[float]:
    own = [min(max(map(width, map(text_of, x.cells)), default=0), _WIDEST) + 3 for x in group]
    words = [*printable(group[0].heading.text).split(), group[0].heading.below]
    lack = max(0, min(max(map(width, words)), _WIDEST) + 4 - sum(own))
    return [letters + lack / len(own) for letters in own]
