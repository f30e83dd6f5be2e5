"""Newton's method with a line search, for a batch of independent problems.

Parameters are always a problems × p array: a problem for each domain or cell. The rules are written
once, for NumPy and JAX alike, so that the loop can run on the host or inside a kernel.
"""

from __future__ import annotations

import enum
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..runtime import Array

Residual: TypeAlias = Callable[[jax.Array], jax.Array]
Climb: TypeAlias = Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # value and gradient
Evaluated: TypeAlias = tuple[Array, Array, Array]  # value, residual and Jacobian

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
    params: Any
    value: Any
    step: Any
    inverse: Any
    scale: Any
    regular: Any


class _Search(NamedTuple):
    point: _Point
    length: Any
    status: Any
    widest: Any  # the largest scale that each parameter has had
    flat: Any  # accepted steps in a row that gained nothing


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

    def attempt(state: tuple[jax.Array, _Search]) -> tuple[jax.Array, _Search]:
        trials, search = state
        found = block_jacobian(function, _trial(search))
        return trials + 1, _advance(jnp, search, found, trials == 0, maximize)

    _, search = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_TRIALS) & (state[1].status == _RUNNING).any(),
        attempt,
        (jnp.array(0), _begin(jnp, jnp.asarray(start, dtype=float))),
    )
    return _solution(jnp, search)


@np.errstate(all="ignore")
def newton_on_host(
    evaluate: Callable[[Array], Evaluated], start: Array, at_start: Evaluated, *, maximize: bool
) -> Solution:
    """The same, where a kernel gives the equations at each trial and holds no loop to compile."""
    search = _advance(np, _begin(np, np.asarray(start)), at_start, np.True_, maximize)
    for _ in range(1, _MOST_TRIALS):
        if (search.status != _RUNNING).all():
            break
        search = _advance(np, search, evaluate(_trial(search)), np.False_, maximize)
    return _solution(np, search)


def _begin(xp: Any, start: Array) -> _Search:
    problems, p = start.shape
    zeros, counts = xp.zeros(problems), xp.zeros(problems, dtype=xp.int32)
    point = _Point(start, zeros, 0 * start, xp.zeros((problems, p, p)), 0 * start, zeros == 0)
    return _Search(point, zeros + 1, counts + _RUNNING, 0 * start, counts)


def _trial(search: _Search) -> Any:
    return search.point.params + search.length[:, None] * search.point.step


def _solution(xp: Any, search: _Search) -> Solution:
    point = search.point
    gave_up = xp.where(point.regular, Status.NOT_CONVERGED, Status.SINGULAR)
    status = xp.where(search.status == _RUNNING, gave_up, search.status).astype(xp.int32)
    found = (status == Status.OK)[:, None]
    return Solution(
        xp.where(found, point.params + point.step, point.params),
        xp.where(found[..., None], point.inverse, 0),
        xp.where(point.scale > 0, point.scale, 1),
        status,
    )


def _advance(xp: Any, search: _Search, found: Evaluated, first: Any, maximize: bool) -> _Search:
    """Accept or reject each problem's trial point, and decide whether it is done."""

    def norm(vectors: Array) -> Any:
        return xp.sqrt((vectors**2).sum(axis=1))

    old, (value, residual, jacobian) = search.point, found
    finite = xp.isfinite(value) & xp.isfinite(residual).all(1) & xp.isfinite(jacobian).all((1, 2))
    jacobian = xp.where(finite[:, None, None], jacobian, 0)
    inverse, scale, regular = (_ascent if maximize else _inverse)(xp, jacobian, old.scale)
    new = _Point(_trial(search), value, -apply(inverse, residual), inverse, scale, regular)

    last = norm(old.scale * old.step)
    # Deuflhard's test, which does not depend on the units of the equations.
    contracts = norm(old.scale * apply(old.inverse, residual)) <= last * (1 - search.length / 8)
    noise = 1e-12 * abs(old.value)
    gained = value > old.value + noise
    better = gained | ((value >= old.value - noise) & contracts) if maximize else contracts
    accepted = finite & (first | better)
    point = either(xp, accepted, new, old)

    reach, widest = (
        norm(point.scale * point.params)[:, None],
        xp.maximum(search.widest, point.scale),
    )
    size = abs(point.params) + xp.minimum(1, reach / _nonzero(xp, point.scale, xp.inf))
    small = (abs(point.step) <= _STEP_TOLERANCE * size).all(axis=1)
    # Rounding can stop the progress of a step that is nearly small enough.
    stalled = ~first & (~accepted | (norm(old.scale * new.step) > last / 2))
    rounding = 1e-13 * (1 + reach / _nonzero(xp, widest, xp.inf))
    small |= stalled & (abs(point.step) <= 1e-6 * size + rounding).all(axis=1)
    progress = first | gained | (not maximize)
    flat = xp.where(accepted, xp.where(progress, 0, search.flat + 1), search.flat)
    length = xp.where(accepted, xp.minimum(1, 4 * search.length), search.length / 3)
    stuck = (flat > 8) | (length < 1e-15)
    status = xp.where(small, Status.OK, xp.where(stuck, Status.NOT_CONVERGED, _RUNNING))
    status = xp.where((small | stuck) & ~point.regular, Status.SINGULAR, status)
    status = xp.where(first & ~finite, Status.NOT_FINITE, status).astype(xp.int32)
    moved: _Search = either(
        xp, search.status == _RUNNING, _Search(point, length, status, widest, flat), search
    )
    return moved


def either(xp: Any, condition: Array, yes: Any, no: Any) -> Any:
    """For each problem, its part of one pytree or of the other."""
    return jax.tree.map(lambda a, b: xp.where(condition, a.T, b.T).T, yes, no)


def apply(matrices: Array, vectors: Array) -> Any:
    """Each problem's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _nonzero(xp: Any, scale: Array, otherwise: Any) -> Any:
    return xp.where(scale > 0, scale, otherwise)


def _ascent(xp: Any, hessian: Array, earlier: Array) -> tuple[Any, Any, Any]:
    """The inverse Hessian, with its curvatures forced downward so that the step climbs."""
    scale = xp.sqrt(abs(xp.diagonal(hessian, 0, 1, 2)))
    scale = _nonzero(xp, scale, _nonzero(xp, earlier, 1))
    most = xp.finfo(hessian.dtype).max ** 0.5  # LAPACK refuses what has overflowed.
    scaled = xp.clip(-hessian / scale[:, None] / scale[..., None], -most, most)
    curvature, axes = xp.linalg.eigh((scaled + scaled.mT) / 2)
    floor = _RANK_TOLERANCE * xp.maximum(abs(curvature).max(axis=1, keepdims=True), 1)
    axes = axes / scale[..., None]
    inverse = -(axes / xp.maximum(abs(curvature), floor)[:, None]) @ axes.mT
    return inverse, scale, (curvature > floor).all(axis=1)


def _inverse(xp: Any, jacobian: Array, earlier: Array) -> tuple[Any, Any, Any]:
    """The pseudo-inverse, after scaling the rows and columns to the same size."""
    rows = _nonzero(xp, xp.abs(jacobian).max(axis=2, keepdims=True), 1)
    scale = _nonzero(xp, abs(jacobian / rows).max(axis=1), _nonzero(xp, earlier, 1))
    left, values, right = xp.linalg.svd(jacobian / rows / scale[:, None])
    kept = values > _RANK_TOLERANCE * values[:, :1]
    inverse = (right.mT / xp.where(kept, values, xp.inf)[:, None]) @ left.mT
    return inverse / scale[..., None] / rows.mT, scale, kept.all(axis=1)
