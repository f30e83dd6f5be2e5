"""Writing the final rows, with the design in a JSON file beside them."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ... import _arguments as arguments
from ..._errors import SurveyError
from ...rows import Chain
from ..paths import as_path, require_place
from . import export, omissions, record

if TYPE_CHECKING:
    from .formats import Format


def write(chain: Chain, path: str | os.PathLike[str], *, escape_formulas: bool = True) -> None:
    """Write both files under other names, and move them into place once they are whole."""
    from . import escapes, storage

    file, to = destination(path)
    rows = export.rows(chain)
    design = record.design_of(chain, rows)
    escaping = arguments.flag(escape_formulas, "escape_formulas") and to.name in ("CSV", "TSV")
    try:
        table, entries = _stored(chain, rows, to, escaping)
        with tempfile.TemporaryDirectory(dir=file.resolve().parent, prefix=".jaxsurvey-") as folder:
            draft = Path(folder, file.name)
            storage.store(table, entries, draft, to)
            about = {"format": record.FORMAT, "version": record.version_for(design)} | design
            about |= {"rows": len(rows), "sha256": record.checksum(draft), "columns": entries}
            record.beside(draft).write_text(json.dumps(about, indent=1) + "\n")
            _move_into_place(draft, file)
    except SurveyError as error:
        raise SurveyError(f"Cannot write {str(file)!r}. {error}") from error.__cause__
    except OSError as error:
        raise SurveyError(
            f"Cannot write {str(file)!r}: {error.strerror or error}. Check the folder's rights "
            "and free space. Any earlier file is as it was."
        ) from error
    escapes.warn_of_escapes(
        [
            x["name"]
            for x in entries
            if x.get("escaped") or (escaping and x["name"] != x["stored_name"])
        ]
    )
    omissions.warn_of(design["omitted_variance"])


def destination(path: str | os.PathLike[str]) -> tuple[Path, Format]:
    """Check what can be checked before any work is done."""
    from . import formats

    file = as_path(path)
    try:
        to = formats.named_by(file)
        require_place(file)
        require_place(record.beside(file))
        record.require_replaceable(file)
    except SurveyError as error:
        raise SurveyError(f"Cannot write {str(file)!r}. {error}") from None
    return file, to


def _stored(
    chain: Chain, rows: pd.DataFrame, to: Format, escaping: bool
) -> tuple[Any, list[dict[str, Any]]]:
    """The Arrow table to store, and each column's entry in the JSON file."""
    import pyarrow as pa

    from . import escapes, schema

    data, rows.attrs = chain.table.data, {}
    to.require_room(*rows.shape)
    names = to.stored_names(list(rows.columns))
    if escaping:
        names = list(map(escapes.escaped_name, names))
    arrays, entries = [], []
    for name, stored_name in zip(rows.columns, names, strict=True):
        values, entry = schema.flatten(name, rows[name])
        entry["stored_name"] = stored_name
        if labels := data.value_labels.get(name):
            entry["value_labels"] = [list(pair) for pair in labels.items()]
        if description := data.attrs.get("column_labels", {}).get(name):
            entry["label"] = str(description)
        values = to.fit(values, entry)
        if escaping and entry["type"] == "text":
            values, before = escapes.escaped(values), values
            entry |= {} if values.equals(before) else {"escaped": True}
        if to.name == "Parquet" and rows[name].dtype != object and _is_native(rows[name], entry):
            values = pa.array(rows[name])
        arrays.append(values)
        entries.append(entry)
    return pa.table(arrays, names=names), entries


def _is_native(series: pd.Series[Any], entry: dict[str, Any]) -> bool:
    """Whether Parquet has a richer type for the column than text."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.dtype.categories.inferred_type == "string"
    return bool(entry["type"] == "datetime")


def _move_into_place(draft: Path, file: Path) -> None:
    """Replace both files, or neither."""
    targets = [file.resolve(), record.beside(file).resolve()]
    drafts, earlier = [draft, record.beside(draft)], draft.with_name("earlier")
    for source, target in zip(drafts, targets, strict=True):
        if target.exists():
            shutil.copymode(target, source)  # A private file stays private.
    if targets[0].exists():
        try:
            os.link(targets[0], earlier)
        except OSError:
            shutil.copy2(targets[0], earlier)
    try:
        for source, target in zip(drafts, targets, strict=True):
            os.replace(source, target)
    finally:
        if drafts[1].exists() and not draft.exists():
            if earlier.exists():
                earlier.replace(targets[0])
            else:
                targets[0].unlink()
