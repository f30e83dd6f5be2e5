"""The user's table, safe from later edits and read by position."""

import unicodedata
from functools import cached_property
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from .._errors import SurveyError, listing, suggestion
from .column import Column, encode


class Data:
    """A private view of a pandas, polars or Arrow table. Columns are encoded when first used."""

    def __init__(self, table: object) -> None:
        # With copy-on-write, a shallow copy is enough to keep the caller's later edits out.
        frame = _to_pandas(table).copy(deep=False)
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

    def series(self, name: str) -> "pd.Series[Any]":
        if name not in self:
            hint = suggestion(name, self.names) or f" It has {listing(map(repr, self.names), 12)}."
            raise SurveyError(f"The data has no column {name!r}.{hint}")
        return self.frame[name]

    def column(self, name: str) -> Column:
        if name not in self._columns:
            self._columns[name] = encode(name, self.series(name))
        return self._columns[name]

    @cached_property
    def value_labels(self) -> dict[str, dict[Any, str]]:
        """For each column that has them, the labels of its codes."""
        numeric = {x for x, dtype in self.frame.dtypes.items() if is_numeric_dtype(dtype)}
        return {
            str(name): {
                _code(code) if name in numeric else code: str(x) for code, x in labels.items()
            }
            for name, labels in self.attrs.get("value_labels", {}).items()
        }


def folded(name: str) -> str:
    """A column's name without regard to letter case and stray spaces.

    >>> folded(" Net  Income ")
    'net income'
    """
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _to_pandas(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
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
