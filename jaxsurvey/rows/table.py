"""The rows on the host: what they hold at the design weights."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from ..design import Bools, Column, Data, Floats, Ints
from .rows import Rows


class Role(enum.Enum):
    """What a pool's rows are for."""

    FILL = enum.auto()  # They are the imputed rows.
    CORRECT = enum.auto()  # They cancel at the design weights, and carry a draw's variance.
    PREDICT = enum.auto()  # They never weigh anything, and hold the chances that V2 needs.


@dataclasses.dataclass(frozen=True)
class Pool:
    """Rows that are never written out: each recipient with each donor value of its group.

    A row is a recipient of one pool at most. In the table it holds one donor value's values, as a
    stand-in. The weights are in the `Donation` at the same place in `Rows.donations`.
    """

    role: Role
    group: Ints  # for each row; -1 if it is no recipient
    donor_group: Ints  # for each donor value; -1 for padding
    donates: Mapping[str, Bools]  # for each column, the groups that take it from the donor values
    values: Mapping[str, Floats]  # for each column, the donor values' values; empty with a `shift`
    donor: Ints  # for each donor value, a row of the data, or -1

    @property
    def n_groups(self) -> int:
        return len(next(iter(self.donates.values())))

    def recipients(self, names: Iterable[str] | None = None) -> Bools:
        """The rows that take one of these columns from the pool."""
        takes = np.zeros(self.n_groups + 1, dtype=bool)
        for name in self.donates if names is None else self.donates.keys() & set(names):
            takes[:-1] |= self.donates[name]
        return takes[self.group]


@dataclasses.dataclass(frozen=True)
class Change:
    """What a step does to the table, beside moving weights and values. Arrays go by new rows."""

    parent: Ints | None = None  # each row's old row, or -1 for padding, if rows are split
    filled: Mapping[str, Column] = dataclasses.field(default_factory=dict)
    imputed: Bools | None = None
    donor: Ints | None = None  # a row of the data; -1 keeps the parent's donor
    hidden: Bools | None = None  # rows that exist for the variance alone
    pool: Pool | None = None  # a pool to add
    replaced: Mapping[int, Pool] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Table:
    data: Data
    rows: Rows  # at the design weights, as NumPy arrays
    origin: Ints | None  # each row's unit, or None while the rows are the data's own
    filled: Mapping[str, Column]
    imputed: Bools
    donor: Ints
    shown: Bools  # false for padding, and for rows that exist for the variance alone
    pools: tuple[Pool, ...] = ()
    # For a follow-up question, the rows that are known not to have been asked it.
    skipped: Mapping[str, Bools] = dataclasses.field(default_factory=dict)

    @staticmethod
    def of(data: Data, weights: Floats) -> Table:
        n = len(data)
        imputed, donor, shown = (np.broadcast_to(x, n) for x in (False, np.intp(-1), True))
        return Table(data, Rows.of((weights,)), None, {}, imputed, donor, shown)

    def __len__(self) -> int:
        return len(self.shown)

    def __contains__(self, name: str) -> bool:
        return name in self.filled or name in self.data

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.data.names, *self.filled]))

    @property
    def unit(self) -> Ints:
        return np.arange(len(self)) if self.origin is None else self.origin

    @property
    def weight(self) -> Floats:
        return np.asarray(self.rows.weight)

    @cached_property
    def active(self) -> Bools:
        """The rows that take part: no step, subset or design weight has set them to 0."""
        return np.asarray(self.rows.whole) != 0

    @cached_property
    def visible(self) -> Bools:
        """The active rows that the user sees and `n` counts."""
        return self.shown & (self.weight != 0)

    def column(self, name: str) -> Column:
        return self.filled[name] if name in self.filled else self.reported(name)

    def reported(self, name: str) -> Column:
        """A column as the units reported it, before any imputation."""
        if name in self.filled and name not in self.data:
            return self.filled[name].with_values(np.full(len(self), np.nan))
        column = self.data.column(name)
        return column if self.origin is None else column.take(self.origin)

    def moves(self, name: str) -> bool:
        return name in self.rows.values

    def is_donated(self, name: str) -> bool:
        return any(name in pool.donates and pool.donates[name].any() for pool in self.pools)

    def count_units(self, rows: Bools) -> int:
        return int(rows.sum()) if self.origin is None else len(np.unique(self.origin[rows]))

    def require_complete(self, name: str, rows: Bools, role: str, way_on: str) -> None:
        """Refuse a gap or an infinite value in `rows`, counting each unit once."""
        column = self.column(name)
        if self.origin is not None and not column.is_finite:
            faulty = np.flatnonzero(rows & ~np.isfinite(column.values))
            rows = np.zeros(len(self), dtype=bool)
            rows[faulty[np.unique(self.origin[faulty], return_index=True)[1]]] = True
        column.require_complete(rows, role, way_on)

    def after(self, change: Change, rows: Rows) -> Table:
        """The table that a step leaves, given its rows at the design weights."""
        table = self if change.parent is None else self._repeated(change.parent)
        filled = {**table.filled, **change.filled}
        for name, values in rows.values.items():
            known = filled[name] if name in filled else table.column(name)
            left = known.gaps  # A kernel holds 0 there.
            if change.imputed is not None and name in change.filled:
                left = left & ~change.imputed
            filled[name] = known.with_values(np.where(left, np.nan, values))
        pools = [change.replaced.get(place, pool) for place, pool in enumerate(table.pools)]
        donor = table.donor
        return Table(
            self.data,
            rows,
            table.origin,
            filled,
            table.imputed if change.imputed is None else table.imputed | change.imputed,
            donor if change.donor is None else np.where(change.donor < 0, donor, change.donor),
            table.shown if change.hidden is None else table.shown & ~change.hidden,
            (*pools, change.pool) if change.pool else tuple(pools),
            table.skipped,
        )

    def _repeated(self, parent: Ints) -> Table:
        real = parent >= 0
        return Table(
            self.data,
            self.rows,
            self.unit[parent],
            {name: column.take(parent) for name, column in self.filled.items()},
            self.imputed[parent],
            self.donor[parent],
            self.shown[parent] & real,
            tuple(
                dataclasses.replace(pool, group=np.where(real, pool.group[parent], -1))
                for pool in self.pools
            ),
            {name: rows[parent] for name, rows in self.skipped.items()},
        )
