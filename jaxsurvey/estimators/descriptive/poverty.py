"""Poverty rates and gaps, below a fixed line or a multiple of the median.

Reference: Foster, Greer and Thorbecke (1984), Econometrica 52, 761-766.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NoReturn, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from ... import _arguments as arguments
from ..._errors import SurveyError
from ..._limits import require_memory
from ...design import Floats
from ...results import Estimate, Layout, intervals
from ...rows import Chain, Description, Domains, Row, select
from ...runtime import Array, run_once
from ...variance import AbstractTotals, Estimation, Outcome, evaluate, value_of
from ..inputs import WEIGHT_ADVICE, select_numbers, share_interval, warn_if_distorted
from ..pooling import pooled
from .cdf import plan_cdf
from .quantile import quantile_function

_ABOUT = Description("The poverty measure", WEIGHT_ADVICE)
_TITLES = {0.0: "Poverty rate", 1.0: "Poverty gap", 2.0: "Squared poverty gap"}
_MOST_RELATIVE = 10  # More is a percentage.
_UPPER_SHARES = np.array([0.75, 0.9, 0.99])
_NORMAL_SCORES = special.ndtri(np.arange(0.5, 9) / 9)  # The middle one is 0.
_TINY_STEP = 1e-6
_BYTES_A_PAIR = 256  # of domains: their three totals' covariances, and copies of those


@final
class _Gaps(AbstractTotals):
    """The mean of ((z − y)/z)^α over y < z, for each column y, its lines z, and α > 0."""

    lines: Float[Array, "columns lines"]
    alpha: float = eqx.field(static=True)

    def terms(self, row: Row) -> jax.Array:
        values = jnp.array([row.columns[k] for k in range(len(self.lines))])
        gap = (self.lines - values[:, None]) / self.lines
        power = int(self.alpha) if self.alpha in (1, 2) else self.alpha
        return jnp.append(jnp.where(gap > 0, jnp.where(gap > 0, gap, 1) ** power, 0), 1.0)

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals[:-1] / totals[-1]


@final
class _Together(AbstractTotals):
    """A measure at a fixed line, plus its slope times the share up to the median."""

    measure: AbstractTotals
    cdf: AbstractTotals
    slopes: Float[Array, " columns"]

    def terms(self, row: Row) -> jax.Array:
        return self.measure.terms(row).at[:-1].add(self.slopes * self.cdf.terms(row)[:-1])

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return self.measure.finish(totals, domain)


@final
class _Apart(AbstractTotals):
    """A domain's measures at fixed lines, its weights up to the medians, and all its weight."""

    defined_when_empty: ClassVar[bool] = True
    measure: AbstractTotals
    cdf: AbstractTotals
    is_asked: Bool[Array, " domains"]

    def terms(self, row: Row) -> jax.Array:
        return jnp.append(self.measure.terms(row)[:-1], self.cdf.terms(row))

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals.at[: len(totals) // 2].divide(jnp.where(self.is_asked[domain], totals[-1], 1))


def poverty(
    chain: Chain,
    column: object,
    line: object,
    relative: object,
    alpha: object,
    by: object,
    missing: object,
) -> Estimate:
    names = arguments.distinct_names(column, "column", required=True)
    power = arguments.number(alpha, "alpha")
    number = _checked(line, relative, power)
    title = f"{_TITLES.get(power, f'Poverty measure (alpha {power:g})')} of {', '.join(names)}"
    lines = []

    def of_sample(one: Chain) -> Estimate:
        domains = select_numbers(one, names, by, missing, "A poverty measure")
        warn_if_distorted(one, names, "poverty measure")
        if relative is None:
            at = np.array([domains.table.column(x).cutoffs(np.array([number])) for x in names])
            used, outcome = np.array([number]), evaluate(_estimation(domains, names, at, power))
        else:
            used, outcome = _relative(domains, names, number, power, missing)
        lines.append(used)
        interval = share_interval(domains, names) if power else intervals.fraction
        return Estimate(outcome, Layout.of(domains, title, names), interval)

    result = pooled(chain, of_sample)
    low, high = np.min(lines, axis=0), np.max(lines, axis=0)
    spans = [" to ".join(dict.fromkeys(f"{x:,.8g}" for x in ends)) for ends in np.c_[low, high]]
    note = ", ".join(map("{} for {}".format, spans, names)) if spans[1:] else spans[0]
    note += " over the imputed samples" * bool((low < high).any())
    if relative is not None:
        note += f": {number:g} times the whole survey's median, whose variance is included"
    notes = [*result._layout.notes, f"The poverty line is {note}."]
    result._layout = dataclasses.replace(result._layout, notes=notes)
    return result


def _checked(line: object, relative: object, alpha: float) -> float:
    """The one of `line` and `relative` that is given."""
    if (line is None) == (relative is None):
        raise SurveyError(
            "`poverty` takes exactly one of `line`, an amount, and `relative`, a multiple of the "
            "median such as 0.6."
        )
    if alpha < 0:
        raise SurveyError(
            f"`alpha` must be from 0 up, such as 0 for the rate or 1 for the gap, not {alpha:g}."
        )
    if line is None:
        multiple = arguments.number(relative, "relative")
        if not 0 < multiple <= _MOST_RELATIVE:
            raise SurveyError(
                f"`relative` must be above 0 and at most {_MOST_RELATIVE}, such as 0.6 for 60% of "
                f"the median, not {multiple:g}."
            )
        return multiple
    amount = arguments.number(line, "line")
    if amount <= 0 < alpha:
        raise SurveyError(
            f"`line` must be positive, not {amount:g}, as each gap is a share of it. With alpha=0 "
            "it may be any number."
        )
    return amount


def _measure(domains: Domains, names: Sequence[str], lines: Floats, alpha: float) -> AbstractTotals:
    if alpha:
        return _Gaps(lines, alpha)
    # A unit on the line is not poor, though 0.55 * 100 rounds to more than 55.
    rounding = np.maximum(2 * np.spacing(abs(lines)), np.finfo(float).tiny)
    return plan_cdf(domains, names, lines - rounding)


def _estimation(domains: Domains, names: Sequence[str], lines: Floats, alpha: float) -> Estimation:
    return Estimation(domains, domains.view(names), _measure(domains, names, lines, alpha), _ABOUT)


def _relative(
    domains: Domains, names: Sequence[str], multiple: float, alpha: float, missing: object
) -> tuple[Floats, Outcome]:
    """Each line, and the measures P below it, which vary as P − (∂P/∂log z)/(∂F/∂log M) · F(M).

    F is the whole survey's CDF, at its median M. Both slopes are smoothed on the log scale, where
    neither the long tail of incomes nor a heap at 0 disturbs them.
    """
    whole, size = select(domains.chain, names, missing=missing), len(names)
    view = whole.view(names)
    shares = np.tile(np.append(0.5, _UPPER_SHARES), (1, size, 1))
    median, upper = np.hsplit(quantile_function(whole, view, names)(shares)[0], [1])
    for k in np.flatnonzero(~(median > 0)).tolist():
        raise SurveyError(
            f"A relative poverty line needs a positive median, but that of {names[k]!r} is "
            f"{median[k, 0]:.10g}. Give a fixed `line`."
        )
    spreads = np.log(upper / median) / special.ndtri(_UPPER_SHARES)
    spread = np.array([next(filter(None, own), 1.0) for own in spreads])
    width = 1.06 * spread * whole.n[0] ** -0.2  # as for a normal law
    steps, line = np.outer(width, _NORMAL_SCORES / _NORMAL_SCORES.std()), multiple * median
    below = Estimation(whole, view, plan_cdf(whole, names, median * np.exp(steps)), _ABOUT)
    density = _slopes(value_of(below), steps)
    steps = steps if alpha < 1 else _TINY_STEP * steps  # From 1 on, P has a derivative as it is.
    nearby = value_of(_estimation(domains, names, line * np.exp(steps), alpha))
    slopes = -_slopes(nearby, steps) / density

    joint = _with_the_rest(domains, whole)
    parts = _measure(joint, names, line, alpha), plan_cdf(joint, names, median)
    if joint.count == 1:
        outcome = evaluate(Estimation(joint, view, _Together(*parts, slopes[0]), _ABOUT))
        at_line = nearby.reshape(steps.shape)[:, len(_NORMAL_SCORES) // 2]
        return line.ravel(), outcome.rescaled(at_line, np.ones(size))
    require_memory(
        _BYTES_A_PAIR * (size * joint.count) ** 2,
        f"A relative poverty line for {domains.count:,} domains",
        "Use fewer domains, or a fixed `line`.",
    )
    estimator = _Apart(*parts, np.arange(joint.count) < domains.count)
    apart = evaluate(Estimation(joint, joint.view(names), estimator, _ABOUT))
    return line.ravel(), _joined(apart, slopes)


def _slopes(values: Floats, steps: Floats) -> Floats:
    """By least squares, for each domain and column."""
    return (values.reshape(-1, *steps.shape) * steps).sum(axis=2) / (steps**2).sum(axis=1)


def _with_the_rest(domains: Domains, whole: Domains) -> Domains:
    """The domains, and one more for any rows that count in the median but have a gap in `by`."""
    rest = whole.inside & ~domains.inside
    if not rest.any():
        return domains
    return dataclasses.replace(
        domains,
        inside=whole.inside,
        domain=np.where(rest, domains.count, domains.domain),
        labels={name: x.reindex(range(domains.count + 1)) for name, x in domains.labels.items()},
        n=np.append(domains.n, whole.table.count_units(rest)),
        df=np.append(domains.df, whole.df),
    )


def _joined(apart: Outcome, slopes: Floats) -> Outcome:
    """No estimator may couple its domains, so the median's share is made from their totals."""

    count, size = slopes.shape

    def shares(terms: Array) -> Array:
        totals = terms.reshape(-1, 2 * size + 1)[:, size:].sum(axis=0)
        return totals[:-1] / totals[-1]

    def measures(terms: Array) -> Array:
        moved = shares(terms) - at_design
        return (terms.reshape(-1, 2 * size + 1)[:count, :size] + slopes * moved).ravel()

    at_design = run_once(shares, apart.value)  # type: ignore[arg-type]
    outcome, _ = apart.mapped(measures)  # type: ignore[arg-type]
    return dataclasses.replace(outcome, simple_random=_no_design_effect)


def _no_design_effect() -> NoReturn:
    raise SurveyError(
        "`deff` is not defined for domains that share a relative poverty line. Take it without "
        "`by`, or with a fixed `line`."
    )
