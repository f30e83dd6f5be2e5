"""A hot deck's donor pools: for each group of recipients, its donors' distinct values."""

from __future__ import annotations

import dataclasses
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._limits import require_within
from ...design import Bools, Floats, Ints, crossed, firsts, members, ranks
from ...rows import AbstractStep, Chain, Change, Donation, Pool, Role, Rows
from ...runtime import Array, bucket, index, padded, segment_sum, take
from ...solve import Solver
from .donors import Chances, Donors, plan_donors
from .respondents import Fallback, ItemUnits, Wording


class ValueChances(eqx.Module):
    """A *member* is a donor in a group. Members that would give the same share one *value*."""

    fallback: Fallback
    donors: Chances
    member_donor: Int[Array, " members"]
    member_value: Int[Array, " members"]
    # For the report: what each donor adds to a cell's mean, or to the share of a level.
    term: Int[Array, "items donors"]
    amount: Float[Array, "items donors"]
    n_values: int = eqx.field(static=True)
    n_terms: int = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> tuple[jax.Array, jax.Array]:
        """Each value's chance within its group, and the report's terms."""
        chance = self.donors(self.fallback(rows, solver).fit_weight)
        return (
            segment_sum(take(chance, self.member_donor), self.member_value, self.n_values),
            segment_sum((chance * self.amount).ravel(), self.term.ravel(), self.n_terms),
        )


@final
class _DonateAll(AbstractStep):
    chances: ValueChances
    is_recipient: Bool[Array, " rows"] | None

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        now, reported = self.chances(rows, solver)
        if self.is_recipient is not None:
            weight = jnp.where(self.is_recipient, rows.weight, 0)
            rows = rows.donate(Donation(weight, now, solver.frozen(now)))
        return rows.replace(reported=reported)


@dataclasses.dataclass(frozen=True)
class DonorPools:
    """A *group* holds the recipients of one cell that lack the same items."""

    units: ItemUnits
    donors: Donors
    chances: ValueChances
    wording: Wording
    group: Ints  # for each row
    donates: dict[str, Bools]  # for each item with gaps, the groups that lack it
    donor_group: Ints
    donor_row: Ints

    def pool(self, role: Role, group: Ints) -> Pool:
        table, room = self.units.table, self.chances.n_values
        return Pool(
            role,
            group,
            padded(self.donor_group, room, -1),
            self.donates,
            {
                item: padded(table.column(item).values[self.donor_row], room)
                for item in self.donates
            },
            padded(table.unit[self.donor_row], room, -1),
        )

    def draw(self, donors: Donors, uniform: Floats) -> Change:
        """Fill each recipient from the donor that its uniform number picks."""
        units, table = self.units, self.units.table
        own, takes = np.arange(len(table)), units.recipients
        source = own.copy()
        source[takes] = donors.row[donors.draw(units.cells.code[takes], uniform[takes])]
        filled = {
            item: table.column(item).take(np.where(units.gaps[item], source, own))
            for item in self.donates
        }
        return Change(None, filled, takes, np.where(takes, table.unit[source], -1))

    def donate_all(self) -> Chain:
        """The fully fractional hot deck: a recipient takes each donor's value, with its chance."""
        units, change = self.units, Change()
        if self.donates:
            # Until it is expanded, a recipient's row holds one donor's values. These should vary.
            varied = np.arange(len(units.table)) * (np.sqrt(5) - 1) / 2 % 1
            pool = self.pool(Role.FILL, self.group)
            change = dataclasses.replace(self.draw(self.donors, varied), pool=pool)
        step = _DonateAll(self.chances, units.recipients if self.donates else None)
        return units.finish(units.run(step, self.wording), change, self.wording)


def plan_pools(units: ItemUnits, method: str, *, weighted: bool) -> DonorPools:
    table, cells, donors = units.table, units.cells, plan_donors(units, weighted=weighted)
    rows = np.flatnonzero(units.recipients)
    group = np.full(len(table), -1)
    keys = [cells.code[rows], *(gap[rows] for gap in units.gaps.values())]
    group[rows], n_groups = crossed(keys, len(rows))
    example = rows[firsts(group[rows], n_groups)]
    donates = {item: gap[example] for item, gap in units.gaps.items() if gap.any()}

    size = int(np.bincount(donors.cell)[cells.code[example]].sum())
    if size > len(table):
        advice = "Each pattern of gaps lists its cell's donors: impute fewer items in one call."
        require_within("rows", size, advice)
    member_group, member_donor = members(donors.cell, cells.count, cells.code[example])
    member_row = donors.row[member_donor]
    given = [
        np.where(lacks[member_group], table.column(item).raw[member_row], 0)
        for item, lacks in donates.items()
    ]
    member_value, n_values = crossed([member_group, *given], size)
    first = firsts(member_value, n_values)

    terms, term, amount = _plan_report(units, donors)
    chances = ValueChances(
        units.fallback(),
        donors.chances,
        index(member_donor, donors.room, bucket(size)),
        index(member_value, bucket(n_values), bucket(size)),
        term,
        amount,
        bucket(n_values),
        bucket(len(terms)),
    )
    wording = Wording(method, "Means and shares among the donors", terms)
    return DonorPools(
        units, donors, chances, wording, group, donates, member_group[first], member_row[first]
    )


def _plan_report(units: ItemUnits, donors: Donors) -> tuple[list[str], Array, Array]:
    """Each cell's mean of a numeric item, and its share of each level that it has of another."""
    terms: list[str] = []
    places, amounts = [], []
    for item in units.gaps:
        column = units.table.column(item).take(donors.row)
        if column.is_numeric:
            place, amount = donors.cell, column.values
            names = [units.cells.term(cell, item) for cell in range(units.cells.count)]
        else:
            codes, labels = column.classes
            place, pairs = ranks(donors.cell * len(labels) + codes)
            amount = np.ones(len(place))
            found = zip(*np.divmod(pairs, len(labels)), strict=True)
            names = [units.cells.term(cell, f"{item}={labels[code]}") for cell, code in found]
        places.append(padded(place + len(terms), donors.room, 0, np.int32))
        amounts.append(padded(amount, donors.room))
        terms += names
    return terms, np.array(places), np.array(amounts)
