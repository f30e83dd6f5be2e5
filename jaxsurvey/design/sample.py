"""A sample: the data with its weights, its design and any replicates."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _arguments as arguments
from .._errors import SurveyError, warn
from .codes import Floats, Ints, ranks
from .data import Data
from .generated import Generated, generate
from .replicates import Supplied
from .stages import Stage
from .variance import AbstractDesign, HorvitzThompson, Multistage


class Place(NamedTuple):
    """Where a copy lies in a stacked file."""

    number: int  # from 0
    copies: int
    label: str  # for messages, such as "implicate=3"
    rows: Ints
    total: int  # the rows of the whole file

    def own(self, values: Any) -> Any:
        """The copy's part of what has an entry for each row of the file; else `values` itself."""
        is_listed = isinstance(values, list | tuple) or len(getattr(values, "shape", ())) > 0
        if not is_listed or len(values) != self.total:
            return values
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[self.rows]
        if isinstance(values, list | tuple):
            return [values[row] for row in self.rows]
        return values[self.rows]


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
    place: Place | None = None  # if it is one of several implicates

    def named(self, argument: str) -> tuple[str, ...]:
        """The columns of "strata", "clusters" or "fpc"."""
        return arguments.names(self.arguments[argument], argument)

    def own(self, values: Any) -> Any:
        """An argument with a value for each row, which may cover all the implicates."""
        return values if self.place is None else self.place.own(values)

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
    def has_replicates_alone(self) -> bool:
        """Whether supplied replicates stand in for strata and PSUs, which are then unknown."""
        if not isinstance(self.replicates, Supplied) or self.psus.n_strata > 1:
            return False
        return self.psus.n_clusters == len(
            self.data if self.units is None else np.unique(self.units)
        )

    @property
    def without_replacement(self) -> bool:
        return isinstance(self.design, HorvitzThompson) or bool(self.psus.fraction.any())

    @property
    def least_population(self) -> float:
        """The number of units that the sampling fractions imply, as far as they are known."""
        share, kept = self.design.removed_share(), np.flatnonzero(self.weights)
        if self.units is not None:
            kept = kept[np.unique(self.units[kept], return_index=True)[1]]
        return float((1 / np.where(share > 0, share, 1))[kept].sum())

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
        if self.replicates is not None and self.replicates.from_zones:
            raise SurveyError(
                "This survey already has replicates from its `zones`, and they are used. Leave "
                "out `replicate()`, or give the zones as `strata` and the halves as `clusters`."
            )
        if not isinstance(self.design, Multistage):
            raise SurveyError(
                "Replicates cannot carry `joint_probabilities`. Leave out `replicate()`, or "
                "build the Survey without them to treat the sample as drawn with replacement."
            )
        made = generate(self.psus, self.design.lonely_psu, method, n, fay, seed, center)
        later = any((stage.fraction < 1).any() for stage in self.design.stages[1:])
        if later and self.psus.row_fraction.mean() > 0.1:
            warn(
                "Replicates are made from the first stage alone. Its sampling fraction is large, "
                "so the later stages count, and standard errors may be too small. Linearization "
                "has every stage."
            )
        return dataclasses.replace(self, replicates=dataclasses.replace(made, one_step=one_step))
