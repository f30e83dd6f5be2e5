"""The weighted product-limit estimate of survival.

Reference: Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457-481.
"""

from __future__ import annotations

from functools import partial
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import SurveyError, listing, warn
from ...design import Floats
from ...results import Curve, Estimate, Graph, Layout, Summary, critical_t, wald, with_whole_curve
from ...rows import Chain, Description, Row, Sums, View, running
from ...runtime import Array, divide
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, evaluate, value_of
from ..descriptive.cdf import bandwidth
from ..inputs import WEIGHT_ADVICE, select_numbers, warn_if_distorted
from ..pooling import pooled
from .follow_up import require_follow_up

_NOBODY = 1e-12  # of a domain's weight: correction rows cancel only up to rounding
_MOST_STEPS = 200  # in a plot


@final
class _KaplanMeier(AbstractEstimator):
    """S(t) = Π(1 − dₖ/rₖ) over the times up to t, with dₖ the events and rₖ all still at risk.

    An imputed time that moves with the weights keeps its rank, so its move enters as in `Cdf`:
    through a kernel, which here is flat, so that running sums give it.
    """

    points: Float[Array, " points"]
    reach: Float[Array, ""] | None  # the kernel's half width, if the times move

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        times, ended = sums.keys, sums.by_key(_ending)
        if self.reach is not None:
            ended -= jnp.diff(_carried_past(sums, self.reach), axis=1, prepend=0)
        events, at_risk = ended[..., 0], running(ended.sum(axis=2), from_top=True)
        size = at_risk[:, :1]
        some_left = jnp.minimum(at_risk, at_risk - events) > _NOBODY * size
        logs = running(jnp.log1p(-divide(events, jnp.where(some_left, at_risk, 0))))
        passed = jax.vmap(partial(jnp.searchsorted, v=self.points, side="right"))(times)
        share = jnp.exp(jnp.take_along_axis(jnp.pad(logs, ((0, 0), (1, 0))), passed, axis=1))
        none_left = jnp.where(~some_left & (events > _NOBODY * size), times, jnp.inf)
        share = jnp.where(self.points < none_left.min(axis=1, keepdims=True), share, 0)
        return jnp.where(size > 0, share, jnp.nan)


def _ending(row: Row) -> jax.Array:
    """Whether the row's time ends in the event, and whether it is censored."""
    return jnp.array([row.columns[1], 1 - row.columns[1]])


def _carried_past(sums: Sums, reach: Array) -> jax.Array:
    """The weight of each ending that the moves of imputed times carry past each time."""
    times = sums.keys
    moves = sums.by_key(lambda row: _ending(row) * (row.columns[0] - row.at_design(0)))
    moved = jnp.pad(running(moves), ((0, 0), (1, 0), (0, 0)))
    low, high = (
        jnp.take_along_axis(moved, jax.vmap(jnp.searchsorted)(times, edge)[..., None], axis=1)
        for edge in (times - reach, times + reach)
    )
    return (high - low) / (2 * reach) * (times < times[:, -1:])[..., None]


@final
class _LastTime(AbstractEstimator):
    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        return jnp.where(sums.by_key(lambda _: 1.0) != 0, sums.keys, 0).max(axis=1, keepdims=True)


def log_log(found: Summary, level: float) -> tuple[Floats, Floats]:
    """S^exp(±t·se/(S log S)). At 0 and 1, where that has no value, Wald's limits within them."""
    within = (found.value > 0) & (found.value < 1)
    share = np.where(within, found.value, 0.5)
    reach = critical_t(found.df, level) * found.se / (share * np.log(share))
    low, high = np.clip(wald(found, level), 0, 1)
    with np.errstate(over="ignore", under="ignore"):
        return (
            np.where(within, share ** np.exp(-reach), low),
            np.where(within, share ** np.exp(reach), high),
        )


def survival(
    chain: Chain, time: object, event: object, at: object, by: object, missing: object
) -> Curve:
    names = arguments.name(time, "time"), arguments.name(event, "event")
    points, by = arguments.finite_numbers(at, "at").ravel(), arguments.distinct_names(by, "by")
    if (points < 0).any():
        raise SurveyError(f"`at` must hold times from 0 up, not {points.min():.10g}.")

    def at_times(times: Floats) -> Estimate:
        return pooled(chain, lambda one: _survival(one, *names, times, by, missing))

    return with_whole_curve(at_times, points)


def _survival(
    chain: Chain, time: str, event: str, points: Floats, by: object, missing: object
) -> Curve:
    domains = select_numbers(chain, [time, event], by, missing, "A survival curve", key=time)
    view = domains.view([time, event])
    require_follow_up(domains, view, time, event)
    warn_if_distorted(chain, [time], "survival curve")
    about = Description("The survival curve", WEIGHT_ADVICE)
    reach = np.asarray(np.sqrt(3) * bandwidth(chain, time)) if chain.table.moves(time) else None
    stored = domains.table.column(time).cutoffs(points)
    outcome = evaluate(Estimation(domains, view, _KaplanMeier(stored, reach), about))
    terms = [f"{time} > {point:.10g}" for point in points]
    layout = Layout.of(domains, f"Survival (event: {event})", terms, [time] * len(terms))
    last = value_of(Estimation(domains, view, _LastTime(), about))
    beyond = (stored > last).ravel() & (outcome.value > 0)
    if beyond.any():
        rows = np.flatnonzero(beyond)
        warn(
            f"There is no estimate for {listing(map(layout.name, rows))}: nobody was followed for "
            f"that long. Use times up to {last[layout.domain[rows]].min():.10g}."
        )
        outcome = outcome.rescaled(np.where(beyond, np.nan, outcome.value), np.ones(len(beyond)))
    graph = Graph(partial(_steps, view, last), time, "Share without the event", is_steps=True)
    return Curve(outcome, layout, log_log, graph)


def _steps(view: View, last: Floats) -> Floats:
    """The times to draw: all, or the last in each of many equal spans, and each domain's last."""
    assert view.keys is not None
    times = np.unique(view.keys.values)
    times = times[(times >= 0) & (times <= last.max())]
    if len(times) > _MOST_STEPS:
        ends = np.linspace(times[0], times[-1], _MOST_STEPS)
        times = times[np.searchsorted(times, ends, side="right") - 1]
    return np.union1d(times, np.append(last, 0))
