"""Opening a data file."""

from __future__ import annotations

import codecs
import os
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, listing, warn
from ..labels import as_attrs
from ..paths import opened
from .missing import checked_codes, warn_of_lost_answers
from .request import Request, every_column, spelt_as

# The arguments that only some formats have a use for.
_USED_BY = {
    "encoding": ("text", "Stata", "SPSS", "SAS", "SAS transport"),
    "delimiter": ("text",),
    "decimal": ("text", "xlsx"),
    "header": ("text", "xlsx"),
    "user_missing": ("SPSS",),
}


def read(
    path: str | os.PathLike[str],
    *,
    missing: Any = None,
    columns: Names | None = None,
    sheet: str | int | None = None,
    text: Names | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | Sequence[int] | None = None,
    literal: Names | None = None,
    user_missing: bool = False,
) -> pd.DataFrame:
    """Open a CSV, TSV, xlsx, Parquet, Stata, SPSS, SAS or SAS transport file, also in gzip or zip.

    The layout of a CSV file or a worksheet is found from its content. Where that is in doubt,
    an error names the cell and the argument that settles it. Value labels are kept in
    `frame.attrs["value_labels"]`, and the column keeps its numbers. The questions' wording is
    in `frame.attrs["column_labels"]`.

    Args:
        missing: The codes that mean "not answered": a list for every column, or
            `{column: codes}`. 9 matches 09 too, and a value label stands for its code.
        columns: The columns to read. They match whatever their letter case and stray spaces,
            and come back as they are spelt here.
        sheet: A worksheet's name or position from 0, or a file's name in a zip archive.
        text: Columns to read as labels, whatever they hold.
        encoding: Such as "cp1250".
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",".
        header: The row that holds the names, from 1. A list names all the rows of the header:
            `[1, 2]` has the wording in row 2, and `[1]` has data there.
        literal: Columns in which every cell that is not blank is a label, `NA` and `.` too.
        user_missing: Whether an SPSS file's user-missing codes stay as codes, so that a refusal
            can be told from a question that was not asked. By default they become gaps.
    """
    wanted = arguments.distinct_names(columns, "columns", required=columns is not None)
    request = checked_request(missing, sheet, text, encoding, delimiter, decimal, header, literal)
    choose = partial(spelt_as, wanted) if wanted else every_column
    user_missing = arguments.flag(user_missing, "user_missing")
    return read_file(path, request(choose, user_missing=user_missing))


def checked_request(
    missing: Any = None,
    sheet: Any = None,
    text: Any = None,
    encoding: Any = None,
    delimiter: Any = None,
    decimal: Any = None,
    header: Any = None,
    literal: Any = None,
) -> partial[Request]:
    """A `Request` that lacks only its choice of columns."""
    try:
        if encoding is not None:
            "".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError):
        raise SurveyError(
            f"`encoding` must be a name such as 'cp1252' or 'utf-16', not {encoding!r}."
        ) from None
    delimiter = "\t" if str(delimiter) in ("tab", r"\t") else delimiter
    if delimiter is not None and str(delimiter) not in list("\t ,;:|~^!#$%&*/\\@"):
        raise SurveyError(f"`delimiter` must be a tab, a space or one sign, not {delimiter!r}.")
    if sheet is not None and not isinstance(sheet, str):
        if isinstance(sheet, bool) or not isinstance(sheet, Integral) or int(sheet) < 0:
            raise SurveyError(f"`sheet` must be one name, or a position from 0, not {sheet!r:.60}.")
        sheet = int(sheet)
    first_row, wording = _header_rows(header)
    if isinstance(missing, pd.Series) and missing.index.inferred_type == "string":
        missing = missing.to_dict()
    by_column = missing if isinstance(missing, Mapping) else {None: missing}
    return partial(
        Request,
        missing={
            None if name is None else str(name): checked_codes(codes)
            for name, codes in by_column.items()
            if codes is not None
        },
        sheet=sheet,
        text=arguments.names(text, "text"),
        literal=arguments.names(literal, "literal"),
        encoding=encoding,
        delimiter=delimiter,
        decimal=None if decimal is None else arguments.choice(decimal, "decimal", ".,"),
        header=first_row,
        wording=wording,
    )


def _header_rows(header: Any) -> tuple[int | None, int | None]:
    """The row of names, and how many rows of wording follow it."""
    if not isinstance(header, list | tuple | range):
        return None if header is None else arguments.whole_number(header, "header", 1), None
    rows = [arguments.whole_number(row, "header", 1) for row in header]
    if not rows or rows != list(range(rows[0], rows[0] + len(rows))):
        raise SurveyError(f"`header` takes rows that follow each other, not {header!r:.60}.")
    return rows[0], len(rows) - 1


def read_file(path: str | os.PathLike[str], request: Request) -> pd.DataFrame:
    with opened(path, request.sheet) as (file, kind, sheet):
        frame = _read(file, kind, request, sheet)
    given = [name for name in _USED_BY if getattr(request, name)]
    if unused := [f"`{name}`" for name in given if kind not in _USED_BY[name]]:
        warn(f"A file in the {kind} format has no use for {listing(unused)}. Leave that out.")
    frame.attrs = as_attrs(frame.attrs)
    warn_of_lost_answers(frame, request.missing.get(None, ()))
    return frame


def _read(file: Path, kind: str, request: Request, sheet: str | int | None) -> pd.DataFrame:
    """Each reader is imported here, so that its library loads only when it is needed."""
    if kind == "xlsx":
        from .workbook import read_workbook

        return read_workbook(file, sheet, request)
    if sheet is not None:
        raise SurveyError(f"`sheet` goes with a workbook or a zip archive, not a {kind} file.")
    if kind == "text":
        from .delimited import read_delimited
        from .encodings import as_utf8

        with tempfile.TemporaryDirectory(prefix="jaxsurvey-") as folder:
            return read_delimited(as_utf8(file, request.encoding, Path(folder, "utf8")), request)
    if kind == "Parquet":
        from .parquet import read_parquet

        return read_parquet(file, request)
    from .statistical import read_statistical

    return read_statistical(file, kind, request)
