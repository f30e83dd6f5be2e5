"""Which columns of a matrix add nothing to the ones before them."""

import contextlib

import numpy as np

from .codes import Bools, Floats


def independent_columns(gram: Floats, tolerance: float = 1e-10) -> Bools:
    """From XᵀX: the columns that keep more than `tolerance` of their square, given earlier ones.

    >>> x = np.array([[1.0, 2.0, 0.0], [1.0, 2.0, 1.0]])
    >>> independent_columns(x.T @ x)
    array([ True, False,  True])
    """
    size = len(gram)
    with contextlib.suppress(np.linalg.LinAlgError):  # LAPACK settles the usual case at once.
        if (np.diag(np.linalg.cholesky(gram)) ** 2 > tolerance * np.diag(gram)).all():
            return np.ones(size, dtype=bool)
    factor = np.zeros((size, size))
    kept = np.zeros(size, dtype=bool)
    rank = 0
    for j in range(size):
        rest = gram[j, j:] - factor[:rank, j] @ factor[:rank, j:]
        if rest[0] > tolerance * gram[j, j]:
            factor[rank, j:] = rest / np.sqrt(rest[0])
            kept[j] = True
            rank += 1
    return kept
