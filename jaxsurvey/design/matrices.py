"""Sums and products of matrices that may be dense or sparse."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .codes import Floats, Ints

Matrix: TypeAlias = "Floats | sparse.csr_array[Any]"


def dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def sum_rows(matrix: Any, group: Ints, count: int) -> Any:
    """Sum the rows of a dense or sparse matrix by group."""
    length = len(group)
    adder = sparse.csc_array((np.ones(length), group, np.arange(length + 1)), (count, length))
    total = adder @ matrix
    return total if isinstance(total, np.ndarray) else total.tocsr()


def inner(left: Any, right: Any, diagonal: bool) -> Floats:
    """leftᵀ right for dense or sparse matrices, or only its diagonal."""
    if not diagonal:
        return dense(left.T @ right)
    if isinstance(left, np.ndarray):
        return np.einsum("ik,ik->k", left, right)
    return np.asarray((left * right).sum(axis=0))
