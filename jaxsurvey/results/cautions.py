"""Reasons to doubt an interval.

They are notes under a result, not warnings, since small samples are common and their estimates
stand. Each is worked out when it is first shown, so that estimating takes no longer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..design import Bools, Supplied
from ..rows import Domains

_FEWEST_UNITS = 25  # of a domain that takes the whole sample's degrees of freedom
BORROWED_DF = (
    f"The df are the whole sample's, too many for under {_FEWEST_UNITS} units: merge domains."
)


class Caution(NamedTuple):
    reason: str  # the cause and the way on
    rows: Callable[[], Bools]
    is_inherited: bool = True  # by differences and transformations

    def mapped(self, function: Callable[[Bools], Bools]) -> Caution:
        """The same for rows that are made from these."""
        return self._replace(rows=lambda: function(self.rows()))


def borrowed_df(domains: Domains, terms: int) -> Caution:
    """Supplied replicates and `df=` give each domain the degrees of freedom of the whole sample."""

    def rows() -> Bools:
        sample = domains.chain.sample
        is_supplied = isinstance(sample.replicates, Supplied) and not sample.df_by_psu
        few = (domains.n < _FEWEST_UNITS) & (2 * domains.n < len(sample.weights))
        return np.repeat(few & (is_supplied or sample.df is not None), terms)

    return Caution(BORROWED_DF, rows)
