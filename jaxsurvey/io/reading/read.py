"""Opening a data file."""

from __future__ import annotations

import codecs
import numbers
import os
import tempfile
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError
from ..paths import opened
from .request import Request, every_column, spelt_as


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
    header: int | None = None,
) -> pd.DataFrame:
    """Open a CSV, TSV, xlsx, Parquet, Stata, SPSS, SAS or SAS transport file, also in gzip or zip.

    The layout of a CSV file or a worksheet is found from its content. Where that is in doubt,
    an error names the cell and the argument that settles it. Value labels are kept in
    `frame.attrs["value_labels"]`, and the column keeps its numbers.

    Args:
        missing: The codes that mean "not answered": a list for every column, or
            `{column: codes}`.
        columns: The columns to read. They match whatever their letter case and stray spaces,
            and come back as they are spelt here.
        sheet: A worksheet's name or position from 0, or a file's name in a zip archive.
        text: Columns of a CSV file or worksheet to read as labels, whatever they hold.
        encoding: Such as "cp1250".
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",".
        header: The row that holds the names, from 1.
    """
    wanted = arguments.distinct_names(columns, "columns", required=columns is not None)
    request = checked_request(missing, sheet, text, encoding, delimiter, decimal, header)
    return read_file(path, request(partial(spelt_as, wanted) if wanted else every_column))


def checked_request(
    missing: Any = None,
    sheet: Any = None,
    text: Any = None,
    encoding: Any = None,
    delimiter: Any = None,
    decimal: Any = None,
    header: Any = None,
) -> partial[Request]:
    """A `Request` that lacks only its choice of columns."""
    try:
        if encoding is not None:
            "".encode(codecs.lookup(encoding).name)
    except (LookupError, TypeError):
        raise SurveyError(
            f"`encoding` must be a name such as 'cp1252' or 'utf-16', not {encoding!r}."
        ) from None
    if delimiter is not None and delimiter not in list("\t ,;:|~^!#$%&*/\\@"):
        raise SurveyError(f"`delimiter` must be a tab, a space or one sign, not {delimiter!r}.")
    by_column = missing if isinstance(missing, Mapping) else {None: missing}
    return partial(
        Request,
        missing={
            None if name is None else str(name): _codes(codes)
            for name, codes in by_column.items()
            if codes is not None
        },
        sheet=sheet,
        text=arguments.names(text, "text"),
        encoding=encoding,
        delimiter=delimiter,
        decimal=None if decimal is None else arguments.choice(decimal, "decimal", ".,"),
        header=None if header is None else arguments.whole_number(header, "header", 1),
    )


def read_file(path: str | os.PathLike[str], request: Request) -> pd.DataFrame:
    with opened(path, request.sheet) as (file, kind, sheet):
        frame = _read(file, kind, request, sheet)
    attrs, frame.attrs = frame.attrs, {}  # pandas would copy them in every operation.
    for name in frame.columns:
        if codes := request.codes(name):
            frame[name] = _without(frame[name], codes)
    frame.attrs = {key: value for key, value in attrs.items() if value}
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


def _codes(given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    codes = list(given) if several else [given]
    if not all(isinstance(code, str | numbers.Real) for code in codes):
        raise SurveyError(
            "`missing` takes a list of numbers and words, or a dict of such lists by column, "
            f"not {given!r:.60}."
        )
    return codes


def _without(series: pd.Series[Any], codes: list[Any]) -> pd.Series[Any]:
    """The column with gaps for the codes, whether it holds them as numbers or as text."""
    if pd.api.types.is_bool_dtype(series):
        return series
    amounts = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().astype(float)
    if pd.api.types.is_numeric_dtype(series):
        # A code such as 99.9 is another number once it has been stored in single precision.
        hit = series.isin([*amounts, *amounts.astype("float32").astype(float)])
        if hit.any() and series.dtype.kind in "iu" and (series.abs() >= 2**53).any():
            series = series.astype("str")  # As floats, long identifiers would merge.
    else:
        words = [x if isinstance(x, str) else f"{x:.15g}" for x in codes]
        hit = series.isin([*codes, *words])
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories(list(series[hit].unique()))
    return series.mask(hit) if hit.any() else series
