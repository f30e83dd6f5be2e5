"""A pool turned round: the weight that its recipients put on each offer, by domain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..design.codes import Bools, Floats, Ints, crossed, firsts, members, sum_by
from .arrays import Array, bucket, padded
from .batches import memory_budget
from .compile import kernel
from .pairs import Tiles, plan_tiles
from .table import Table

_BYTES_EACH = 256  # of an entry, with the sorting that follows


class Offered(NamedTuple):
    offer: Ints
    domain: Ints
    weight: Floats


def offered_weights(table: Table, place: int, recipients: Bools, domain: Ints) -> Offered | None:
    """At the design weights. None if the values depend on the recipient, or are too many."""
    pool, lender = table.pools[place], table.rows.lenders[place]
    if lender.shift is not None:
        return None
    rows = np.flatnonzero(recipients)
    kind, count = crossed([pool.group[rows], domain[rows]], len(rows))
    example = rows[firsts(kind, count)]
    offer_group = np.where(pool.offer_group < 0, pool.n_groups, pool.offer_group)
    size = int(np.bincount(offer_group, minlength=pool.n_groups)[pool.group[example]].sum())
    if size * _BYTES_EACH > memory_budget():
        return None
    asker, offer = members(offer_group, pool.n_groups + 1, pool.group[example])
    weight = np.asarray(lender.weight)
    if lender.affinity:
        offered = jax.tree.map(lambda x: _chosen(x, offer), lender.offered)
        own, lent = jax.tree.map(lambda x: _chosen(x, rows), (lender.own, weight))
        tiles = plan_tiles(asker, kind, count)
        taken = np.asarray(_attracted(tiles, offered, own, lent, lender.affinity))[:size]
    else:
        taken = sum_by(kind, weight[rows], count)[asker]
    return Offered(offer, domain[example][asker], taken * np.asarray(lender.fraction)[offer])


def _chosen(values: Array, places: Ints) -> Array:
    return padded(np.asarray(values)[places], bucket(len(places)))


@kernel(4)
def _attracted(
    tiles: Tiles, offered: Any, own: Any, weight: Array, affinity: Callable[[Any, Any], jax.Array]
) -> Any:
    return tiles.sum(lambda theirs, mine: affinity(mine, theirs), offered, own, weight)
