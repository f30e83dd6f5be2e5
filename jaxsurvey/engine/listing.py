"""Taking a pool apart, as far as a later step or an estimator needs.

`settle` divides each recipient into a row for each class of its offers, and keeps the rest of
the pool. `write_out` makes a row for each recipient and offer.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from .._errors import listing
from .._limits import require_within
from ..design.codes import Bools, Ints, crossed, firsts, members, runs, starts
from ..design.column import Column
from .arrays import Array, bucket, divide, index, padded, segment_sum, take
from .chain import About, Chain
from .pipeline import AbstractStep
from .rows import Rows
from .solver import Solver
from .table import Change, Pool, Role, Table

_FEW_VALUES = 8

Key: TypeAlias = Callable[[Column], NDArray[Any]]


@final
class _Pin(AbstractStep):
    """Gives a column that moves the values that its divided rows took from the offers."""

    taken: dict[str, tuple[Bool[Array, " rows"], Float[Array, " rows"]]]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        for name, (takes, values) in self.taken.items():
            rows = rows.set(name, jnp.where(takes, values, rows.values[name]))
        return rows


@final
class _Settle(AbstractStep):
    parent: Int[Array, " rows"]
    group: Int[Array, " rows"]
    offer_group: Int[Array, " offers"]
    old_group: Int[Array, " groups"]
    place: int = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        rows, count = rows.copy(self.parent), len(self.old_group)
        lender = rows.lenders[self.place]
        mass = segment_sum(lender.fraction, self.offer_group, count)
        chance = segment_sum(lender.chance, self.offer_group, count)
        share = divide(chance, take(segment_sum(chance, self.old_group, count), self.old_group))
        return _divided(rows, self.group < count, lender.weight, *_at(self.group, mass, share))


@final
class _WriteOut(AbstractStep):
    parent: Int[Array, " rows"]
    offer: Int[Array, " rows"]
    place: int = eqx.field(static=True)
    shifted: str | None = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        count, rows = len(rows.weight), rows.copy(self.parent)
        lender = rows.lenders[self.place]
        lent = self.offer < len(lender.fraction)
        mass, chance = _at(self.offer, lender.fraction, lender.chance)
        if lender.affinity:
            offered = jax.tree.map(lambda leaf: take(leaf, self.offer), lender.offered)
            affinity = jnp.where(lent, jax.vmap(lender.affinity)(lender.own, offered), 0)
            mass, chance = mass * affinity, chance * affinity
        if self.shifted is not None:
            assert lender.shift is not None and lender.offset is not None
            values = lender.value(lender.shift + take(lender.offset, self.offer))
            rows = rows.set(self.shifted, jnp.where(lent, values, rows.values[self.shifted]))
        share = divide(chance, take(segment_sum(chance, self.parent, count), self.parent))
        return _divided(rows, lent, lender.weight, mass, share)


def _at(positions: Array, *arrays: Array) -> list[jax.Array]:
    return [take(array, positions) for array in arrays]


def _divided(rows: Rows, lent: Array, carried: Array, mass: Array, share: Array) -> Rows:
    share = jnp.where(lent, share, 1)
    return rows.replace(
        weight=jnp.where(lent, carried * mass, rows.weight),
        fraction=rows.fraction * share,
        chance=rows.chance * share,
    )


def settle(chain: Chain, names: Iterable[str], keys: Mapping[str, Key] | None = None) -> Chain:
    """Make columns readable row by row, as they stand in `chain.table`.

    For a column in `keys`, only that function of it becomes readable, which takes fewer rows.
    """
    exact, keys = set(names), keys or {}
    for place in range(len(chain.table.pools)):
        pool, lender = chain.table.pools[place], chain.table.rows.lenders[place]
        wanted = [name for name in pool.lends if name in exact or name in keys]
        recipients = pool.recipients(wanted) & chain.table.active
        if not recipients.any():
            continue
        if lender.shift is not None or lender.affinity:
            chain = _write_out(chain, place, recipients)
        else:
            chain = _settle(chain, place, {n: None if n in exact else keys[n] for n in wanted})
    return chain


def settle_discrete(chain: Chain, names: Iterable[str]) -> Chain:
    """Settle those columns whose offers have few values, which is cheaper than visiting pairs."""
    table = chain.table
    return settle(
        chain,
        [
            name
            for name in names
            for pool, lender in zip(table.pools, table.rows.lenders, strict=True)
            if name in pool.values
            and not lender.affinity
            and len(np.unique(pool.values[name])) <= _FEW_VALUES
        ],
    )


def write_out(chain: Chain, rows: Callable[[Table], Bools], roles: Iterable[Role] = Role) -> Chain:
    """Replace the chosen recipients with a row for each of their offers."""
    for place in range(len(chain.table.pools)):
        pool = chain.table.pools[place]
        recipients = pool.recipients() & chain.table.active & rows(chain.table)
        if pool.role in roles and recipients.any():
            chain = _write_out(chain, place, recipients)
    return chain


def _settle(chain: Chain, place: int, keys: Mapping[str, Key | None]) -> Chain:
    table = chain.table
    pool = table.pools[place]
    real = np.flatnonzero(pool.offer_group >= 0)
    old = pool.offer_group[real]
    parts = []
    for name, key in keys.items():
        offered = table.column(name).with_values(pool.values[name][real])
        parts.append(np.where(pool.lends[name][old], key(offered) if key else offered.raw, 0))
    subgroup, count = crossed([old, *parts], len(real))
    first = real[firsts(subgroup, count)]
    old_group = pool.offer_group[first]
    sizes = np.bincount(old_group, minlength=pool.n_groups)

    recipients = (pool.group >= 0) & table.active
    parent, order = _children(table, pool, np.where(recipients, sizes[pool.group], 1))
    group = np.where(
        recipients[parent] & (parent >= 0), starts(sizes)[pool.group[parent]] + order, -1
    )
    offer_group = np.full(len(pool.offer_group), -1)
    offer_group[real] = subgroup
    lends = {
        name: takes[old_group] & (name not in keys or keys[name] is not None)
        for name, takes in pool.lends.items()
    }
    rest = dataclasses.replace(pool, group=group, offer_group=offer_group, lends=lends)
    rest = dataclasses.replace(rest, group=np.where(rest.recipients(), group, -1))
    room = bucket(max(count, pool.n_groups))
    step = _Settle(
        index(parent, len(table)),
        index(group, room),
        index(offer_group, room),
        index(old_group, room, room),
        place,
    )
    offer = np.where(group < 0, -1, first[group])
    return _divide(chain, step, place, parent, offer, rest)


def _write_out(chain: Chain, place: int, recipients: Bools) -> Chain:
    table = chain.table
    pool = table.pools[place]
    offer_group = np.where(pool.offer_group < 0, pool.n_groups, pool.offer_group)
    sizes = np.bincount(offer_group, minlength=pool.n_groups + 1)
    parent, _ = _children(table, pool, np.where(recipients, sizes[pool.group], 1))
    lent = recipients[parent] & (parent >= 0)
    offer = np.full(len(parent), -1)
    offer[lent] = members(offer_group, pool.n_groups + 1, pool.group[recipients])[1]
    group = np.where(table.active[parent] & (parent >= 0) & ~lent, pool.group[parent], -1)
    used = np.bincount(group[group >= 0], minlength=pool.n_groups) > 0
    lends = {name: takes & used for name, takes in pool.lends.items()}
    rest = dataclasses.replace(pool, group=group, lends=lends)
    shifted = None if pool.values else next(iter(pool.lends))
    step = _WriteOut(index(parent, len(table)), index(offer, len(offer_group)), place, shifted)
    return _divide(chain, step, place, parent, offer, rest)


def children(table: Table, sizes: Ints) -> tuple[Ints, Ints]:
    """Each new row's parent and its place among its siblings, padded with a parent of -1."""
    # Old padding goes, or the rows would grow by a bucket at each step of a long chain.
    is_padding = ~table.shown & ~table.active & (np.asarray(table.rows.chance) == 0)
    parent, order = runs(np.where(is_padding, 0, sizes))
    return padded(parent, bucket(len(parent)), -1), padded(order, bucket(len(parent)))


def _children(table: Table, pool: Pool, sizes: Ints) -> tuple[Ints, Ints]:
    total = int(sizes.sum())
    if total > 2 * len(table):
        require_within(
            "rows",
            total,
            f"That is one for each recipient and donor of {listing(map(repr, pool.lends))}. Impute "
            "in smaller `cells`, or with few rows for each recipient (`FHDI`, or `keep=`).",
        )
    return children(table, sizes)


def _divide(
    chain: Chain, step: AbstractStep, place: int, parent: Ints, offer: Ints, rest: Pool
) -> Chain:
    """Each divided row takes the values and the donor of `offer`."""
    table = chain.table
    pool = table.pools[place]
    filled: dict[str, Column] = {}
    taken: dict[str, tuple[Array, Array]] = {}
    for name, offered in pool.values.items():
        own = table.column(name).take(parent)
        takes = (offer >= 0) & pool.lends[name][pool.offer_group[offer]]
        filled[name] = own.with_values(np.where(takes, offered[offer], own.values))
        if table.moves(name):
            taken[name] = takes, np.where(takes, offered[offer], 0)
    donor = np.where(offer >= 0, pool.donor[offer], -1)
    chain = chain.then(step, About(), Change(parent, filled, donor=donor, replaced={place: rest}))
    return chain.then(_Pin(taken), About()) if taken else chain
