"""Replicates made from the first stage of the design, kept as factors for the PSUs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, counted, listing, warn
from .._limits import require_within
from .codes import Floats, Ints, firsts, runs, starts
from .hadamard import hadamard
from .lonely import replicate_inflation
from .matrices import Matrix, dense, sum_rows
from .replicates import CENTERS, Scheme, fay_coefficient
from .stages import Stage

METHODS = ("jackknife", "brr", "bootstrap", "sdr")

Factors: TypeAlias = Callable[[Ints], Floats]


@dataclasses.dataclass(frozen=True)
class Generated:
    """`raw_factors(chosen)` gives the replicates × PSUs factors when they are needed."""

    scheme: Scheme
    stage: Stage
    raw_factors: Factors
    uses_fpc: bool
    deleted: Ints | None = None  # each replicate's PSU, in the jackknife that deletes one
    one_step: bool = False
    from_zones: bool = False  # whether the file itself asked for them

    def factors(self, chosen: Ints) -> Floats:
        factors = self.raw_factors(chosen)
        if self.scheme.type != "sdr" and not self.from_zones and self.stage.lonely.any():
            # The "adjust" rule: what a lonely PSU gains, the average PSU loses.
            lonely = self.stage.lonely[self.stage.stratum]
            factors -= (factors[:, lonely] - 1).sum(axis=1, keepdims=True) / len(lonely)
        return factors

    def totals(self, by_psu: Matrix, chosen: Ints) -> Floats:
        """The replicates' totals, from the PSUs × terms totals of the full sample."""
        stage = self.stage
        if self.deleted is None:
            return np.asarray(self.factors(chosen) @ by_psu)
        by_stratum = dense(sum_rows(by_psu, stage.stratum, stage.n_strata))
        psu = self.deleted[chosen]
        stratum = stage.stratum[psu]
        size, own, whole = stage.size[stratum, None], by_stratum[stratum], by_stratum.sum(axis=0)
        # In this order, a total that lies in the deleted PSU alone comes out as exactly 0.
        totals = (whole - own) + (own - dense(by_psu[psu])) * (size / np.maximum(size - 1, 1))
        totals[size[:, 0] == 1] += whole / stage.n_clusters
        return totals


def generate(
    stage: Stage,
    lonely_psu: str,
    method: object,
    n: object,
    fay: object,
    seed: object,
    center: object,
) -> Generated:
    """Check the arguments of `Survey.replicate` and set the replicates up."""
    method = arguments.choice(method, "method", METHODS)
    center = arguments.choice(center, "center", CENTERS)
    count = None if n is None else arguments.whole_number(n, "n", 2)
    require_within("replicates", count or 0)
    seed = arguments.whole_number(seed, "seed", 0)
    rho = fay_coefficient(fay)
    if rho and method != "brr":
        raise SurveyError(f"`fay` goes with method='brr', not {method!r}. Leave it out.")
    if method == "brr":
        made = _brr(stage, count or 2, rho, center)
    elif method == "sdr":
        made = _sdr(stage, count or 80, center)
    elif method == "bootstrap":
        made = _bootstrap(stage, lonely_psu, count or 500, seed, center)
    elif count:
        made = _grouped_jackknife(stage, lonely_psu, count, center)
    else:
        made = _jackknife(stage, lonely_psu, center)
    if not made.uses_fpc and ((stage.fraction > 0) & (stage.fraction < 1)).any():
        warn(
            f"These {made.scheme.describe()} do not apply the `fpc`, so their standard errors "
            "are on the large side. The bootstrap and the jackknife without `n` do apply it."
        )
    return made


def _jackknife(stage: Stage, lonely_psu: str, center: str) -> Generated:
    inflation = replicate_inflation(stage, lonely_psu)
    varies = (stage.fraction < 1) & ((stage.size > 1) | (lonely_psu == "adjust"))
    deleted = np.flatnonzero(varies[stage.stratum])
    if not len(deleted):
        raise SurveyError(
            "The jackknife has no PSU to delete: every stratum was taken whole at the first "
            "stage. Leave out `replicate()`; linearization also counts the later stages."
        )
    require_within("replicates", len(deleted), "With `n`, the jackknife deletes groups of PSUs.")
    others = np.maximum(stage.size - 1, 1)
    rscales = (inflation * (1 - stage.fraction) * others / stage.size)[stage.stratum[deleted]]

    def factors(chosen: Ints) -> Floats:
        stratum = stage.stratum[deleted[chosen], None]
        made = np.where(stage.stratum == stratum, (stage.size / others)[stratum], 1.0)
        made[np.arange(len(chosen)), deleted[chosen]] = 0
        return made

    return Generated(Scheme("jkn", 1.0, rscales, center), stage, factors, True, deleted)


def _grouped_jackknife(stage: Stage, lonely_psu: str, count: int, center: str) -> Generated:
    if count > stage.n_clusters:
        raise SurveyError(
            f"`n` asks for {count} groups, but there are {counted(stage.n_clusters, 'PSU')}. "
            "Ask for fewer, or leave `n` out to delete one PSU at a time."
        )
    scale = replicate_inflation(stage, lonely_psu) * (count - 1) / count
    group = _places(stage) % count
    size = stage.size[stage.stratum]
    varies = (stage.fraction < 1)[stage.stratum] & ((size > 1) | (lonely_psu == "adjust"))

    def factors(chosen: Ints) -> Floats:
        kept = group != chosen[:, None]
        left = sum_rows(kept.T, stage.stratum, stage.n_strata).T[:, stage.stratum]
        return np.where(varies, kept * size / np.maximum(left, 1), 1.0)

    return Generated(Scheme("jk1", scale, np.ones(count), center), stage, factors, False)


def _brr(stage: Stage, least: int, rho: float, center: str) -> Generated:
    varies = stage.fraction < 1
    unpaired = np.flatnonzero(varies & (stage.size != 2))
    if len(unpaired):
        names = zip(stage.describe(unpaired), stage.size[unpaired], strict=True)
        raise SurveyError(
            'The method "brr" needs exactly two PSUs in each stratum, but '
            f"{listing(f'{name} has {size}' for name, size in names)}. "
            'Use "jackknife", "bootstrap" or "sdr", which take any number.'
        )
    # The column of ones is left out, so that each PSU is in half of the replicates.
    matrix = hadamard(max(least, int(varies.sum()) + 1))
    column = np.cumsum(varies)[stage.stratum]
    side = (1 - 2 * (_places(stage) - starts(stage.size)[stage.stratum])) * varies[stage.stratum]

    def factors(chosen: Ints) -> Floats:
        return 1 + (1 - rho) * side * matrix[chosen][:, column]

    count = len(matrix)
    scale = 1 / (count * (1 - rho) ** 2)
    scheme = Scheme("fay" if rho else "brr", scale, np.ones(count), center, rho or None)
    return Generated(scheme, stage, factors, False)


def _bootstrap(stage: Stage, lonely_psu: str, count: int, seed: int, center: str) -> Generated:
    """Rao and Wu's: draw n − 1 of a stratum's n PSUs, and shrink the change by √(1 − f)."""
    scale = replicate_inflation(stage, lonely_psu) / (count - 1)
    drawer, _ = runs(stage.size - 1)
    first, choices = starts(stage.size)[drawer], stage.size[drawer]
    size = stage.size[stage.stratum]
    alone = np.flatnonzero(size == 1)
    shrink = np.sqrt(1 - stage.fraction)[stage.stratum] * ((size > 1) | (lonely_psu == "adjust"))
    per_hit = size / np.maximum(size - 1, 1)
    position = _places(stage)

    def one(replicate: int) -> Floats:
        random = np.random.default_rng([seed, replicate])  # Chunking must not change the draws.
        hits = np.bincount(first + random.integers(choices), minlength=stage.n_clusters)[position]
        hits[alone] = 2 * random.integers(2, size=len(alone))
        return 1 + shrink * (hits * per_hit - 1)

    scheme = Scheme("bootstrap", scale, np.ones(count), center)
    return Generated(scheme, stage, lambda chosen: np.array([one(r) for r in chosen]), True)


def _sdr(stage: Stage, least: int, center: str) -> Generated:
    """Fay and Train's successive differences."""
    if stage.n_clusters < 2:
        raise SurveyError('The method "sdr" needs two PSUs or more. Check the `clusters`.')
    matrix = hadamard(least)
    count, place = len(matrix), _places(stage)
    size = 2**-1.5 * (stage.fraction < 1)[stage.stratum]

    def factors(chosen: Ints) -> Floats:
        signs = matrix.T[chosen]
        return 1 + size * (signs[:, place % count] - signs[:, (place + 1) % count])

    return Generated(Scheme("sdr", 4 / count, np.ones(count), center), stage, factors, False)


def _places(stage: Stage) -> Ints:
    """Each PSU's place in stratum order, then file order."""
    order = np.lexsort((firsts(stage.cluster, stage.n_clusters), stage.stratum))
    return np.argsort(order)
