"""The tuned path for generated replicates of a fit that sees the rows through fixed totals."""

from __future__ import annotations

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from ...design.sample import Sample
from ...rows.rows import Rows
from ...runtime.arrays import Array
from ...runtime.compile import kernel
from ...solve.solver import Mode, Solver
from ..program import Program, Run, domain_status
from .segments import Segments


class PsuTotals(eqx.Module):
    """F as a function of a factor for each PSU. It no longer passes over the rows."""

    program: Program
    totals: list[Any]  # for each sum that the estimator takes, and then Σw: PSUs × domains × …

    def run(self, factors: tuple[Array, ...], mode: Mode) -> Run:
        program = self.program
        *totals, size = jax.tree.map(lambda x: jnp.tensordot(factors[0], x, 1), self.totals)
        pending = iter(totals)
        sums = program.view.bind(Rows.of((jnp.zeros(len(program.view.inside)),)))
        # The compiler drops the real sums, since nothing uses them.
        sums = dataclasses.replace(sums, observer=lambda *_: next(pending))
        solver = Solver(mode, program.tape, is_estimator=True)
        value = program.estimator(sums, solver)
        no_failures = jnp.zeros(len(program.pipeline.steps), dtype=jnp.int32)
        return Run(value, domain_status(solver, len(value)), no_failures).within(size != 0)


def psu_totals(sample: Sample, program: Program) -> PsuTotals | None:
    """For a plain chain. None if the totals move with the fit, or are no fewer than the rows."""
    psus, view = sample.psus, program.view
    if (
        not program.estimator.has_fixed_terms
        or psus.n_clusters * view.count > len(psus.cluster) / 2
    ):
        return None
    segment = Segments(view, psus.cluster, psus.n_clusters).of_row
    return PsuTotals(program, _totals(program, sample.weights, segment, psus.n_clusters))


@kernel(3)
def _totals(program: Program, weights: Array, segment: Array, psus: int) -> list[Any]:
    rows, count = Rows.of((weights,)), program.view.count
    functions = [*program.sums_taken(rows)[0], lambda _: jnp.ones(())]
    totals = program.view.bind(rows).by_segment(
        lambda row: [function(row) for function in functions], segment, psus * count
    )
    return jax.tree.map(lambda x: x.reshape(psus, count, *x.shape[1:]), totals)
