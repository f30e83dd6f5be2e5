"""The weighted pseudo-likelihood of the chains' current draws, with its derivatives."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...design import Bools, Floats, Ints
from ...runtime import mapped_on_cores
from .chains import Batch, Chains
from .equations import impute_score
from .model import Conditional, Logit, Model

# The scales of the coefficients' priors, whose tails are heavy enough to leave large ones alone.
_MAIN_SCALE, _OTHER_SCALE = 0.3, 0.1
_LEAST_RIDGE, _INTERCEPT_RIDGE = 0.02, 0.01
_DERIVED_RIDGE = 0.1  # A rare class of a derived item has next to no rivals to measure it by.
_ROUNDING = 2e-6  # of sums in single precision, which must not make the information indefinite
_OF_EACH_CLASS = 40  # units that a subsample keeps
_FEW_PRODUCTS = 2**29  # Up to here, threads cost more than they save.
_MOST_CORES = 4  # Each holds matrices with an entry for every pair of parameters.


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """The sum over items of the log-probability of each reported answer, given all else.

    A derived item counts only where its parents were reported too. Their draws follow its own
    logit so closely that they would add nothing but a slow feedback.
    """

    model: Model
    chains: Chains

    @property
    def weight(self) -> Floats:
        return self.chains.weight

    @property
    def cores(self) -> int:
        """How many threads share a sum of outer products. Lighter passes gain nothing by them."""
        products = len(self.weight) * len(self.model.start) ** 2
        return _MOST_CORES if products > _FEW_PRODUCTS else 1

    def parts(
        self, params: Floats, batch: Batch, z: NDArray[Any]
    ) -> Iterator[tuple[int, Conditional, Logit, Bools]]:
        """Each drawn item, with its logit in these rows and the rows that count."""
        for j, conditional in self.model.conditionals.items():
            counts = batch.codes[j] < len(conditional.intercepts)
            for k in (j, *self.model.parents.get(j, ())):
                counts &= ~self.chains.gaps[k, batch.units]
            yield j, conditional, conditional.logit(params, z), counts.ravel()

    def _terms(
        self, params: Floats, batches: Iterable[Batch]
    ) -> Iterator[tuple[Conditional, Logit, NDArray[Any], Floats]]:
        for batch in batches:
            z = self.model.z(batch.codes)
            for j, conditional, logit, counts in self.parts(params, batch, z):
                yield (
                    conditional,
                    logit,
                    batch.codes[j].ravel(),
                    batch.weight.astype(z.dtype) * counts,
                )

    def everyone(self, chosen: Ints) -> list[Batch]:
        return list(self.chains.batches(np.arange(len(self.weight)), self.weight, chosen))

    def value(self, params: Floats, batches: Iterable[Batch]) -> float:
        terms = self._terms(params, batches)
        return sum(w.astype(float) @ own.log_chance(logit, codes) for own, logit, codes, w in terms)

    def score(self, params: Floats, batches: Iterable[Batch]) -> Floats:
        total = np.zeros(len(params))
        for conditional, logit, codes, weight in self._terms(params, batches):
            intercepts, slopes = impute_score(*logit, conditional.indicators(codes), weight)
            total[conditional.intercepts] += intercepts
            total[conditional.terms] += slopes[conditional.score, conditional.predictor]
        return total

    def information(self, params: Floats, batches: Iterable[Batch], ridge: Floats) -> Floats:
        """Less the Hessian, with the ridge."""

        def of_item(term: tuple[Conditional, Logit, Any, Floats]) -> tuple[Ints, Floats]:
            own, logit, _, weight = term
            return own.places, own.information(logit, weight)

        total = np.diag(ridge)
        for places, part in mapped_on_cores(of_item, self._terms(params, batches), self.cores):
            total[np.ix_(places, places)] += part
        # A constant added to an item's intercepts changes nothing, so it is pinned down.
        for j, conditional in self.model.conditionals.items():
            share, own = self.model.items[j].share, conditional.intercepts
            total[np.ix_(own, own)] += self.weight.sum() * np.outer(share, share)
        total[np.diag_indices_from(total)] *= 1 + _ROUNDING
        return total

    def ridge(self, params: Floats) -> Floats:
        """The precision of each parameter's prior, which falls as the parameter grows."""
        terms = self.model.terms
        is_main = self.model.is_main[terms].all(axis=1) & (terms[:, 2] == 0)
        scale = np.where(is_main, _MAIN_SCALE, _OTHER_SCALE)
        ridge = np.full(len(params), _INTERCEPT_RIDGE)
        ridge[: len(terms)] = _LEAST_RIDGE + 1 / (scale**2 + params[: len(terms)] ** 2)
        for j in self.model.derived:
            ridge[self.model.conditionals[j].intercepts] = _DERIVED_RIDGE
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
