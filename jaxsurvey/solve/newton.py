"""Newton's method with a line search, for a batch of independent problems.

Parameters are always a problems × p array: a problem for each domain or cell.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from ..runtime.arrays import Array, divide

Residual: TypeAlias = Callable[[jax.Array], jax.Array]
Climb: TypeAlias = Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # value and gradient

_MOST_TRIALS = 150
_STEP_TOLERANCE = 1e-8  # The last step is taken too, which squares this.
_RANK_TOLERANCE = 1e-12
_RUNNING = -1


class Status(enum.IntEnum):
    """How a fit ended. Of several, the largest is reported."""

    OK = 0
    FELL_BACK = 1  # Usable, but the step had to keep something from the full sample.
    NOT_CONVERGED = 2
    SINGULAR = 3
    NOT_FINITE = 4

    @property
    def reason(self) -> str:
        return {
            Status.NOT_CONVERGED: "it did not converge",
            Status.SINGULAR: "its Jacobian is singular, so the parameters are not identified",
            Status.NOT_FINITE: "its equations gave NaN or an infinite value",
        }[self]


class Solution(eqx.Module):
    """A root, with what refits and derivatives need from the Jacobian there."""

    params: Float[Array, "problems p"]
    inverse: Float[Array, "problems p p"]
    scale: Float[Array, "problems p"]  # how much the equations feel each parameter
    status: Int[Array, " problems"]


class _Point(NamedTuple):
    params: jax.Array
    value: jax.Array
    step: jax.Array
    inverse: jax.Array
    scale: jax.Array
    regular: jax.Array


class _Search(NamedTuple):
    point: _Point
    length: jax.Array
    status: jax.Array
    widest: jax.Array  # the largest scale that each parameter has had
    flat: jax.Array  # accepted steps in a row that gained nothing


def block_jacobian(function: Climb, params: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Both outputs of `function`, and each problem's own Jacobian of the second."""

    def column(direction: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        outputs, tangents = jax.jvp(
            function, (params,), (jnp.broadcast_to(direction, params.shape),)
        )
        return outputs[0], outputs[1], tangents[1]

    return jax.vmap(column, out_axes=(None, None, 2))(jnp.eye(params.shape[1]))


def newton(function: Climb, start: Array, *, maximize: bool) -> Solution:
    """Find a zero of the second output of `function`; with `maximize`, a top of the first.

    A problem has converged when its Newton *step* is small. A small residual proves nothing:
    under separation the gradient fades while the parameters run off.
    """
    start = jnp.asarray(start, dtype=float)
    problems, p = start.shape

    def attempt(state: tuple[jax.Array, _Search]) -> tuple[jax.Array, _Search]:
        trials, search = state
        params = search.point.params + search.length[:, None] * search.point.step
        evaluated = block_jacobian(function, params)
        judge = jax.vmap(partial(_advance, first=trials == 0, maximize=maximize))
        return trials + 1, judge(search, params, *evaluated)

    zeros, counts = jnp.zeros(problems), jnp.zeros(problems, dtype=jnp.int32)
    point = _Point(start, zeros, 0 * start, jnp.zeros((problems, p, p)), 0 * start, zeros == 0)
    _, search = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_TRIALS) & (state[1].status == _RUNNING).any(),
        attempt,
        (jnp.array(0), _Search(point, zeros + 1, counts + _RUNNING, 0 * start, counts)),
    )
    point = search.point
    gave_up = jnp.where(point.regular, Status.NOT_CONVERGED, Status.SINGULAR)
    status = jnp.where(search.status == _RUNNING, gave_up, search.status).astype(jnp.int32)
    found = (status == Status.OK)[:, None]
    return Solution(
        jnp.where(found, point.params + point.step, point.params),
        jnp.where(found[..., None], point.inverse, 0),
        jnp.where(point.scale > 0, point.scale, 1),
        status,
    )


def _advance(
    search: _Search,
    params: jax.Array,
    value: jax.Array,
    residual: jax.Array,
    jacobian: jax.Array,
    first: jax.Array,
    maximize: bool,
) -> _Search:
    """Accept or reject one problem's trial point, and decide whether it is done."""
    old = search.point
    finite = jnp.isfinite(value) & jnp.isfinite(residual).all() & jnp.isfinite(jacobian).all()
    jacobian = jnp.where(finite, jacobian, 0)
    inverse, scale, regular = (_ascent if maximize else _inverse)(jacobian, old.scale)
    new = _Point(params, value, -inverse @ residual, inverse, scale, regular)

    last = jnp.linalg.norm(old.scale * old.step)
    # Deuflhard's test, which does not depend on the units of the equations.
    contracts = jnp.linalg.norm(old.scale * (old.inverse @ residual)) <= last * (
        1 - search.length / 8
    )
    noise = 1e-12 * abs(old.value)
    gained = value > old.value + noise
    better = gained | ((value >= old.value - noise) & contracts) if maximize else contracts
    accepted = finite & (first | better)
    point = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old)

    size = abs(point.params) + jnp.minimum(
        1, divide(jnp.linalg.norm(point.scale * point.params), point.scale)
    )
    small = (abs(point.step) <= _STEP_TOLERANCE * size).all()
    # Rounding can stop the progress of a step that is nearly small enough.
    stalled = ~first & (~accepted | (jnp.linalg.norm(old.scale * new.step) > last / 2))
    widest = jnp.maximum(search.widest, point.scale)
    rounding = 1e-13 * (1 + divide(jnp.linalg.norm(point.scale * point.params), widest))
    small |= stalled & (abs(point.step) <= 1e-6 * size + rounding).all()
    flat = jnp.where(
        accepted, jnp.where(first | gained | (not maximize), 0, search.flat + 1), search.flat
    )
    length = jnp.where(accepted, jnp.minimum(1, 4 * search.length), search.length / 3)
    stuck = (flat > 8) | (length < 1e-15)
    status = jnp.select(
        [first & ~finite, (small | stuck) & ~point.regular, small, stuck],
        [Status.NOT_FINITE, Status.SINGULAR, Status.OK, Status.NOT_CONVERGED],
        _RUNNING,
    ).astype(jnp.int32)
    moved = _Search(point, length, status, widest, flat)
    return jax.tree.map(lambda a, b: jnp.where(search.status == _RUNNING, a, b), moved, search)


def _nonzero(scale: jax.Array, earlier: jax.Array) -> jax.Array:
    return jnp.where(scale > 0, scale, jnp.where(earlier > 0, earlier, 1))


def _ascent(hessian: jax.Array, earlier: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The inverse Hessian, with its curvatures forced downward so that the step climbs."""
    scale = _nonzero(jnp.sqrt(abs(jnp.diag(hessian))), earlier)
    curvature, axes = jnp.linalg.eigh(-hessian / jnp.outer(scale, scale))
    floor = _RANK_TOLERANCE * jnp.maximum(abs(curvature).max(), 1)
    axes = axes / scale[:, None]
    inverse = -(axes / jnp.maximum(abs(curvature), floor)) @ axes.T
    return inverse, scale, curvature.min() > floor


def _inverse(jacobian: jax.Array, earlier: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The pseudo-inverse, after scaling the rows and columns to the same size."""
    rows = _nonzero(abs(jacobian).max(axis=1), jnp.zeros(()))[:, None]
    scale = _nonzero(abs(jacobian / rows).max(axis=0), earlier)
    left, values, right = jnp.linalg.svd(jacobian / rows / scale)
    kept = values > _RANK_TOLERANCE * values[0]
    inverse = (right.T * divide(jnp.ones(()), values * kept)) @ left.T
    return inverse / scale[:, None] / rows.T, scale, kept.all()
