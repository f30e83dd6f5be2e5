"""The steps of a chain as one pure function, from design weights to rows."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from ..design import Ints
from ..runtime import Array, kernel, to_host
from ..solve import Mode, Solved, Solver, Status, Tape, Trial, TrialSolver, solve_on_host
from .rows import Rows

_MOST_ROWS_ON_HOST = 2**16  # Beyond, running a whole step for each trial costs too much.


class AbstractStep(eqx.Module):
    """A weighting or imputation step. Its fields are the arrays that its plan settled."""

    # Whether all that it does beside evaluating its equations costs little; see `solve_on_host`.
    is_light: ClassVar[bool] = False
    # Whether a pass gathers hundreds of terms for each row, which a batch of derivatives shares.
    is_wide: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, rows: Rows, solver: Solver) -> Rows: ...

    def on_cells(self) -> OnCells | None:
        """For a step that sees the weights of cells alone, and gives each cell one factor."""
        return None


class OnCells(NamedTuple):
    step: AbstractStep  # the same, with a row for each cell
    cell: Ints  # for each row; `cells` if the step gives it no weight
    cells: int


class Perturbation(NamedTuple):
    """The zero-valued inputs of one step; see `Rows`."""

    extra_weight: Array | None = None
    shock: Array | None = None


class Fitted(NamedTuple):
    """A step, run at the design weights."""

    step: AbstractStep
    rows: Rows
    tape: Tape
    statuses: tuple[Array, ...]  # for each fit in the step, a `Status` for each problem

    @property
    def failure(self) -> Status | None:
        worst = Status(max((int(status.max()) for status in self.statuses), default=0))
        return worst if worst > Status.FELL_BACK else None


class Pipeline(eqx.Module):
    steps: tuple[AbstractStep, ...] = ()
    tapes: tuple[Tape, ...] = ()

    def __getitem__(self, part: slice) -> Pipeline:
        return Pipeline(self.steps[part], self.tapes[part])

    def __call__(
        self,
        weights: tuple[Array, ...],
        mode: Mode,
        perturbations: Sequence[Perturbation] | None = None,
    ) -> tuple[Rows, jax.Array]:
        """The final rows, and a `Status` for each step."""
        return self.resume(Rows.of(weights), mode, perturbations)

    def resume(
        self, rows: Rows, mode: Mode, perturbations: Sequence[Perturbation] | None = None
    ) -> tuple[Rows, jax.Array]:
        """The same, from the rows that earlier steps left."""
        rows = rows.replace(is_replicate=mode in (Mode.CHORD, Mode.ONE_STEP))
        statuses = jnp.zeros(len(self.steps), dtype=jnp.int32)
        for place, (step, tape) in enumerate(zip(self.steps, self.tapes, strict=True)):
            solver = Solver(mode, tape)
            perturbation = perturbations[place] if perturbations else Perturbation()
            rows = _unperturbed(step(rows.replace(**perturbation._asdict()), solver))
            statuses = statuses.at[place].set(solver.worst)
        return rows, statuses


def fit(step: AbstractStep, rows: Rows, *, rescue: bool = False) -> Fitted:
    """Run a step at the design weights. With `rescue`, L-BFGS follows where Newton fails."""
    if step.is_light and len(rows.weight) <= _MOST_ROWS_ON_HOST:
        fitted = Fitted(step, *solve_on_host(lambda trial: _try(step, rows, trial))[:3])
    else:
        fitted = Fitted(step, *to_host(_fit(step, rows, Mode.FIT)))
    if rescue and fitted.failure:
        return Fitted(step, *to_host(_fit(step, rows, Mode.RESCUE)))
    return fitted


@kernel(unoptimized_up_to=2**19)
def _try(step: AbstractStep, rows: Rows, trial: Trial) -> Solved:
    solver = TrialSolver(trial)
    return solver.solved(_unperturbed(step(rows, solver)))


@kernel(2)
def _fit(step: AbstractStep, rows: Rows, mode: Mode) -> tuple[Rows, Tape, tuple[Array, ...]]:
    solver = Solver(mode)
    return _unperturbed(step(rows, solver)), tuple(solver.written), tuple(solver.statuses)


def _unperturbed(rows: Rows) -> Rows:
    return rows.replace(extra_weight=None, shock=None)
