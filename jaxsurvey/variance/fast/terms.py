"""The two small kernels of a function of totals: each row's terms, and the estimates from totals.

Their shapes are padded and hold nothing of the design, so most estimates of one kind share them.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ...design import Floats
from ...rows import Row, View
from ...runtime import Array, bucket, kernel, memory_budget, padded, to_host, tracked
from ..program import AbstractTotals

_CHUNK = 2**15  # rows
_MOST_NUMBERS = 2**22  # in a chunk


def count_terms(estimator: AbstractTotals, view: View) -> int:
    """The length of `terms_and_size`."""
    return int(jax.eval_shape(AbstractTotals.terms_and_size, estimator, view.one_row()).size)


def term_chunks(
    estimator: AbstractTotals, view: View, length: int, activity: str
) -> Iterator[tuple[slice, Floats]]:
    """`terms_and_size` for the rows of a view that `is_fixed`, and 0 outside its domains."""
    inside, rows, size = np.asarray(view.inside), view.frozen, bucket(length)
    if rows.place is None:
        rows = rows._replace(place=np.zeros(len(inside), dtype=np.int32))
    if size > _CHUNK:
        room = min(_MOST_NUMBERS, memory_budget() // 256) // count_terms(estimator, view)
        size = min(_CHUNK, 1 << max(room, 1).bit_length() - 1)
    starts = range(0, length, size)
    for start in tracked(starts, activity):
        part = slice(start, min(start + size, length))
        chunk = jax.tree.map(partial(_stretch, part, size), (rows, inside))
        yield part, np.asarray(_terms(estimator, *chunk))[: part.stop - start]


def _stretch(part: slice, size: int, values: NDArray[Any]) -> NDArray[Any]:
    own = values[part]
    return own if len(own) == size else padded(own, size, own[0])


def row_terms(estimator: AbstractTotals, view: View, length: int) -> Floats:
    """The same for all rows at once."""
    parts = [terms for _, terms in term_chunks(estimator, view, length, "Totals")]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def finished(estimator: AbstractTotals, totals: Floats) -> Floats:
    """From replicates × domains × `terms_and_size` totals to their estimates."""
    count = len(totals) * totals.shape[1]
    domain = np.arange(bucket(count)) % totals.shape[1]
    values = _finish(estimator, padded(totals.reshape(count, -1), len(domain), 1), domain)
    return np.array(values)[:count].reshape(*totals.shape[:2], -1)


def finished_with_slopes(estimator: AbstractTotals, totals: Floats) -> tuple[Floats, Floats]:
    """For domains × `terms_and_size` totals, the estimates and their derivatives in the totals."""
    count = len(totals)
    value, slopes = to_host(_finish_with_slopes(estimator, padded(totals, bucket(count), 1)))
    value = value[:count]
    # A domain that fails is reported later. Its slopes must not spoil the variance of the others.
    return value, np.where(np.isfinite(value.sum(axis=1))[:, None, None], slopes[:count], 0)


@kernel(only_moves=True)
def _terms(estimator: AbstractTotals, rows: Row, inside: Array) -> jax.Array:
    return jnp.where(inside[:, None], jax.vmap(estimator.terms_and_size)(rows), 0)


@kernel()
def _finish(estimator: AbstractTotals, totals: Array, domain: Array) -> jax.Array:
    return estimator.finish_or_nan(totals, domain)


@kernel()
def _finish_with_slopes(estimator: AbstractTotals, totals: Array) -> tuple[jax.Array, jax.Array]:
    def finish(total: jax.Array, domain: jax.Array) -> tuple[jax.Array, jax.Array]:
        value = estimator.finish(total[:-1], domain)
        return value, value

    slopes, value = jax.vmap(jax.jacfwd(finish, has_aux=True))(totals, jnp.arange(len(totals)))
    return value, slopes
