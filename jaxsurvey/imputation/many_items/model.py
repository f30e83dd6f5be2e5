"""The joint law's terms, and each item's share of them.

`z` is a scores × rows array: a row of ones, then every item's scores. A *term* is a product of
three rows of z, from different items. θ holds the terms' coefficients, then the intercepts.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...design import Floats, Ints, runs, starts
from .equations import impute_chances, impute_log_odds, odds_of
from .items import Item


class Logit(NamedTuple):
    """The first arguments of the functions in `equations.py`."""

    intercepts: NDArray[Any]
    slopes: NDArray[Any]
    class_scores: NDArray[Any]
    predictors: NDArray[Any]


class Derivation(NamedTuple):
    """The items that nearly determine another, and a first guess at its logit on them."""

    parents: list[int]
    intercepts: Floats
    slopes: Floats  # its scores × the rows of z


@dataclasses.dataclass(frozen=True)
class Conditional:
    """One item's multinomial logit, given all other columns."""

    class_scores: Floats
    intercepts: Ints  # places in θ
    terms: Ints  # places in θ, sorted by `score`
    score: Ints  # for each of its terms, which of the item's scores it holds
    predictor: Ints  # and which predictor multiplies that
    first: Ints  # for each predictor, its row of z
    second: Ints  # for the last predictors, which are products, their other row

    @cached_property
    def places(self) -> Ints:
        return np.append(self.terms, self.intercepts)

    def logit(self, params: NDArray[Any], z: NDArray[Any]) -> Logit:
        predictors = z[self.first]
        predictors[len(self.first) - len(self.second) :] *= z[self.second]
        slopes = np.zeros((len(self.class_scores), len(self.first)), z.dtype)
        slopes[self.score, self.predictor] = params[self.terms]
        intercepts = params[self.intercepts].astype(z.dtype)
        return Logit(intercepts, slopes, self.class_scores.astype(z.dtype), predictors)

    def indicators(self, codes: NDArray[Any]) -> NDArray[np.bool_]:
        return np.arange(len(self.intercepts), dtype=codes.dtype)[:, None] == codes.ravel()

    def log_chance(self, logit: Logit, codes: NDArray[Any]) -> Floats:
        """Of each row's own class. It is meaningless where the item is skipped."""
        log_odds = impute_log_odds(*logit)
        own = log_odds[np.minimum(codes, len(log_odds) - 1), np.arange(len(codes))]
        return own - np.log(odds_of(log_odds).sum(axis=0))

    def information(self, logit: Logit, weight: Floats) -> Floats:
        """Σ weight · the variance of the item's part of T, in the order of `places`."""
        chances, scores, size = impute_chances(*logit), logit.class_scores, len(self.terms)
        weighted, means = chances * weight, scores @ chances
        factors = logit.predictors[self.predictor]
        found = np.zeros((len(self.places),) * 2)
        found[size:, size:] = -weighted @ chances.T
        # Each row sums to 0. Found so, the diagonal loses no digits where a class is all but sure.
        found[size:, size:] -= np.diag(found[size:, size:].sum(axis=1))
        edges = np.searchsorted(self.score, np.arange(len(scores) + 1))
        for own in np.unique(self.score):
            start, stop = edges[own : own + 2]
            centred = weighted * (scores[own][:, None] - means[own])
            found[start:stop, size:] = factors[start:stop] @ centred.T
            later = (scores @ centred)[self.score[start:]]
            later *= factors[start:]
            found[start:stop, start:size] = factors[start:stop] @ later.T
        return np.triu(found) + np.triu(found, 1).T


@dataclasses.dataclass(frozen=True)
class Model:
    items: Sequence[Item]
    drawn: Sequence[int]  # the items with gaps
    follow_ups: Mapping[int, Sequence[int]]  # of each gate
    terms: Ints  # terms × 3, each in falling order
    derived: Mapping[int, Derivation] = dataclasses.field(default_factory=dict)

    @cached_property
    def owner(self) -> Ints:
        """The item of each row of z, and -1 for the ones."""
        return np.append(-1, runs(self._widths)[0])

    @cached_property
    def is_main(self) -> NDArray[np.bool_]:
        item, place = runs(self._widths)
        return np.append(True, place < np.array([each.main for each in self.items])[item])

    @cached_property
    def _widths(self) -> Ints:
        return np.array([len(item.scores) for item in self.items])

    @cached_property
    def spans(self) -> list[slice]:
        """Each item's rows of z."""
        edges = zip(1 + starts(self._widths), self._widths, strict=True)
        return [slice(start, start + width) for start, width in edges]

    @cached_property
    def start(self) -> Floats:
        """θ where the items are independent, but for the derived ones. Priors are centred here."""
        shares = (np.log(self.items[j].share) for j in self.drawn)
        start = np.concatenate([np.zeros(len(self.terms)), *shares])
        for j, (_, intercepts, slopes) in self.derived.items():
            own = self.conditionals[j]
            start[own.intercepts] = intercepts
            simple = own.predictor < len(own.first) - len(own.second)
            start[own.terms] = simple * slopes[own.score, own.first[own.predictor]]
        return start

    @cached_property
    def parents(self) -> dict[int, list[int]]:
        return {j: derivation.parents for j, derivation in self.derived.items()}

    @cached_property
    def conditionals(self) -> dict[int, Conditional]:
        found, edge, owners = {}, len(self.terms), self.owner[self.terms]
        for j in self.drawn:
            item = self.items[j]
            # Derived items come after all others, and follow-ups after their gates.
            later = [*self.follow_ups.get(j, ()), *(self.parents.keys() - {j})]
            blind = np.isin(owners, later).any(axis=1, keepdims=True)
            terms, side = np.nonzero((owners == j) & ~blind)
            order = np.argsort(self.terms[terms, side], kind="stable")
            terms, side = terms[order], side[order]
            others = self.terms[terms][np.arange(3) != side[:, None]].reshape(-1, 2)
            keys, predictor = np.unique(others @ [1, len(self.owner)], return_inverse=True)
            second, first = np.divmod(keys, len(self.owner))
            score = self.terms[terms, side] - self.spans[j].start
            intercepts = np.arange(edge, edge := edge + item.count)
            found[j] = Conditional(
                item.scores, intercepts, terms, score, predictor, first, second[second > 0]
            )
        return found

    def z(self, codes: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """The scores of items × … classes, with all rows in one axis.

        Single precision is ample beside the noise of the draws, and several times as fast.
        """
        z = np.ones((len(self.owner), codes[0].size), dtype)
        for item, span, own in zip(self.items, self.spans, codes, strict=True):
            item.score_table.astype(dtype).take(own.ravel(), axis=1, out=z[span], mode="clip")
        return z

    def derived_chances(
        self, params: Floats, codes: NDArray[Any], z: NDArray[Any]
    ) -> dict[int, NDArray[Any]]:
        """Classes × rows for each derived item, and 0 where it is skipped."""
        return {
            j: impute_chances(*self.conditionals[j].logit(params, z))
            * (codes[j].ravel() < self.items[j].count)
            for j in self.parents
        }

    def statistics(self, params: Floats, codes: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        """T, as parameters × rows: the derivative of a row's log-probability, up to a constant.

        An item's indicators are centred, and 0 where it is skipped. A derived item's own law
        sums to 1 in each row, so its indicators and scores are less their expectations.
        """
        expected, z = self.derived_chances(params, codes, z), z.copy()
        found = np.empty((len(self.start), z.shape[1]), z.dtype)
        for j, conditional in self.conditionals.items():
            item = self.items[j]
            table = np.pad(np.eye(item.count) - item.share[:, None], ((0, 0), (0, 1)))
            found[conditional.intercepts] = table.astype(z.dtype).take(codes[j].ravel(), axis=1)
            if j in expected:
                found[conditional.intercepts] -= table[:, :-1] @ expected[j]
                z[self.spans[j]] -= item.scores @ expected[j]
        products, triples = found[: len(self.terms)], np.flatnonzero(self.terms[:, 2])
        np.multiply(z[self.terms[:, 0]], z[self.terms[:, 1]], out=products)
        products[triples] *= z[self.terms[triples, 2]]
        return found
