"""The user's table, safe from later edits and read by position."""

from __future__ import annotations

import copy
import re
import unicodedata
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._errors import SurveyError, hint, listing, warn
from .column import Column, encode


class Data:
    """A private view of a pandas, polars or Arrow table. Columns are encoded when first used."""

    def __init__(self, table: object) -> None:
        frame = _private(table) if isinstance(table, pd.DataFrame) else _to_pandas(table)
        self.index = frame.index  # the caller's
        frame.index = pd.RangeIndex(len(frame))
        self.attrs, frame.attrs = frame.attrs, {}  # pandas would copy them in every operation.
        self.names = [str(name) for name in frame.columns]
        if self.names != list(frame.columns):
            frame.columns = pd.Index(self.names)
        if not frame.columns.is_unique:
            repeated = frame.columns[frame.columns.duplicated()].unique()
            raise SurveyError(
                f"The data has more than one column named {listing(map(repr, repeated))}. "
                "Rename or drop the copies."
            )
        if not len(frame):
            raise SurveyError("`data` has no rows. Check the file, or the filter that made it.")
        self.frame = frame
        self._columns: dict[str, Column] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame.columns

    def series(self, name: str) -> pd.Series[Any]:
        if name not in self:
            raise SurveyError(f"The data has no column {name!r}.{self._way_on(name)}")
        return self.frame[name]

    def _way_on(self, text: str) -> str:
        """R names columns by a formula, which may also compute them."""
        words = re.findall(r"\b[^\W\d][\w.]*\b(?!\()", re.sub("'.*?'|\".*?\"", "", text))
        if words and all(word in self for word in words):
            if re.fullmatch(r" *~[\w. +]+|[\w. ]+,[\w., ]+", text):
                return f" Write {words if words[1:] else words[0]!r}."
            if re.search(r"[*/+<>=(]| - ", text):
                return " Make a column of that expression first, and give its name."
        return hint(text, self.names)

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = encode(name, self.series(name), self.value_labels.get(name))
        return self._columns[name]

    def with_column(self, column: Column, series: pd.Series[Any] | None = None) -> Data:
        """The same data with a column added or replaced. `series` is its form in the frame."""
        name, data = column.name, copy.copy(self)
        data.frame = self.frame.copy(deep=False)
        with warnings.catch_warnings():  # Joining the frame's blocks would copy them all.
            warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
            data.frame[name] = column.to_series() if series is None else series
        data.names = list(data.frame.columns)
        data._columns = self._columns | {name: column}
        data.attrs = dict(self.attrs)
        # A description stays if it was written ahead for a new column, or the codes are the same.
        is_same = column.value_labels and column.value_labels == self.value_labels.get(name)
        stale = {"value_labels"} | ({"column_labels"} if name in self and not is_same else set())
        for key in stale & self.attrs.keys():
            data.attrs[key] = {x: v for x, v in self.attrs[key].items() if str(x) != name}
        if column.value_labels:
            data.attrs["value_labels"] = data.attrs.get("value_labels", {}) | {
                name: column.value_labels
            }
        vars(data).pop("value_labels", None)
        return data

    def by_position(self, values: pd.Series[Any], argument: str) -> pd.Series[Any]:
        """A copy of a value for each row. pandas would line it up by its index instead."""
        index = values.index
        if not index.equals(self.index) and index.is_unique and self.index.isin(index).all():
            warn(
                f"{argument} has the data's index in another order, but rows go by position. To "
                "line it up by the index, pass it with `.reindex(data.index)`; to keep its order, "
                "with `.to_numpy()`."
            )
        return values.copy().reset_index(drop=True)

    @cached_property
    def value_labels(self) -> dict[str, dict[Any, str]]:
        """For each column that has them, the labels of its codes."""
        if not self.attrs.get("value_labels"):
            return {}
        numeric = {x for x, dtype in self.frame.dtypes.items() if is_numeric_dtype(dtype)}
        return {
            str(name): {
                _code(code) if name in numeric else code: str(x) for code, x in labels.items()
            }
            for name, labels in self.attrs["value_labels"].items()
        }


def folded(name: str) -> str:
    """A column's name without regard to letter case and stray spaces.

    >>> folded(" Net  Income ")
    'net income'
    """
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _private(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that the caller's later edits do not reach, sharing what memory it can."""
    shallow = frame.copy(deep=False)
    if not pd.__version__.startswith("2.") or pd.get_option("mode.copy_on_write") is True:
        return shallow
    attrs, shallow.attrs = shallow.attrs, {}
    # A whole frame's deep copy joins its blocks, and so holds a third copy for a while.
    columns = {place: _unshared(series) for place, (_, series) in enumerate(shallow.items())}
    private = pd.DataFrame(columns, index=frame.index, copy=False)
    private.columns, private.attrs = frame.columns, copy.deepcopy(attrs)
    return private


def _unshared(series: pd.Series[Any]) -> pd.Series[Any]:
    """Memory that nobody can write to needs no copy. Arrow's own `copy` shares it already."""
    values: Any = series.to_numpy() if isinstance(series.dtype, np.dtype) else None
    while isinstance(values, np.ndarray) and not values.flags.writeable:
        if not isinstance(values.base, np.ndarray):
            return series
        values = values.base
    return series.copy()


def _to_pandas(table: Any) -> pd.DataFrame:
    library = type(table).__module__.partition(".")[0]
    if library == "polars" and hasattr(table, "collect"):
        table = table.collect()
    if library == "polars" and hasattr(table, "schema"):
        # A polars Categorical lists its labels as they came; only an Enum has an order.
        unordered = [name for name, kind in table.schema.items() if str(kind) == "Categorical"]
        table = table.with_columns(table[name].cast(str) for name in unordered).to_arrow()
    elif library != "pyarrow" or not hasattr(table, "schema"):
        raise SurveyError(
            f"`data` must be a pandas or polars frame or an Arrow table, not "
            f"{type(table).__name__}. To open a file, pass `jaxsurvey.read(path)`."
        )
    return table.to_pandas(split_blocks=True, ignore_metadata=True)


def _code(code: Any) -> Any:
    """Parquet keeps `attrs` as JSON, which turns the codes into text."""
    try:
        number = float(code)
    except (TypeError, ValueError):
        return code
    return int(number) if number.is_integer() else number
