"""Opening what `Survey.write` wrote."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from ._errors import SurveyError, listing, warn
from ._survey import Survey
from .engine.chain import Chain
from .io import export, record
from .io.read import existing, opened


def load(path: str | os.PathLike[str]) -> Survey:
    """Open a file that `Survey.write` made, with the design in the JSON file beside it.

    The survey gives the estimates of the one that was written, and with replicate weights its
    standard errors too. A warning says if the file could not carry a part of the variance.
    """
    file = existing(path)
    about = _description(file)
    try:
        rows = _rows(file, about)
        if record.checksum(file) != about["sha256"]:
            warn(
                f"{file.name!r} has changed since its JSON file was written. "
                "Check that the two belong together."
            )
        sample = record.sample_of(rows, about)
        export.warn_of_omissions(about["omitted_variance"])
    except SurveyError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise SurveyError(
            f"{file.name!r} and its JSON file do not fit together ({error!r:.200}). "
            "Write the pair again."
        ) from error
    return Survey._of(Chain.of(sample))


def _description(file: Path) -> dict[str, Any]:
    beside = record.beside(file)
    try:
        about = json.loads(beside.read_bytes())
    except FileNotFoundError:
        raise SurveyError(
            f"There is no {str(beside)!r}. Name the file of rows, with its JSON file beside it; "
            "open any other file with `jaxsurvey.read`."
        ) from None
    except (OSError, ValueError, RecursionError) as error:
        raise SurveyError(f"Cannot read {str(beside)!r}: {error}. Write the pair again.") from error
    if not isinstance(about, dict) or about.get("format") != record.FORMAT:
        raise SurveyError(f"{str(beside)!r} is not from jaxsurvey. Use `jaxsurvey.read` instead.")
    if about.get("version") != record.VERSION:
        raise SurveyError(
            f"{str(beside)!r} has format version {about.get('version')!r}, and this jaxsurvey "
            f"reads version {record.VERSION}. Upgrade jaxsurvey."
        )
    return about


def _rows(file: Path, about: dict[str, Any]) -> pd.DataFrame:
    from .io import escapes, formats, schema, storage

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
        export.OMITTED: about["omitted_variance"],
    }
    rows.attrs = {key: value for key, value in attrs.items() if value}
    return rows
