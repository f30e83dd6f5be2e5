"""Refits that start at the full sample's root and reuse its Jacobian."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import divide
from .newton import Residual, Solution, Status

_MOST_STEPS = 30


class _State(NamedTuple):
    params: jax.Array
    residual: jax.Array
    step: jax.Array
    inverse: jax.Array


def chord(
    residual: Residual, near: Solution, tolerance: float, *, check_rank: bool
) -> tuple[jax.Array, jax.Array]:
    """The chord method with Broyden's update: one evaluation a step, and no Jacobian.

    `tolerance` is relative to the distance from `near`, which is what a variance is made of.
    Returns the parameters and a status. Full Newton takes over where that is not OK.
    """
    origin, inverse, scale = map(jnp.asarray, (near.params, near.inverse, near.scale))

    def norm(vector: jax.Array) -> jax.Array:
        return jnp.linalg.norm(scale * vector, axis=1)

    def unfinished(state: _State) -> jax.Array:
        moved = norm(state.params + state.step - origin)
        return norm(state.step) > tolerance * moved + 1e-13 * norm(abs(origin) + 1e-2)

    def advance(state: _State) -> _State:
        params = state.params + state.step
        value = residual(params)
        plain = -_apply(state.inverse, value)
        weighted = scale**2 * state.step
        gain = divide(jnp.ones(()), (weighted * (state.step - plain)).sum(axis=1))[:, None]
        update = (plain * gain)[:, :, None] * _apply(state.inverse.mT, weighted)[:, None, :]
        step = plain * (1 + gain * (weighted * plain).sum(axis=1, keepdims=True))
        new = _State(params, value, step, state.inverse + update)
        going = unfinished(state)
        return jax.tree.map(lambda a, b: jnp.where(going, a.T, b.T).T, new, state)

    # Under `vmap` this first evaluation shares its parameters, so it is one matrix product.
    value = residual(origin)
    first = _State(origin, value, -_apply(inverse, value), inverse)
    _, last = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & unfinished(state[1]).any(),
        lambda state: (state[0] + 1, advance(state[1])),
        (0, first),
    )
    params = last.params + last.step
    found = ~unfinished(last) & jnp.isfinite(params).all(axis=1)
    if check_rank:
        found &= _contracts(residual, last, near)
    return params, jnp.where(found, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)


def _apply(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    return jnp.einsum("dij,dj->di", matrix, vector)


def _contracts(residual: Residual, at: _State, near: Solution) -> jax.Array:
    """Whether two chord steps would undo a nudge.

    Where a replicate leaves a parameter unidentified, the iteration still stops, at an arbitrary
    value. A nudge in that direction is then never undone.
    """
    scale, inverse = jnp.asarray(near.scale), jnp.asarray(near.inverse)
    reach = 1e-6 * jnp.linalg.norm(scale * (abs(at.params) + 1e-2), axis=1, keepdims=True)

    def remainder(_: int, nudge: jax.Array) -> jax.Array:
        unit = divide(nudge, jnp.linalg.norm(nudge, axis=1, keepdims=True))
        change = residual(at.params + reach * unit / scale) - at.residual
        return unit - scale * _apply(inverse, change) / reach

    generic = np.random.default_rng(0).uniform(1, 2, at.params.shape)
    generic *= np.random.default_rng(1).choice([-1, 1], at.params.shape)
    left = jax.lax.fori_loop(0, 2, remainder, generic + 0 * at.params)
    return jnp.linalg.norm(left, axis=1) < 0.7
