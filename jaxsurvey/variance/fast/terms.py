"""The two small kernels of a function of totals: each row's terms, and the estimates from totals.

Their shapes are padded and hold nothing of the design, so most estimates of one kind share them.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ...design import Floats
from ...rows import Row, View
from ...runtime import Array, bucket, kernel, padded, to_host
from ..program import AbstractTotals

_CHUNK = 2**15  # rows


def count_terms(estimator: AbstractTotals, view: View) -> int:
    """The length of `terms_and_size`."""
    return int(jax.eval_shape(AbstractTotals.terms_and_size, estimator, view.one_row()).size)


def row_terms(estimator: AbstractTotals, view: View) -> Floats:
    """`terms_and_size` for each row of a view that `is_fixed`, and 0 outside its domains."""
    inside, rows = np.asarray(view.inside), view.frozen
    if rows.place is None:
        rows = rows._replace(place=np.zeros(len(inside), dtype=np.int32))
    size, parts = min(bucket(len(inside)), _CHUNK), []
    for start in range(0, len(inside), size):
        chunk = jax.tree.map(lambda x, k=start: padded(x[k : k + size], size, x[k]), rows)
        parts.append(_terms(estimator, chunk, padded(inside[start : start + size], size)))
    return np.concatenate(parts)[: len(inside)]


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


@kernel()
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
