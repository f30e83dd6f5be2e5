"""The weighted pseudo-likelihood of the chains' current draws, with its derivatives."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...design.codes import Bools, Floats, Ints
from .chains import Batch, Chains
from .equations import impute_log_odds, impute_score
from .model import Conditional, Logit, Model

# The scales of the coefficients' priors, whose tails are heavy enough to leave large ones alone.
_MAIN_SCALE, _OTHER_SCALE = 0.3, 0.1
_LEAST_RIDGE, _INTERCEPT_RIDGE = 0.02, 1e-4
_OF_EACH_CLASS = 40  # units that a subsample keeps


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """Each item's reported answers count. So do the drawn ones of the `tied` items.

    Drawn answers add nothing on average. But among tied items the noise of one item's draws
    cancels that of the others', which would otherwise swamp what is known of their spread.
    """

    model: Model
    chains: Chains
    weight: Floats  # of each unit; they sum to the effective sample size
    tied: frozenset[int] = frozenset()

    def parts(
        self, params: Floats, batch: Batch, z: NDArray[Any]
    ) -> Iterator[tuple[int, Conditional, Logit, Bools]]:
        """Each drawn item, with its logit in these rows and the rows that count."""
        for j, conditional in self.model.conditionals.items():
            counts = batch.codes[j] < len(conditional.intercepts)
            if j not in self.tied:
                counts &= ~self.chains.gaps[j, batch.units]
            yield j, conditional, conditional.logit(params, z), counts.ravel()

    def _terms(
        self, params: Floats, batches: Iterable[Batch], dtype: DTypeLike = np.float64
    ) -> Iterator[tuple[Conditional, Logit, NDArray[Any], Floats]]:
        for batch in batches:
            z = self.model.z(batch.codes, dtype)
            for j, conditional, logit, counts in self.parts(params, batch, z):
                yield conditional, logit, batch.codes[j].ravel(), batch.weight * counts

    def everyone(self, chosen: Ints) -> Iterator[Batch]:
        return self.chains.batches(np.arange(len(self.weight)), self.weight, chosen)

    def value(self, params: Floats, batches: Iterable[Batch]) -> float:
        total = 0.0
        for _, logit, codes, weight in self._terms(params, batches):
            log_odds = impute_log_odds(*logit)
            own = log_odds[codes.clip(max=len(log_odds) - 1), np.arange(len(codes))]
            total += weight @ (own - np.log(np.exp(log_odds).sum(axis=0)))
        return total

    def score(self, params: Floats, batches: Iterable[Batch]) -> Floats:
        total = np.zeros(len(params))
        for conditional, logit, codes, weight in self._terms(params, batches):
            intercepts, slopes = impute_score(*logit, conditional.indicators(codes), weight)
            total[conditional.intercepts] += intercepts
            total[conditional.terms] += slopes[conditional.score, conditional.predictor]
        return total

    def information(self, params: Floats, batches: Iterable[Batch], ridge: Floats) -> Floats:
        """Less the Hessian, with the ridge."""
        total = np.diag(ridge)
        for conditional, logit, _, weight in self._terms(params, batches):
            places = np.ix_(conditional.places, conditional.places)
            total[places] += conditional.information(logit, weight)
        # A constant added to an item's intercepts changes nothing, so it is pinned down.
        for j, conditional in self.model.conditionals.items():
            share, own = self.model.items[j].share, conditional.intercepts
            total[np.ix_(own, own)] += self.weight.sum() * np.outer(share, share)
        return total

    def ridge(self, params: Floats) -> Floats:
        """The precision of each parameter's prior, which falls as the parameter grows."""
        terms = self.model.terms
        is_main = self.model.is_main[terms].all(axis=1) & (terms[:, 2] == 0)
        scale = np.where(is_main, _MAIN_SCALE, _OTHER_SCALE)
        ridge = np.full(len(params), _INTERCEPT_RIDGE)
        ridge[: len(terms)] = _LEAST_RIDGE + 1 / (scale**2 + params[: len(terms)] ** 2)
        return ridge

    def subsample(self, size: int, among: Bools | bool = True) -> tuple[Ints, Floats]:
        """About `size` units that stand for all, with their weights. Rare classes keep theirs."""
        units = np.flatnonzero((self.weight > 0) & among)
        weight = self.weight[units]
        if len(units) <= size:
            return units, weight
        chance = size * (0.8 * weight / weight.sum() + 0.2 / len(units))
        for item in self.model.items:
            code = item.code[units]
            chance = np.maximum(chance, _OF_EACH_CLASS / np.bincount(code)[code])
        kept = self.chains.random.random(len(units)) < chance
        return units[kept], (weight / np.minimum(chance, 1))[kept]

    def some(self, rows: int) -> Iterator[Batch]:
        """About so many rows that stand for all units and chains."""
        units, weight = self.subsample(rows)
        chosen = np.arange(np.clip(rows // len(units), 1, self.chains.count))
        return self.chains.batches(units, weight, chosen)
