"""CSV and TSV files."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ..._errors import SurveyError, counted, warn
from ...design import Ints
from ..containers import CHUNK
from . import grid
from .header import Header, find_header, head_size
from .notation import SPACES, is_number
from .request import Request

_DELIMITERS = "\t;|,"  # A tie goes to the first, since commas also stand in numbers and text.
_NO_DELIMITER = "\x1f"
_HEAD_SIZE = 2**22
_BATCH_ROWS = 20_000


def read_delimited(file: Path, request: Request) -> pd.DataFrame:
    """Read a UTF-8 file with Arrow if its rows are regular, or else row by row."""
    lines, spaced_quotes = _scan(file)
    with file.open(encoding="utf-8-sig", newline="") as stream:
        start = io.StringIO(stream.read(_HEAD_SIZE) + stream.readline(_HEAD_SIZE), newline="")
    head_lines = list(itertools.islice(start, head_size(request)))
    earlier_limit = csv.field_size_limit(_HEAD_SIZE)
    try:
        delimiter = request.delimiter or _guess_delimiter(head_lines[(request.header or 1) - 1 :])
        start.seek(0)  # A cell may span lines, so the head is counted again in rows.
        head = list(itertools.islice(_split(start, delimiter), head_size(request)))
        header = find_header(head, request)
        if request.delimiter and len(header.cells) == 1:
            _warn_of_other_delimiter(header.cells[0], delimiter)
        places = sorted({header.first, *(x.place for x in request.wanted(header.names))})
        width = max(map(len, head[header.row : header.body]))
        columns = None
        one_line_each = not any("\n" in x or "\r" in x for row in head for x in row)
        if not spaced_quotes and one_line_each and width == len(header.cells):
            columns = _regular(file, header, delimiter, places, lines)
        # A row that seems empty may be filled in the columns that were left out.
        fill = None if columns is None else grid.fill_of(header, columns)
        if columns is None or fill is None or (len(places) < width and (fill < 2).any()):
            columns, fill = _row_by_row(file, header, delimiter, places, width)
    except csv.Error as error:
        raise SurveyError(f"A cell runs on without end ({error}). Close its quote.") from error
    finally:
        csv.field_size_limit(earlier_limit)
    marks_rows = None if delimiter == _NO_DELIMITER else delimiter
    return grid.to_frame(header, columns, fill, request, marks_rows)


def _scan(file: Path) -> tuple[int, bool]:
    """The number of lines, and whether any quote is one that Arrow would misread."""
    lines, quotes, spaced, last = 0, 0, False, b"\n"
    with file.open("rb") as stream:
        while chunk := stream.read(CHUNK) + stream.readline(CHUNK):
            if b"\0" in chunk:
                raise SurveyError(
                    f"It holds a zero byte near line {lines + 1 + _ends(chunk[: chunk.find(0)])}, "
                    "so it is damaged or is no table of text. Save it again as CSV."
                )
            lines, last = lines + _ends(chunk), chunk[-1:]
            if b'"' in chunk:
                quotes += chunk.count(b'"')
                spaced = spaced or b' "' in chunk
    return lines + (last not in b"\r\n"), spaced or quotes % 2 == 1


def _ends(chunk: bytes) -> int:
    alone = chunk.count(b"\r") - chunk.count(b"\r\n") if b"\r" in chunk else 0
    return chunk.count(b"\n") + alone


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _guess_delimiter(lines: list[str]) -> str:
    """The one that gives the most rows one width, the row of names among them."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', "".join(lines[:1])):
        return declared[1]
    lines = [line for line in lines if not line.startswith("# ")] or lines
    best, best_score = _NO_DELIMITER, (-1.0, 0.0)
    for delimiter in _DELIMITERS:
        rows = [row for row in _split(lines, delimiter) if "".join(row).strip(SPACES)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            continue
        width, count = max(widths.items(), key=lambda item: item[::-1])
        table = [row for row in rows if len(row) == width]
        first = next(at for at, row in enumerate(rows) if len(row) > 1)
        # One column of numbers such as 1,5, or of labels of which a few hold the delimiter.
        if first and (all(is_number(delimiter.join(row).strip(SPACES)) for row in table)):
            continue
        if first and 2 * widths.total() <= len(rows) - first:
            continue
        cells = [cell.strip(SPACES) for row in table for cell in row]
        # A title above the table costs nothing, but a row of another width inside it does.
        misfits = len(rows) - rows.index(table[0]) - count
        # A wrong delimiter leaves the right one inside the cells, and cuts through quotes.
        clean = sum(not re.search("[\t;|]", x) and x.count('"') % 2 == 0 for x in cells)
        fit = (count - misfits / 2) / len(rows) + clean / len(cells) / 2
        score = (fit, sum(map(is_number, cells)) / len(cells))
        if score > best_score:
            best, best_score = delimiter, score
    return best


def _warn_of_other_delimiter(name: str, delimiter: str) -> None:
    if other := next((x for x in _DELIMITERS if x in name and x != delimiter), None):
        warn(
            f"With {delimiter!r} as `delimiter`, the file is one column, {name[:60]!r}. "
            f"Its cells seem to be separated by {other!r}."
        )


def _regular(
    file: Path, header: Header, delimiter: str, places: list[int], lines: int
) -> dict[int, pa.ChunkedArray] | None:
    """The columns at `places`, if each line below the header is one full row."""
    keys = [str(place) for place in range(len(header.cells))]
    try:
        with pa.OSFile(str(file)) as stream:
            table = arrow_csv.read_csv(
                stream,
                arrow_csv.ReadOptions(skip_rows=header.body, column_names=keys),
                arrow_csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(keys, pa.string()),
                    include_columns=[keys[place] for place in places],
                ),
            )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != lines - header.body:
        return None
    return dict(zip(places, table.columns, strict=True))


def _row_by_row(
    file: Path, header: Header, delimiter: str, places: list[int], width: int
) -> tuple[dict[int, pa.ChunkedArray], Ints]:
    chunks: dict[int, list[pa.Array]] = {place: [] for place in places}
    fill: list[int] = []
    with file.open(encoding="utf-8-sig", newline="") as stream:
        rows = _full_rows(_records(stream, delimiter), header, width)
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            fill += [filled for filled, _ in batch]
            for place in places:
                chunks[place].append(pa.array([row[place] for _, row in batch], pa.string()))
    columns = {place: pa.chunked_array(parts, pa.string()) for place, parts in chunks.items()}
    return columns, np.array(fill, dtype=np.intp)


def _records(stream: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The rows. One stray quote would swallow the lines after it, so such rows are checked."""
    pending: list[str] = []

    def noted() -> Iterator[str]:
        for line in itertools.chain(stream, [""]):
            pending.append(line)
            yield line

    for number, row in enumerate(_split(noted(), delimiter), start=1):
        if len(pending) > 1:
            spaced = re.compile(rf'" +(?={re.escape(delimiter)}|\r|$)')
            lines = [spaced.sub('"', line) for line in pending]
            try:
                list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
            except csv.Error as error:
                raise SurveyError(
                    f"Row {number} opens a quote that is not closed: {pending[0].strip()[:60]!r}. "
                    "Close or remove it. In the last row, it means that the file is cut off."
                ) from error
        pending.clear()
        yield row


def _full_rows(
    records: Iterator[list[str]], header: Header, width: int
) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header at the header's width, each with its `fill`."""
    total, first = len(header.cells), header.first
    named = max(place for place, cell in enumerate(header.cells) if cell) + 1
    after_blank, note = False, None
    below = itertools.islice(records, header.body, None)
    for number, row in enumerate(below, start=header.body + 1):
        others = "".join(row[:first] + row[first + 1 :]).strip(SPACES)
        fill = 2 if others else int(bool("".join(row).strip(SPACES)))
        if fill and len(row) < named and row[0].startswith("# "):
            row, fill = [], 0
        elif fill == 1 and len(row) < named and (after_blank or note):
            note = note or _ragged(number, row, width)  # It is a note only if no data follows.
        elif fill == 2 and note:
            raise note
        elif fill and (len(row) < named or "".join(row[width:]).strip(SPACES)):
            raise _ragged(number, row, width)
        after_blank = not fill
        yield (0, [""] * total) if note else (fill, row + [""] * (total - len(row)))


def _ragged(number: int, row: list[str], width: int) -> SurveyError:
    cause = (
        "Put quotes around a cell that holds the delimiter, or name every column"
        if len(row) > width
        else "The file may be cut off; if not, complete or delete the row"
    )
    return SurveyError(
        f"Row {number} has {counted(len(row), 'cell')}, but the row of names has {width}: "
        f"{row!r:.80}. {cause}. If the layout was misjudged, set `delimiter` or `header`."
    )
