"""The rows that `write` stored, with their names, types and labels again."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..._errors import SurveyError, listing
from ..labels import as_attrs
from ..paths import opened
from . import escapes, formats, omissions, schema, storage


def restore_rows(file: Path, about: dict[str, Any]) -> pd.DataFrame:
    """`about` is what the JSON file holds."""
    entries = about["columns"]
    names = [entry["stored_name"] for entry in entries]
    with opened(file) as (unpacked, _, _):
        table = storage.fetch(unpacked, entries, formats.named_by(file))
        present = set(table.column_names)
        lacking = [repr(name) for name in names if name not in present]
        if lacking or len(table) != about["rows"]:
            fault = f"no column {listing(lacking)}" if lacking else f"{len(table):,} rows"
            raise SurveyError(
                f"It has {fault}, against the {about['rows']:,} rows and {len(entries):,} columns "
                "of its JSON file. It was cut off or edited: write the pair again."
            )
    columns = {}
    for entry in entries:
        stored = table[entry["stored_name"]]
        stored = escapes.unescaped(stored) if entry.get("escaped") else stored
        columns[entry["name"]] = schema.restore(stored, entry)
    rows = pd.DataFrame(columns)
    attrs = {
        "value_labels": {
            x["name"]: dict(x["value_labels"]) for x in entries if "value_labels" in x
        },
        "column_labels": {x["name"]: x["label"] for x in entries if "label" in x},
        omissions.KEY: about["omitted_variance"],
    }
    rows.attrs = as_attrs(attrs)
    return rows
