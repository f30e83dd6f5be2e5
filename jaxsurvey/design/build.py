"""From the arguments of `Survey` to a sample."""

from __future__ import annotations

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, counted, listing
from . import replicate_checks
from .codes import Floats
from .data import Data
from .generated import Generated
from .lonely import LONELY_RULES
from .replicates import CENTERS, Supplied, supplied
from .sample import Sample
from .slips import warn_of_slips
from .stages import build_stages, design_column, strata_by_stage
from .variance import AbstractDesign, Multistage, horvitz_thompson
from .zones import paired_jackknife


def build_sample(
    data: Data,
    *,
    weights: object = None,
    strata: object = None,
    clusters: object = None,
    fpc: object = None,
    lonely_psu: object = "fail",
    joint_probabilities: object = None,
    replicate_weights: object = None,
    replicate_type: object = None,
    replicate_factors: object = False,
    fay: object = None,
    scale: object = None,
    rscales: object = None,
    zones: object = None,
    center: object = "estimate",
    df: object = None,
    weight_factor: float = 1.0,
    spare_replicates: bool = False,
    trusted: bool = False,
) -> Sample:
    """Check the arguments of `Survey` that describe one copy of the data.

    Args:
        weight_factor: What a preset multiplies the weights by.
        spare_replicates: Whether the file is known to have more numbered columns than it uses.
        trusted: Whether we wrote the file, so that there is no slip to warn of.
    """
    for argument, value in (("strata", strata), ("clusters", clusters), ("fpc", fpc)):
        _require_order(value, argument)
    weight_name = None if weights is None else arguments.name(weights, "weights")
    clusters = arguments.distinct_names(clusters, "clusters")
    by_stage = strata_by_stage(strata, has_clusters=bool(clusters))
    fpc = arguments.names(fpc, "fpc")
    lonely_psu = arguments.choice(lonely_psu, "lonely_psu", LONELY_RULES)
    center = arguments.choice(center, "center", CENTERS)
    are_factors = arguments.flag(replicate_factors, "replicate_factors")
    degrees = None if df is None else arguments.number(df, "df")
    if degrees is not None and degrees < 0:
        raise SurveyError(f"`df` must be at least 0, not {df!r}.")

    others = {"fpc": fpc or None, "replicate_weights": replicate_weights}
    replicates: Supplied | Generated | None = None
    if zones is None:
        stages = build_stages(data, by_stage, clusters, fpc)
    else:
        others |= {"strata": by_stage or None, "clusters": clusters or None}
        _require_alone("zones", others | {"joint_probabilities": joint_probabilities})
        _require_order(zones, "zones")
        replicates = paired_jackknife(data, zones, center)
        stages, (zone, half) = (replicates.stage,), arguments.names(zones, "zones")
        by_stage, clusters = [(zone,)], (half,)
        degrees = float(stages[0].n_strata) if degrees is None else degrees
    design: AbstractDesign = Multistage(stages, lonely_psu)
    if joint_probabilities is not None:
        _require_alone("joint_probabilities", others)
        design = horvitz_thompson(joint_probabilities, len(data))

    if weight_name is not None:
        values = _weights(data, weight_name)
        values = values if weight_factor == 1 else values * weight_factor
    elif fpc or joint_probabilities is not None:
        values = _inverse_fractions(design, len(clusters) > len(fpc) > 0)
    else:
        values = np.ones(len(data))

    if replicate_weights is None:
        stray = {"replicate_type": replicate_type, "fay": fay, "scale": scale, "rscales": rscales}
        _require_none(stray | {"replicate_factors": are_factors or None}, zones is not None)
    else:
        replicates = supplied(data, replicate_weights, replicate_type, fay, scale, rscales, center)
        if weight_name in replicates.names:
            raise SurveyError(
                f"`replicate_weights` includes {weight_name!r}, the full sample's weight. "
                "Narrow the pattern or the list to the replicates alone."
            )
        replicates = replicates.times(values) if are_factors else replicates
        if not (trusted or spare_replicates):
            replicate_checks.check_run(
                replicates.names, [x for x in data.names if x != weight_name]
            )
        if not trusted:
            replicate_checks.check_values(replicates, values, were_factors=are_factors)
    used = by_stage[: len(stages)]
    given: dict[str, object] = {"weights": weight_name, "clusters": clusters, "fpc": fpc}
    given |= {"strata": tuple(name for stage in used for name in stage), "strata_by_stage": used}
    given |= {"lonely_psu": lonely_psu}
    sample = Sample(data, values, stages[0], design, replicates, degrees, given)
    if not trusted:
        warn_of_slips(sample, center)
    return sample


def _require_order(value: object, argument: str) -> None:
    if isinstance(value, set | frozenset) and len(value) > 1:
        raise SurveyError(f"The order of the columns in `{argument}` matters. Give a list.")
    is_nested = isinstance(value, list | tuple) and any(isinstance(x, list | tuple) for x in value)
    if is_nested and argument != "strata":
        raise SurveyError(
            f"`{argument}` takes a flat list of columns; those of `strata` alone can be crossed. "
            "Cluster ids are nested in strata, so they may repeat among them."
        )


def _require_alone(argument: str, others: dict[str, object]) -> None:
    if clashing := [f"`{name}`" for name, value in others.items() if value is not None]:
        raise SurveyError(
            f"`{argument}` describe the whole design. Leave out {listing(clashing)}, or leave "
            f"out `{argument}`."
        )


def _require_none(stray: dict[str, object], has_zones: bool) -> None:
    for argument in (name for name, value in stray.items() if value is not None):
        raise SurveyError(
            f"`{argument}` describes `replicate_weights`, but none were given. "
            + (
                "Leave it out: `zones` settle their own replicates."
                if has_zones
                else "Name them, or call `replicate()` to make replicates from the design."
            )
        )


def _weights(data: Data, name: str) -> Floats:
    column = design_column(data, name, "weights")
    column.require_numeric("`weights`")
    values = column.values
    if values.min() < 0:
        raise SurveyError(
            f"{name!r} (`weights`) has {counted(int((values < 0).sum()), 'negative value')}, the "
            f"first in row {np.argmax(values < 0)} (from 0). Correct them; a weight of 0 leaves "
            "a row out."
        )
    if not values.any():
        raise SurveyError(f"{name!r} (`weights`) is 0 in every row. Choose another column.")
    return values


def _inverse_fractions(design: AbstractDesign, lacks_a_stage: bool) -> Floats:
    inclusion = design.removed_share()
    if lacks_a_stage or not inclusion.all():
        raise SurveyError(
            "The weights cannot be found from `fpc`, which needs a sampling fraction above 0 "
            "at every stage for that. Give `weights`."
        )
    return 1 / inclusion
