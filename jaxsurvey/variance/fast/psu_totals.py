"""The tuned path for generated replicates of a fit that sees the rows through fixed totals."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from ...design import Generated
from ...rows import Chain, Rows
from ...runtime import Array, batch_size, kernel
from ...solve import Mode, Solver
from ..program import Program, Run, domain_status
from ..replication import run_replicates
from .segments import Segments


class PsuTotals(eqx.Module):
    """F as a function of a factor for each PSU. It no longer passes over the rows."""

    program: Program
    totals: list[Any]  # for each sum that the estimator takes, and then Σw: PSUs × domains × …

    def run(self, factors: Array, mode: Mode) -> Run:
        program = self.program
        *totals, size = jax.tree.map(lambda x: jnp.tensordot(factors, x, 1), self.totals)
        pending = iter(totals)
        rows = Rows.of((jnp.zeros(len(program.view.inside)),))
        # The compiler drops the real sums, since nothing uses them.
        sums = program.view.sums(rows, observer=lambda _: next(pending))
        solver = Solver(mode, program.tape, is_estimator=True)
        value = program.estimator(sums, solver)
        no_failures = jnp.zeros(len(program.pipeline.steps), dtype=jnp.int32)
        return Run(value, domain_status(solver.statuses, len(value)), no_failures).within(size != 0)


def psu_totals(chain: Chain, program: Program, source: int) -> Run:
    sample, psus = chain.sample, chain.sample.psus
    assert isinstance(sample.replicates, Generated)
    segment = Segments(program.view, psus.cluster, psus.n_clusters).of_row
    function = PsuTotals(program, _totals(program, sample.weights, segment, psus.n_clusters))
    size = batch_size(function.totals, sample.replicates.scheme.count)
    return run_replicates(chain, source, function, sample.replicates.factors, size)


@kernel(3)
def _totals(program: Program, weights: Array, segment: Array, psus: int) -> list[Any]:
    rows, count = Rows.of((weights,)), program.view.count
    functions = [*(x.function for x in program.sums_taken(rows)), lambda _: jnp.ones(())]
    totals = program.view.bind(rows).by_segment(
        lambda row: [function(row) for function in functions], segment, psus * count
    )
    return jax.tree.map(lambda x: x.reshape(psus, count, *x.shape[1:]), totals)
