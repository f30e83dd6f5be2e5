"""The JSON file beside written rows: from a chain to its design, and back."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import SurveyError
from ...design import (
    Data,
    HorvitzThompson,
    Sample,
    Scheme,
    Supplied,
    Version,
    build_sample,
    implicates,
    versions_of,
)
from ...rows import Chain, first_chain
from . import export, omissions

FORMAT, VERSIONS = "jaxsurvey", (1, 2)


def beside(file: Path) -> Path:
    return file.with_name(file.name + ".json")


def describes(file: Path) -> bool:
    """Whether a JSON file of ours lies beside `file`."""
    try:
        return bool(json.loads(beside(file).read_bytes())["format"] == FORMAT)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def require_replaceable(file: Path) -> None:
    """Another program's JSON file, such as a codebook, may have the same name."""
    try:
        json.loads(beside(file).read_bytes())
    except (OSError, ValueError, RecursionError):
        return
    if not describes(file):
        raise SurveyError(
            f"Its design would replace {beside(file).name!r}, which is not from jaxsurvey. Move "
            "that file, or choose another name."
        )


def version_for(design: Mapping[str, Any]) -> int:
    """The lowest that holds the design, so that an older jaxsurvey opens what it can."""
    return 2 if "implicates" in design or any(isinstance(x, list) for x in design["strata"]) else 1


def read_beside(file: Path) -> dict[str, Any]:
    """The JSON file of `file`, in a version that can be read."""
    path = beside(file)
    try:
        about = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise SurveyError(
            f"There is no {str(path)!r}. Name the file of rows, with its JSON file beside it; "
            "open any other file with `jaxsurvey.read`."
        ) from None
    except (OSError, ValueError, RecursionError) as error:
        raise SurveyError(f"Cannot read {str(path)!r}: {error}. Write the pair again.") from error
    if not isinstance(about, dict) or about.get("format") != FORMAT:
        raise SurveyError(f"{str(path)!r} is not from jaxsurvey. Use `jaxsurvey.read` instead.")
    if about.get("version") not in VERSIONS:
        raise SurveyError(
            f"{str(path)!r} has format version {about.get('version')!r}, and this jaxsurvey "
            f"reads up to version {VERSIONS[-1]}. Upgrade jaxsurvey."
        )
    return about


def checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def design_of(chain: Chain, rows: pd.DataFrame) -> dict[str, Any]:
    """The design of `rows`, as plain values."""
    sample, table = chain.sample, chain.table
    given: Mapping[str, Any] = sample.arguments
    record: dict[str, Any] = {"weights": "_weight"}
    stages = [[export.name_in_rows(chain, x) for x in names] for names in given["strata_by_stage"]]
    record["strata"] = [names[0] if len(names) == 1 else names for names in stages]
    for key in ("clusters", "fpc"):
        record[key] = [export.name_in_rows(chain, name) for name in given[key]]
    record |= _copies_of(chain)
    is_split = rows.duplicated(["_unit", *[export.IMPLICATE] * export.is_stacked(chain)]).any()
    if is_split and len(record["clusters"]) < max(1, len(record["fpc"])):
        record["clusters"].append("_unit")  # A unit's rows were sampled together.
    record["lonely_psu"] = str(given["lonely_psu"])
    units = [table.unit[table.visible], *(np.flatnonzero(x.weights) for x in chain.samples[1:])]
    record["df"] = min(
        one.degrees_of_freedom(unit, 0 * unit, 1).item()
        for one, unit in zip(chain.samples, units, strict=True)
    )
    record["df_by_domain"] = len(chain.samples) == 1 and _counts_psus(sample)
    if isinstance(sample.design, HorvitzThompson):
        # One row and column for each unit, in the order of their numbers.
        first = slice(None) if sample.units is None else np.unique(sample.units, True)[1]
        joint = np.outer(*[sample.design.inclusion] * 2) / (1 - sample.design.form)
        np.fill_diagonal(joint, sample.design.inclusion)
        record["joint_probabilities"] = np.minimum(joint, 1)[first][:, first].tolist()
    return record | _replicates_of(chain) | {"omitted_variance": omissions.of(chain)}


def _copies_of(chain: Chain) -> dict[str, Any]:
    if export.is_stacked(chain):
        return {"implicates": export.IMPLICATE}
    if not isinstance(data := chain.table.data, Version):
        return {}
    sets = {
        name: [export.name_in_rows(chain, column) for column in columns]
        for name, columns in data.sets.items()
        if name not in chain.table.filled
    }
    return {"plausible_values": sets}


def _counts_psus(sample: Sample) -> bool:
    """Whether a domain's degrees of freedom are those of the PSUs that it lies in."""
    return sample.df is None and (sample.df_by_psu or not isinstance(sample.replicates, Supplied))


def _replicates_of(chain: Chain) -> dict[str, Any]:
    schemes = [sample.replicates.scheme for sample in chain.samples if sample.replicates]
    if not schemes:
        return {"replicate_type": None, "scale": None, "rscales": None}
    scheme = schemes[0]
    if len(schemes) > 1:
        rscales = np.concatenate([each.scale * each.rscales for each in schemes])
        scheme = Scheme("other", 1.0, rscales, "estimate")
    return {
        "replicate_type": scheme.type,
        "scale": scheme.scale,
        "rscales": scheme.rscales.tolist(),
        "fay": scheme.fay,
        "center": scheme.center,
    }


def chain_of(rows: pd.DataFrame, record: Mapping[str, Any]) -> Chain:
    """The survey that `design_of` described."""
    if "implicates" not in record:
        sample = _sample_of(rows, record)
        return first_chain([sample], versions_of([sample], record.get("plausible_values")))
    # After an imputation each copy has rows of its own, so they are not matched to each other.
    places = implicates.split(Data(rows).column(record["implicates"]))
    rows = rows.drop(columns=record["implicates"])
    samples = [
        dataclasses.replace(_sample_of(rows.take(place.rows), record), place=place)
        for place in places
    ]
    return first_chain(samples, ())


def _sample_of(rows: pd.DataFrame, record: Mapping[str, Any]) -> Sample:
    given = {key: record[key] for key in ("weights", "strata", "clusters", "fpc", "lonely_psu")}
    units = rows["_unit"].to_numpy(dtype=np.intp)
    replicated = record["replicate_type"] is not None
    if replicated:
        given |= {
            key: record[key] for key in ("replicate_type", "scale", "rscales", "fay", "center")
        }
        count = len(record["rscales"])
        given["replicate_weights"] = [f"{export.REPLICATE_PREFIX}{r + 1}" for r in range(count)]
    if not record["df_by_domain"]:
        given["df"] = record["df"]
    if "joint_probabilities" in record:
        given["joint_probabilities"] = np.array(record["joint_probabilities"])[np.ix_(units, units)]
    # Calibration can leave negative weights, which a user's own design may not have.
    weights = rows["_weight"].to_numpy(dtype=np.float64)
    checked = rows.copy(deep=False)
    checked["_weight"] = abs(weights) * (weights.sum() / abs(weights).sum())
    sample = build_sample(Data(checked), **given, trusted=True)
    return dataclasses.replace(
        sample, data=Data(rows), weights=weights, units=units, df_by_psu=record["df_by_domain"]
    )
