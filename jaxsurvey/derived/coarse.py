"""Fewer residuals for the hidden rows of a random regression, before they are expanded.

Those rows serve the variance alone, and pair each recipient with every respondent's residual.
Neighbouring residuals are merged at their weighted mean, which moves with them. That is exact
for a linear function of the item, and right to first order in the width of a bin for any other.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import final

import equinox as eqx
import numpy as np
from jaxtyping import Int

from ..design import crossed, firsts, starts
from ..rows import AbstractStep, Chain, Change, Description, Role, Rows
from ..runtime import Array, divide, index, padded, segment_sum
from ..solve import Solver

_MOST_PAIRS = 2**17
_BINS = 48


@final
class _Merge(AbstractStep):
    bin: Int[Array, " donors"]
    place: int = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        old = rows.donations[self.place]
        assert old.offset is not None
        fraction, chance, total = (
            segment_sum(x, self.bin, len(self.bin))
            for x in (old.fraction, old.chance, old.fraction * old.offset)
        )
        offset = divide(total, fraction, solver.frozen(divide(total, fraction)))
        new = dataclasses.replace(old, fraction=fraction, chance=chance, offset=offset)
        return rows.replace(donations=tuple(new if x is old else x for x in rows.donations))


def merge_residuals(chain: Chain, names: Sequence[str]) -> Chain:
    for place, pool in enumerate(chain.table.pools):
        donation, real = chain.table.rows.donations[place], np.flatnonzero(pool.donor_group >= 0)
        if pool.role is not Role.CORRECT or donation.offset is None or donation.affinity:
            continue
        group = pool.donor_group[real]
        sizes = np.bincount(group, minlength=pool.n_groups)
        pairs = sizes[pool.group[pool.recipients(names) & chain.table.active]].sum()
        # Beside a negative weight, a bin's mean could lie anywhere.
        if pairs <= _MOST_PAIRS or (np.asarray(donation.chance) < 0).any():
            continue
        order = np.lexsort((np.asarray(donation.offset)[real], group))
        rank = np.argsort(order) - starts(sizes)[group]
        bins = np.full(len(pool.donor_group), -1)
        bins[real], count = crossed([group, rank * _BINS // sizes[group]], len(real))
        donor_group = padded(group[firsts(bins[real], count)], len(bins), -1)
        merged = dataclasses.replace(pool, donor_group=donor_group, donor=np.full(len(bins), -1))
        step = _Merge(index(bins, len(bins)), place)
        chain = chain.then(step, Description(), Change(replaced={place: merged}))
    return chain
