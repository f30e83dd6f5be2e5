"""The tuned path for linearizing a fit with no step before it: its sums, and their slopes."""

import jax
import jax.numpy as jnp

from ...design import Ints, Matrix
from ...rows import Chain, Rows
from ...runtime import Array, kernel, to_host
from ..program import Program
from .segments import Segments


def fit_totals(chain: Chain, program: Program, terms: int, source: int, cell: Ints) -> Matrix:
    segments = Segments(program.view, cell, int(cell.max()) + 1)
    found = _slopes_and_totals(program, chain.sample.weights, segments.of_row, len(segments))
    return segments.spread(segments.times(*to_host(found)))


@kernel(3, quick_up_to=2**26, unoptimized_up_to=2**19)
def _slopes_and_totals(
    program: Program, weights: Array, segment: Array, count: int
) -> tuple[jax.Array, jax.Array]:
    rows = Rows.of((weights,))
    slopes, sums = program.slopes(rows), program.view.bind(rows)
    totals = sums.by_segment(lambda row: jnp.hstack(slopes.flat(row)), segment, count)
    return jnp.concatenate(slopes.matrices, axis=2), totals
