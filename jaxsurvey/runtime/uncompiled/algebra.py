"""JAX's matrix products and factorizations, in NumPy. Where LAPACK raises, XLA takes over."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

_PRODUCTS_IN_A_NANOSECOND = 8


def _product(left: Any, right: Any, *, dimension_numbers: Any, preferred_element_type: Any) -> Any:
    summed, batch = dimension_numbers
    if preferred_element_type is not None:  # Flags and small integers are added up in this type.
        kind = np.result_type(left, right, preferred_element_type)
        left, right = left.astype(kind, copy=False), right.astype(kind, copy=False)
    (a, rows), (b, columns) = map(_as_matrices, (left, right), batch, summed)
    product = a * b.mT if a.shape[2] == 1 else a @ b.mT
    return product.reshape([left.shape[axis] for axis in batch[0]] + rows + columns)


def _as_matrices(x: Any, batch: Sequence[int], summed: Sequence[int]) -> tuple[Any, list[int]]:
    """As batch × free × summed, with the lengths of the free axes."""
    free = [axis for axis in range(x.ndim) if axis not in (*batch, *summed)]
    shape = [math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
    matrices = x.transpose((*batch, *free, *summed)).reshape(shape)
    suits_blas = matrices.flags.c_contiguous or matrices.mT.flags.c_contiguous
    return matrices if suits_blas else matrices.copy(), [x.shape[axis] for axis in free]


def product_work(left: Sequence[int], result: Sequence[int], dimension_numbers: Any) -> float:
    summed, batch = (math.prod(left[axis] for axis in axes[0]) for axes in dimension_numbers)
    return math.prod(result) * summed / _PRODUCTS_IN_A_NANOSECOND + 50 * batch


def _cholesky(a: Any) -> Any:
    return np.linalg.cholesky(a)


def _eigh(a: Any, *, lower: bool) -> tuple[Any, ...]:
    return tuple(np.linalg.eigh(a, "L" if lower else "U"))[::-1]


def _svd(a: Any, *, full_matrices: bool, compute_uv: bool) -> tuple[Any, ...]:
    left, values, right = np.linalg.svd(a, full_matrices)
    return (values, left, right) if compute_uv else (values,)


def _qr(a: Any, *, full_matrices: bool, pivoting: bool) -> tuple[Any, ...]:
    assert not pivoting
    return tuple(np.linalg.qr(a, "complete" if full_matrices else "reduced"))


def _lu(a: Any) -> tuple[Any, ...]:
    factors, pivots = np.empty_like(a), np.empty((*a.shape[:-2], min(a.shape[-2:])), dtype=int)
    orders = np.empty(a.shape[:-1], dtype=int)
    for at in np.ndindex(a.shape[:-2]):
        factors[at], pivots[at], _ = lapack.dgetrf(a[at])
        order = list(range(a.shape[-2]))
        for row, other in enumerate(pivots[at]):
            order[row], order[other] = order[other], order[row]
        orders[at] = order
    return factors, pivots, orders


def _triangular_solve(
    a: Any, b: Any, *, left_side: bool, lower: bool, transpose_a: bool, unit_diagonal: bool
) -> Any:
    """By substitution, a row at a time for all the matrices at once."""
    if transpose_a == left_side:
        a, lower = a.mT, not lower
    x, size = (b if left_side else b.mT).copy(), a.shape[-1]
    for row in range(size) if lower else reversed(range(size)):
        own, known = slice(row, row + 1), slice(row) if lower else slice(row + 1, size)
        x[..., own, :] -= a[..., own, known] @ x[..., known, :]
        if not unit_diagonal:
            x[..., own, :] /= a[..., own, own]
    return x if left_side else x.mT


_FACTORS: dict[str, Callable[..., Any]] = {
    "cholesky": _cholesky,
    "eigh": _eigh,
    "svd": _svd,
    "qr": _qr,
    "lu": _lu,
    "triangular_solve": _triangular_solve,
}
RULES = _FACTORS | {"dot_general": _product}
WORK: dict[str, float] = dict.fromkeys(_FACTORS, 200)
