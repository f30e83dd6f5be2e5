"""The tuned path for replicates of a function of totals: matrix products, and no `vmap` of F."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ..design.codes import Floats, Ints, starts
from ..design.generated import Generated
from ..design.replicates import Supplied
from .arrays import Array, empty, segment_sum
from .batches import even_size, gathered
from .chain import Chain
from .linearize import Segments
from .options import current
from .program import AbstractTotals, Program
from .progress import tracked
from .row import Row
from .rows import Rows

_CHUNK = 2**15  # rows
_BLOCK = 2**7  # rows of one domain


def replicate_totals(chain: Chain, program: Program) -> Floats:
    """The replicates × domains × terms estimates of a plain chain."""
    replicates, estimator = chain.sample.replicates, program.estimator
    assert replicates is not None and isinstance(estimator, AbstractTotals)
    if isinstance(replicates, Supplied):
        return np.array(_finish(estimator, _supplied_totals(program, replicates)))
    return _from_psus(program, chain.sample.weights, replicates)


def _terms(estimator: AbstractTotals, row: Row) -> jax.Array:
    """The estimator's terms after a 1, whose total says whether a domain has weight."""
    return jnp.append(1.0, estimator.terms(row))


@jax.jit
def _finish(estimator: AbstractTotals, totals: Array) -> jax.Array:
    values = jax.vmap(estimator.finish_all)(totals[..., 1:])
    return jnp.where(estimator.defined_when_empty | (totals[..., :1] != 0), values, jnp.nan)


def _from_psus(program: Program, weights: Floats, replicates: Generated) -> Floats:
    stage, count = replicates.stage, replicates.scheme.count
    segments = Segments(program, stage.cluster, stage.n_clusters)
    room = len(segments.padded_domain)
    by_psu = segments.spread(np.asarray(_by_segment(program, weights, segments.of_row, room)))
    width = by_psu.shape[1] + (stage.n_clusters if replicates.deleted is None else 0)

    def run(chosen: Ints) -> jax.Array:
        totals = replicates.totals(by_psu, chosen).reshape(len(chosen), program.view.count, -1)
        return _finish(program.estimator, totals)

    size = even_size(count, min(current().memory // 64, 2**22) // width)
    return gathered(run, np.arange(count), size, "Replicates")


@partial(jax.jit, static_argnums=3)
def _by_segment(program: Program, weights: Array, segment: Array, count: int) -> jax.Array:
    assert isinstance(program.estimator, AbstractTotals)
    sums = program.view.bind(Rows.of((weights,)))
    return sums.by_segment(partial(_terms, program.estimator), segment, count)


def _supplied_totals(program: Program, replicates: Supplied) -> Floats:
    """One pass over the replicate weights, in chunks of rows that are sorted into blocks."""
    view, columns = program.view, replicates.columns
    n, count = len(columns[0]), view.count
    chunk = even_size(n, min(_CHUNK, current().memory // (64 * len(columns))))
    block = min(_BLOCK, 1 << max(0, (chunk // (4 * count)).bit_length() - 1))
    length = (chunk // block + count) * block
    inside = np.asarray(view.inside)
    place = None if view.frozen.place is None else np.asarray(view.frozen.place)
    dtype = np.result_type(*{column.dtype for column in columns})
    # While the kernel reads one buffer, the host fills the other.
    buffers = [empty((len(columns), length), dtype) for _ in range(2)]
    estimator, table = jax.device_put((program.estimator, view.frozen))
    totals, pending = np.zeros(()), np.zeros(())
    for turn, start in enumerate(tracked(range(0, n, chunk), "Replicates")):
        rows = start + np.flatnonzero(inside[start : min(n, start + chunk)])
        position, real = _blocks(rows, place, count, block, length)
        buffer = buffers[turn % 2]
        for column, target in zip(columns, buffer, strict=True):
            if column.dtype == dtype:
                column.take(position, out=target, mode="wrap")  # "raise" would buffer `out`.
            else:
                target[:] = column[position]
        totals = totals + np.asarray(pending)
        pending = _chunk_totals(estimator, table, position.reshape(-1, block), real, buffer, count)
    return (totals + np.asarray(pending)).swapaxes(0, 1)


def _blocks(
    rows: Ints, place: Ints | None, count: int, block: int, length: int
) -> tuple[Ints, Array]:
    """Lay rows out so that each block holds one domain, and mark the slots that are used."""
    slots = np.arange(len(rows))
    if place is not None:
        domain = place[rows].astype(np.min_scalar_type(count))  # NumPy radix-sorts small types.
        sizes = np.bincount(domain, minlength=count)
        rows = rows[np.argsort(domain, kind="stable")]
        slots += np.repeat(starts(-(-sizes // block) * block) - starts(sizes), sizes)
    position, real = np.zeros(length, dtype=np.intp), np.zeros(length, dtype=bool)
    position[slots], real[slots] = rows, True
    return position, real


@partial(jax.jit, static_argnums=5)
def _chunk_totals(
    estimator: AbstractTotals,
    table: Row,
    position: Array,
    real: Array,
    weights: Array,
    count: int,
) -> jax.Array:
    rows = jax.tree.map(lambda column: column[position], table)
    terms = jax.vmap(
        jax.vmap(partial(_terms, estimator), axis_size=position.shape[1]), axis_size=len(position)
    )(rows)
    terms = jnp.where(real.reshape(*position.shape, 1), terms, 0)
    weights = weights.astype(float).reshape(-1, *position.shape)
    if rows.place is None:
        return jnp.einsum("rbk,bkt->rt", weights, terms)[None]
    return segment_sum(jnp.einsum("rbk,bkt->brt", weights, terms), rows.place[:, 0], count)
