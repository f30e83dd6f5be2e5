"""An estimator on a chain, and on the completed samples of a multiple imputation if it has any.

The estimate is the mean of the m completed-data estimates, and B is their covariance.

    linearized:  V + B/m,          V the variance of the fully fractional estimator
    Rubin's:     W + (1 + 1/m) B,  W the mean completed-data variance

Reference: Kim and Rao (2009), Biometrika 96, 917-932, section 4.3.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._errors import SurveyError, listing, warn
from ..design.codes import Floats, Ints
from ..design.variance import inner
from ..results.estimate import Estimate
from ..results.intervals import wald
from ..results.layout import Layout
from ..rows.chain import Chain
from ..rows.completed import completion
from ..variance.outcome import Outcome, Replicated, VarianceComponent
from .descriptive.quantile import Woodruff

Result = TypeVar("Result")


class Found(NamedTuple):
    outcome: Outcome
    layout: Layout


def pooled(chain: Chain, estimator: Callable[[Chain], Estimate]) -> Estimate:
    if not chain.draws:
        return estimator(chain)
    results = [estimator(draw) for draw in chain.draws]
    draws, rubin = _aligned([Found(x._outcome, x._layout) for x in results]), _uses_rubin(chain)
    # A method's diagnostics, such as a test of fit, have no rule for pooling.
    base = results[0] if rubin and not results[0]._diagnostics else _fractional(chain, estimator)
    if all(np.array_equal(x.value, base.value, equal_nan=True) for x in results) and (
        not rubin or all(np.array_equal(x.se, base.se, equal_nan=True) for x in results)
    ):
        return base  # The draws do not enter.
    found = _rubin(draws) if rubin else _linearized(draws, Found(base._outcome, base._layout))
    # A mean of m quantiles is no point of any one CDF.
    interval = wald if isinstance(base._interval, Woodruff) else base._interval
    return base._remade(*found, interval)


def pooled_outcome(chain: Chain, estimator: Callable[[Chain], Found]) -> Found:
    """The same, for estimates that only feed a test."""
    if not chain.draws:
        return estimator(chain)
    draws = _aligned([estimator(draw) for draw in chain.draws])
    return (
        _rubin(draws) if _uses_rubin(chain) else _linearized(draws, _fractional(chain, estimator))
    )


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


def _linearized(draws: Sequence[Found], fractional: Found) -> Found:
    m, (value, between) = len(draws), _spread(draws)
    places = _places(draws[0].layout, fractional.layout)
    if (places < 0).any():
        raise _mismatch(draws[0].layout, np.flatnonzero(places < 0))
    outcome = fractional.outcome.rescaled(value, np.ones(len(value)), places)
    outcome = dataclasses.replace(
        outcome,
        linear=(*outcome.linear, lambda diagonal: between(diagonal) / m),
        method=f"{outcome.method}, plus B/{m} for the draws",
    )
    layout = fractional.layout.take(places)
    return Found(outcome, dataclasses.replace(layout, notes=draws[0].layout.notes))


def _rubin(draws: Sequence[Found]) -> Found:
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
        f"Rubin's rules over {m} draws, and within each by {first.method}",
        first.n_weights,
    )

    def rest(diagonal: bool) -> Any:
        # The draws' mean replicates hold a part of W already.
        carried = averaged.covariance(diagonal=diagonal)
        return within(diagonal) - carried + (1 + 1 / m) * between(diagonal)

    values = np.array([x.value for x in outcomes])
    variance = within(True) + (1 + 1 / m) * between(True)
    layout = Layout.over_copies([draw.layout for draw in draws], values, variance)
    return Found(dataclasses.replace(averaged, linear=(rest,)), layout)


def _spread(draws: Sequence[Found]) -> tuple[Floats, VarianceComponent]:
    """The mean estimates, and B."""
    values = np.array([draw.outcome.value for draw in draws])
    moves = values - values[0]  # exactly 0 where the draws agree
    deviations = np.nan_to_num(moves - moves.mean(axis=0)) / np.sqrt(len(draws) - 1)
    return values[0] + moves.mean(axis=0), lambda diagonal: inner(deviations, deviations, diagonal)


def _aligned(draws: Sequence[Found]) -> list[Found]:
    """The draws with the same rows. An imputed `by` column can give each its own domains."""
    domains = [_domains(draw.layout) for draw in draws]
    everywhere = set.intersection(*map(set, domains))
    if not everywhere:
        raise SurveyError(
            "No domain occurs in every draw of the multiple imputation. Use `by` columns with "
            "few classes."
        )
    if lacking := sorted(set().union(*domains) - everywhere, key=str):
        names = (", ".join(map("{}={}".format, draws[0].layout.by, key)) for key in lacking)
        warn(
            f"The domain {listing(f'({name})' for name in names)} is left out: it is empty in "
            "some draws of the multiple imputation. Merge it with another."
        )
    aligned = []
    for draw, keys in zip(draws, domains, strict=True):
        kept = np.flatnonzero([key in everywhere for key in keys])
        aligned.append(Found(draw.outcome.take(kept), draw.layout.take(kept)) if lacking else draw)
    first = aligned[0].layout
    for _, layout in aligned[1:]:
        for one, other in ((first, layout), (layout, first)):
            if len(absent := np.flatnonzero(_places(one, other) < 0)):
                raise _mismatch(one, absent)
    return aligned


def _domains(layout: Layout) -> list[tuple[Any, ...]]:
    """Each row's values of the `by` columns."""
    labels = list(zip(*layout.by.values(), strict=True))
    return [labels[domain] if labels else () for domain in layout.domain]


def _places(rows: Layout, among: Layout) -> Ints:
    """Where each row stands in another layout, or -1."""
    own, other = (list(zip(_domains(x), x.terms, strict=True)) for x in (rows, among))
    if own == other:
        return np.arange(len(own))
    place = {key: row for row, key in enumerate(other)}
    return np.array([place.get(key, -1) for key in own], dtype=np.intp)


def _mismatch(layout: Layout, rows: Ints) -> SurveyError:
    return SurveyError(
        f"The draws of the multiple imputation cannot be pooled, because some lack "
        f"{listing(map(layout.name, rows))}. Merge rare levels; for shares and counts, a pandas "
        "categorical keeps all its levels. An item that is imputed as an amount has no levels."
    )
