"""zᵢ = wᵢ ∂F/∂wᵢ by autodiff, summed over the cells that the design needs."""

import jax
import jax.numpy as jnp
import numpy as np

from ..design.codes import Floats, Ints
from ..design.variance import Matrix
from ..rows.chain import Chain
from ..rows.rows import Rows
from ..runtime.arrays import Array, index, take, to_host
from ..runtime.batches import batch_size
from ..runtime.compile import kernel
from ..runtime.devices import run_shared
from ..solve.solver import Mode
from .fast.segments import Segments
from .program import Program


def influence(
    chain: Chain, program: Program, terms: int, source: int, cell: Ints, count: int
) -> Matrix:
    """The cells × (domains · terms) totals of z, for the weights of `chain.samples[source]`."""
    if not (chain.is_plain and program.estimator.uses_sums):
        return _differentiate(chain, program, terms, source, cell, count)
    segments = Segments(program.view, cell, count)
    found = _slopes_and_totals(program, chain.sample.weights, segments.of_row, len(segments))
    return segments.spread(segments.times(*to_host(found)))


def _differentiate(
    chain: Chain, program: Program, terms: int, source: int, cell: Ints, count: int
) -> Floats:
    """The general path: the derivative of F with respect to one multiplier for each cell."""
    outputs = program.view.count * terms
    forward = count < outputs
    passes = count if forward else outputs
    z = run_shared(
        _passes,
        (program, chain.weights, index(cell, count)),
        np.asarray,
        (source, count, forward),
        np.arange(passes),
        batch_size(program, passes),
        "Linearizing",
    )
    return z if forward else z.T


@kernel(2, 3, 4)
def _passes(
    inputs: tuple[Program, tuple[Array, ...], Array],
    chosen: Array,
    source: int,
    count: int,
    forward: bool,
) -> jax.Array:
    program, weights, cell = inputs

    def estimate(multiplier: jax.Array) -> jax.Array:
        moved = weights[source] * take(multiplier, cell)
        return program.value(
            (*weights[:source], moved, *weights[source + 1 :]), Mode.TANGENT
        ).ravel()

    ones = jnp.ones(count)
    if forward:
        return jax.vmap(lambda j: jax.jvp(estimate, (ones,), (jax.nn.one_hot(j, count),))[1])(
            chosen
        )
    value, pull_back = jax.vjp(estimate, ones)
    return jax.vmap(lambda j: pull_back(jax.nn.one_hot(j, len(value)))[0])(chosen)


@kernel(3)
def _slopes_and_totals(
    program: Program, weights: Array, segment: Array, count: int
) -> tuple[jax.Array, jax.Array]:
    """The tuned path for a fit with no step before it: its sums by segment, and their slopes."""
    rows = Rows.of((weights,))
    function, slopes = program.slopes(rows)
    return slopes, program.view.bind(rows).by_segment(function, segment, count)
