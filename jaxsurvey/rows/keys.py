"""The sorted values of a column in each domain: the ranks and risk sets that totals go by."""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._limits import require_memory
from ..design.codes import Bools, Ints, rows_by_domain
from ..runtime.arrays import Array, bucket
from .row import Handle, Row
from .table import Table

_BYTES_EACH = 128  # of a key, with its totals and their derivatives


class Keys(eqx.Module):
    """A value that moves with the weights keeps the rank that it has at the design weights."""

    values: Float[Array, "domains keys"]  # A domain with fewer repeats its last.
    column: Handle = eqx.field(static=True)

    def placed(self, row: Row) -> Row:
        """The row with the key of the value that it holds, by bisection."""
        values, value = jnp.asarray(self.values), row.at_design(self.column)
        size = values.shape[1]
        halvings = (size - 1).bit_length()

        def halve(turn: jax.Array, below: jax.Array) -> jax.Array:
            further = jnp.minimum(below + (1 << (halvings - 1 - turn)), size - 1)
            return jnp.where(values[row.domain, further - 1] < value, further, below)

        return row._replace(key=jax.lax.fori_loop(0, halvings, halve, jnp.zeros((), int)))


def plan_keys(
    table: Table, name: str, column: Handle, inside: Bools, domain: Ints, count: int
) -> tuple[Keys, Ints]:
    """The keys, and each row's own. No pool may add the column's values to a recipient's shift."""
    own, key = table.column(name).values, np.zeros(len(table), dtype=np.intp)
    pools = [pool for pool in table.pools if name in pool.values]
    found = []
    for rows in rows_by_domain(domain, count, inside):
        parts = [own[rows]]
        for pool in pools:
            groups = pool.group[rows[pool.recipients([name])[rows]]]
            parts.append(pool.values[name][np.isin(pool.donor_group, groups)])
        values, places = np.unique(np.concatenate(parts), return_inverse=True)
        key[rows] = places[: len(rows)]
        found.append(values)
    size = bucket(max(map(len, found)))
    require_memory(
        _BYTES_EACH * count * size,
        f"Ranking {name!r} in each of {count:,} domains",
        "Round it, or take the largest domain apart from the others.",
    )
    return Keys(np.array([np.pad(x, (0, size - len(x)), "edge") for x in found]), column), key


def running(totals: jax.Array, *, from_top: bool = False) -> jax.Array:
    """For totals by key, the sums up to and including each key; `from_top`, from each key on."""
    return jax.lax.cumsum(totals, axis=1, reverse=from_top)
