"""Taking a pool apart, as far as a later step or an estimator needs.

`expand_classes` divides each recipient into a row for each class of its donor values, and keeps
the rest of the pool. `expand` makes a row for each recipient and donor value.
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
from ..design import Bools, Column, Ints, crossed, firsts, members, runs, starts
from ..runtime import Array, bucket, divide, index, padded, segment_sum, take
from ..solve import Solver
from .chain import Chain, Description
from .pipeline import AbstractStep
from .rows import Rows
from .table import Change, Pool, Role, Table

_FEW_VALUES = 8

Key: TypeAlias = Callable[[Column], NDArray[Any]]


@final
class _Pin(AbstractStep):
    """Gives a column that moves the values that its divided rows took from the donor values."""

    taken: dict[str, tuple[Bool[Array, " rows"], Float[Array, " rows"]]]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        for name, (takes, values) in self.taken.items():
            rows = rows.set(name, jnp.where(takes, values, rows.values[name]))
        return rows


@final
class _ExpandClasses(AbstractStep):
    parent: Int[Array, " rows"]
    group: Int[Array, " rows"]
    donor_group: Int[Array, " donors"]
    old_group: Int[Array, " groups"]
    place: int = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        rows, count = rows.copy(self.parent), len(self.old_group)
        donation = rows.donations[self.place]
        mass = segment_sum(donation.fraction, self.donor_group, count)
        chance = segment_sum(donation.chance, self.donor_group, count)
        share = divide(chance, take(segment_sum(chance, self.old_group, count), self.old_group))
        return _divided(rows, self.group < count, donation.weight, *_at(self.group, mass, share))


@final
class _Expand(AbstractStep):
    parent: Int[Array, " rows"]
    donor_value: Int[Array, " rows"]
    place: int = eqx.field(static=True)
    shifted: str | None = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        count, rows = len(rows.weight), rows.copy(self.parent)
        donation = rows.donations[self.place]
        donated = self.donor_value < len(donation.fraction)
        mass, chance = _at(self.donor_value, donation.fraction, donation.chance)
        if donation.affinity:
            of_donors = jax.tree.map(lambda leaf: take(leaf, self.donor_value), donation.of_donors)
            affinity = jnp.where(donated, jax.vmap(donation.affinity)(donation.own, of_donors), 0)
            mass, chance = mass * affinity, chance * affinity
        if self.shifted is not None:
            assert donation.shift is not None and donation.offset is not None
            values = donation.value(donation.shift + take(donation.offset, self.donor_value))
            rows = rows.set(self.shifted, jnp.where(donated, values, rows.values[self.shifted]))
        share = divide(chance, take(segment_sum(chance, self.parent, count), self.parent))
        return _divided(rows, donated, donation.weight, mass, share)


def _at(positions: Array, *arrays: Array) -> list[jax.Array]:
    return [take(array, positions) for array in arrays]


def _divided(rows: Rows, donated: Array, carried: Array, mass: Array, share: Array) -> Rows:
    share = jnp.where(donated, share, 1)
    return rows.replace(
        weight=jnp.where(donated, carried * mass, rows.weight),
        fraction=rows.fraction * share,
        chance=rows.chance * share,
    )


def expand_classes(
    chain: Chain, names: Iterable[str], keys: Mapping[str, Key] | None = None
) -> Chain:
    """Make columns readable row by row, as they stand in `chain.table`.

    For a column in `keys`, only that function of it becomes readable, which takes fewer rows.
    """
    exact, keys = set(names), keys or {}
    for place in range(len(chain.table.pools)):
        pool, donation = chain.table.pools[place], chain.table.rows.donations[place]
        wanted = [name for name in pool.donates if name in exact or name in keys]
        recipients = pool.recipients(wanted) & chain.table.active
        if not recipients.any():
            continue
        if donation.shift is not None or donation.affinity:
            chain = _expand(chain, place, recipients)
        else:
            chain = _expand_classes(
                chain, place, {n: None if n in exact else keys[n] for n in wanted}
            )
    return chain


def expand_discrete(chain: Chain, names: Iterable[str]) -> Chain:
    """Expand the columns whose donors have few values, which is cheaper than visiting pairs."""
    table = chain.table
    return expand_classes(
        chain,
        [
            name
            for name in names
            for pool, donation in zip(table.pools, table.rows.donations, strict=True)
            if name in pool.values
            and not donation.affinity
            and len(np.unique(pool.values[name])) <= _FEW_VALUES
        ],
    )


def expand(chain: Chain, rows: Callable[[Table], Bools], roles: Iterable[Role] = Role) -> Chain:
    """Replace the chosen recipients with a row for each of their donor values."""
    for place in range(len(chain.table.pools)):
        pool = chain.table.pools[place]
        recipients = pool.recipients() & chain.table.active & rows(chain.table)
        if pool.role in roles and recipients.any():
            chain = _expand(chain, place, recipients)
    return chain


def _expand_classes(chain: Chain, place: int, keys: Mapping[str, Key | None]) -> Chain:
    table = chain.table
    pool = table.pools[place]
    real = np.flatnonzero(pool.donor_group >= 0)
    old = pool.donor_group[real]
    parts = []
    for name, key in keys.items():
        of_donors = table.column(name).with_values(pool.values[name][real])
        parts.append(np.where(pool.donates[name][old], key(of_donors) if key else of_donors.raw, 0))
    subgroup, count = crossed([old, *parts], len(real))
    first = real[firsts(subgroup, count)]
    old_group = pool.donor_group[first]
    sizes = np.bincount(old_group, minlength=pool.n_groups)

    recipients = (pool.group >= 0) & table.active
    parent, order = _children(table, pool, np.where(recipients, sizes[pool.group], 1))
    group = np.where(
        recipients[parent] & (parent >= 0), starts(sizes)[pool.group[parent]] + order, -1
    )
    donor_group = np.full(len(pool.donor_group), -1)
    donor_group[real] = subgroup
    donates = {
        name: takes[old_group] & (name not in keys or keys[name] is not None)
        for name, takes in pool.donates.items()
    }
    rest = dataclasses.replace(pool, group=group, donor_group=donor_group, donates=donates)
    rest = dataclasses.replace(rest, group=np.where(rest.recipients(), group, -1))
    room = bucket(max(count, pool.n_groups))
    step = _ExpandClasses(
        index(parent, len(table)),
        index(group, room),
        index(donor_group, room),
        index(old_group, room, room),
        place,
    )
    donor_value = np.where(group < 0, -1, first[group])
    return _divide(chain, step, place, parent, donor_value, rest)


def _expand(chain: Chain, place: int, recipients: Bools) -> Chain:
    table = chain.table
    pool = table.pools[place]
    donor_group = np.where(pool.donor_group < 0, pool.n_groups, pool.donor_group)
    sizes = np.bincount(donor_group, minlength=pool.n_groups + 1)
    parent, _ = _children(table, pool, np.where(recipients, sizes[pool.group], 1))
    donated = recipients[parent] & (parent >= 0)
    donor_value = np.full(len(parent), -1)
    donor_value[donated] = members(donor_group, pool.n_groups + 1, pool.group[recipients])[1]
    group = np.where(table.active[parent] & (parent >= 0) & ~donated, pool.group[parent], -1)
    used = np.bincount(group[group >= 0], minlength=pool.n_groups) > 0
    donates = {name: takes & used for name, takes in pool.donates.items()}
    rest = dataclasses.replace(pool, group=group, donates=donates)
    shifted = None if pool.values else next(iter(pool.donates))
    step = _Expand(index(parent, len(table)), index(donor_value, len(donor_group)), place, shifted)
    return _divide(chain, step, place, parent, donor_value, rest)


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
            f"That is one for each recipient and donor of {listing(map(repr, pool.donates))}. "
            "Impute in smaller `cells`, or with few rows for each recipient (`FHDI`, or `keep=`).",
        )
    return children(table, sizes)


def _divide(
    chain: Chain, step: AbstractStep, place: int, parent: Ints, donor_value: Ints, rest: Pool
) -> Chain:
    """Each divided row takes the values and the donor of `donor_value`."""
    table = chain.table
    pool = table.pools[place]
    filled: dict[str, Column] = {}
    taken: dict[str, tuple[Array, Array]] = {}
    for name, of_donors in pool.values.items():
        own = table.column(name).take(parent)
        takes = (donor_value >= 0) & pool.donates[name][pool.donor_group[donor_value]]
        filled[name] = own.with_values(np.where(takes, of_donors[donor_value], own.values))
        if table.moves(name):
            taken[name] = takes, np.where(takes, of_donors[donor_value], 0)
    donor = np.where(donor_value >= 0, pool.donor[donor_value], -1)
    chain = chain.then(
        step, Description(expands=True), Change(parent, filled, donor=donor, replaced={place: rest})
    )
    return chain.then(_Pin(taken), Description(expands=True)) if taken else chain
