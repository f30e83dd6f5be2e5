"""The sorted values of a column in each domain: the ranks and risk sets that totals go by."""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._limits import require_memory
from ..design import Bools, Floats, Ints, rows_by_domain
from ..runtime import Array, bucket, padded
from .row import Handle, Row
from .table import Role, Table

_BYTES_EACH = 128  # of a key, with its totals and their derivatives
_MOST_SHIFTED, _FEWEST_SHIFTED = 2**19, 2**12  # keys from one pool: in all, and for a domain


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
    """The keys, and each row's own. A donated value that is no key goes by the next one above."""
    own, key = table.column(name).values, np.zeros(len(table), dtype=np.intp)
    pools = [(place, pool, pool.recipients([name])) for place, pool in enumerate(table.pools)]
    found = []
    for rows in rows_by_domain(domain, count, inside):
        parts = [own[rows]]
        for place, pool, takes in pools:
            recipients = rows[takes[rows]]
            if name in pool.values:
                parts.append(pool.values[name][np.isin(pool.donor_group, pool.group[recipients])])
            elif pool.role is Role.FILL and len(recipients):
                parts.append(_shifted(table, place, recipients, _MOST_SHIFTED // count))
            elif pool.role is Role.CORRECT and len(recipients):
                parts.append(_between(own[rows]))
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


def _between(values: Floats) -> Floats:
    """A key just below each value, and one above all, for shifted values that have no weight.

    These then tie with each other alone, which leaves first derivatives exact.
    """
    margin = np.maximum(4 * np.spacing(abs(values)), 1e-300)  # A kernel has no subnormal numbers.
    return np.append(values - margin, (values + margin).max())


def _shifted(table: Table, place: int, recipients: Ints, most: int) -> Floats:
    """Each recipient's shift with each donor's offset, or about `most` spread evenly among them.

    Values that then share a key count as tied, but keep their own amounts.
    """
    pool, donation = table.pools[place], table.rows.donations[place]
    shift, offset = np.asarray(donation.shift), np.asarray(donation.offset)
    own = rows_by_domain(pool.group[recipients], pool.n_groups, np.ones(len(recipients), bool))
    donors = rows_by_domain(pool.donor_group, pool.n_groups, pool.donor_group >= 0)
    sides = [(shift[recipients[i]], offset[j]) for i, j in zip(own, donors, strict=True) if len(i)]
    pairs = sum(len(np.unique(a)) * len(np.unique(b)) for a, b in sides)
    step = int(np.ceil(np.sqrt(pairs / max(most, _FEWEST_SHIFTED))))

    def thinned(values: Floats) -> Floats:
        return np.union1d(np.sort(values)[::step], values.max())

    sums = np.concatenate([np.add.outer(thinned(a), thinned(b)).ravel() for a, b in sides])
    if not donation.inverse:
        return sums
    values = np.asarray(donation.value(padded(sums, bucket(len(sums)), sums[0])))
    return values + 4 * np.spacing(abs(values))  # A kernel may round them up.


def running(totals: jax.Array, *, from_top: bool = False) -> jax.Array:
    """For totals by key, the sums up to and including each key; `from_top`, from each key on."""
    return jax.lax.cumsum(totals, axis=1, reverse=from_top)
