"""Roots and fixed points that are differentiated implicitly, never through their iterations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..runtime import Array, divide
from .newton_method import Climb, Residual, Solution, Status, block_jacobian, either, newton

_MOST_SWEEPS = 50_000
_MOST_LONG_SWEEPS = 2_000  # They need not converge, as the plain ones that follow do.


def without_value(residual: Residual) -> Climb:
    """Equations in the form that `newton` takes."""
    return lambda params: (jnp.zeros(len(params)), residual(params))


def with_gradient(objective: Callable[[jax.Array], jax.Array]) -> Climb:
    """An objective with a value for each problem, in the form that `newton` takes."""

    def climb(params: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, pull_back = jax.vjp(objective, params)
        return value, pull_back(jnp.ones_like(value))[0]

    return climb


def implicit_root(function: Climb, start: Array, *, maximize: bool) -> tuple[jax.Array, jax.Array]:
    """`newton`'s parameters and status, with the derivative of the implicit function theorem."""

    def solve(_: Residual, guess: jax.Array) -> tuple[jax.Array, jax.Array]:
        solution = newton(function, guess, maximize=maximize)
        return jnp.asarray(solution.params), jnp.asarray(solution.status, dtype=float)

    def solve_tangent(linear: Residual, vector: jax.Array) -> jax.Array:
        jacobian = block_jacobian(without_value(linear), jnp.zeros(vector.shape))[2]
        empty = (jacobian == 0).all(axis=(1, 2), keepdims=True)  # A domain that was set aside.
        return jnp.linalg.solve(jacobian + empty * jnp.eye(vector.shape[1]), vector[..., None])[
            ..., 0
        ]

    params, status = jax.lax.custom_root(
        lambda params: function(params)[1], jnp.asarray(start), solve, solve_tangent, has_aux=True
    )
    return params, jax.lax.stop_gradient(status).astype(jnp.int32)


def fixed_point(update: Residual, start: Array, *, solved: bool) -> tuple[jax.Array, jax.Array]:
    """The fixed point of a contraction such as EM, for vectors too long for a Jacobian.

    `solved` says that `start` is the answer, and only its derivative is wanted.
    """

    def solve(_: Residual, guess: jax.Array) -> tuple[jax.Array, jax.Array]:
        return (guess, jnp.zeros(())) if solved else _iterate(update, guess)

    def sum_series(linear: Residual, vector: jax.Array) -> jax.Array:
        return _iterate(lambda x: x - linear(x) + vector, vector)[0]

    def solve_tangent(linear: Residual, vector: jax.Array) -> jax.Array:
        return jax.lax.custom_linear_solve(linear, vector, sum_series, sum_series)

    point, status = jax.lax.custom_root(
        lambda x: x - update(x), jnp.asarray(start), solve, solve_tangent, has_aux=True
    )
    return point, jax.lax.stop_gradient(status).astype(jnp.int32)


class _Sweep(NamedTuple):
    count: Any
    trial: Any
    point: Any  # the update of the last trial
    change: Any  # what that update added
    stride: Any  # how many such changes lead from the last trial to this one


def _iterate(update: Residual, start: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Sweeps that are lengthened as in Barzilai and Borwein's method, so that EM needs a third."""

    def moving(at: _Sweep) -> jax.Array:
        is_far = abs(at.change).max() > 1e-12 * abs(at.point).max()
        return (at.count == 0) | ((at.count < _MOST_SWEEPS) & is_far)

    def sweep(at: _Sweep) -> _Sweep:
        point = update(at.trial)
        change = point - at.trial
        slowing = at.change - change
        stride = at.stride * divide(at.change @ slowing, slowing @ slowing)
        stride = jnp.where((stride > 1) & (at.count < _MOST_LONG_SWEEPS), stride, 1)
        reach = abs(point) / 2  # so that a probability stays positive
        trial = point + jnp.clip((stride - 1) * change, -reach, reach)
        return _Sweep(at.count + 1, trial, point, change, stride)

    last = jax.lax.while_loop(moving, sweep, _Sweep(0, start, start, 0 * start, jnp.ones(())))
    failed = (last.count == _MOST_SWEEPS) | ~jnp.isfinite(last.change).all()
    return last.point, failed * float(Status.NOT_CONVERGED)


def newton_after_lbfgs(function: Climb, start: Array, *, maximize: bool) -> Solution:
    """For a start from which Newton fails: L-BFGS brings each problem near, and Newton finishes."""
    import optax

    start = jnp.asarray(start, dtype=float)
    direct = newton(function, start, maximize=maximize)
    units = abs(function(start)[0 if maximize else 1]) + 1e-300

    def loss(params: jax.Array, problem: jax.Array) -> jax.Array:
        value, residual = function(start.at[problem].set(params))
        found = -value / units if maximize else ((residual / units) ** 2).sum(axis=1)
        return jnp.where(jnp.isfinite(found[problem]), found[problem], jnp.inf)

    def descend(problem: jax.Array) -> jax.Array:
        optimizer = optax.lbfgs()

        def objective(params: jax.Array) -> jax.Array:
            return loss(params, problem)

        def step(_: int, state: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
            params, memory = state
            value, slope = optax.value_and_grad_from_state(objective)(params, state=memory)
            change, memory = optimizer.update(
                slope, memory, params, value=value, grad=slope, value_fn=objective
            )
            return params + jnp.where(jnp.isfinite(change).all(), change, 0), memory

        steps = jnp.where(jnp.asarray(direct.status)[problem] == Status.OK, 0, 100)
        return jax.lax.fori_loop(0, steps, step, (start[problem], optimizer.init(start[0])))[0]

    later = newton(function, jax.lax.map(descend, jnp.arange(len(start))), maximize=maximize)
    better = later.status == Status.OK
    return either(jnp, better, later, direct)
