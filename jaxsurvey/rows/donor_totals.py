"""A pool turned round: the weight that its recipients put on each donor value, by domain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..design import Bools, Floats, Ints, crossed, firsts, members, sum_by
from ..runtime import Array, bucket, kernel, memory_budget, padded
from .pairs import Tiles, plan_tiles
from .table import Table

_BYTES_EACH = 256  # of an entry, with the sorting that follows


class DonorWeights(NamedTuple):
    donor_value: Ints
    domain: Ints
    weight: Floats


def donor_weights(table: Table, place: int, recipients: Bools, domain: Ints) -> DonorWeights | None:
    """At the design weights. None if the values depend on the recipient, or are too many."""
    pool, donation = table.pools[place], table.rows.donations[place]
    if donation.shift is not None:
        return None
    rows = np.flatnonzero(recipients)
    kind, count = crossed([pool.group[rows], domain[rows]], len(rows))
    example = rows[firsts(kind, count)]
    donor_group = np.where(pool.donor_group < 0, pool.n_groups, pool.donor_group)
    size = int(np.bincount(donor_group, minlength=pool.n_groups)[pool.group[example]].sum())
    if size * _BYTES_EACH > memory_budget():
        return None
    asker, donor_value = members(donor_group, pool.n_groups + 1, pool.group[example])
    weight = np.asarray(donation.weight)
    if donation.affinity:
        of_donors = jax.tree.map(lambda x: _chosen(x, donor_value), donation.of_donors)
        own, donated = jax.tree.map(lambda x: _chosen(x, rows), (donation.own, weight))
        tiles = plan_tiles(asker, kind, count)
        taken = np.asarray(_attracted(tiles, of_donors, own, donated, donation.affinity))[:size]
    else:
        taken = sum_by(kind, weight[rows], count)[asker]
    return DonorWeights(
        donor_value, domain[example][asker], taken * np.asarray(donation.fraction)[donor_value]
    )


def _chosen(values: Array, places: Ints) -> Array:
    return padded(np.asarray(values)[places], bucket(len(places)))


@kernel(4)
def _attracted(
    tiles: Tiles, of_donors: Any, own: Any, weight: Array, affinity: Callable[[Any, Any], jax.Array]
) -> Any:
    return tiles.sum(lambda theirs, mine: affinity(mine, theirs), of_donors, own, weight)
