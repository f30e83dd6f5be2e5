"""Stata, SPSS and SAS files."""

from __future__ import annotations

import mmap
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from ..._errors import SurveyError, warn
from .request import Request

_READERS: dict[str, Any] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
_CARD = 80  # A transport file is made of records of this many bytes.


def read_statistical(file: Path, kind: str, request: Request) -> pd.DataFrame:
    """User-missing codes, special missing values and empty text become gaps."""
    try:
        return _read(file, kind, request, request.encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        about_text = isinstance(error, UnicodeDecodeError) or "encoding" in str(error)
        if request.encoding or not about_text:
            raise
    frame = _read(file, kind, request, "WINDOWS-1252")
    warn("The file's text was read as Windows-1252. If it looks wrong, name the `encoding`.")
    return frame


def _read(file: Path, kind: str, request: Request, encoding: str | None) -> pd.DataFrame:
    reader = _READERS[kind]
    _, about = reader(str(file), metadataonly=True, encoding=encoding)
    if kind == "SAS transport":
        _require_whole_transport(file, sum(about.variable_storage_width.values()))
    names = list(about.column_names)
    chosen = {names[place]: name for place, name in request.chosen(names).items()}
    stored, about = reader(
        str(file), usecols=list(chosen), encoding=encoding, dates_as_pandas_datetime=True
    )
    types = about.readstat_variable_types
    frame = pd.DataFrame(
        {new: _tidy(stored[old], types[old] == "string") for old, new in chosen.items()}
    )
    labels, descriptions = about.variable_value_labels, about.column_names_to_labels
    frame.attrs = {
        "value_labels": {
            new: _of_values(labels[old], types[old] == "string")
            for old, new in chosen.items()
            if labels.get(old)
        },
        "column_labels": {
            new: descriptions[old] for old, new in chosen.items() if descriptions[old]
        },
    }
    return frame


def _tidy(series: pd.Series[Any], is_text: bool) -> pd.Series[Any]:
    if is_text:
        return series.astype("str").mask(series == "")
    content = pd.api.types.infer_dtype(series, skipna=True) if series.dtype == object else None
    numeric = content in ("integer", "floating", "mixed-integer-float", "empty")
    return series.astype("float64") if numeric else series


def _of_values(labels: dict[Any, str], is_text: bool) -> dict[Any, str]:
    """Leave out the labels of special missing values, which come under letters."""
    if is_text:
        return dict(labels)
    numbers = {code: label for code, label in labels.items() if not isinstance(code, str)}
    return {int(code) if code % 1 == 0 else code: label for code, label in numbers.items()}


def _require_whole_transport(file: Path, row_size: int) -> None:
    """The format does not count its rows, so a cut shows only in a last row that is not whole."""
    with file.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = data.find(b"HEADER RECORD*******OBS") + _CARD
        if data.find(b"HEADER RECORD*******MEMB", start) >= 0:
            raise SurveyError("It holds more than one data set. Export each to its own file.")
        left = (len(data) - start) % max(row_size, 1)
        if start < _CARD or len(data) % _CARD or data[len(data) - left :].strip(b" \0"):
            raise SurveyError("It ends in the middle of a row, so it is cut off. Fetch it again.")
