"""Replacing the pool that a step has just donated with a few rows for each recipient.

`keep_few` is `keep=`: a sample of each recipient's values, with fractions such that

    Σₖ f̃ᵢₖ (1, yᵢₖ) = Σⱼ fᵢⱼ (1, yᵢⱼ)

at any weights. The kept values stay put, so replicate weights on them carry the variance.
`merge_values` loses nothing: it gives each value of a discrete item one row.

Reference: Yang and Kim (2016), Statistical Science 31, 415-432, equation (5.3).
"""

from __future__ import annotations

import dataclasses
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .. import _arguments as arguments
from .._limits import require_within
from ..design import Bools, Floats, Ints, crossed, firsts, starts
from ..rows import AbstractStep, Chain, Change, Description, Role, Rows, View, children, plan_view
from ..runtime import Array, bucket, divide, index, kernel, padded, take
from ..solve import Solver
from .donor_sample import LEAST_FRACTION, pair_fraction, regression_slopes, sample_donors


def check_keep(keep: object) -> int | None:
    """One row cannot both hold a donor's value and keep the recipient's mean."""
    return None if keep is None else arguments.whole_number(keep, "keep", 2)


class _Means(eqx.Module):
    """The item's mean over the donors of the last pool, for each of its recipients."""

    view: View
    name: str = eqx.field(static=True)

    def __call__(self, rows: Rows) -> jax.Array:
        (donated,), donation = self.view.donated, rows.donations[-1]
        table = self.view.bind(rows).table
        means = donated.mean(lambda row: row.columns[self.name], table, donation, donation.fraction)
        return take(means, donated.kind)


_item_means = kernel()(_Means.__call__)


class _Slots(eqx.Module):
    """Where the rows come from. Each recipient has the same number of slots, some unused."""

    parent: Int[Array, " rows"]
    slot: Int[Array, " rows"]  # a place in the flat recipients × slots array
    unfilled_share: Float[Array, " rows"]  # 1 for a row that is no recipient
    # For V2 alone: the chance of each row that is no longer its share, and -1 for the others.
    chance: Float[Array, " rows"] | None
    values: Float[Array, " rows"] | None  # those of the slots, if the column moves in other rows
    name: str = eqx.field(static=True)

    def split(self, rows: Rows, shares: jax.Array) -> Rows:
        share = take(shares.ravel(), self.slot) + self.unfilled_share
        chance = None if self.chance is None else jnp.where(self.chance < 0, share, self.chance)
        rows = rows.split(self.parent, share, chance)
        if self.values is None:
            return rows.replace(values={k: v for k, v in rows.values.items() if k != self.name})
        in_slot = self.slot < shares.size
        return rows.set(self.name, jnp.where(in_slot, self.values, rows.values[self.name]))


@final
class _Merge(AbstractStep):
    slots: _Slots
    recipient: Int[Array, "recipients 1"]
    held: Int[Array, "recipients slots"]  # a place among the item's values

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        shares = jnp.asarray(rows.donations[-1].moments)
        return self.slots.split(rows, shares[self.recipient, self.held])


@final
class _Keep(AbstractStep):
    means: _Means
    slots: _Slots
    recipient: Int[Array, " recipients"]
    donor: Int[Array, "recipients slots"]
    share: Float[Array, "recipients slots"]  # f̃ at the design weights
    distance: Float[Array, "recipients slots"]  # from the recipient's mean there
    slope: Float[Array, "recipients slots"]  # how f̃ changes to raise that mean by 1

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        mean = self.means(rows)
        now = pair_fraction(rows.donations[-1], self.recipient, self.donor) + LEAST_FRACTION
        base = follow_donors(self.share, divide(now, solver.frozen(now)))
        lag = mean - solver.frozen(mean) - ((base - self.share) * self.distance).sum(axis=1)
        return self.slots.split(rows, base + self.slope * lag[:, None])


def follow_donors(share: Array, growth: Array, least: Array | float = 0) -> jax.Array:
    """Drawn shares, along axis 1, that grow as their donors' fully efficient fractions do.

    Mass that is lost returns in proportion to the shares, so they stay positive and sum to 1.
    """
    moved = share * jnp.maximum(growth, least)
    total = moved.sum(axis=1, keepdims=True)
    return moved / jnp.maximum(total, 1) + share * jnp.maximum(1 - total, 0)


def keep_few(chain: Chain, name: str, keep: int | None, random: np.random.Generator) -> Chain:
    """Give each recipient of the last pool at most `keep` rows, calibrated to its mean."""
    if keep is None:
        return chain
    table = chain.table
    pool = table.pools[-1]
    recipient = np.flatnonzero(pool.group >= 0)
    keep = min(keep, int(np.bincount(pool.donor_group[pool.donor_group >= 0]).max()))
    require_within("rows", len(recipient) * keep, "Use a smaller `keep`.")
    means = _Means(plan_view(table, pool.group >= 0, [name], degree=1), name)
    mean = np.asarray(_item_means(means, table.rows))[: len(recipient)]
    donor, values, share = sample_donors(table, name, mean, keep, random)

    # V2 needs each recipient's whole pool, which one more row holds without weighing anything.
    predicts = (np.asarray(table.rows.chance)[recipient] != 0) & chain.sample.without_replacement
    slots, change = _plan_rows(chain, name, share != 0, donor, values, predicts)
    room = bucket(len(recipient))
    step = _Keep(
        means,
        slots,
        padded(recipient, room, recipient[0], np.int32),
        padded(donor, room, donor[0], np.int32),
        padded(share, room),
        padded(values - mean[:, None], room),
        padded(regression_slopes(values, share), room),
    )
    return chain.then(step, Description(), change)


def merge_values(chain: Chain, name: str) -> Chain:
    """Give each recipient of the last pool a row for each distinct value among its donors.

    The donation's `moments` must hold the shares of the values, in ascending order.
    """
    table = chain.table
    pool = table.pools[-1]
    real = np.flatnonzero(pool.donor_group >= 0)
    values, place = np.unique(pool.values[name][real], return_inverse=True)
    first = firsts(*crossed([pool.donor_group[real], place], len(real)))
    sizes = np.bincount(pool.donor_group[real[first]], minlength=pool.n_groups)
    group = pool.group[pool.group >= 0]
    used = np.arange(sizes.max()) < sizes[group, None]
    chosen = first[starts(sizes)[group, None] + np.arange(sizes.max()) * used]
    held, no_rows = place[chosen], np.zeros(len(group), dtype=bool)
    slots, change = _plan_rows(chain, name, used, real[chosen], values[held], no_rows)
    places = (np.flatnonzero(pool.group >= 0)[:, None], held)
    step = _Merge(slots, *(padded(x, bucket(len(group)), dtype=np.int32) for x in places))
    return chain.then(step, Description(), change)


def _plan_rows(
    chain: Chain, name: str, used: Bools, donor: Ints, values: Floats, predicts: Bools
) -> tuple[_Slots, Change]:
    """A row for each slot that is `used`, and a hidden one for each recipient that `predicts`."""
    table = chain.table
    pool = table.pools[-1]
    is_recipient, (count, width) = pool.group >= 0, used.shape
    owner, place = np.nonzero(np.column_stack([used, predicts]))
    sizes = np.ones(len(table), dtype=np.intp)
    sizes[is_recipient] = np.bincount(owner, minlength=count)
    parent, _ = children(table, sizes)
    divided = np.flatnonzero(is_recipient[parent] & (parent >= 0))

    def by_row(of_divided: Any, elsewhere: Any) -> Any:
        spread = np.full(len(parent), elsewhere)
        spread[divided] = of_divided
        return spread

    hidden = by_row(place == width, False)
    slot = by_row(np.where(place < width, owner * width + place, -1), -1)
    column = table.column(name).take(parent)
    still_moves = table.moves(name) and (predicts.any() or chain.links[-1].before.moves(name))
    slots = _Slots(
        index(parent, len(table)),
        index(slot, bucket(count) * width),
        by_row(0, 1.0),
        by_row(np.where(predicts[owner], place == width, -1), -1.0) if predicts.any() else None,
        values.ravel()[slot] if still_moves else None,
        name,
    )
    rest = dataclasses.replace(
        pool,
        role=Role.PREDICT,
        group=np.where(hidden, pool.group[parent], -1),
        donates={name: pool.donates[name] & hidden.any()},
    )
    change = Change(
        parent,
        {name: column.with_values(np.where(slot < 0, column.values, values.ravel()[slot]))},
        donor=np.where(slot < 0, -1, pool.donor[donor.ravel()[slot]]),
        hidden=hidden,
        replaced={len(table.pools) - 1: rest},
    )
    return slots, change
