"""Refits that start at the full sample's root and reuse its Jacobian.

The chord method with Broyden's update needs one evaluation a step, and no Jacobian. Its tolerance
is relative to the distance from the full sample's root, which is what a variance is made of.

Where a replicate leaves a parameter unidentified, the steps still stop, at an arbitrary value.
Probes then show whether more steps would undo a nudge, as they would not in that direction. As for
Newton's method, the rules are written once for NumPy and JAX.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..design import Bools, Floats
from .newton_method import Residual, Solution, Status, apply, either

_MOST_STEPS = 30
# A lost direction may hold little of a nudge, and shows only once the rest has gone.
_GONE, _MOST_LEFT = 1e-4, 0.7  # of a nudge: by all the probes, and by one that is worth a next
_FASTEST_RATE = 1 / 30  # that is believed of the steps still to come
# A step's error reaches totals whose true variance is 0, so steps go further than estimators.
_ESTIMATOR_TOLERANCE, _STEP_TOLERANCE = 1e-7, 1e-10


class _Point(NamedTuple):
    params: Any
    residual: Any
    step: Any
    inverse: Any
    found: Any  # whether the step ends near enough to the root


class _Nudge(NamedTuple):
    direction: Any
    remains: Any  # its length after the probes so far; 0 once it is gone
    probes: Any
    is_open: Any  # whether a further probe may tell more


class _Search(NamedTuple):
    point: _Point
    nudge: _Nudge
    steps: jax.Array


class _Rules(NamedTuple):
    xp: Any
    near: Solution
    tolerance: float = _ESTIMATOR_TOLERANCE

    def first(self, value: Any) -> _Point:
        origin, step = self.near.params, -apply(self.near.inverse, value)
        found = self._is_near(origin + step, self._norm(step))
        return _Point(origin, value, step, self.near.inverse, found)

    def advance(self, at: _Point, value: Any) -> _Point:
        xp, params, plain = self.xp, at.params + at.step, -apply(at.inverse, value)
        weighted = self.near.scale**2 * at.step
        gain = self._divide(1, (weighted * (at.step - plain)).sum(axis=1, keepdims=True))
        update = (plain * gain)[:, :, None] * apply(at.inverse.mT, weighted)[:, None, :]
        step = plain * (1 + gain * (weighted * plain).sum(axis=1, keepdims=True))
        # A step can be short because the update went astray, so the residual must be small too.
        size = xp.maximum(self._norm(step), self._norm(apply(self.near.inverse, value)))
        # Steps that shrink at a rate θ leave θ/(1 − θ) of the last one to go.
        share = self._divide(size, xp.maximum(self._norm(at.step) - size, size))
        found = self._is_near(params + step, xp.maximum(share, _FASTEST_RATE) * size)
        return _Point(params, value, step, at.inverse + update, found)

    def end(self, last: _Point) -> tuple[Any, Any]:
        params = last.params + last.step
        return params, last.found & self.xp.isfinite(self._norm(params))

    def generic_nudge(self, asked: Any) -> _Nudge:
        random, shape = np.random.default_rng(0), self.near.params.shape
        direction = random.uniform(1, 2, shape) * random.choice([-1, 1], shape)
        return _Nudge(direction, np.ones(shape[0]), np.zeros(shape[0], dtype=int), asked)

    def probe(self, params: Any, nudge: _Nudge) -> tuple[Any, Callable[[Any], _Nudge]]:
        """A small move, and from the residual's change what a step would leave of it."""
        unit, scale = (
            self._divide(nudge.direction, _length(nudge.direction)[:, None]),
            self.near.scale,
        )
        reach = 1e-6 * self._norm(abs(params) + 1e-2)[:, None]

        def after(change: Any) -> _Nudge:
            left = unit - scale * apply(self.near.inverse, change) / reach
            remains = nudge.remains * _length(left)
            is_shrinking = (nudge.probes == 0) | (_length(left) < _MOST_LEFT)
            is_open = nudge.is_open & is_shrinking & (remains >= _GONE)
            return _Nudge(
                left, self.xp.where(remains < _GONE, 0, remains), nudge.probes + 1, is_open
            )

        return reach * unit / scale, after

    def _norm(self, vectors: Any) -> Any:
        return _length(self.near.scale * vectors)

    def _is_near(self, end: Any, left: Any) -> Any:
        origin: Any = self.near.params
        floor = 1e-13 * self._norm(abs(origin) + 1e-2)
        return ~(left > self.tolerance * self._norm(end - origin) + floor)

    def _divide(self, above: Any, below: Any) -> Any:
        return above / self.xp.where(below == 0, np.inf, below)


def _length(vectors: Any) -> Any:
    return (vectors * vectors).sum(axis=1) ** 0.5


def chord(residual: Residual, near: Solution, *, is_estimator: bool) -> tuple[jax.Array, jax.Array]:
    """The parameters and a status. Full Newton takes over where that is not OK.

    An estimator's steps and probes share a loop, so that its equations are compiled once for both.
    """
    tolerance = _ESTIMATOR_TOLERANCE if is_estimator else _STEP_TOLERANCE
    rules = _Rules(jnp, jax.tree.map(jnp.asarray, near), tolerance)

    def is_stepping(search: _Search) -> jax.Array:
        return (search.steps < _MOST_STEPS) & ~search.point.found.all()

    def turn(search: _Search) -> _Search:
        at, stepping, nudge = search.point, is_stepping(search), search.nudge
        if is_estimator:
            move, after = rules.probe(at.params, nudge)
            value = residual(at.params + jnp.where(stepping, at.step, move))
            nudge = either(jnp, ~stepping & nudge.is_open, after(value - at.residual), nudge)
        else:
            value = residual(at.params + at.step)
        moved = either(jnp, stepping & ~at.found, rules.advance(at, value), at)
        return _Search(moved, nudge, search.steps + stepping)

    # Under `vmap` this first evaluation shares its parameters, so it is one matrix product.
    first = rules.first(residual(jnp.asarray(near.params)))
    nudge = rules.generic_nudge((rules.near.status == Status.OK) & is_estimator)
    last, nudge, _ = jax.lax.while_loop(
        lambda search: is_stepping(search) | search.nudge.is_open.any(),
        turn,
        _Search(first, nudge, jnp.array(0)),
    )
    params, found = rules.end(last)
    if is_estimator:
        found &= nudge.remains == 0
    return params, jnp.where(found, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)


@np.errstate(all="ignore")
def chord_on_host(residual: Callable[[Floats], Floats], near: Solution) -> tuple[Floats, Bools]:
    """An estimator's parameters, and where the steps ended. `undoes_a_nudge` must follow."""
    rules = _Rules(np, near)
    at = rules.first(residual(np.asarray(near.params)))
    for _ in range(_MOST_STEPS):
        if at.found.all():
            break
        at = either(np, at.found, at, rules.advance(at, residual(at.params + at.step)))
    return rules.end(at)


@np.errstate(all="ignore")
def undoes_a_nudge(
    residual: Callable[[Floats], Floats], params: Floats, near: Solution, asked: Bools
) -> Bools:
    """Which of the problems `asked` about are shown to be identified."""
    rules, before = _Rules(np, near), residual(params)
    nudge = rules.generic_nudge(asked)
    while nudge.is_open.any():
        move, after = rules.probe(params, nudge)
        nudge = either(np, nudge.is_open, after(residual(params + move) - before), nudge)
    return np.asarray(nudge.remains == 0)
