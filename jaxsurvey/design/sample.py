"""A sample: the data with its weights, its design and any replicates."""

from __future__ import annotations

import dataclasses

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, counted
from .codes import Floats, Ints, ranks
from .data import Data
from .generated import Generated, generate
from .replicates import CENTERS, Supplied, supplied
from .stages import Stage, build_stages, design_column
from .variance import LONELY_RULES, AbstractDesign, HorvitzThompson, Multistage, horvitz_thompson


@dataclasses.dataclass(frozen=True)
class Sample:
    data: Data
    weights: Floats
    psus: Stage
    design: AbstractDesign
    replicates: Supplied | Generated | None
    df: float | None
    arguments: dict[str, object]  # the design's columns and rules, as `Survey` takes them
    units: Ints | None = None  # in a file of imputed rows, each row's unit, which `n` counts
    df_by_psu: bool = False  # whether supplied replicates were made from `psus`

    def degrees_of_freedom(self, unit: Ints, domain: Ints, count: int) -> Floats:
        """For each domain, the PSUs less the strata that hold one of its units."""
        if self.df is not None:
            return np.full(count, self.df)
        if isinstance(self.replicates, Supplied) and not self.df_by_psu:
            return np.full(count, self.replicates.rank - 1.0)
        _, pairs = ranks(self.psus.cluster[unit] * count + domain)
        psu, domain = np.divmod(pairs, count)
        _, strata = ranks(self.psus.stratum[psu] * count + domain)
        psus = np.bincount(domain, minlength=count)
        return (psus - np.bincount(strata % count, minlength=count)).astype(np.float64)

    @property
    def without_replacement(self) -> bool:
        return isinstance(self.design, HorvitzThompson) or bool(self.psus.fraction.any())

    def removed_share(self) -> Floats | None:
        """The share of each unit's own noise that the variance in use leaves out, if any."""
        if self.replicates is None:
            return self.design.removed_share() if self.without_replacement else None
        scaled = isinstance(self.replicates, Generated) and self.replicates.uses_fpc
        return self.psus.row_fraction if scaled and self.without_replacement else None

    def replicated(
        self, method: object, n: object, fay: object, seed: object, center: object, one_step: bool
    ) -> Sample:
        """The same sample with generated replicates."""
        if isinstance(self.replicates, Supplied):
            raise SurveyError(
                "This survey already has `replicate_weights`, and they are used. Leave out "
                "`replicate()`, or build the Survey from its strata and clusters instead."
            )
        if not isinstance(self.design, Multistage):
            raise SurveyError(
                "Replicates cannot carry `joint_probabilities`. Leave out `replicate()`, or "
                "build the Survey without them to treat the sample as drawn with replacement."
            )
        made = generate(self.psus, self.design.lonely_psu, method, n, fay, seed, center)
        return dataclasses.replace(self, replicates=dataclasses.replace(made, one_step=one_step))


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
    fay: object = None,
    scale: object = None,
    rscales: object = None,
    center: object = "estimate",
    df: object = None,
) -> Sample:
    """Check the arguments of `Survey`."""
    weight_name = None if weights is None else arguments.name(weights, "weights")
    strata = arguments.names(strata, "strata")
    clusters = arguments.names(clusters, "clusters")
    fpc = arguments.names(fpc, "fpc")
    lonely_psu = arguments.choice(lonely_psu, "lonely_psu", LONELY_RULES)
    center = arguments.choice(center, "center", CENTERS)
    stages = build_stages(data, strata, clusters, fpc)
    design: AbstractDesign = Multistage(stages, lonely_psu)
    if joint_probabilities is not None:
        if fpc or replicate_weights is not None:
            raise SurveyError(
                "`joint_probabilities` describe the whole design. Leave out `fpc` and "
                "`replicate_weights`, or leave them out."
            )
        design = horvitz_thompson(joint_probabilities, len(data))

    if weight_name is not None:
        values = _weights(data, weight_name)
    elif fpc or joint_probabilities is not None:
        values = _inverse_fractions(design, len(clusters) > len(fpc) > 0)
    else:
        values = np.ones(len(data))

    replicates = None
    if replicate_weights is not None:
        replicates = supplied(
            data, values, replicate_weights, replicate_type, fay, scale, rscales, center
        )
        if weight_name in replicates.names:
            raise SurveyError(
                f"`replicate_weights` includes {weight_name!r}, the full sample's weight. "
                "Narrow the pattern or the list to the replicates alone."
            )
    else:
        stray = {"replicate_type": replicate_type, "fay": fay, "scale": scale, "rscales": rscales}
        for argument in (key for key, value in stray.items() if value is not None):
            raise SurveyError(
                f"`{argument}` describes `replicate_weights`, but none were given. Name them, "
                "or call `replicate()` to make replicates from the design."
            )
    degrees = None if df is None else arguments.number(df, "df")
    if degrees is not None and degrees < 0:
        raise SurveyError(f"`df` must be at least 0, not {df!r}.")
    given: dict[str, object] = {"weights": weight_name, "strata": strata, "clusters": clusters}
    given |= {"fpc": fpc, "lonely_psu": lonely_psu}
    return Sample(data, values, stages[0], design, replicates, degrees, given)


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
