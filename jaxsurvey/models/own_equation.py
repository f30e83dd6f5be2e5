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
from ..rows import ParamsFunction, Row, Sums, Table
from ..runtime import Array
from ..solve import Solver
from .traced import Parameters, Traced

_MOST_TRIALS = 200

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
        return _solve(self.spread, columns, ridge)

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


class _Descent(NamedTuple):
    params: jax.Array
    step: jax.Array
    weights: jax.Array  # V⁻¹ at `params`
    distance: jax.Array  # U'V⁻¹U


def _gauss_newton(moments: MomentsFunction, start: jax.Array) -> jax.Array:
    """Come near the root by steps that are halved until they lower U'V⁻¹U, renewing V at each.

    Going all the way down with one V can lead far off, since that of the start is a poor one.
    """

    def distance(weights: jax.Array, found: Moments) -> jax.Array:
        return jnp.einsum("di,dij,dj->d", found.total, weights, found.total)

    def going(at: _Descent) -> jax.Array:
        return (abs(at.step) > 1e-5 * abs(at.params) + 1e-9).any(axis=1)

    def attempt(state: tuple[Any, _Descent]) -> tuple[Any, _Descent]:
        trials, old = state
        params = old.params + old.step
        found = moments(params)
        weights = found.weigh(jnp.broadcast_to(jnp.eye(count), found.spread.shape), 1e-8)
        weighed = found.slope.mT @ weights
        step = -_solve(weighed @ found.slope, weighed @ found.total[..., None], 1e-12)[..., 0]
        better = going(old) & (distance(old.weights, found) <= old.distance)
        accepted = (better | (trials == 0)) & jnp.isfinite(step).all(axis=1)
        new = _Descent(params, step, weights, distance(weights, found))
        halved = old._replace(step=old.step / 2)
        return trials + 1, jax.tree.map(lambda a, b: jnp.where(accepted, a.T, b.T).T, new, halved)

    problems, count = jax.eval_shape(moments, start).total.shape
    first = _Descent(start, 0 * start, jnp.zeros((problems, count, count)), jnp.zeros(problems))
    return jax.lax.while_loop(
        lambda state: (state[0] == 0) | ((state[0] < _MOST_TRIALS) & going(state[1]).any()),
        attempt,
        (0, first),
    )[1].params


def _solve(matrix: jax.Array, columns: jax.Array, ridge: float) -> jax.Array:
    """For positive definite matrices, with `ridge` added once their diagonal is scaled to 1."""
    scale = jax.lax.stop_gradient(jnp.sqrt(jnp.diagonal(matrix, 0, 1, 2)))[..., None]
    scale = jnp.where(scale > 0, scale, 1)
    factor = jnp.linalg.cholesky(matrix / scale / scale.mT + ridge * jnp.eye(scale.shape[1]))
    return jax.scipy.linalg.cho_solve((factor, True), columns / scale) / scale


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
        start = jnp.tile(self.start, (sums.count, 1))
        if self.surplus:
            return gmm(sums, self, start, solver)
        return solver.root(lambda params: self.total(sums, params), start)

    def total(self, sums: Sums, params: jax.Array) -> jax.Array:
        """Σ weight · equation(the domain's params, row)."""
        if not self.traced.is_multiple:
            return sums.total(lambda row: self(params[row.domain], row))

        # Σ w r x as the gradient of Σ w r (x'a), which autodiff makes a matrix product.
        def along(direction: jax.Array, row: Row) -> jax.Array:
            number, array = self.traced.factors(row.columns, params[row.domain])
            return number * (array.ravel() @ direction)

        return sums.climb(along, jnp.zeros(params.shape))[1]
