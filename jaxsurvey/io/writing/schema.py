"""Columns as the plain types that every format holds, and the notes that bring them back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import SurveyError

ARROW_TYPES = {
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "text": pa.string(),
    "datetime": pa.string(),
}
_BY_CONTENT = {
    "integer": "integer",
    "boolean": "boolean",
    "datetime64": "datetime",
    **dict.fromkeys(("floating", "mixed-integer-float", "decimal", "empty"), "number"),
}


def flatten(name: str, series: pd.Series[Any]) -> tuple[pa.Array, dict[str, Any]]:
    """A column's values as integers, numbers, Booleans or text, and its entry in the JSON file."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories, entry = flatten(name, pd.Series(series.dtype.categories))
        codes = series.cat.codes.to_numpy()
        entry |= {"categories": categories.to_pylist(), "ordered": bool(series.dtype.ordered)}
        return categories.take(pa.array(codes, mask=codes < 0)), entry
    kind = _BY_CONTENT.get(pd.api.types.infer_dtype(series, skipna=True), "text")
    entry = {"name": name, "type": kind}
    if (
        kind == "integer"
        and series.notna().any()
        and max(series.max(), -int(series.min())) >= 2**63
    ):
        kind = entry["type"] = "text"
    if kind == "datetime":
        entry["dtype"] = str(pd.DatetimeIndex(series).dtype)
    if series.dtype == "float32" or series.dtype.kind == "m":
        entry["dtype"] = "float32" if kind == "number" else str(pd.TimedeltaIndex(series).dtype)
    if kind == "number":
        return pa.array(series.to_numpy("float64", na_value=float("nan")), from_pandas=True), entry
    try:
        values = series.astype("str") if kind in ("text", "datetime") else series
        array = pa.array(values, from_pandas=True).cast(ARROW_TYPES[kind])
    except (ValueError, TypeError, NotImplementedError) as error:
        raise SurveyError(
            f"{name!r} holds values that are neither numbers nor labels ({series.dtype}). "
            "Convert the column, or drop it from the data."
        ) from error
    if kind in ("text", "datetime") and series.hasnans:  # pandas 2 spells a gap out, as "None".
        array = pc.if_else(pa.array(series.isna().to_numpy()), None, array)
    return (array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array), entry


def restore(stored: pa.Array | pa.ChunkedArray, entry: Mapping[str, Any]) -> pd.Series[Any]:
    """The column that `flatten` described, from the values as a format gave them back."""
    kind = entry["type"]
    if stored.null_count == len(stored):
        stored = pa.nulls(len(stored))
    values = stored.cast(ARROW_TYPES[kind])
    if originals := entry.get("originals"):
        values = values.fill_null("") if "" in originals else values
        place = pc.index_in(values, pa.array(list(originals)))
        values = pc.coalesce(pa.array(list(originals.values())).take(place), values)
    if "categories" not in entry:
        return _series(values, entry)
    categories = pa.array(entry["categories"], ARROW_TYPES[kind])
    codes = pc.index_in(values, categories)
    if codes.null_count > values.null_count:
        raise SurveyError(f"{entry['name']!r} holds a value that is not among its categories.")
    dtype = pd.CategoricalDtype(pd.Index(_series(categories, entry)), entry["ordered"])
    return pd.Series(pd.Categorical.from_codes(codes.fill_null(-1).to_numpy(), dtype=dtype))


def _series(values: pa.Array | pa.ChunkedArray, entry: Mapping[str, Any]) -> pd.Series[Any]:
    with_gaps = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    series: pd.Series[Any] = values.to_pandas(
        types_mapper=with_gaps.get if values.null_count else None
    ).rename(None)
    if entry["type"] == "number":
        return series.astype(entry.get("dtype", "float64"))
    if entry["type"] == "text" and "dtype" in entry:
        return pd.to_timedelta(series).astype(entry["dtype"])
    if entry["type"] != "datetime":
        return (
            pd.Series(series.to_numpy(object), dtype="str") if entry["type"] == "text" else series
        )
    moments = pd.to_datetime(series, format="ISO8601", utc="," in entry["dtype"])
    return moments.astype(entry["dtype"])
