"""V2 for a nested second phase, whose units are imputed although their values are known.

V2 averages over the values that a unit could have. For these units that is the reported one
alone, which a hidden row holds. A census then keeps just the variance of drawing the second phase.
"""

from __future__ import annotations

import dataclasses
from typing import final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...rows import AbstractStep, Chain, Change, Description, Rows, Table, children
from ...runtime import Array, index, take
from ...solve import Solver


@final
class _Seen(AbstractStep):
    parent: Int[Array, " rows"]
    is_seen: Bool[Array, " rows"]
    is_hidden: Bool[Array, " rows"]
    values: Float[Array, " rows"]
    name: str = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        chance = jnp.where(self.is_seen & ~self.is_hidden, 0, take(rows.chance, self.parent))
        rows = rows.split(self.parent, jnp.where(self.is_hidden, 0.0, 1.0)).replace(chance=chance)
        if self.name not in rows.values:
            return rows
        return rows.set(self.name, jnp.where(self.is_hidden, self.values, rows.values[self.name]))


def mark_seen_values(chain: Chain, source: Table, name: str) -> Chain:
    """Move the chances of each unit that reported `name` to `source` onto that value."""
    table = chain.table
    if not chain.sample.without_replacement or name not in table.data:
        return chain
    in_source = np.zeros(len(table.data), dtype=bool)
    in_source[source.unit[source.visible]] = True
    reported = table.reported(name)
    is_seen = table.active & in_source[table.unit] & ~reported.gaps
    parent, place = children(table, 1 + is_seen)
    hidden = place == 1
    column = table.column(name).take(parent)
    values = np.where(hidden, reported.values[parent], column.values)
    pools = {
        k: dataclasses.replace(pool, group=np.where(hidden | (parent < 0), -1, pool.group[parent]))
        for k, pool in enumerate(table.pools)
        if name in pool.donates
    }
    step = _Seen(
        index(parent, len(table)), is_seen[parent], hidden, np.where(hidden, values, 0), name
    )
    change = Change(parent, {name: column.with_values(values)}, hidden=hidden, replaced=pools)
    return chain.then(step, Description(), change)
