"""zᵢ = wᵢ ∂F/∂wᵢ by autodiff through the whole chain, summed over the design's cells."""

import jax
import jax.numpy as jnp
import numpy as np

from ..design import Floats, Ints
from ..rows import Chain
from ..runtime import Array, batch_size, index, kernel, run_shared
from ..solve import Mode
from .program import Program, with_multiplier


def differentiate(chain: Chain, program: Program, terms: int, source: int, cell: Ints) -> Floats:
    """The general path: the derivative of F with respect to one multiplier for each cell.

    It gives the cells × (domains · terms) totals of z, for the weights of `chain.samples[source]`,
    by forward or reverse mode as the cells or the estimates are fewer.
    """
    count, outputs = int(cell.max()) + 1, program.view.count * terms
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
        moved = with_multiplier(weights, source, multiplier, cell)
        return program.value(moved, Mode.TANGENT).ravel()

    ones = jnp.ones(count)
    if forward:
        return jax.vmap(lambda j: jax.jvp(estimate, (ones,), (jax.nn.one_hot(j, count),))[1])(
            chosen
        )
    value, pull_back = jax.vjp(estimate, ones)
    return jax.vmap(lambda j: pull_back(jax.nn.one_hot(j, len(value)))[0])(chosen)
