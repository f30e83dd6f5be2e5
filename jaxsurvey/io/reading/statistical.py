"""Stata, SPSS and SAS files."""

from __future__ import annotations

import mmap
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from ..._errors import SurveyError, SurveyWarning
from . import stored_text
from .dates import as_dates
from .missing import without_codes
from .request import Request
from .typed import as_text, labelled_frame

_READERS: dict[str, Any] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
_CARD = 80  # A transport file is made of records of this many bytes.


def read_statistical(file: Path, kind: str, request: Request) -> pd.DataFrame:
    """User-missing codes, special missing values and empty text become gaps."""
    declared = _declared_encoding(file, kind)
    with tempfile.TemporaryDirectory(prefix="jaxsurvey-") as folder:
        source = file
        if kind == "Stata":
            source = stored_text.with_long_strings_as_bytes(file, Path(folder, "copy.dta"))
        try:
            return _read(source, kind, request, declared, stored_text.BYTES)
        except pyreadstat.ReadstatError as error:
            if "buffer too small" not in str(error):
                raise
    # Older parsers have no room for a long string whose every byte is a letter.
    return _read(file, kind, request, declared, "UTF-8")


def _declared_encoding(file: Path, kind: str) -> str | None:
    if kind == "Stata":
        with file.open("rb") as stream:
            release = re.search(rb"<release>(\d+)<", stream.read(64))
        if release and int(release[1]) > 119:
            raise SurveyError(
                f"It has Stata's format {int(release[1])}, which is not read. In Stata, drop its "
                "alias variables and save it again."
            )
        return "utf-8" if release and int(release[1]) > 117 else None
    try:
        return stored_text.known(_READERS[kind](str(file), metadataonly=True)[1].file_encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        return None  # A label breaks the encoding, so that the text must speak for itself.


def _read(
    file: Path, kind: str, request: Request, declared: str | None, carrier: str
) -> pd.DataFrame:
    reader = _READERS[kind]
    _, about = reader(str(file), metadataonly=True, encoding=carrier)
    if kind == "SAS transport":
        _require_whole_transport(file, sum(about.variable_storage_width.values()))
    stored_names = list(about.column_names)
    with warnings.catch_warnings():  # The doubts come once, below, when all the text is known.
        warnings.simplefilter("ignore", SurveyWarning)
        texts = [] if "".join(stored_names).isascii() else _labels(about, stored_names)
        says = stored_text.decoded([*stored_names, *texts], request.encoding, declared, carrier)
    wanted = request.wanted([says.get(name, name) for name in stored_names])
    keys = [stored_names[column.place] for column in wanted]
    keeping = {"user_missing": request.user_missing} if kind == "SPSS" else {}
    stored, about = reader(
        str(file), usecols=keys, encoding=carrier, disable_datetime_conversion=True, **keeping
    )
    types = about.readstat_variable_types
    strings = {key: pd.factorize(stored[key]) for key in keys if types[key] == "string"}
    texts = [*keys, *_labels(about, keys), *(x for _, found in strings.values() for x in found)]
    says = stored_text.decoded(texts, request.encoding, declared, carrier)

    columns, value_labels, column_labels = {}, {}, {}
    for key, column in zip(keys, wanted, strict=True):
        labels = _of_values(about.variable_value_labels.get(key, {}), key in strings)
        labels = {says.get(code, code): says.get(x, x) for code, x in labels.items()}
        if key in strings:
            places, distinct = strings[key]
            cells = as_text([*(says.get(x, x) or None for x in distinct), None])
            series = without_codes(cells.take(places).reset_index(drop=True), column, labels)
        else:
            series = stored[key].astype("float64") if stored[key].dtype == object else stored[key]
            series = without_codes(series, column, labels)
            dates = as_dates(series, column.name, kind, about.original_variable_types[key] or "")
            series = series if dates is series else without_codes(dates, column)
        description = about.column_names_to_labels[key]
        columns[column.stored_name], value_labels[column.stored_name] = series, labels
        column_labels[column.stored_name] = says.get(description, description)
    return labelled_frame(columns, wanted, value_labels, column_labels)


def _labels(about: Any, keys: list[str]) -> list[str]:
    pairs = (pair for key in keys for pair in about.variable_value_labels.get(key, {}).items())
    found = [*map(about.column_names_to_labels.get, keys), *(x for pair in pairs for x in pair)]
    return [text for text in found if isinstance(text, str)]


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
