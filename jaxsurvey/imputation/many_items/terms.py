"""Which terms the joint law has: all pairs of main scores, and what the data show it to lack."""

from __future__ import annotations

import itertools

import numpy as np

from ...design import Bools, Floats, Ints
from .equations import impute_residuals
from .likelihood import Likelihood
from .model import Model

_MOST_TERMS, _TERMS_FOR_AN_ITEM = 3000, 12
_SHARE_OF_MAIN = 0.85  # of the terms, where there is no room for all
# The score statistics at which another pair, or a product of three, enters.
_PAIR, _TRIPLE = 1.0, 2.0
_MOST_IN_TRIPLES = 48  # scores
_UNITS_FOR_A_TERM = 10
_SHORT_RATING = 5  # classes
_ROWS = 20_000


def most_terms(items: int) -> int:
    return max(_MOST_TERMS, _TERMS_FOR_AN_ITEM * items)


def main_terms(likelihood: Likelihood) -> Ints:
    """The pairs that need no test: the most correlated of them, if they are too many."""
    model = likelihood.model
    pairs = _pairs(model)
    needed = np.zeros(len(pairs), dtype=bool)
    for j, derivation in model.derived.items():
        slopes = np.zeros((len(model.owner),) * 2)
        slopes[model.spans[j]] = derivation.slopes
        needed |= (slopes + slopes.T)[pairs[:, 0], pairs[:, 1]] != 0
    # A short rating's levels are often compared, and choosing among them would add unseen variance.
    is_short = np.array([item.count <= _SHORT_RATING for item in model.items])[model.owner]
    main = model.is_main[pairs[:, :2]]
    kept = needed | (main.any(axis=1) & (main | is_short[pairs[:, :2]]).all(axis=1))
    pairs, needed = pairs[kept], needed[kept]
    room = int(_SHARE_OF_MAIN * most_terms(len(model.items)))
    if len(pairs) <= room:
        return pairs
    strength = _score_statistics(likelihood, model.start, pairs, np.zeros(0, dtype=np.intp))
    return pairs[np.sort(np.lexsort([-strength, ~needed])[:room])]


def further_terms(likelihood: Likelihood, params: Floats) -> Ints:
    """The terms outside the model whose scores are far from 0: bends, spreads and interactions."""
    model = likelihood.model
    pairs, size = _pairs(model), len(model.owner)
    pairs = pairs[~np.isin(pairs @ [size, 1, 0], model.terms @ [size, 1, 0])]
    # Interactions are sought among the scores that matter most by themselves.
    effects = np.bincount(model.terms.ravel(), params[: len(model.terms)].repeat(3) ** 2, size)
    main = np.flatnonzero(model.is_main)[1:]
    strongest = np.sort(main[np.argsort(-effects[main], kind="stable")[:_MOST_IN_TRIPLES]])
    triples = np.array([*itertools.combinations(strongest[::-1], 3)], np.intp).reshape(-1, 3)
    candidates = np.concatenate([pairs, triples[_is_allowed(model, triples)]])
    strength = _score_statistics(likelihood, params, candidates, strongest)
    excess = strength - np.where(candidates[:, 2], _TRIPLE, _PAIR)
    # A small sample cannot fit many more terms than it has to.
    room = min(
        most_terms(len(model.items)) - len(model.terms),
        int(likelihood.weight.sum() / _UNITS_FOR_A_TERM),
    )
    best = np.argsort(-excess, kind="stable")[:room]
    return candidates[np.sort(best[excess[best] > 0])]


def _pairs(model: Model) -> Ints:
    first, second = np.tril_indices(len(model.owner) - 1, -1)
    pairs = np.column_stack([first + 1, second + 1, 0 * first])
    return pairs[_is_allowed(model, pairs)]


def _is_allowed(model: Model, terms: Ints) -> Bools:
    """A term joins different items, of which one at least has gaps and one at most is derived."""
    owners = model.owner[terms]
    allowed = (np.diff(owners) != 0).all(axis=1) & np.isin(owners, model.drawn).any(axis=1)
    return allowed & (np.isin(owners, list(model.parents)).sum(axis=1) <= 1)


def _score_statistics(likelihood: Likelihood, params: Floats, terms: Ints, few: Ints) -> Floats:
    """|Σ wU| over its standard error, for pairs and for products of three scores from `few`."""
    model = likelihood.model
    size = len(model.owner)
    pairs, triples = np.zeros((2, size, size)), np.zeros((2, *[len(few)] * 3))
    for batch in likelihood.some(min(_ROWS, len(likelihood.weight))):
        z = model.z(batch.codes)
        residuals = np.zeros_like(z)
        for j, conditional, logit, counts in likelihood.parts(params, batch, z):
            own = impute_residuals(*logit, conditional.indicators(batch.codes[j]))
            residuals[model.spans[j]] = (logit.class_scores @ own) * (batch.weight * counts)
        for power, (r, x) in enumerate([(residuals, z), (residuals**2, z**2)]):
            pairs[power] += r @ x.T
            r, x = r[few], x[few]
            for place in range(1, len(few)):
                triples[power, :, place, :place] += r @ (x[:place] * x[place]).T
    # A term has a part in the score of each drawn item in it, or else of its derived item alone.
    owners = model.owner[terms]
    is_derived = np.isin(owners, list(model.parents))
    has_derived = is_derived.any(axis=1, keepdims=True)
    parts = np.where(has_derived, is_derived, np.isin(owners, model.drawn))
    is_pair, totals = terms[:, 2] == 0, np.zeros((2, 3, len(terms)))
    a, b, _ = terms[is_pair].T
    totals[:, :2, is_pair] = pairs[:, [a, b], [b, a]]
    a, b, c = np.searchsorted(few, terms[~is_pair].T)
    totals[:, :, ~is_pair] = triples[:, [a, b, c], [b, a, a], [c, c, b]]
    score, squares = (totals * parts.T).sum(axis=1)
    # The parts are nearly the same number, so their standard errors add.
    return abs(score) / np.sqrt(parts.sum(axis=1) * squares + 1e-12)
