"""zᵢ = wᵢ ∂F/∂wᵢ by autodiff, summed over the cells that the design needs."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from ..design.codes import Floats, Ints, ranks
from ..design.variance import Matrix
from .arrays import Array, bucket, index, padded, take
from .batches import batch_size, gathered, resident
from .chain import Chain
from .program import Program
from .rows import Rows
from .solver import Mode

_DENSE_ENTRIES = 2**23


def influence(
    chain: Chain, program: Program, terms: int, source: int, cell: Ints, count: int
) -> Matrix:
    """The cells × (domains · terms) totals of z, for the weights of `chain.samples[source]`."""
    if not (chain.is_plain and program.estimator.uses_sums):
        return differentiate(chain, program, terms, source, cell, count)
    segments = Segments(program, cell, count)
    z = _from_totals(program, chain.sample.weights, segments.of_row, segments.padded_domain)
    return segments.spread(np.asarray(z))


def differentiate(
    chain: Chain, program: Program, terms: int, source: int, cell: Ints, count: int
) -> Floats:
    """The general path: the derivative of F with respect to one multiplier for each cell."""
    outputs = program.view.count * terms
    forward = count < outputs
    passes = count if forward else outputs
    size = batch_size(program, passes)
    inputs = resident((program, chain.weights, index(cell, count)), passes / size)
    z = gathered(
        lambda chosen: _passes(*inputs, chosen, source, count, forward),
        np.arange(passes),
        size,
        "Linearizing",
    )
    return z if forward else z.T


@partial(jax.jit, static_argnums=(4, 5, 6))
def _passes(
    program: Program,
    weights: tuple[Array, ...],
    cell: Array,
    chosen: Array,
    source: int,
    count: int,
    forward: bool,
) -> jax.Array:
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


class Segments:
    """The pairs of a cell and a domain. A plain row belongs to one, so z is sparse in them."""

    def __init__(self, program: Program, cell: Ints, count: int) -> None:
        view = program.view
        self.shape = count, view.count
        pair = cell
        if view.frozen.place is not None:
            pair = cell * view.count + np.asarray(view.frozen.place)[: len(cell)]
        if count * view.count <= len(cell):
            self.pairs, room = np.arange(count * view.count), count * view.count
        else:
            pair, self.pairs = ranks(pair)
            room = min(len(cell), bucket(len(self.pairs)))
        self.of_row = padded(pair, len(view.inside), 0, np.int32)
        self.padded_domain = padded(self.pairs % view.count, room, 0, np.int32)

    def spread(self, values: Floats) -> Matrix:
        """Segments × terms values, as cells × (domains · terms)."""
        (cells, domains), terms = self.shape, values.shape[1]
        values = values[: len(self.pairs)]
        if len(self.pairs) == cells * domains:
            return values.reshape(cells, -1)
        if cells * domains * terms <= _DENSE_ENTRIES:
            grid = np.zeros((cells * domains, terms))
            grid[self.pairs] = values
            return grid.reshape(cells, -1)
        cell, domain = np.divmod(self.pairs, domains)
        columns = (domain[:, None] * terms + np.arange(terms)).ravel()
        ends = np.searchsorted(cell, np.arange(cells + 1)) * terms
        return sparse.csr_array((values.ravel(), columns, ends), (cells, domains * terms))


@jax.jit
def _from_totals(program: Program, weights: Array, segment: Array, domain: Array) -> jax.Array:
    """The tuned path: total each sum by segment first, then apply the small function's slopes."""
    rows = Rows.of((weights,))
    function, slopes = program.slopes(rows)
    totals = program.view.bind(rows).by_segment(function, segment, len(domain))
    if program.view.count == 1:
        return totals @ slopes[0].T
    return jax.lax.map(lambda x: slopes[x[0]] @ x[1], (domain, totals), batch_size=2**12)
