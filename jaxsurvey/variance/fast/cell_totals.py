"""The tuned path for replicates of totals after a step that weighs whole cells, as raking does."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int
from scipy import sparse

from ...design import Floats, Generated, Ints, Sample, sum_rows
from ...rows import AbstractStep, Chain, Rows
from ...runtime import Array, batch_size
from ...solve import Mode, Solver, Tape
from ..program import AbstractTotals, Program, Run
from ..replication import check_steps, run_replicates
from .terms import RowTerms


class CellTotals(eqx.Module):
    """F as a function of each cell's totals. It no longer passes over the rows."""

    step: AbstractStep  # with a row for each cell
    tape: Tape
    estimator: AbstractTotals
    place: Int[Array, " terms"]  # of each term among the distinct ones, which end in Σw
    # Cells × domains × distinct terms. One more domain holds the rows outside.
    shape: tuple[int, int, int] = eqx.field(static=True)
    steps: int = eqx.field(static=True)

    def run(self, totals: Array, mode: Mode) -> Run:
        by_cell, solver = totals.reshape(self.shape), Solver(mode, self.tape)
        rows = Rows.of((by_cell[..., -1].sum(axis=1),)).replace(whole=jnp.ones(len(by_cell)))
        weighed = jnp.tensordot(self.step(rows, solver).whole, by_cell, 1)
        value = self.estimator.finish_or_nan(weighed[:-1, self.place])
        step_status = jnp.zeros(self.steps, dtype=jnp.int32).at[0].set(solver.worst)
        return Run(value, jnp.zeros(len(value), dtype=jnp.int32), step_status)


def cell_totals(chain: Chain, program: Program, source: int) -> Run:
    steps, estimator, view = program.pipeline.steps, program.estimator, program.view
    found, replicates = steps[0].on_cells(), chain.sample.replicates
    assert found and replicates and isinstance(estimator, AbstractTotals)
    step, cell, cells = found
    terms = RowTerms(estimator, view, len(cell)).all()
    varies = (terms != terms[:, -1:]).any(axis=0)
    values = np.column_stack([terms[:, varies], np.ones(len(cell))]) * (cell < cells)[:, None]
    shape = cells, view.count + 1, values.shape[1]
    domain = 0 if view.frozen.place is None else np.asarray(view.frozen.place)[: len(cell)]
    segment = np.minimum(cell, cells - 1) * shape[1] + np.where(terms[:, -1], domain, view.count)
    targets = segment[:, None] * shape[2] + np.arange(shape[2])
    ends = np.arange(0, values.size + 1, shape[2])
    kind: Any = np.int32 if values.size < 2**31 else np.int64  # Less to read each time.
    entries = values.ravel(), targets.ravel().astype(kind), ends.astype(kind)
    matrix = sparse.csc_array(entries, (math.prod(shape), len(cell)))
    place = np.where(varies, np.cumsum(varies) - 1, shape[2] - 1)
    function = CellTotals(step, program.pipeline.tapes[0], estimator, place, shape, len(steps))
    size = batch_size((function, np.empty(shape).ravel()), replicates.scheme.count)
    runs = run_replicates(chain, source, function, _times_replicates(matrix, chain.sample), size)
    check_steps(chain, source, runs.step_status)
    return runs


def _times_replicates(matrix: sparse.csc_array, sample: Sample) -> Callable[[Ints], Floats]:
    replicates = sample.replicates
    assert replicates is not None
    if isinstance(replicates, Generated):
        stage = replicates.stage
        psu_totals = sum_rows(matrix.T * sample.weights[:, None], stage.cluster, stage.n_clusters)
        return lambda chosen: replicates.factors(chosen) @ psu_totals
    return lambda chosen: np.array([matrix @ replicates.columns[r] for r in chosen])
