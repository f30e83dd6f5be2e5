"""Fractional hot deck imputation: a few donors for each recipient, calibrated to all of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from ... import _arguments as arguments
from ..._arguments import Names
from ...design.codes import Bools, Floats, Ints, count_hits, ranks, runs, starts, sum_by
from ...rows.chain import Chain
from ...rows.methods import AbstractImputation
from ...rows.pipeline import AbstractStep
from ...rows.rows import Donation, Rows
from ...rows.table import Role
from ...runtime.arrays import Array, bucket, divide, index, over_chunks, padded, segment_sum, take
from ...solve.solver import Solver
from .fefi import FEFI, Deck, plan_deck
from .joint_em import AtomFractions, Joint, JointModel

_CHUNK = 2**11  # recipients; their intermediate values then stay in the processor's cache


@final
class FHDI(AbstractImputation):
    """Fractional hot deck imputation: `FEFI` with at most `donors` rows for each recipient.

    The donors are a systematic sample from the recipient's pool. Their fractions follow the
    weights, and are tilted so that the items' class shares and means match FEFI's. A pool with
    at most `donors` distinct values is used whole. With fewer than 5 donors, means keep their
    standard errors, but those of tails and slopes can be 10% off.

    Args:
        donors: The most rows for one recipient. The other arguments are `FEFI`'s.

    References:
        Fuller and Kim (2005), Survey Methodology 31, 139-149. Im (2015), dissertation, Iowa
        State University, chapter 4.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, None]})
        >>> rows = jsv.Survey(data).impute(jsv.FHDI("y", donors=3, bins=1), seed=1).to_frame()
        >>> print(len(rows), rows["_fraction"].sum().round(9))
        9 7.0
    """

    def __init__(
        self,
        items: Names,
        *,
        donors: int = 5,
        using: Names | None = None,
        cells: Names | None = None,
        bins: int | Mapping[str, int] = 5,
        categorical: Names | None = None,
    ) -> None:
        self.donors = arguments.whole_number(donors, "donors", 1)
        self.fefi = FEFI(items, using=using, cells=cells, bins=bins, categorical=categorical)

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        deck = plan_deck(self.fefi, chain)
        method = f"FHDI with up to {self.donors} donors"
        if deck.fitted.failure or np.bincount(deck.atoms.group).max(initial=0) <= self.donors:
            return deck.donate_all(method)
        return _plan_sample(deck, self.donors, random, method)


class _Controls(eqx.Module):
    """z: for each item that a recipient lacks, its class indicators and its standardized value."""

    of_slots: Float[Array, "chunks slots recipients z"]  # 0 where the pool is used whole
    of_cells: Float[Array, "cells z"]  # the indicators
    of_donors: Float[Array, "donors binned"]  # the values, which are the last entries of z
    lacked: Bool[Array, "groups z"]
    of_items: Float[Array, "items z"]  # 1 for each of an item's indicators

    def pool_means(self, model: JointModel, joint: Joint, solver: Solver) -> jax.Array:
        totals = joint.probability[:, None] * self.of_cells
        values = model.over_cells(joint.donor_share[:, None] * self.of_donors)
        totals += jnp.pad(values, ((0, 0), (totals.shape[1] - values.shape[1], 0)))
        mass = joint.pool_mass[:, None]
        means = divide(model.over_pools(totals), mass) * self.lacked
        return jnp.where(mass != 0, means, solver.frozen(means))


@final
class _Sample(AbstractStep):
    model: JointModel
    fractions: AtomFractions
    controls: _Controls
    recipient: Int[Array, "chunks 1 recipients"]
    group: Int[Array, "chunks 1 recipients"]
    is_drawn: Bool[Array, "chunks 1 recipients"]
    atom: Int[Array, "chunks slots recipients"]
    drawn_share: Float[Array, "chunks slots recipients"]  # f⁰; 0 in a slot that is not used
    ridge: Float[Array, ""]
    parent: Int[Array, " rows"]
    slot: Int[Array, " rows"]
    unfilled_share: Float[Array, " rows"]  # 1 for a complete row, and 0 for one that only predicts
    # For V2 alone: the chance of each row that is no longer its share, and the whole pools.
    chance: Float[Array, " rows"] | None
    pool_chance: Float[Array, " donors"] | None

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        joint = self.model(rows.fit_weight, solver)
        now, settled = self.fractions(joint, solver)
        growth = take(divide(now, settled), self.atom)
        tilted = self._calibrate(self._follow(growth), rows, joint, solver)
        shares = jnp.where(self.is_drawn, tilted, self.drawn_share * growth)
        share = take(shares.ravel(), self.slot) + self.unfilled_share
        if self.chance is None or self.pool_chance is None:
            return rows.split(self.parent, share).replace(reported=joint.probability)
        rows = rows.split(self.parent, share, jnp.where(self.chance < 0, share, self.chance))
        donation = Donation(0 * rows.weight, 0 * self.pool_chance, self.pool_chance)
        return rows.donate(donation).replace(reported=joint.probability)

    def _follow(self, growth: jax.Array) -> jax.Array:
        """Move each drawn share with its atom. Lost mass returns in proportion to f⁰."""
        moved = self.drawn_share * jnp.maximum(growth, 0)
        total = moved.sum(axis=1, keepdims=True)
        return jnp.where(total > 1, divide(moved, total), moved + self.drawn_share * (1 - total))

    def _calibrate(self, base: jax.Array, rows: Rows, joint: Joint, solver: Solver) -> jax.Array:
        """f ∝ base · exp(λ'z), with one λ for the file. The ridge makes sure that it exists."""
        weight = take(rows.fit_weight, self.recipient)
        weight = divide(weight, weight.sum()) * self.is_drawn
        means = self.controls.pool_means(self.model, joint, solver)
        target = segment_sum(weight.ravel(), self.group.ravel(), len(means)) @ means
        chunks = self.controls.of_slots, jnp.where(self.is_drawn, base, 1), weight[:, 0]

        def normalizer(params: jax.Array, z: jax.Array, base: Array, weight: Array) -> jax.Array:
            tilted, top = _tilt(params, z, base)
            return (jnp.log(tilted.sum(axis=0)) + top) @ weight

        def smooth_part(params: jax.Array) -> jax.Array:
            # An item's indicators sum to 1, so their λ sum to 0 at the top. The ridge alone would
            # hold that sum so weakly in a large file that rounding could move it.
            drift = ((self.controls.of_items @ params) ** 2).sum()
            return params @ target - (self.ridge * (params**2).sum() + drift) / 2

        def dual(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            parts = over_chunks(lambda x: jax.value_and_grad(normalizer)(params[0], *x), chunks)
            value, gradient = jax.value_and_grad(smooth_part)(params[0])
            # The solver judges rounding by the value, which without the 1 would start at 0.
            return (1 + value - parts[0].sum())[None], (gradient - parts[1].sum(axis=0))[None]

        params = solver.maximum(dual, jnp.zeros((1, len(target))))[0]
        tilted = over_chunks(lambda chunk: _tilt(params, *chunk)[0], chunks[:2])
        return tilted / tilted.sum(axis=1, keepdims=True)


def _tilt(params: jax.Array, z: jax.Array, base: Array) -> tuple[jax.Array, jax.Array]:
    """base · exp(λ'z − top), and each recipient's top, which keeps it from overflowing."""
    score = z @ params
    top = jax.lax.stop_gradient(score.max(axis=0))
    return jnp.exp(score - top) * base, top


def _chunked(values: NDArray[Any], fill: int = 0) -> NDArray[Any]:
    """Recipients × slots × …, as chunks × slots × recipients × …"""
    room = bucket(len(values))
    size = room if room <= 2 * _CHUNK else _CHUNK
    whole = padded(values, room, fill).reshape(-1, size, *values.shape[1:])
    return np.ascontiguousarray(whole.swapaxes(1, 2))


def _plan_sample(deck: Deck, most: int, random: np.random.Generator, method: str) -> Chain:
    table, matching, atoms = deck.chain.table, deck.matching, deck.atoms
    recipient = np.flatnonzero(deck.is_recipient)
    group = matching.group[recipient]
    is_drawn = np.bincount(atoms.group)[group] > most
    atom, share = np.empty((len(group), most), dtype=np.intp), np.empty((len(group), most))
    atom[is_drawn], share[is_drawn] = _draw(deck, group[is_drawn], most, random)
    atom[~is_drawn], share[~is_drawn] = _whole(deck, group[~is_drawn], most)

    # A row for each used slot. V2 needs one more for each drawn recipient, to hold its pool.
    predicts = is_drawn & deck.chain.sample.without_replacement
    owner, column = np.nonzero(np.column_stack([share != 0, predicts]))
    sizes = np.ones(len(table), dtype=np.intp)
    sizes[recipient] = np.bincount(owner)
    length = bucket(int(sizes.sum()))
    parent = padded(runs(sizes)[0], length, -1)
    children = np.flatnonzero(deck.is_recipient[parent] & (parent >= 0))

    def by_row(values: np.typing.ArrayLike, elsewhere: float) -> Ints:
        spread = np.full(length, elsewhere)
        spread[children] = values
        return spread

    hidden = by_row(column == most, False).astype(bool)
    donor = by_row(atoms.row[atom[owner, column % most]], -1)
    used, chosen = ranks(atom.ravel())
    model = JointModel.of(matching, np.asarray(deck.fitted.rows.reported))
    drawn_share = _chunked(share)
    chunk, within = np.divmod(owner, drawn_share.shape[2])
    slot = (chunk * most + column) * drawn_share.shape[2] + within
    step = _Sample(
        model,
        AtomFractions.of(model, atoms, chosen),
        _plan_controls(deck, model, atom, group, is_drawn),
        _chunked(index(recipient, len(table))[:, None], len(table)),
        _chunked(index(group, model.n_groups)[:, None], model.n_groups),
        _chunked(is_drawn[:, None]),
        _chunked(used.reshape(atom.shape).astype(np.int32)),
        drawn_share,
        np.array(1 / len(group)),
        index(parent, len(table)),
        index(by_row(np.where(column < most, slot, -1), -1), drawn_share.size),
        by_row(0, 1.0),
        by_row(np.where(is_drawn[owner], column == most, -1), -1.0) if predicts.any() else None,
        deck.fitted.rows.donations[-1].chance if predicts.any() else None,
    )
    pool = deck.pool(Role.PREDICT, np.where(hidden, matching.group[parent], -1))
    change = dataclasses.replace(
        deck.change(parent, donor),
        parent=parent,
        hidden=hidden,
        pool=pool if hidden.any() else None,
    )
    return deck.finish(step, change, method)


def _whole(deck: Deck, group: Ints, most: int) -> tuple[Ints, Floats]:
    """All atoms of each small pool, with their fully efficient fractions."""
    sizes = np.bincount(deck.atoms.group)
    used = np.arange(most) < sizes[group, None]
    atom = starts(sizes)[group, None] + np.arange(most) * used
    return atom, deck.fraction[atom] * used


def _draw(deck: Deck, group: Ints, most: int, random: np.random.Generator) -> tuple[Ints, Floats]:
    """One systematic sample from each pool, dealt out among its shuffled recipients."""
    atoms, lacks = deck.atoms, deck.matching.seen < 0
    # The atoms are sorted by value within a group, and this sort keeps that order within a class.
    keys = [deck.classes[k].codes[atoms.row] * lacks[atoms.group, k] for k in range(len(deck.gaps))]
    ascending = np.lexsort([*reversed(keys), atoms.group])
    sizes = np.bincount(atoms.group, minlength=deck.matching.n_groups)
    first, place = starts(sizes), runs(sizes)[1]
    folded = np.where(place % 2, sizes[atoms.group] - 1 - place // 2, place // 2)  # 1, 3, 5, 4, 2
    order = np.empty_like(ascending)
    order[first[atoms.group] + folded] = ascending
    chance = np.maximum(deck.fraction[order], 0)
    order, chance = order[chance > 0], chance[chance > 0]
    mass = sum_by(atoms.group[order], chance, len(sizes))
    sizes = np.bincount(atoms.group[order], minlength=len(sizes))

    recipients = np.bincount(group, minlength=len(sizes))
    turn = np.empty(len(group))
    turn[np.lexsort([random.permutation(len(group)), group])] = runs(recipients)[1]
    offset = (turn + random.random(len(sizes))[group]) / recipients[group]
    points = (np.arange(most) + offset[:, None]) / most
    found = np.searchsorted(
        np.cumsum(chance), (np.cumsum(mass) - mass)[group, None] + points * mass[group, None]
    )
    first = starts(sizes)[group, None]
    found = np.clip(found, first, first + sizes[group, None] - 1)
    return order[found], count_hits(found) / most


def _plan_controls(
    deck: Deck, model: JointModel, atom: Ints, group: Ints, is_drawn: Bools
) -> _Controls:
    table, matching = deck.chain.table, deck.matching
    indicators, values, item_of, value_of = [], [], [], []
    for k, (name, gap) in enumerate(deck.gaps.items()):
        classes = deck.classes[k]
        if not gap.any():
            continue
        indicators.append(matching.support[:, k, None] == np.arange(len(classes.labels)))
        item_of += [k] * len(classes.labels)
        if classes.cuts is not None:
            column, seen = table.column(name).values, classes.codes >= 0
            weight = abs(table.weight[seen])
            mean = np.average(column[seen], weights=weight)
            sd = np.sqrt(np.average((column[seen] - mean) ** 2, weights=weight))
            values.append((column[matching.donors] - mean) / sd)
            value_of.append(k)
    of_donors = np.array(values).reshape(len(values), len(matching.donors)).T
    of_cells = np.hstack([*indicators, np.zeros((len(matching.support), len(values)))])
    lacked = matching.seen[:, item_of + value_of] < 0

    donor = np.searchsorted(matching.donors, deck.atoms.row[atom])
    of_slots = of_cells[matching.donor_cell[donor]]
    of_slots[..., len(item_of) :] = of_donors[donor]
    of_slots *= (lacked[group] & is_drawn[:, None])[:, None]
    return _Controls(
        _chunked(of_slots),
        padded(of_cells, len(model.start)),
        padded(of_donors, len(model.donors)),
        padded(lacked, model.n_groups),
        1.0 * (np.unique(item_of)[:, None] == np.array(item_of + [-1] * len(value_of))),
    )
