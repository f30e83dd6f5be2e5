"""What Rubin's rules need to know about the copies of a multiply imputed sample.

Reference: Barnard and Rubin (1999), Biometrika 86, 948-955.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..design import Floats, Ints


class Copies(NamedTuple):
    """The estimates of the m copies. Only their differences matter."""

    values: Floats  # copies × rows

    def take(self, rows: Ints) -> Copies:
        return Copies(self.values[:, rows])

    def mapped(self, slopes: Floats) -> Copies:
        """Those of functions of the estimates, which have a row of `slopes` each."""
        return Copies(np.nan_to_num(self.values - self.values[0]) @ slopes.T)

    def missing_information(self, variance: Floats) -> Floats:
        """λ = (1 + 1/m)B/T, given the whole variance T."""
        moves = self.values - self.values[0]  # exactly 0 where the copies agree
        added = (1 + 1 / len(moves)) * moves.var(axis=0, ddof=1)
        with np.errstate(all="ignore"):
            return np.where(added == 0, 0 * variance, np.minimum(added / variance, 1))

    def df(self, variance: Floats, complete: Floats) -> Floats:
        """1/df = λ²/(m − 1) + (ν + 3)/((ν + 1) ν (1 − λ)), with ν the complete-data df.

        ν stays where the copies agree. A census has no W to estimate, so it gets m − 1.

        >>> copies = Copies(np.array([[0.0, 1, 0], [2, 1, 2]]))
        >>> print(copies.df(np.array([6.0, 3, 3]), np.full(3, 5.0)))
        [1.27659574 5.         1.        ]
        """
        share, m = self.missing_information(variance), len(self.values)
        with np.errstate(all="ignore"):
            observed = (complete + 1) / (complete + 3) * complete * (1 - share)
            df = 1 / (share**2 / (m - 1) + np.where(share < 1 - 1e-12, 1 / observed, 0))
        return np.where((share > 0) & (complete > 0) & np.isfinite(df), df, complete)
