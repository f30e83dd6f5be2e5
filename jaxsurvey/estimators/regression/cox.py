"""Proportional hazards, by the survey-weighted partial likelihood.

With R the total of w·exp(η) over the units at risk at a time, D that over its d events, and W their
weight, the log-likelihood is Σ w·η over the events, less for each time

    Breslow:  W log R            Efron:  (W/d) Σₖ log(R − kD/d),  k = 0, …, d − 1

Reference: Binder (1992), Biometrika 79, 139-147.
"""

from __future__ import annotations

import dataclasses
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ... import _arguments as arguments
from ..._errors import ConvergenceError, SurveyError, warn
from ...design import Ints, ranks, runs
from ...models import Formula, make_traceable, parse
from ...rows import Chain, Description, Domains, Row, Sums, View, running, select
from ...runtime import Array, bucket, divide, index, padded, segment_sum, take
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, evaluate
from ..inputs import warn_if_distorted
from ..pooling import pooled
from ..survival.follow_up import require_follow_up
from . import notes
from .coefficients import Coefficients, Terms, lay_out
from .right_side import RightSide, RightSidePlan, require_no_prefix, warn_of_exposures

_ADVICE = (
    "It may have no finite solution: a level has no events, or a predictor is always highest or "
    "lowest for the unit whose event comes next. Leave it out, or merge levels."
)


class _Ties(eqx.Module):
    """Efron's further terms: one for each k from 1 to d − 1 at each time."""

    time: Int[Array, " terms"]  # its place among the domains × times
    gone: Float[Array, " terms"]  # k/d
    events: Float[Array, "domains times"]  # d, and at least 1

    def sums(self, at_risk: jax.Array, ending: jax.Array) -> list[jax.Array]:
        """For each time, the sums over k of log r, 1/r and (k/d)/r, with r = R − kD/d."""
        left = take(at_risk.ravel(), self.time) - self.gone * take(ending.ravel(), self.time)
        log, inverse = _log_and_inverse(left)
        parts = (log, inverse, self.gone * inverse)
        return [segment_sum(x, self.time, at_risk.size).reshape(at_risk.shape) for x in parts]


@final
class _Cox(AbstractEstimator):
    """The score is Σ w·x·(event − exp(η)·Λ), so only three numbers are kept for each time."""

    right: RightSide
    ties: _Ties | None
    to_coefficients: Float[Array, "domains p p"]
    idle: Bool[Array, "domains p"]  # for the columns that a domain lacks

    def climb(self, sums: Sums, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        def linear(row: Row) -> tuple[jax.Array, jax.Array]:
            x, offset = self.right(row)
            return x[1:], x[1:] @ params[row.domain] + (0 if offset is None else offset)

        def ends(row: Row) -> tuple[jax.Array, jax.Array, jax.Array | None]:
            risk, event = jnp.exp(linear(row)[1]), row.columns[1]
            return risk, event, event * risk if self.ties else None

        risk, weight, ending = sums.by_key(ends)
        at_risk = running(risk, from_top=True)
        log, inverse = _log_and_inverse(at_risk)
        spared = None  # the part of its own time's hazard that an event does not meet
        if self.ties:
            more_log, more_inverse, spared = self.ties.sums(at_risk, ending)
            log, inverse, weight = log + more_log, inverse + more_inverse, weight / self.ties.events
            spared *= weight
        hazard = running(weight * inverse)

        def score(row: Row) -> tuple[jax.Array, jax.Array]:
            (x, eta), event, at = linear(row), row.columns[1], (row.domain, row.key)
            met = hazard[at] if spared is None else hazard[at] - event * spared[at]
            return event * eta, x * (event - jnp.exp(eta) * met)

        value, gradient = sums.total(score)
        pinned = jnp.where(self.idle, params, 0)
        value -= (weight * log).sum(axis=1) + (pinned**2).sum(axis=1) / 2
        return value, gradient - pinned

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        params = solver.maximum(lambda x: self.climb(sums, x), jnp.zeros(self.idle.shape))
        return jnp.einsum("dij,dj->di", self.to_coefficients, params)


def _log_and_inverse(total: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Both are 0 where nobody is at risk. Negative weights can make a total negative."""
    return jnp.log(jnp.where(total == 0, 1, abs(total))), divide(jnp.ones(()), total)


def cox(
    chain: Chain,
    text: object,
    time: object,
    event: object,
    ties: object,
    by: object,
    missing: object,
) -> Coefficients:
    if isinstance(text, str) and text.partition("~")[0].strip() and "~" in text:
        raise SurveyError(
            f'`cox` takes a formula with nothing before its ~, not {text!r}. Write cox("~ age + '
            'sex", time="months", event="died").'
        )
    formula = parse(text, one_sided=True, offsets=True)
    require_no_prefix(formula, chain.table)
    if not formula.factors:
        raise SurveyError(f"The formula {text!r} has no predictor. For a curve, use `survival`.")
    if not formula.has_intercept:  # The baseline hazard stands in for it.
        formula = dataclasses.replace(formula, terms=((), *formula.terms))
    names = arguments.name(time, "time"), arguments.name(event, "event")
    if names[0] == names[1]:
        raise SurveyError(f"`time` and `event` both name {names[0]!r}. Give a column for each.")
    for name in set(names) & set(formula.predictors):
        raise SurveyError(
            f"{name!r} is part of the outcome, so it cannot be a predictor in {text!r}: each unit "
            "has one value of it, and no effect that changes with time. Leave it out."
        )
    is_efron = arguments.choice(ties, "ties", ("efron", "breslow")) == "efron"
    fit = pooled(chain, lambda copy: _fit(copy, formula, *names, is_efron, by, missing))
    assert isinstance(fit, Coefficients)
    return fit


def _fit(
    chain: Chain,
    formula: Formula,
    time: str,
    event: str,
    is_efron: bool,
    by: object,
    missing: object,
) -> Coefficients:
    for name in (time, event):
        chain.table.column(name).require_numeric("A Cox fit")
    chain = make_traceable(chain, [*formula.factors, *formula.offsets])
    listed = [event, time] if is_efron else [event]  # Ties are counted on the host.
    domains = select(
        chain, [time, event, *formula.predictors], by, missing, classes=listed, key=time
    )
    right = RightSidePlan.of(domains, formula)
    warn_of_exposures(domains, formula)
    view = domains.view(list(dict.fromkeys([time, event, *right.reads])), extra=right.extra)
    require_follow_up(domains, view, time, event)
    warn_if_distorted(chain, [time], "Cox fit")
    if domains.table.moves(time):
        warn(
            f"The imputed values of {time!r} keep their ranks, so the standard errors leave out "
            "the fit of their model. Impute it from donors, or with `MultipleImputer`."
        )
    has_event = domains.visible & (domains.table.column(event).values == 1)
    events = np.bincount(domains.domain[has_event], minlength=domains.count)
    refused, terms, remarks = right.refused, {}, {}
    for domain, basis in enumerate(right.predictors.bases):
        if basis is None or domain in refused:
            continue
        if not events[domain]:
            refused[domain] = ConvergenceError(
                f"The Cox fit of {formula.text!r} has no finite solution: {event!r} is never 1 in "
                "its rows. It must be 1 for an event."
            )
        elif basis.size == 1:
            refused[domain] = SurveyError(
                f"No predictor of {formula.text!r} varies in its rows. Add one, or use `survival`."
            )
        else:
            names, factors = basis.names[1:], basis.term_names[1:]
            terms[domain] = Terms(np.arange(len(names)), names, factors, len(names) - 1)
            remarks[domain] = list(notes.of_predictors(basis, domains))
    plan = right.predictors
    estimator = _Cox(
        right.in_kernel,
        _plan_ties(domains, view, np.flatnonzero(has_event)) if is_efron else None,
        plan.to_coefficients()[:, 1:, 1:],
        ~plan.is_used()[:, 1:],
    )
    about = Description(f"The Cox fit of {formula.text!r}", _ADVICE)
    outcome = evaluate(Estimation(domains, view, estimator, about, refused=refused))
    rule = "Efron" if is_efron else "Breslow"
    told = [f"The hazard of {event} over {time}, with {rule}'s rule for ties."]
    told += notes.by_domain(domains, remarks)
    rows, layout = lay_out(domains, f"Cox regression: {formula.text}", terms, plan.size - 1, told)
    return Coefficients(outcome.take(rows), layout, "Hazard ratios")


def _plan_ties(domains: Domains, view: View, events: Ints) -> _Ties | None:
    """d is settled on the full sample. A unit that an imputation split into rows counts once."""
    assert view.keys is not None
    count, size = view.keys.values.shape
    time = domains.domain[events] * size + np.asarray(view.frozen.key)[events]
    if domains.table.origin is not None:
        time = ranks(domains.table.unit[events] * (count * size) + time)[1] % (count * size)
    tied = np.maximum(np.bincount(time, minlength=count * size), 1)
    place, earlier = runs(tied - 1)
    if not len(place):
        return None
    room = bucket(len(place))
    gone = padded((earlier + 1) / tied[place], room)
    return _Ties(index(place, count * size, room), gone, tied.reshape(count, size) * 1.0)
