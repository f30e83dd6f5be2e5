"""Fits whose Newton loops run on the host, which leaves a fraction as much to compile.

One kernel runs a method from end to end at trial parameters, and gives the equations of the fit
that the host is working on. It runs at each trial, so the rest of the method must cost little.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..runtime import Array, bucket, padded, repeating, to_host
from .newton_method import Climb, Evaluated, Solution, block_jacobian, newton_on_host
from .solver import Mode, Solver, Start, Tape

_LEAST_ROOM = 2**9  # parameters
_USUAL_TRIALS = 4


class Trial(NamedTuple):
    """A kernel's input. Its shape cannot follow the parameters', which the kernel alone knows."""

    params: Array  # of each fit in turn, flat and padded
    given: Array  # how many fits these are for; the next is at its own start
    active: Array  # the fit whose equations are wanted, or -1


class _Equations(eqx.Module):
    params: Array
    found: Evaluated
    maximize: bool = eqx.field(static=True)
    on_tape: int = eqx.field(static=True)
    in_statuses: int = eqx.field(static=True)


class Solved(NamedTuple):
    result: Any
    tape: Tape
    statuses: tuple[Array, ...]  # for each fit, a `Status` for each problem
    equations: Sequence[_Equations] = ()


@final
class TrialSolver(Solver):
    """Takes the trial parameters for each fit's solution."""

    def __init__(self, trial: Trial) -> None:
        super().__init__(Mode.FIT)
        self._trial = trial
        self._equations: list[_Equations] = []

    def solved(self, result: Any) -> Solved:
        """What the kernel returns."""
        return Solved(result, tuple(self.written), tuple(self.statuses), self._equations)

    def _fit(self, function: Climb, start: Start, *, maximize: bool) -> jax.Array:
        trial, number = self._trial, len(self._equations)
        own_start = jax.jit(start) if callable(start) else None
        shape = (own_start.eval_shape() if own_start else start).shape  # type: ignore[union-attr]
        places = sum(x.params.size for x in self._equations) + np.arange(shape[0] * shape[1])
        given = jnp.asarray(trial.params)[np.minimum(places, len(trial.params) - 1)].reshape(shape)
        if own_start:
            params = jax.lax.cond(trial.given == number, lambda: 1.0 * own_start(), lambda: given)
        else:
            params = jnp.where(trial.given == number, start, given)  # type: ignore[arg-type]
        found = jax.lax.cond(
            trial.active == number,
            lambda: block_jacobian(function, params),
            lambda: (jnp.zeros(shape[0]), jnp.zeros(shape), jnp.zeros((*shape, shape[1]))),
        )
        self._equations.append(
            _Equations(params, found, maximize, len(self.written), len(self.statuses))
        )
        self.written.append(None)
        self.report(jnp.zeros(shape[0]))
        return params


def solve_on_host(run: Callable[[Trial], Solved], starts: Sequence[Array] = ()) -> Solved:
    """`run` is a kernel that uses a `TrialSolver`. `starts` take the place of the method's own."""
    solutions: list[Solution] = []
    room = _LEAST_ROOM

    def at(active: int, *params: Array) -> Solved:
        given = [*(solution.params for solution in solutions), *params]
        flat = np.concatenate([np.zeros(0), *map(np.ravel, given)])
        with repeating(_USUAL_TRIALS):
            return run(Trial(padded(flat, room), np.array(len(given)), np.array(active)))

    room = max(room, bucket(sum(start.size for start in starts)))
    found = at(0, *starts[:1])
    room = max(room, bucket(sum(x.params.size for x in found.equations)))
    for number in range(len(found.equations)):
        found = at(number, *starts[number : number + 1]) if number else found
        first = to_host(found.equations[number])

        def evaluate(params: Array, number: int = number) -> Evaluated:
            return to_host(at(number, params).equations[number].found)

        solutions.append(
            newton_on_host(evaluate, first.params, first.found, maximize=first.maximize)
        )
    result, tape, statuses, equations = to_host(at(-1) if solutions else found)
    tape, statuses = list(tape), list(statuses)
    for own, solution in zip(equations, solutions, strict=True):
        tape[own.on_tape], statuses[own.in_statuses] = solution, solution.status
    return Solved(result, tuple(tape), tuple(statuses))
