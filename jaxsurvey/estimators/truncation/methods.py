"""Three ways to the correlation in a population, from x and y in a sample that is truncated in x.

Reference: Im (2015), chapter 3, whose equation numbers these are.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from ...rows import Row, Sums
from ...runtime import Array
from ...solve import Solver, Status
from ...variance import AbstractEstimator, AbstractTotals
from . import equations
from .marginals import LEAST_PRECISION, AbstractLaw


class _Observed(NamedTuple):
    """The truncated sample's own moments, of the standardized columns."""

    r: jax.Array  # for each y
    x_variance: jax.Array
    y_variance: jax.Array

    def widened(self, ratio: Array) -> jax.Array:
        """ρ, if the sample has `ratio` of the variance of x and the same line and errors (3.12)."""
        return equations.untruncated_correlation(self.r, ratio)


class Columns(eqx.Module):
    """x and then each y, standardized in each domain."""

    centre: Float[Array, "domains columns"]
    scale: Float[Array, "domains columns"]

    def __call__(self, row: Row) -> jax.Array:
        return (row.vector - self.centre[row.domain]) / self.scale[row.domain]

    def terms(self, row: Row) -> jax.Array:
        z = self(row)
        return jnp.hstack([z, z**2, z[0] * z, 1.0])

    def observed(self, totals: jax.Array) -> _Observed:
        """From the totals of `terms`, along their last axis."""
        mean, square, product = jnp.split(totals[..., :-1] / totals[..., -1:], 3, axis=-1)
        variance = jnp.where(square - mean**2 > 1e-13 * square, square - mean**2, jnp.nan)
        r = (product - mean[..., :1] * mean) / jnp.sqrt(variance[..., :1] * variance)
        return _Observed(r[..., 1:], variance[..., :1], variance[..., 1:])


@final
class Marginal(AbstractEstimator):
    """Least squares for y given x, and a fitted law for x.

    It gives each ρ, the law's parameters, and the log of its variance.
    """

    columns: Columns
    law: AbstractLaw

    @property
    def has_fixed_terms(self) -> bool:
        return self.law.has_fixed_terms

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        observed = self.columns.observed(sums.total(self.columns.terms))
        params = self.law.fit(sums, solver)
        variance = self.law.variance(params)[:, None]
        rho = observed.widened(observed.x_variance * self.columns.scale[:, :1] ** 2 / variance)
        return jnp.hstack([rho, self.law.shown(params), jnp.log(variance)])


@final
class Aitkin(AbstractTotals):
    """For an x that is N(0, 1) in the population, so that the ratio of variances is known."""

    columns: Columns
    ratio: Float[Array, ""]

    def terms(self, row: Row) -> jax.Array:
        return self.columns.terms(row)

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return self.columns.observed(totals).widened(self.ratio)


@final
class Regression(AbstractEstimator):
    """ρ² = α₁β₁, with α₁ from the truncated normal regression of x on y (3.11)."""

    columns: Columns
    limits: Float[Array, "domains limits"]  # standardized
    ends: tuple[str, ...] = eqx.field(static=True)  # which they are: "lower", "upper" or both

    def loglik(self, column: int, params: jax.Array, row: Row) -> jax.Array:
        """In (α₀, α₁, 1)/σ², where it is concave."""
        z, limits = self.columns(row), self.limits[row.domain]
        mean = (params[0] + params[1] * z[column]) / params[2]
        ends = dict(zip(self.ends, limits, strict=True))
        return equations.truncated_normal_loglik(z[0], mean, params[2] ** -0.5, **ends)

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        observed = self.columns.observed(sums.total(self.columns.terms))
        slopes = observed.r * jnp.sqrt(observed.y_variance / observed.x_variance)
        found = []
        for column, (r, slope) in enumerate(zip(observed.r.T, slopes.T, strict=True), start=1):
            start = jnp.column_stack([0 * r, r, 1 + 0 * r]) / (1 - r**2)[:, None]
            params = sums.maximum(partial(self.loglik, column), start, solver)
            square = abs(params[:, 1] / params[:, 2] * slope)
            exists = (params[:, 2] > LEAST_PRECISION) & (square <= 1)
            solver.report(jnp.where(exists, Status.OK, Status.NOT_CONVERGED))
            found.append(jnp.sign(slope) * jnp.sqrt(square))
        return jnp.column_stack(found)
