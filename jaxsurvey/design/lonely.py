"""Strata with a single PSU.

A domain never makes a stratum lonely, but only the strata that it lies in count: among the lonely
ones, in the mean that "adjust" measures from, and in the mean variance of "average".

Reference: R survey 4.5, with its default survey.adjust.domain.lonely = FALSE.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import SurveyError, counted, listing
from .codes import Bools, Floats, Ints
from .matrices import dense, sum_rows
from .stages import Stage

LONELY_RULES = ("fail", "certainty", "adjust", "average")


@dataclasses.dataclass(frozen=True)
class Held:
    """The strata of one stage that each domain lies in."""

    stage: Stage
    strata: Any  # a sparse strata × domains matrix of 0 and 1

    @staticmethod
    def everywhere(stage: Stage) -> Held:
        return Held(stage, sparse.csr_array(np.ones((stage.n_strata, 1))))

    def unestimable(self, rule: str) -> Bools:
        """The domains that lie in lonely strata alone, under "average". Raises if all do."""
        lonely, every = self._count(self.stage.lonely), self._count(1)
        only_lonely = (lonely.sum(axis=0) == every.sum(axis=0)) & lonely.any(axis=0)
        if (rule == "fail" and lonely.any()) or (rule == "average" and only_lonely.all()):
            raise self._refusal(can_average=not only_lonely.all())
        return np.asarray(only_lonely & (rule == "average"))

    def inflation(self) -> Floats:
        """For "average": all strata over those that are not lonely, as parents × domains."""
        return self._count(1) / np.maximum(self._count(~self.stage.lonely), 1)

    def deviations(self, z: Any) -> tuple[Ints, Floats]:
        """For "adjust": the lonely strata, and how far their PSUs lie from the mean PSU."""
        stage = self.stage
        psus = np.flatnonzero(stage.lonely[stage.stratum])
        strata, terms = stage.stratum[psus], z.shape[1] // self.strata.shape[1]
        parents, counts = stage.parent[strata], self._count(stage.size)
        totals = dense(sum_rows(z, stage.parent[stage.stratum], len(counts))[parents])
        means = totals / np.repeat(np.maximum(counts[parents], 1), terms, axis=1)
        is_held = np.repeat(dense(self.strata[strata]), terms, axis=1)
        return strata, is_held * (dense(z[psus]) - means)

    def _count(self, each: Any) -> Floats:
        """The total of `each` over the strata held, as parents × domains."""
        parent = self.stage.parent
        values = sparse.csr_array(self.strata * (each * np.ones(len(parent)))[:, None])
        return dense(sum_rows(values, parent, parent.max() + 1))

    def _refusal(self, *, can_average: bool) -> SurveyError:
        stage = self.stage
        found = np.flatnonzero(stage.lonely & (self.strata.sum(axis=1) > 0))
        swapped = " Check too that `strata` and `clusters` are the right columns, in that order."
        filtered = " If the data is a part of the sample, declare the whole and take a `subset`."
        return SurveyError(
            f"No variance can be estimated from a single PSU, as in "
            f"{counted(len(found), 'stratum', 'strata')}: "
            f"{listing(f'({name})' for name in stage.describe(found))}. Merge such strata with "
            'similar ones, or set `lonely_psu` to "adjust" or "certainty"'
            + (', or to "average".' if can_average else ".")
            + (swapped if stage.n_strata > 1 and stage.lonely.all() else filtered)
        )


def replicate_inflation(stage: Stage, rule: str) -> float:
    """What generated replicates multiply the variance by. They serve every domain alike."""
    held = Held.everywhere(stage)
    held.unestimable(rule)
    return float(held.inflation().item()) if rule == "average" else 1.0
