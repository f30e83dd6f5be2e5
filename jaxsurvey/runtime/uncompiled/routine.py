"""A list of NumPy calls, with the loops and branches that run such lists.

Work is counted from shapes, in about nanoseconds. It is not timed, so that a script takes the same
course on every run.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_USUAL_TURNS = 6  # of a loop that runs until it converges


class SpentError(Exception):
    """Compiling would have cost less than the work so far."""


@dataclasses.dataclass
class Meter:
    left: float

    def spend(self, work: float) -> None:
        self.left -= work
        if self.left < 0:
            raise SpentError


class Slot(NamedTuple):
    place: int  # in the routine's memory
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Call(NamedTuple):
    function: Callable[..., Any] | Nested
    inputs: tuple[int, ...]
    outputs: tuple[Slot, ...]
    gives_list: bool
    work: float  # without that of the routines inside
    freed: tuple[int, ...] = ()  # the places that no later call reads


@dataclasses.dataclass(frozen=True)
class Routine:
    memory: list[Any]  # the constants, and None elsewhere
    inputs: tuple[Slot, ...]
    calls: tuple[Call, ...]
    outputs: tuple[int, ...]
    work: float

    @property
    def length(self) -> int:
        """The number of operations, which is what compiling takes its time over."""
        return len(self.calls) + sum(x.length for nest in self._nested for x in nest.routines)

    @property
    def expected_work(self) -> float:
        return self.work + sum(nest.expected_work for nest in self._nested)

    @property
    def _nested(self) -> list[Nested]:
        return [call.function for call in self.calls if isinstance(call.function, Nested)]

    def __call__(self, meter: Meter, *arguments: Any) -> list[Any]:
        meter.spend(self.work)
        memory = self.memory.copy()
        for slot, argument in zip(self.inputs, arguments, strict=True):
            memory[slot.place] = np.asarray(argument, slot.dtype)
        for function, inputs, outputs, gives_list, _, freed in self.calls:
            given = [memory[place] for place in inputs]
            found = function(meter, *given) if isinstance(function, Nested) else function(*given)
            for slot, array in zip(outputs, found if gives_list else (found,), strict=True):
                memory[slot.place] = array = np.asarray(array, slot.dtype)
                assert array.shape == slot.shape
            for place in freed:
                memory[place] = None
        return [memory[place] for place in self.outputs]


@dataclasses.dataclass(frozen=True)
class Nested:
    """A branch: its first argument chooses the routine."""

    routines: tuple[Routine, ...]

    @property
    def expected_work(self) -> float:
        return max(routine.expected_work for routine in self.routines)

    def __call__(self, meter: Meter, *arguments: Any) -> Sequence[Any]:
        chosen = min(max(int(arguments[0]), 0), len(self.routines) - 1)
        return self.routines[chosen](meter, *arguments[1:])


@dataclasses.dataclass(frozen=True)
class While(Nested):
    """Its routines are the condition and the body, and each has its own leading arguments."""

    fixed: tuple[int, int]

    @property
    def expected_work(self) -> float:
        return _USUAL_TURNS * sum(routine.expected_work for routine in self.routines)

    def __call__(self, meter: Meter, *arguments: Any) -> Sequence[Any]:
        (condition, body), first, second = self.routines, self.fixed[0], sum(self.fixed)
        state: Sequence[Any] = arguments[second:]
        # Under `vmap` each run has its condition, and those that have ended keep their state.
        while (going := condition(meter, *arguments[:first], *state)[0]).any():
            moved = body(meter, *arguments[first:second], *state)
            if not going.all():
                moved = [np.where(going.T, a.T, b.T).T for a, b in zip(moved, state, strict=True)]
            state = moved
        return state


@dataclasses.dataclass(frozen=True)
class Scan(Nested):
    fixed: int
    carried: int
    turns: range

    @property
    def expected_work(self) -> float:
        return len(self.turns) * self.routines[0].expected_work

    def __call__(self, meter: Meter, *arguments: Any) -> Sequence[Any]:
        end, found = self.fixed + self.carried, []
        state: Sequence[Any] = arguments[self.fixed : end]
        for turn in self.turns:
            slices = (array[turn] for array in arguments[end:])
            outputs = self.routines[0](meter, *arguments[: self.fixed], *state, *slices)
            state = outputs[: self.carried]
            found.append(outputs[self.carried :])
        return [*state, *map(np.stack, zip(*found[:: self.turns.step], strict=True))]
