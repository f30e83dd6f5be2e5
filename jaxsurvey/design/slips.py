"""Warnings for a design that can be used as it was declared, but was hardly meant so."""

import re

import numpy as np

from .._errors import warn
from .codes import crossed
from .presets import PRESETS, fitting
from .sample import Sample


def warn_of_slips(sample: Sample, center: str) -> None:
    checks = (
        _coded_weight,
        _equal_weights,
        _probabilities,
        _without_fractions,
        _swapped,
        _reversed_stages,
        _false_census,
        _idle_fpc,
    )
    for message in filter(None, (check(sample) for check in checks)):
        warn(message)
    if sample.replicates is None and center != "estimate":
        warn(
            "`center` has no effect without `replicate_weights` or `zones`. For generated "
            "replicates, pass it to `replicate()`."
        )


def _coded_weight(sample: Sample) -> str:
    weights, top = sample.weights, sample.weights.max()
    if not re.fullmatch(r"9{3,}[789](\.9+)?", f"{top:.15g}"):
        return ""
    if not 0 < 20 * weights[weights < top].max(initial=0) < top:
        return ""
    return (
        f"{sample.arguments['weights']!r} (`weights`) holds {top:.15g}, far above its other "
        "values. If that is a code for no weight, set it to 0."
    )


def _equal_weights(sample: Sample) -> str:
    """Equal weights are right in many samples, but hardly in a public file that has others."""
    name, data = sample.arguments["weights"], sample.data
    if name is None or sample.weights[0] != sample.weights[-1] or np.ptp(sample.weights):
        return ""
    for key in fitting(data.names):
        own = (
            PRESETS[key].find("weights", data.names)[0] if "weights" in PRESETS[key].columns else []
        )
        if own and data.series(own[0]).nunique() > 1:
            return (
                f"{name!r} (`weights`) is the same in every row, so means and shares are "
                f"unweighted. The file fits the preset {key!r}, whose weight is {own[0]!r}."
            )
    return ""


def _probabilities(sample: Sample) -> str:
    name = str(sample.arguments["weights"])
    if not re.search(r"prob|^pik?$", name, re.IGNORECASE) or not sample.weights.max() <= 1:
        return ""
    return f"{name!r} seems to hold probabilities. The `weights` are 1 over them."


def _without_fractions(sample: Sample) -> str:
    """A file of imputed rows still has its first weights, which count a unit once for each row."""
    names = {name.removeprefix("v"): name for name in sample.data.names}  # SPSS has v_weight.
    columns = [sample.data.series(names[x]) for x in ("_fraction", "_weight") if x in names]
    if len(columns) < 2 or any(column.dtype.kind != "f" for column in columns):
        return ""
    fraction, final = (column.to_numpy(dtype=float, na_value=np.nan) for column in columns)
    split, whole = (rows & (final > 0) for rows in (fraction < 1, fraction == 1))
    if not (split.any() and whole.any()):
        return ""
    ratios = [sample.weights[rows].sum() / final[rows].sum() for rows in (split, whole)]
    if ratios[0] <= 1.4 * ratios[1]:
        return ""
    return (
        "An imputed unit has several rows here, and these `weights` count it once for each. Use "
        f"{names['_weight']!r}, or the design that was written beside the file (`jaxsurvey.load`)."
    )


def _swapped(sample: Sample) -> str:
    strata, clusters = (" ".join(sample.named(key)[:1]).lower() for key in ("strata", "clusters"))
    if re.search("psu|clust", strata) and "stra" not in strata and "stra" in clusters:
        return "By their names, the columns of `strata` and `clusters` have changed places."
    return ""


def _reversed_stages(sample: Sample) -> str:
    names, psus, n = sample.named("clusters"), sample.psus, len(sample.data)
    if len(names) < 2:
        return ""
    second = sample.data.column(names[1]).raw
    if crossed([psus.cluster, second], n)[1] > psus.n_clusters:
        return ""
    if not psus.n_strata < crossed([psus.stratum[psus.cluster], second], n)[1] < psus.n_clusters:
        return ""
    return (
        f"`clusters` takes {names[0]!r} for the PSUs, but they lie within {names[1]!r}. If that "
        "was sampled first, name it first, or standard errors are too small."
    )


def _false_census(sample: Sample) -> str:
    if sample.named("clusters") or sample.psus.fraction.min() < 1 or sample.weights.mean() < 2:
        return ""
    return (
        "The `fpc` says that every unit was sampled, which leaves no sampling variance, but the "
        "`weights` are above 1. It should hold the population's counts, not the sample's."
    )


def _idle_fpc(sample: Sample) -> str:
    if (
        not (sample.replicates and sample.named("fpc"))
        or sample.replicates.scheme.is_scaled_by_user
    ):
        return ""
    return (
        "The `fpc` does not enter standard errors from `replicate_weights`. If the replicates do "
        "not hold it already, put it in `scale` or `rscales`."
    )
