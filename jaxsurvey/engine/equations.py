"""Estimating equations: as many moments as parameters, or more and iterated GMM.

With more, θ solves G'V⁻¹U = 0, where U = Σwu, G = ∂U/∂θ and V = Σw(u − ū)(u − ū)', all at θ.
That is one root to differentiate, and it depends on no first-step choice. V needs no design,
since it affects the efficiency alone.

Reference: Hansen, Heaton and Yaron (1996), Journal of Business and Economic Statistics 14, 262-280.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._errors import SurveyError, counted
from .arrays import Array
from .newton import newton
from .row import Row
from .solver import Solver
from .sums import ParamsFunction, Sums
from .table import Table
from .traced import Parameters, Traced

_MOST_RENEWALS = 20

ADVICE = (
    "Try another `init`, check that the function is finite there in every row, that each "
    "parameter matters, and that no column separates the outcomes."
)


class Moments(NamedTuple):
    """For each domain."""

    size: jax.Array  # Σw
    total: jax.Array  # U
    slope: jax.Array  # G
    spread: jax.Array  # V

    def weigh(self, columns: jax.Array, ridge: float = 0.0) -> jax.Array:
        """V⁻¹ times a matrix. It is NaN where V is singular."""
        scale = jax.lax.stop_gradient(jnp.sqrt(jnp.diagonal(self.spread, 0, 1, 2)))[..., None]
        scale = jnp.where(scale > 0, scale, 1)
        correlation = self.spread / scale / scale.mT + ridge * jnp.eye(scale.shape[1])
        return (
            jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(correlation), True), columns / scale)
            / scale
        )

    def unmoved(self) -> jax.Array:
        """The combinations of the moments that the parameters cannot move, as columns."""
        scale = jnp.sqrt(jnp.diagonal(self.spread, 0, 1, 2) / self.size[:, None])[..., None]
        axes = jnp.linalg.qr(self.slope / scale, mode="complete")[0]
        return axes[..., self.slope.shape[2] :] / scale


MomentsFunction: TypeAlias = Callable[[jax.Array], Moments]


def moments_at(sums: Sums, equation: ParamsFunction, params: jax.Array) -> Moments:
    def terms(row: Row) -> tuple[jax.Array, ...]:
        slope, u = jax.jacfwd(lambda p: (equation(p, row),) * 2, has_aux=True)(params[row.domain])
        return jnp.ones(()), u, slope, jnp.outer(u, u)

    size, total, slope, square = sums.total(terms)
    return Moments(
        size, total, slope, square - total[:, :, None] * total[:, None] / size[:, None, None]
    )


def gmm(sums: Sums, equation: ParamsFunction, start: Array, solver: Solver) -> jax.Array:
    """Each domain's iterated GMM estimate."""
    return iterated_gmm(lambda params: moments_at(sums, equation, params), start, solver)


def iterated_gmm(moments: MomentsFunction, start: Array, solver: Solver) -> jax.Array:
    """The same, for a method that has a faster way to its `Moments` than row by row."""

    def residual(params: jax.Array) -> jax.Array:
        found = moments(params)
        return (found.slope.mT @ found.weigh(found.total[..., None]))[..., 0]

    return solver.root(residual, lambda: _gauss_newton(moments, jnp.asarray(start)))


def misfit(sums: Sums, equation: ParamsFunction, params: jax.Array, solver: Solver) -> jax.Array:
    """The combinations of the mean moments that the parameters cannot move.

    Their Wald test, with the design's variance, is the over-identification test.
    """
    unmoved = solver.frozen(lambda: moments_at(sums, equation, params).unmoved())
    size, total = sums.total(lambda row: (jnp.ones(1), equation(params[row.domain], row)))
    return jnp.einsum("dq,dqk->dk", total / size, unmoved)


def _gauss_newton(moments: MomentsFunction, start: jax.Array) -> jax.Array:
    """Come near the root: minimize U'V⁻¹U with V held, renew V, and repeat."""

    def renew(state: tuple[Any, ...]) -> tuple[Any, ...]:
        turn, params, _ = state
        held = moments(params)
        weights = held.weigh(
            jnp.broadcast_to(jnp.eye(held.total.shape[1]), held.spread.shape), 1e-8
        )

        def climb(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            found = moments(params)
            weighed = jnp.einsum("dij,dj->di", weights, found.total)
            gradient = jnp.einsum("dqp,dq->dp", jax.lax.stop_gradient(found.slope), weighed)
            return -(found.total * weighed).sum(axis=1) / 2, -gradient

        moved = jnp.asarray(newton(climb, params, maximize=True).params)
        return turn + 1, moved, (abs(moved - params) > 1e-3 * abs(moved) + 1e-6).any()

    return jax.lax.while_loop(
        lambda state: (state[0] < _MOST_RENEWALS) & state[2], renew, (0, start, jnp.array(True))
    )[1]


class Equation(eqx.Module):
    """A user's `equation(params, row)` with its start."""

    traced: Traced
    start: Float[Array, " p"]

    @staticmethod
    def of(function: Callable[[Any, Any], Any], parameters: Parameters, table: Table) -> Equation:
        equation = Equation(parameters.trace(function, "equation", table), parameters.start)
        if equation.surplus < 0:
            raise SurveyError(
                f"`equation` returns {counted(len(equation.traced.terms), 'moment')} for a row, "
                f"but `init` has {counted(len(parameters.start), 'parameter')}. Return at least "
                "one for each."
            )
        return equation

    @property
    def surplus(self) -> int:
        """The number of moments beyond the parameters."""
        return int(np.prod(self.traced.shape)) - len(self.start)

    def __call__(self, params: jax.Array, row: Row) -> jax.Array:
        return self.traced(row.columns, params).ravel()

    def solve(self, sums: Sums, solver: Solver) -> jax.Array:
        start = jnp.tile(self.start, (sums.view.count, 1))
        if self.surplus:
            return gmm(sums, self, start, solver)
        if not self.traced.is_multiple:
            return sums.root(self, start, solver)

        def residual(params: jax.Array) -> jax.Array:
            # Σ w r x as the gradient of Σ w r (x'a), which autodiff makes a matrix product.
            def along(direction: jax.Array, row: Row) -> jax.Array:
                number, array = self.traced.factors(row.columns, params[row.domain])
                return number * (array.ravel() @ direction)

            return sums.climb(along, jnp.zeros(start.shape))[1]

        return solver.root(residual, start)
