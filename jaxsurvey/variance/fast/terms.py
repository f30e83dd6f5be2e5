"""The two small kernels of a function of totals: each row's terms, and the estimates from totals.

Their shapes are padded and hold nothing of the design, so most estimates of one kind share them.
"""

from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np

from ...design import Floats
from ...rows import Row, View
from ...runtime import Array, bucket, kernel, memory_budget, padded, to_host
from ..program import AbstractTotals
from .blocks import stretch

_CHUNK = 2**15  # rows
_MOST_NUMBERS = 2**22  # in a chunk
_FEW_TERMS = 2**6  # With more, the slopes of the padding would cost more than a kernel.


def count_terms(estimator: AbstractTotals, view: View) -> int:
    """The length of `terms_and_size`."""
    return int(jax.eval_shape(AbstractTotals.terms_and_size, estimator, view.one_row()).size)


class RowTerms:
    """`terms_and_size` for the rows of a view that `is_fixed`, and 0 outside its domains."""

    def __init__(self, estimator: AbstractTotals, view: View, length: int) -> None:
        self._estimator, self._view, self._size = estimator, view, bucket(length)
        rows, inside = view.frozen, np.asarray(view.inside)
        if rows.place is None:
            rows = rows._replace(place=np.zeros(len(inside), dtype=np.int32))
        self._rows = rows, inside
        if self._size > _CHUNK:
            room = min(_MOST_NUMBERS, memory_budget() // 256) // self.width
            self._size = min(_CHUNK, 1 << max(room, 1).bit_length() - 1)
        self.chunks = [slice(k, min(k + self._size, length)) for k in range(0, length, self._size)]

    @cached_property
    def width(self) -> int:
        return count_terms(self._estimator, self._view)

    def __getitem__(self, chunk: slice) -> Floats:
        given = jax.tree.map(partial(stretch, chunk, self._size), self._rows)
        return np.asarray(_terms(self._estimator, *given))[: chunk.stop - chunk.start]

    def all(self) -> Floats:
        return np.concatenate([self[chunk] for chunk in self.chunks])


def finished(estimator: AbstractTotals, totals: Floats) -> Floats:
    """From replicates × domains × `terms_and_size` totals to their estimates."""
    count = len(totals) * totals.shape[1]
    domain = np.arange(bucket(count)) % totals.shape[1]
    values = _finish(estimator, padded(totals.reshape(count, -1), len(domain), 1), domain)
    return np.array(values)[:count].reshape(*totals.shape[:2], -1)


def finished_with_slopes(estimator: AbstractTotals, totals: Floats) -> tuple[Floats, Floats]:
    """For domains × `terms_and_size` totals, the estimates and their derivatives in the totals."""
    count = len(totals)
    room = bucket(count) if totals.shape[1] <= _FEW_TERMS else count
    value, slopes = to_host(_finish_with_slopes(estimator, padded(totals, room, 1)))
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
