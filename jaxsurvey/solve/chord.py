"""Refits that start at the full sample's root and reuse its Jacobian."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..runtime import divide
from .newton_method import Residual, Solution, Status

_MOST_STEPS = 30
_PROBES = 2
_FASTEST_RATE = 1 / 30  # that is believed of the steps still to come


class _Point(NamedTuple):
    params: jax.Array
    residual: jax.Array
    step: jax.Array
    inverse: jax.Array
    found: jax.Array  # whether the step ends near enough to the root


class _Search(NamedTuple):
    point: _Point
    nudge: jax.Array  # what the probes so far have left of it
    steps: jax.Array
    probes: jax.Array


def chord(
    residual: Residual, near: Solution, tolerance: float, *, check_rank: bool
) -> tuple[jax.Array, jax.Array]:
    """The chord method with Broyden's update: one evaluation a step, and no Jacobian.

    `tolerance` is relative to the distance from `near`, which is what a variance is made of.
    Returns the parameters and a status. Full Newton takes over where that is not OK.

    Where a replicate leaves a parameter unidentified, the steps still stop, at an arbitrary
    value. `check_rank` then probes whether more steps would undo a nudge, as they would not in
    that direction. Steps and probes share a loop, so that the equations are compiled once for both.
    """
    origin, inverse, scale = map(jnp.asarray, (near.params, near.inverse, near.scale))

    def norm(vector: jax.Array) -> jax.Array:
        return jnp.linalg.norm(scale * vector, axis=1)

    def is_near(end: jax.Array, left: jax.Array) -> jax.Array:
        return ~(left > tolerance * norm(end - origin) + 1e-13 * norm(abs(origin) + 1e-2))

    def advance(at: _Point, value: jax.Array) -> _Point:
        params, plain = at.params + at.step, -_apply(at.inverse, value)
        weighted = scale**2 * at.step
        gain = divide(jnp.ones(()), (weighted * (at.step - plain)).sum(axis=1))[:, None]
        update = (plain * gain)[:, :, None] * _apply(at.inverse.mT, weighted)[:, None, :]
        step = plain * (1 + gain * (weighted * plain).sum(axis=1, keepdims=True))
        # A step can be short because the update went astray, so the residual must be small too.
        size = jnp.maximum(norm(step), norm(_apply(inverse, value)))
        # Steps that shrink at a rate θ leave θ/(1 − θ) of the last one to go.
        share = jnp.maximum(divide(size, jnp.maximum(norm(at.step) - size, size)), _FASTEST_RATE)
        found = is_near(params + step, share * size)
        return _Point(params, value, step, at.inverse + update, found)

    def is_stepping(search: _Search) -> jax.Array:
        return (search.steps < _MOST_STEPS) & ~search.point.found.all()

    def turn(search: _Search) -> _Search:
        at, stepping = search.point, is_stepping(search)
        probing = check_rank and ~stepping
        unit = divide(search.nudge, jnp.linalg.norm(search.nudge, axis=1, keepdims=True))
        reach = 1e-6 * norm(abs(at.params) + 1e-2)[:, None]
        value = residual(at.params + jnp.where(probing, reach * unit / scale, at.step))
        left = unit - scale * _apply(inverse, value - at.residual) / reach
        going = stepping & ~at.found
        return _Search(
            jax.tree.map(lambda a, b: jnp.where(going, a.T, b.T).T, advance(at, value), at),
            jnp.where(probing, left, search.nudge) if check_rank else search.nudge,
            search.steps + stepping,
            search.probes + probing,
        )

    # Under `vmap` this first evaluation shares its parameters, so it is one matrix product.
    value = residual(origin)
    step = -_apply(inverse, value)
    first = _Point(origin, value, step, inverse, is_near(origin + step, norm(step)))
    random = np.random.default_rng(0)
    generic = random.uniform(1, 2, origin.shape) * random.choice([-1, 1], origin.shape)
    last, left, _, _ = jax.lax.while_loop(
        lambda search: is_stepping(search) | (search.probes < _PROBES * check_rank),
        turn,
        _Search(first, jnp.asarray(generic), jnp.array(0), jnp.array(0)),
    )
    params = last.params + last.step
    found = last.found & jnp.isfinite(norm(params))
    if check_rank:
        found &= jnp.linalg.norm(left, axis=1) < 0.7
    return params, jnp.where(found, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)


def _apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return jnp.einsum("dij,dj->di", matrix, vector)
