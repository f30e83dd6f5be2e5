"""An estimator on a chain, and on its copies or its completed samples if it has any.

The estimate is the mean of the m completed-data estimates, and B is their covariance. Implicates
and plausible values take Rubin's rules, and a multiple imputation of our own either of these:

    linearized:  V + B/m,          V the variance of the fully fractional estimator
    Rubin's:     W + (1 + 1/m) B,  W the mean completed-data variance

Reference: Kim and Rao (2009), Biometrika 96, 917-932, section 4.3.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._errors import SurveyError, each_warning_once
from ..design import Floats, inner
from ..results import Copies, Estimate, Interval, Layout, wald
from ..rows import Chain, CopyChains, completion, shared_levels
from ..variance import Outcome, Replicated, VarianceComponent
from .alignment import Found as Found, aligned, mismatch, places, with_empty_domains
from .descriptive.quantile import Woodruff

Result = TypeVar("Result")

_DRAWS = "draws of the multiple imputation"


def pooled(
    chain: Chain, estimator: Callable[[Chain], Estimate], *, zero_if_empty: bool = False
) -> Estimate:
    """With `zero_if_empty`, as for totals, a domain is 0 in the copies that lack it."""
    if chain.copies is None:
        return _over_draws(chain, estimator)
    with each_warning_once():
        results = _in_each(chain.copies, lambda one: _over_draws(one, estimator))
        base, found = results[0], [Found(x._outcome, x._layout) for x in results]
        if all(_are_alike(base, other) for other in results[1:]):
            return _as_it_is(base)
        outcome, layout = _over_copies(chain.copies, found, zero_if_empty)
        if not base._diagnostics:
            return base._remade(outcome, layout, _pooled_interval(base))
        note = "Diagnostics are those of the first copy; `each_copy` has the result of each."
        layout = dataclasses.replace(layout, notes=[*layout.notes, note])
        made = base._remade(outcome, layout, _pooled_interval(base))
        made._diagnostics["each_copy"] = tuple(results)
        return made


def pooled_outcome(chain: Chain, estimator: Callable[[Chain], Found]) -> Found:
    """The same, for estimates that only feed a test."""
    if chain.copies is not None:
        found = _in_each(chain.copies, lambda one: pooled_outcome(one, estimator))
        return found[0] if len(found) == 1 else _over_copies(chain.copies, found, False)
    if not chain.draws:
        return estimator(chain)
    draws = aligned([estimator(draw) for draw in chain.draws], chain.draws, _DRAWS)
    if _uses_rubin(chain):
        return _rubin(draws, f"{len(draws)} draws")
    return _linearized(draws, _fractional(chain, estimator), chain)


def _in_each(copies: CopyChains, estimator: Callable[[Chain], Result]) -> list[Result]:
    """A level that turns up late sends the estimator round again, with 0 for it where it lacks."""
    with each_warning_once(), shared_levels() as shared:
        results = copies.map(estimator)
        return copies.map(estimator) if shared.grew else results


def _are_alike(one: Estimate, other: Estimate) -> bool:
    pairs = (one.value, other.value), (one.se, other.se), (one._layout.n, other._layout.n)
    if not all(np.array_equal(a, b, equal_nan=True) for a, b in pairs):
        return False
    return np.array_equal(places(one._layout, other._layout), np.arange(len(one.value)))


def _as_it_is(result: Estimate) -> Estimate:
    """A result that is the same in all copies, so that no information is missing."""
    same = copy.copy(result)
    if same._layout.copies is None:
        twice = np.broadcast_to(result.value, (2, len(result.value)))
        same._layout = dataclasses.replace(result._layout, copies=Copies(twice))
    return same


def _pooled_interval(result: Estimate) -> Interval:
    """A mean of m quantiles is no point of any one CDF."""
    return wald if isinstance(result._interval, Woodruff) else result._interval


def _over_copies(copies: CopyChains, found: Sequence[Found], zero_if_empty: bool) -> Found:
    found = with_empty_domains(found) if zero_if_empty else found
    found = aligned(found, copies.every, copies.noun)
    first, *others = (chain.sample.weights for chain in copies.every)
    if any(len(weights) != len(first) for weights in others):
        outcome, layout = _rubin(found, str(copies))
        return Found(dataclasses.replace(outcome, function=_no_rows, influence=_no_rows), layout)
    for at, weights in enumerate(others, start=1):
        if weights is not first and not np.array_equal(weights, first):
            found[at] = Found(_at_weights_of(found[at].outcome, weights, first), found[at].layout)
    return _rubin(found, str(copies))


def _at_weights_of(outcome: Outcome, own: Floats, first: Floats) -> Outcome:
    """`function` takes the first copy's weights, and another copy's move in proportion."""
    ratio, rest = np.divide(own, first, out=0 * own, where=first != 0), own * (first == 0)
    return dataclasses.replace(outcome, function=lambda w: outcome.function(w * ratio + rest))


def _no_rows(*_: object) -> Any:
    raise SurveyError(
        "These implicates were written with imputed rows of their own, so they share no rows for "
        "`function` or `influence`. Take those from the survey that was written."
    )


def _over_draws(chain: Chain, estimator: Callable[[Chain], Estimate]) -> Estimate:
    if not chain.draws:
        return estimator(chain)
    results, rubin = [estimator(draw) for draw in chain.draws], _uses_rubin(chain)
    draws = aligned([Found(x._outcome, x._layout) for x in results], chain.draws, _DRAWS)
    # A method's diagnostics, such as a test of fit, have no rule for pooling.
    base = results[0] if rubin and not results[0]._diagnostics else _fractional(chain, estimator)
    if all(np.array_equal(x.value, base.value, equal_nan=True) for x in results) and (
        not rubin or all(np.array_equal(x.se, base.se, equal_nan=True) for x in results)
    ):
        return _as_it_is(base) if rubin else base  # The draws do not enter.
    if rubin:
        found = _rubin(draws, f"{len(draws)} draws")
    else:
        found = _linearized(draws, Found(base._outcome, base._layout), chain)
    return base._remade(*found, _pooled_interval(base))


def _uses_rubin(chain: Chain) -> bool:
    marker = completion(chain.draws[0])
    return marker is not None and marker.variance == "rubin"


def _fractional(chain: Chain, estimator: Callable[[Chain], Result]) -> Result:
    try:
        return estimator(dataclasses.replace(chain, draws=()))
    except SurveyError as error:
        raise type(error)(
            "Each completed sample has an estimate, but the one over all values that could have "
            f'been drawn has none. {error} Rubin\'s rules (variance="rubin") use the draws alone.'
        ) from error


def _linearized(draws: Sequence[Found], fractional: Found, chain: Chain) -> Found:
    m, (value, between) = len(draws), _spread(draws)
    rows = places(draws[0].layout, fractional.layout)
    if (rows < 0).any():
        raise mismatch(draws[0].layout, np.flatnonzero(rows < 0), chain.draws, _DRAWS)
    outcome = fractional.outcome.rescaled(value, np.ones(len(value)), rows)
    outcome = dataclasses.replace(
        outcome,
        linear=(*outcome.linear, lambda diagonal: between(diagonal) / m),
        method=f"{outcome.method}, plus B/{m} for the draws",
    )
    layout = fractional.layout.take(rows)
    return Found(outcome, dataclasses.replace(layout, notes=draws[0].layout.notes))


def _rubin(draws: Sequence[Found], over: str) -> Found:
    m, (value, between) = len(draws), _spread(draws)
    outcomes, first = [draw.outcome for draw in draws], draws[0].outcome

    def mean(of: Callable[[Outcome], Any]) -> Any:
        return sum(map(of, outcomes)) / m

    def within(diagonal: bool) -> Any:
        return mean(lambda x: x.covariance(diagonal=diagonal))

    replicated = [
        Replicated(mean(lambda x, k=k: x.replicated[k].values), part.scheme)  # type: ignore[misc]
        for k, part in enumerate(first.replicated)
    ]
    averaged = Outcome(
        value,
        np.any([x.unknown for x in outcomes], axis=0),
        (),
        tuple(replicated),
        lambda weights: mean(lambda x: x.function(weights)),
        lambda: mean(lambda x: x.influence()),
        first.simple_random and (lambda: mean(lambda x: x.simple_random())),  # type: ignore[misc]
        f"Rubin's rules over {over}, and within each by {first.method}",
        first.n_weights,
    )

    def rest(diagonal: bool) -> Any:
        # The draws' mean replicates hold a part of W already.
        carried = averaged.covariance(diagonal=diagonal)
        return within(diagonal) - carried + (1 + 1 / m) * between(diagonal)

    variance = within(True) + (1 + 1 / m) * between(True)
    layout = Layout.over_copies([draw.layout for draw in draws], _values(draws), variance)
    if not any((draw.layout.df < 1).any() for draw in draws):
        why = f"nearly all of its variance lies between the {over}, which leaves less than 1 df"
        layout = dataclasses.replace(layout, no_df=why)
    return Found(dataclasses.replace(averaged, linear=(rest,)), layout)


def _spread(draws: Sequence[Found]) -> tuple[Floats, VarianceComponent]:
    """The mean estimates, and B."""
    values = _values(draws)
    moves = values - values[0]  # exactly 0 where the draws agree
    deviations = np.nan_to_num(moves - moves.mean(axis=0)) / np.sqrt(len(draws) - 1)
    return values[0] + moves.mean(axis=0), lambda diagonal: inner(deviations, deviations, diagonal)


def _values(draws: Sequence[Found]) -> Floats:
    """Rounding must not count as B, since df jumps where B leaves 0."""
    values = np.array([draw.outcome.value for draw in draws])
    return np.where(
        np.isclose(values, values[0], rtol=1e-13, atol=0).all(axis=0), values[0], values
    )
