"""The parts of some presets' designs that are worked out from the file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import SurveyError, listing
from ..column import Column
from ..data import Data, folded
from ..replicates import stored
from ..stages import design_column
from .preset import Index

Found = Mapping[str, list[str]]

_PIAAC_METHODS = {"jk1": "jk1", "jk2": "jk2", "brr": "brr", "fay": "fay"}
_PIAAC_METHODS |= {"1": "jk1", "2": "jk2", "4": "fay"}


def nhanes(data: Data, found: Found, given: Mapping[str, Any]) -> dict[str, Any]:
    """A pooled file has each cycle's weight, with gaps in the other cycles."""
    for name in found.get("weights", ()):
        pooled = Index(data.names).get(name[:5] + "PRP")
        if pooled not in (None, name) and data.series(name).hasnans:
            raise SurveyError(
                f"The data pools cycles that are weighted by {name!r} and by {pooled!r}. Join them "
                "into one column, each times its cycle's share of the years (2 for a cycle, 3.2 "
                "for 2017 to March 2020), and name that as `weights`."
            )
    return {}


def dhs(data: Data, found: Found, given: Mapping[str, Any]) -> dict[str, Any]:
    """The weight has six implied decimals."""
    return {"weight_factor": 1e-6} if "weights" in found else {}


def scf(data: Data, found: Found, given: Mapping[str, Any]) -> dict[str, Any]:
    """A replicate is a weight times a multiplicity, and an implicate the last digit of an id."""
    settled: dict[str, Any] = {}
    if "weights" in found and folded(found["weights"][0]) == "wgt":
        settled["weight_factor"] = 5.0
    if "implicates" in found:
        row, family = (stored(data, x, "implicates").astype(float) for x in found["implicates"])
        number = row - 10 * family
        if not np.isin(number, range(1, 6)).all():
            raise SurveyError(
                f"The `implicates` are {found['implicates'][0]} − 10 × {found['implicates'][1]}, "
                "which must run from 1 to 5, and does not. Check both columns."
            )
        settled["implicates"] = Column("implicate", number.astype(np.intp))
    if "replicate_weights" in found:
        names = found["replicate_weights"]
        count = len(names) // 2
        products = np.empty((len(data), count), order="F")
        for r in range(count):
            weight, times = (stored(data, names[at]).astype(float) for at in (r, count + r))
            products[:, r] = np.where(np.isnan(weight) | np.isnan(times), 0, weight * times)
        if (~products.any(axis=1)).mean() > 0.5:
            raise SurveyError(
                "Most rows have no replicate weight at all. The replicate file has one row for "
                "each family: drop its Y1, and join it to every implicate on YY1."
            )
        settled["replicate_weights"] = products
    return settled


def meps_brr(data: Data, found: Found, given: Mapping[str, Any]) -> dict[str, Any]:
    """The columns mark a half sample by 1, or hold its factor of 2."""
    if "replicate_weights" not in found:
        return {}
    marks = np.column_stack([stored(data, name) for name in found["replicate_weights"]])
    if np.isin(marks, (0, 1)).all():
        return {"replicate_weights": 2 * marks, "replicate_factors": True}
    return {"replicate_factors": True}


def piaac(data: Data, found: Found, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each country has its own method and number of replicates."""
    index = Index(data.names)
    settled: dict[str, Any] = {}
    if "replicate_type" in found:
        method = _only_value(data, found["replicate_type"][0])
        if folded(method) not in _PIAAC_METHODS:
            raise SurveyError(
                f"{found['replicate_type'][0]!r} holds {method!r}, which is no method that the "
                "preset 'piaac' knows. Give `replicate_type`."
            )
        settled["replicate_type"] = _PIAAC_METHODS[folded(method)]
    kind = given.get("replicate_type", settled.get("replicate_type"))
    if kind == "fay" and "fay" not in given:
        name = index.get("VEFAYFAC")
        if name is None:
            raise SurveyError("The preset 'piaac' needs 'VEFAYFAC' for Fay's method, or `fay`.")
        settled["fay"] = _only_value(data, name)
    if "replicate_weights" in found:
        count, run = _only_value(data, found["replicate_weights"][0]), index.run("SPFWT#")
        if not count.isdecimal() or int(count) > len(run):
            raise SurveyError(
                f"{found['replicate_weights'][0]!r} gives {count} replicates, but the data lacks "
                f"'SPFWT{len(run) + 1}'. The preset 'piaac' needs them all."
            )
        settled |= {"replicate_weights": run[: int(count)], "spare_replicates": True}
        settled["df"] = int(count) - (kind != "jk2")
    return settled


def _only_value(data: Data, name: str) -> str:
    labels = [str(x).strip() for x in design_column(data, name, "preset").classes[1]]
    if len(set(map(folded, labels))) > 1:
        raise SurveyError(
            f"The rows mix replication methods: {name!r} holds {listing(labels)}. Make a Survey "
            "of each country, or of those that share a method and a number of replicates."
        )
    return labels[0]
