"""Totals by domain under every supplied replicate weight, in one pass over those weights."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...design import Bools, Floats, Ints, Supplied, starts, sum_rows
from ...rows import View
from ...runtime import mapped_on_cores, memory_budget, working
from ..estimation import Estimation
from .terms import RowTerms, finished

_BLOCK = 2**7  # rows of one domain
_BLOCKS_A_DOMAIN = 9  # in a chunk, at most, where there are many domains
_COLUMNS_AT_ONCE = 16


def supplied_totals(estimation: Estimation, source: int) -> tuple[Floats, Floats]:
    """The domains × terms estimates, and those of each replicate."""
    sample, estimator, view = estimation.domains.chain.sample, estimation.totals, estimation.view
    assert isinstance(sample.replicates, Supplied)
    terms = RowTerms(estimator, view, len(sample.weights))
    columns, totals, threads = [sample.weights, *sample.replicates.columns], np.zeros(()), 1
    if len(terms.chunks) > 1:
        numbers = _BLOCKS_A_DOMAIN * view.count * len(columns) * terms.width
        threads = memory_budget() // (8 * numbers)
    with working("Replicates", len(terms.chunks)) as task:
        for part in mapped_on_cores(partial(_totals, view, columns, terms), terms.chunks, threads):
            totals, task.done = totals + part, task.done + 1
    values = finished(estimator, totals)
    return values[0], values[1:]


def _totals(view: View, columns: Sequence[NDArray[Any]], rows: RowTerms, part: slice) -> Floats:
    """A chunk's weights × domains × `terms_and_size` totals.

    Its rows are sorted into blocks that hold one domain, which makes its totals one batched matrix
    product. A column of weights is converted only as it is used.
    """
    place = None if view.frozen.place is None else np.asarray(view.frozen.place)[part]
    position, real = _blocks(np.asarray(view.inside)[part], place, view.count)
    terms = np.ascontiguousarray(rows[part]).take(position, axis=0)
    terms[~real] = 0
    by_block = np.empty((len(position), len(columns), terms.shape[2]))
    stretch, weights = np.empty(part.stop - part.start), np.empty((_COLUMNS_AT_ONCE, *real.shape))
    for start in range(0, len(columns), _COLUMNS_AT_ONCE):
        some = slice(start, start + _COLUMNS_AT_ONCE)
        for column, sorted_rows in zip(columns[some], weights, strict=False):
            stretch[:] = column[part]  # Reading in order fills the cache.
            stretch.take(position, out=sorted_rows, mode="wrap")
        np.matmul(weights[: len(columns[some])].swapaxes(0, 1), terms, out=by_block[:, some])
    domain = np.zeros(len(position), dtype=int) if place is None else place[position[:, 0]]
    flat = by_block.reshape(len(domain), len(columns) * terms.shape[2])
    return sum_rows(flat, domain, view.count).reshape(view.count, len(columns), -1).swapaxes(0, 1)


def _blocks(inside: Bools, place: NDArray[Any] | None, count: int) -> tuple[Ints, Bools]:
    """Blocks × slots: each slot's row, and whether the slot is used."""
    rows = np.flatnonzero(inside)
    block = min(_BLOCK, 1 << max(0, (len(rows) // (4 * count)).bit_length() - 1))
    sizes = np.array([len(rows)])
    if place is not None:
        domain = place[rows].astype(np.min_scalar_type(count))  # NumPy radix-sorts small types.
        rows, sizes = rows[np.argsort(domain, kind="stable")], np.bincount(domain)
    room = -(-sizes // block) * block
    slots = np.arange(len(rows)) + np.repeat(starts(room) - starts(sizes), sizes)
    position, real = np.zeros(room.sum(), dtype=np.intp), np.zeros(room.sum(), dtype=bool)
    position[slots], real[slots] = rows, True
    return position.reshape(-1, block), real.reshape(-1, block)
