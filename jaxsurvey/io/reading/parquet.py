"""Parquet files."""

import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from .request import Request


def read_parquet(file: Path, request: Request) -> pd.DataFrame:
    with pq.ParquetFile(file) as source:
        names = [x for x in source.schema_arrow.names if not x.startswith("__index_level_")]
        chosen = {names[place]: name for place, name in request.chosen(names).items()}
        table = source.read(list(chosen)).rename_columns(list(chosen.values()))
        attrs = json.loads((source.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    frame: pd.DataFrame = table.to_pandas(ignore_metadata=True)
    for key in ("value_labels", "column_labels"):
        if key in attrs:
            frame.attrs[key] = {
                new: attrs[key][old] for old, new in chosen.items() if old in attrs[key]
            }
    return frame
