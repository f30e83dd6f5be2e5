"""A table of plain columns to a file and back, exactly and with no guessing."""

from __future__ import annotations

import gzip
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv as arrow_csv

from ...runtime import tracked
from ..reading.request import Request
from .formats import Format
from .schema import ARROW_TYPES

_DELIMITERS = {"CSV": ",", "TSV": "\t"}
_BATCH_CELLS = 200_000
_LABEL_BYTES = {"Stata": (80, 32_000), "SPSS": (255, 120), "SAS transport": (40, 0)}


def store(table: pa.Table, entries: Sequence[Mapping[str, Any]], file: Path, to: Format) -> None:
    if to.name in _DELIMITERS:
        _store_text(table, file, _DELIMITERS[to.name])
    elif to.name == "Parquet":
        pq.write_table(table, file)
    elif to.name == "xlsx":
        _store_workbook(table, file)
    else:
        _store_statistical(table, entries, file, to)


def fetch(file: Path, entries: Sequence[Mapping[str, Any]], kind: Format) -> pa.Table:
    """The table that `store` wrote. `file` is unpacked already."""
    if kind.name in _DELIMITERS:
        return arrow_csv.read_csv(
            str(file),
            arrow_csv.ReadOptions(block_size=2**24),
            arrow_csv.ParseOptions(delimiter=_DELIMITERS[kind.name], newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types={x["stored_name"]: ARROW_TYPES[x["type"]] for x in entries},
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
    if kind.name == "Parquet":
        with pq.ParquetFile(file) as source:
            return source.read()
    if kind.name == "xlsx":
        from ..reading.workbook import sheet_rows

        columns = list(zip(*sheet_rows(file, 0), strict=True))
        arrays = [pa.array([None if x == "" else x for x in column[1:]]) for column in columns]
        return pa.table(arrays, names=[column[0] for column in columns])
    from ..reading.statistical import read_statistical

    frame = read_statistical(file, kind.name, Request())
    frame.attrs = {}  # The JSON file has the labels, which pandas would copy for each column.
    return pa.Table.from_pandas(frame)


def _batches(table: pa.Table) -> Any:
    return tracked(table.to_batches(1 + _BATCH_CELLS // table.num_columns), "Writing")


def _store_text(table: pa.Table, file: Path, delimiter: str) -> None:
    packed = file.name.lower().endswith(".gz")
    options = arrow_csv.WriteOptions(delimiter=delimiter)
    with (
        gzip.open(file, "wb", compresslevel=4) if packed else file.open("wb") as stream,
        arrow_csv.CSVWriter(stream, table.schema, write_options=options) as writer,
    ):
        for batch in _batches(table):
            writer.write(batch)


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and some need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def _store_workbook(table: pa.Table, file: Path) -> None:
    import xlsxwriter

    book = xlsxwriter.Workbook(file, {"tmpdir": str(file.parent), "use_zip64": True})
    sheet = book.add_worksheet("data")
    sheet.freeze_panes(1, 0)

    def put(row: int, place: int, value: str | float | None) -> None:
        if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
            sheet.write_rich_string(row, place, value[0], value[1], value[2:])  # or it is raw XML
        elif isinstance(value, str):
            sheet.write_string(row, place, value)  # `write` would make "=1+1" a formula.
        elif value is not None:
            sheet.write_number(row, place, _Exact(value))

    for place, name in enumerate(table.column_names):
        put(0, place, name)
    done = 1
    for batch in _batches(table):
        for place, column in enumerate(batch.columns):
            for row, value in enumerate(column.to_pylist(), start=done):
                put(row, place, value)
        done += len(batch)
    try:
        book.close()
    except xlsxwriter.exceptions.XlsxFileError as error:
        raise OSError(str(error)) from error


def _store_statistical(
    table: pa.Table, entries: Sequence[Mapping[str, Any]], file: Path, to: Format
) -> None:
    """A label goes into the file if it fits there. The JSON file has them all."""
    import pyreadstat

    frame: pd.DataFrame = table.to_pandas()
    frame = frame.fillna({x.name: "" for x in table.schema if pa.types.is_string(x.type)})
    column_bytes, value_bytes = _LABEL_BYTES[to.name]
    descriptions: dict[str, str | None] = {}
    labels: dict[str, Any] = {}
    for entry in entries:
        name = entry["stored_name"]
        description = entry.get("label", entry["name"] * (entry["name"] != name))
        if 0 < len(description.encode()) <= column_bytes:
            descriptions[name] = description
        fitting = {
            code: label
            for code, label in entry.get("value_labels", ())
            if isinstance(code, int) and abs(code) < 2e9 and 0 < len(label.encode()) <= value_bytes
        }
        if fitting and frame[name].dtype == float:
            labels[name] = fitting
    try:
        if to.name == "SAS transport":
            # Version 5 has names of 8 characters, which ours pass.
            about = {"table_name": "DATA", "file_label": "Version 8: read it with %XPT2LOC"}
            pyreadstat.write_xport(frame, file, column_labels=descriptions, **about)  # type: ignore[arg-type]
        else:
            # Stata 14's format is 118. That of later ones, 119, opens in Stata/MP alone.
            stata = partial(pyreadstat.write_dta, version=14)
            write = stata if to.name == "Stata" else pyreadstat.write_sav
            write(frame, file, column_labels=descriptions, variable_value_labels=labels)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise OSError(str(error)) from error
