"""The last touches to a column of a format that stores its types and labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from .notation import numeral
from .request import Wanted


def labelled_frame(
    columns: Mapping[str, pd.Series[Any]],
    wanted: list[Wanted],
    value_labels: Mapping[str, Mapping[Any, str]],
    column_labels: Mapping[str, str | None],
) -> pd.DataFrame:
    """All three mappings go by the names in the file."""
    found, values, descriptions = {}, {}, {}
    for column in wanted:
        series, labels = columns[column.stored_name], value_labels.get(column.stored_name)
        if column.as_labels and series.dtype.kind in "biufmM":
            series = as_text([None if pd.isna(x) else numeral(x) for x in series])
            labels = {numeral(code): label for code, label in (labels or {}).items()}
        found[column.name] = series
        if labels:
            values[column.name] = dict(labels)
        if description := column_labels.get(column.stored_name):
            descriptions[column.name] = description
    frame = pd.DataFrame(found)
    frame.attrs = {"value_labels": values, "column_labels": descriptions}
    return frame


def as_text(cells: Any) -> pd.Series[Any]:
    """In pandas' own type for text. `astype("str")` would spell out the gaps in pandas 2."""
    return pa.array(cells, pa.string()).to_pandas()
