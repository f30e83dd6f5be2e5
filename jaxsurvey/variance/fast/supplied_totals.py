"""Totals by domain under every supplied replicate weight, in one pass over those weights."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ...design import Bools, Floats, Ints, Supplied, starts
from ...rows import Row, View
from ...runtime import (
    Array,
    empty,
    even_size,
    kernel,
    memory_budget,
    segment_sum,
    shared_among_cores,
    tracked,
)
from ..estimation import Estimation
from ..program import AbstractTotals
from .terms import finished

_CHUNK = 2**15  # rows
_BLOCK = 2**7  # rows of one domain


def supplied_totals(estimation: Estimation, source: int) -> tuple[Floats, Floats]:
    """The domains × terms estimates, and those of each replicate."""
    sample, estimator = estimation.domains.chain.sample, estimation.totals
    assert isinstance(sample.replicates, Supplied)
    columns = [sample.weights, *sample.replicates.columns]
    values = finished(estimator, _totals(estimator, estimation.view, columns))
    return values[0], values[1:]


def _totals(estimator: AbstractTotals, view: View, columns: Sequence[NDArray[Any]]) -> Floats:
    """The weights × domains × `terms_and_size` totals.

    Each chunk of rows is sorted into blocks that hold one domain, which makes its totals one
    batched matrix product. A column of weights is converted only as its chunk is used.
    """
    n, count = len(columns[0]), view.count
    chunk = even_size(n, min(_CHUNK, memory_budget() // (64 * len(columns))))
    block = min(_BLOCK, 1 << max(0, (chunk // (4 * count)).bit_length() - 1))
    blocks = chunk // block + count
    # While the kernel reads one buffer, the host fills the other.
    buffers = [empty((blocks, len(columns), block)) for _ in range(2)]
    totals, pending = np.zeros(()), np.zeros(())
    with shared_among_cores(len(columns)) as on_each_core:
        for turn, start in enumerate(tracked(range(0, n, chunk), "Replicates")):
            part, buffer = slice(start, min(n, start + chunk)), buffers[turn % 2]
            rows = jax.tree.map(lambda column, part=part: np.asarray(column)[part], view.frozen)
            inside = np.asarray(view.inside)[part]
            position, real = _blocks(inside, rows.place, count, (blocks, block))
            on_each_core(partial(_sort_into, buffer, columns, part, position))
            rows = jax.tree.map(lambda column, at=position: column.take(at, axis=0), rows)
            totals = totals + np.asarray(pending)
            pending = _chunk_totals(estimator, rows, real, buffer, count)  # type: ignore[assignment]
    return (totals + np.asarray(pending)).swapaxes(0, 1)


def _sort_into(
    buffer: Floats, columns: Sequence[NDArray[Any]], part: slice, position: Ints, chosen: range
) -> None:
    stretch, sorted_rows = np.empty(part.stop - part.start), np.empty(position.shape)
    for r in chosen:
        stretch[:] = columns[r][part]  # Reading in order fills the cache.
        buffer[:, r] = stretch.take(position, out=sorted_rows, mode="wrap")


def _blocks(
    inside: Bools, place: NDArray[Any] | None, count: int, shape: tuple[int, int]
) -> tuple[Ints, Bools]:
    """Each slot's row, and whether the slot is used."""
    rows = np.flatnonzero(inside)
    slots = np.arange(len(rows))
    if place is not None:
        domain = place[rows].astype(np.min_scalar_type(count))  # NumPy radix-sorts small types.
        sizes = np.bincount(domain, minlength=count)
        rows = rows[np.argsort(domain, kind="stable")]
        slots += np.repeat(starts(-(-sizes // shape[1]) * shape[1]) - starts(sizes), sizes)
    position, real = np.zeros(shape, dtype=np.intp), np.zeros(shape, dtype=bool)
    position.ravel()[slots], real.ravel()[slots] = rows, True
    return position, real


@kernel(4)
def _chunk_totals(
    estimator: AbstractTotals, rows: Row, real: Array, weights: Array, count: int
) -> jax.Array:
    def terms(row: Row, used: jax.Array) -> jax.Array:
        return jnp.where(used, estimator.terms_and_size(row), 0)

    by_block = weights @ jax.vmap(jax.vmap(terms))(rows, jnp.asarray(real))
    if rows.place is None:
        return by_block.sum(axis=0, keepdims=True)
    return segment_sum(by_block, rows.place[:, 0], count)
