"""Hadamard matrices by Sylvester's and Paley's constructions."""

import itertools

import numpy as np
from numpy.typing import NDArray

from .codes import Ints

_DOUBLER = np.array([[1, 1], [1, -1]], dtype=np.int8)


def hadamard(least: int) -> NDArray[np.int8]:
    """The smallest such matrix of order `least` or more, with ones in its first row and column.

    >>> len(hadamard(9)), len(hadamard(80)), len(hadamard(89))
    (12, 80, 96)
    """
    found = (_of_order(order) for order in itertools.count(least))
    matrix = next(matrix for matrix in found if matrix is not None)
    matrix = matrix * matrix[:1]
    return matrix * matrix[:, :1]


def _of_order(order: int) -> NDArray[np.int8] | None:
    if order <= 2:
        return _DOUBLER[:order, :order]
    if order % 4:
        return None
    if (half := _of_order(order // 2)) is not None:
        return np.kron(_DOUBLER, half)
    if (core := _conference(order - 1)) is not None:
        return core + np.eye(order, dtype=np.int8)
    if order % 8 == 4 and (core := _conference(order // 2 - 1)) is not None:
        zero = np.array([[1, -1], [-1, -1]], dtype=np.int8)
        return np.kron(core, _DOUBLER) + np.kron(np.eye(order // 2, dtype=np.int8), zero)
    return None


def _conference(q: int) -> NDArray[np.int8] | None:
    """Paley's matrix of order q + 1, if q is a power of a prime: is a − b a square in GF(q)?"""
    prime = next(p for p in range(2, q + 1) if q % p == 0)
    degree = round(np.log(q) / np.log(prime))
    if prime**degree != q:
        return None
    places = prime ** np.arange(degree)
    digits = np.arange(q)[:, None] // places % prime
    character = np.full(q, -1, dtype=np.int8)
    character[_squares(digits, prime) @ places] = 1
    character[0] = 0
    matrix = np.ones((q + 1, q + 1), dtype=np.int8)
    for a in range(q):
        matrix[a + 1, 1:] = character[(digits[a] - digits) % prime @ places]
    matrix[0, 0] = 0
    matrix[1:, 0] = 1 if q % 4 == 1 else -1
    return matrix


def _squares(digits: Ints, prime: int) -> Ints:
    """The nonzero squares: the even powers of x, modulo a polynomial in which x generates all."""
    for reduction in digits[digits[:, 0] > 0]:
        powers = [digits[1]]
        while True:
            last = powers[-1]
            power = (np.append(0, last[:-1]) + last[-1] * reduction) % prime
            if (power == digits[1]).all():
                break
            powers.append(power)
        if len(powers) == len(digits) - 1:
            return np.array(powers[::2])
    raise AssertionError("Every finite field has a generator.")
