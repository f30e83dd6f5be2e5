"""What a step or an estimator calls to fit something."""

import enum
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from ..runtime import Array
from .chord import chord
from .newton_method import Climb, Residual, Solution, Status, newton
from .roots import fixed_point, implicit_root, newton_after_lbfgs, without_value

Tape: TypeAlias = tuple[Any, ...]
Start: TypeAlias = Array | Callable[[], Array]


class Mode(enum.Enum):
    """Why a method's equations are being run."""

    FIT = enum.auto()  # at the design weights, from the method's own start; writes the tape
    RESCUE = enum.auto()  # the same, with L-BFGS where Newton fails
    TANGENT = enum.auto()  # at the design weights again, for the first derivative
    ONE_STEP = enum.auto()  # at other weights, by one step with the full sample's Jacobian
    CHORD = enum.auto()  # at other weights, by such steps until they converge
    NEWTON = enum.auto()  # at any weights, with derivatives of any order: the reference


class Solver:
    """Solves a method's equations in the way that the mode asks for.

    The full-sample fit writes each solution on a tape. Later runs make the same calls in the
    same order, and read their starts and Jacobians from it. `start` may be a function, which
    is called for the full-sample fit alone. Parameters are problems × p arrays.
    """

    def __init__(self, mode: Mode, tape: Tape = (), *, is_estimator: bool = False) -> None:
        self.mode = mode
        self.written: list[Any] = []
        self.statuses: list[jax.Array] = []
        self._unread = iter(tape)
        self._is_estimator = is_estimator

    @property
    def is_fitting(self) -> bool:
        return self.mode in (Mode.FIT, Mode.RESCUE)

    @property
    def worst(self) -> jax.Array:
        """The largest `Status` that was reported."""
        return functools.reduce(jnp.maximum, [each.max() for each in self.statuses], jnp.int32(0))

    def root(self, residual: Residual, start: Start) -> jax.Array:
        """The parameters at which `residual(params)` is 0."""
        return self._solve(without_value(residual), start, maximize=False)

    def maximum(self, climb: Climb, start: Start) -> jax.Array:
        """The parameters at the top of `climb(params)`, which gives a value and its gradient."""
        return self._solve(climb, start, maximize=True)

    def fixed_point(self, update: Residual, start: Array) -> jax.Array:
        """The vector that `update` leaves unchanged."""
        guess = start if self.is_fitting else next(self._unread)
        point, status = fixed_point(update, guess, solved=self.mode is Mode.TANGENT)
        self.written.append(point)
        self.report(status)
        return point

    def frozen(self, value: Any) -> Any:
        """What `value` was at the design weights: a constant in derivatives and replicates.

        It may be a pytree, or a function that gives one and is called for the full sample alone.
        """
        if not self.is_fitting:
            return next(self._unread)
        self.written.append(value() if callable(value) else value)
        return self.written[-1]

    def report(self, status: Array) -> None:
        """Add a `Status`, or one for each problem, to the outcome of this run."""
        self.statuses.append(jnp.asarray(status, dtype=jnp.int32))

    def excuse(self, problems: Array) -> None:
        """Take the last fit of these problems as it stands, unless it gave no finite numbers."""
        last = self.statuses[-1]
        self.statuses[-1] = jnp.where(problems & (last != Status.NOT_FINITE), Status.OK, last)

    def _fit(self, function: Climb, start: Start, *, maximize: bool) -> jax.Array:
        method = newton if self.mode is Mode.FIT else newton_after_lbfgs
        found = method(function, start() if callable(start) else start, maximize=maximize)
        self.written.append(found)
        self.report(found.status)
        return jnp.asarray(found.params)

    def _solve(self, function: Climb, start: Start, *, maximize: bool) -> jax.Array:
        if self.is_fitting:
            return self._fit(function, start, maximize=maximize)

        near: Solution = next(self._unread)
        origin = jnp.asarray(near.params)
        if self.mode is Mode.NEWTON:
            params, status = implicit_root(function, origin, maximize=maximize)
        elif self.mode is Mode.CHORD:
            params, status = chord(lambda x: function(x)[1], near, is_estimator=self._is_estimator)
        else:
            # The derivative of this step at the design weights is the implicit one.
            params = origin - jnp.einsum("dij,dj->di", near.inverse, function(origin)[1])
            status = jnp.where(jnp.isfinite(params).all(axis=1), Status.OK, Status.NOT_FINITE)
        self.report(jnp.where(near.status == Status.OK, status, Status.OK))
        return params
