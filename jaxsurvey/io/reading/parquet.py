"""Parquet files."""

import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from .missing import without_codes
from .request import Request
from .typed import labelled_frame


def read_parquet(file: Path, request: Request) -> pd.DataFrame:
    with pq.ParquetFile(file) as source:
        names = [x for x in source.schema_arrow.names if not x.startswith("__index_level_")]
        wanted = request.wanted(names)
        stored = source.read([x.stored_name for x in wanted]).to_pandas(ignore_metadata=True)
        attrs = json.loads((source.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", b"{}"))
    labels = attrs.get("value_labels", {})
    columns = {
        x.stored_name: without_codes(stored[x.stored_name], x, labels.get(x.stored_name))
        for x in wanted
    }
    return labelled_frame(columns, wanted, labels, attrs.get("column_labels", {}))
