"""Quantiles, with Woodruff's interval.

Reference: Woodruff (1952), Journal of the American Statistical Association 47, 635-646.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from ... import _arguments as arguments
from ..._errors import SurveyError, listing, warn
from ...design import Floats, rows_by_domain
from ...results import Estimate, Layout, Summary, critical_t
from ...rows import Chain, Description, Domains, Role, Row, Rows, Sums, View, donor_weights, node_of
from ...runtime import Array, float64, kernel
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, Program, as_function, evaluate
from ..inputs import WEIGHT_ADVICE, select_numbers, warn_if_distorted
from .cdf import Cdf, plan_cdf

SLACK = 1e-12  # A CDF that rounding left just short of q has reached it.
_SIGN_BIT = np.int64(-(2**63))

Inverse = Callable[[Floats], Floats]  # domains × columns × shares, to the quantiles there


@final
class _Quantile(AbstractEstimator):
    """The quantile at any weights. It is a step function, so it borrows the CDF's derivative."""

    cdf: Cdf
    shares: Float[Array, "domains columns points"]
    slope: Float[Array, "domains terms"]

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        value, share = _bisect(sums, self.shares), self.cdf(sums, solver)
        return value.reshape(share.shape) + self.slope * (share - jax.lax.stop_gradient(share))


@dataclasses.dataclass(frozen=True)
class Woodruff:
    """The interval for the CDF at the quantile, taken back through the inverse CDF."""

    invert: Inverse
    share: Floats  # domains × columns × points
    share_se: Floats
    df: Floats

    @float64()
    def __call__(self, _: Summary | None, level: float) -> tuple[Floats, Floats]:
        reach = (critical_t(self.df, level) * self.share_se).reshape(self.share.shape)
        both = np.concatenate([self.share - reach, self.share + reach], axis=2)
        within = (both >= -SLACK) & (both <= 1 + SLACK)
        limits = np.where(within, self.invert(np.where(within, both, 0)), np.nan)
        low, high = np.split(limits, 2, axis=2)
        return low.ravel(), high.ravel()


def quantile(chain: Chain, column: object, q: object, by: object, missing: object) -> Estimate:
    names = arguments.names(column, "column", required=True)
    wanted = arguments.finite_numbers(q, "q").ravel()
    if ((wanted < 0) | (wanted > 1)).any():
        raise SurveyError(f"`q` must lie from 0 to 1, such as 0.5 for the median, not {q!r}.")
    domains = select_numbers(chain, names, by, missing, "A quantile")
    warn_if_distorted(chain, names, "quantile")
    view = domains.view(names)
    invert = quantile_function(domains, view, names)
    shares = np.broadcast_to(wanted, (domains.count, len(names), len(wanted)))
    value = invert(shares)
    cdf = plan_cdf(domains, names, value)
    share = evaluate(Estimation(domains, view, cdf, Description("The quantile", WEIGHT_ADVICE)))
    share_se = np.sqrt(np.where(share.unknown, np.nan, share.covariance(diagonal=True)))
    terms = [f"{name} q{level:.10g}" for name in names for level in wanted]
    factors = [name for name in names for _ in wanted]
    layout = Layout.of(domains, f"Quantiles of {', '.join(names)}", terms, factors)
    woodruff = Woodruff(invert, share.value.reshape(value.shape), share_se, layout.df)
    low, high = woodruff(None, 0.95)
    se = (high - low) / (2 * critical_t(layout.df, 0.95))
    beyond = np.flatnonzero(np.isnan(se) & (layout.df >= 1) & ~share.unknown)
    if len(beyond):
        warn(
            f"There is no standard error for {listing(map(layout.name, beyond))}: the interval "
            "reaches past the smallest or largest value. Use a less extreme `q` or a wider domain."
        )
    slope = -np.divide(se, share_se, out=0 * se, where=share_se > 0)
    failed = np.isnan(share.value)
    estimator = _Quantile(cdf, shares, np.nan_to_num(slope).reshape(domains.count, -1))
    program = Program(domains.chain.pipeline, view, estimator, ())
    outcome = dataclasses.replace(
        share.rescaled(np.where(failed, np.nan, value.ravel()), slope),
        function=as_function(domains.chain, program, failed[:: len(terms)]),
    )
    return Estimate(outcome, layout, woodruff)


def quantile_function(domains: Domains, view: View, names: Sequence[str]) -> Inverse:
    """The quantile function at the design weights: by sorting, if the values can be listed."""
    columns = []
    for name in names:
        if (listed := _listed(domains, name)) is None:
            rows = domains.table.rows
            return lambda shares: np.asarray(_bisect_at_design(view, rows, shares))
        domain, values, weights = listed
        domain = domain.astype(np.min_scalar_type(domains.count))  # NumPy radix-sorts small types.
        parts = rows_by_domain(domain, domains.count, weights != 0)
        columns.append([_steps(values[part], weights[part]) for part in parts])

    def invert(shares: Floats) -> Floats:
        found = np.empty(shares.shape)
        for d, k in np.ndindex(shares.shape[:2]):
            values, reached = columns[k][d]
            found[d, k] = values.take(np.searchsorted(reached, shares[d, k] - SLACK), mode="clip")
        return found

    return invert


def _listed(domains: Domains, name: str) -> tuple[NDArray[Any], ...] | None:
    """The domain, the value and the weight of each visible row, and of each donor in a pool."""
    table, own, parts = domains.table, domains.visible, []
    for place, pool in enumerate(table.pools):
        recipients = pool.recipients([name]) & domains.visible
        if pool.role is Role.FILL and recipients.any():
            if (found := donor_weights(table, place, recipients, domains.domain)) is None:
                return None
            parts.append((found.domain, pool.values[name][found.donor_value], found.weight))
            own = own & ~recipients
    parts.append((domains.domain[own], table.column(name).values[own], table.weight[own]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _steps(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct values, and the most that the CDF has reached by each."""
    order = np.argsort(values)
    values, cumulative = values[order], np.cumsum(weights[order], dtype=np.longdouble)
    last = np.append(values[1:] != values[:-1], True)
    with np.errstate(all="ignore"):
        shares = (cumulative[last] / cumulative[-1]).astype(np.float64)
    return values[last], np.maximum.accumulate(shares)


@kernel()
def _bisect_at_design(view: View, rows: Rows, shares: Array) -> jax.Array:
    return _bisect(view.sums(rows, at_design=True), shares)


def _below(row: Row, column: int, points: jax.Array) -> jax.Array:
    node = node_of(row, column)
    return node.law.share_below(points) if node else 1.0 * (row.columns[column] <= points)


def _bisect(sums: Sums, shares: Array) -> jax.Array:
    """The smallest value whose CDF reaches each share, settled one bit of the float at a time."""
    size = sums.total(lambda _: jnp.ones((1, 1)))

    def as_float(rank: jax.Array) -> jax.Array:
        return jax.lax.bitcast_convert_type(jnp.where(rank < 0, _SIGN_BIT - rank, rank), float)

    def halve(_: int, limits: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = limits
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        points = as_float(middle)

        def below(row: Row) -> jax.Array:
            return jnp.array([_below(row, k, points[row.domain, k]) for k in sorted(row.columns)])

        share = sums.total(below) / size
        reached = (share >= shares - SLACK) & (share > 0)
        return jnp.where(reached, low, middle), jnp.where(reached, middle, high)

    largest = jnp.full(shares.shape, np.finfo(float).max.view(np.int64))
    value = as_float(jax.lax.fori_loop(0, 64, halve, (-largest, largest))[1])
    return jnp.where(abs(value) < np.finfo(float).tiny, 0, value)  # XLA reads subnormals as 0.
