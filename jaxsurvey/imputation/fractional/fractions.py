"""The fractions of FHDI's drawn donors, as a function of the weights.

Each drawn share q follows its donor's weight. It is then tilted, f ∝ q exp(λ'z), with one λ for
the file, so that the weighted total of the controls z is FEFI's:

    Σⱼ bⱼ (Σₐ fⱼₐ zₐ − the mean of z in the stratum of j) + λ/J = 0,

over the samples j, where bⱼ is a sample's share of the weight of all J recipients. The ridge makes
sure that λ exists. Samples by class keep the gap that they have at the design weights, as in Im's
(4.15): there λ is 0, and the donors of a class have equal fractions.
"""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from ...design import Floats, Ints, sum_by
from ...runtime import Array, bucket, divide, index, over_chunks, padded, segment_sum, take
from ...solve import Solver
from ..few_donors import follow_donors
from .fefi import Deck
from .joint_em import Joint, JointModel, conditional
from .selection import Selection

_CHUNK = 2**11  # samples; their intermediate values then stay in the processor's cache


class _ByClass(eqx.Module):
    group: Int[Array, " strata"]
    gap: Float[Array, "samples z"]  # of a sample's mean from its class's, at the design weights


class _Ties(eqx.Module):
    """The atoms that have several donors."""

    member_tie: Int[Array, " members"]
    member_donor: Int[Array, " members"]
    count: int = eqx.field(static=True)

    def __call__(self, by_donor: Array) -> jax.Array:
        return segment_sum(take(by_donor, self.member_donor), self.member_tie, self.count)


class DrawnFractions(eqx.Module):
    """A slot's *source* is a donor, or after the donors a tie."""

    recipient: Int[Array, "chunks 1 samples"]
    stratum: Int[Array, "chunks 1 samples"]
    is_drawn: Bool[Array, "chunks 1 samples"]
    source: Int[Array, "chunks slots samples"]
    share: Float[Array, "chunks slots samples"]  # as drawn; 0 in a slot that is not used
    ties: _Ties | None
    link_stratum: Int[Array, " links"]
    # For each item, the indicators of its classes, and if it is binned its standardized value.
    controls: Float[Array, "sources z"]
    is_controlled: Bool[Array, "strata items"]  # the items that a drawn stratum fills
    owns: Float[Array, "items z"]  # 1 for each of an item's controls
    of_items: Float[Array, "items z"]  # 1 for each of an item's indicators
    ridge: Float[Array, ""]
    by_class: _ByClass | None

    @property
    def size(self) -> int:
        return self.share.size

    def place(self, sample: Ints, slot: Ints) -> Ints:
        """Where a slot is in the flattened fractions."""
        _, slots, width = self.share.shape
        return sample + (sample // width * (slots - 1) + slot) * width

    def __call__(self, model: JointModel, joint: Joint, weight: Array, solver: Solver) -> jax.Array:
        mass = joint.pool_mass
        if self.by_class is not None:
            mass = self._over_strata(model, joint.probability)
        sources = joint.donor_share
        if self.ties is not None:
            sources = jnp.concatenate([sources, self.ties(sources)])
        growth = take(divide(sources, solver.frozen(sources)), self.source)
        growth *= take(divide(solver.frozen(mass), mass), self.stratum)
        # A whole stratum's shares are FEFI's, even where these are negative.
        base = follow_donors(self.share, growth, jnp.where(self.is_drawn, 0, -jnp.inf))

        of_pool: Array | float = 1.0
        if self.by_class is not None:
            pool_mass = take(joint.pool_mass, self.by_class.group)
            of_pool = take(conditional(mass, pool_mass, solver), self.stratum)
        weight = take(weight, self.recipient) * of_pool
        weight = divide(weight, weight.sum()) * self.is_drawn
        by_stratum = segment_sum(weight.ravel(), self.stratum.ravel(), len(mass))
        target = self._target(model, joint.donor_share, mass, by_stratum, solver)
        if self.by_class is not None:
            target += weight.ravel() @ self.by_class.gap
        return self._calibrate(base, weight[:, 0], target, solver) * of_pool

    def _over_strata(self, model: JointModel, by_cell: Array) -> jax.Array:
        linked = take(by_cell, model.link_cell)
        return segment_sum(linked, self.link_stratum, len(self.is_controlled))

    def _target(
        self, model: JointModel, share: Array, mass: Array, weight: Array, solver: Solver
    ) -> jax.Array:
        """The strata's means of z, times their weights. It is summed by what each donor gives."""
        controls = self.controls[: len(share)]
        asked = take(divide(weight, mass)[:, None] * self.is_controlled, self.link_stratum)
        of_cells = segment_sum(asked, model.link_cell, len(model.start))
        given = share[:, None] * take(of_cells, model.donor_cell)

        def means() -> jax.Array:
            totals = self._over_strata(model, model.over_cells(share[:, None] * controls))
            return divide(totals, mass[:, None]) * (self.is_controlled @ self.owns)

        # A stratum that a replicate deletes keeps the full sample's means.
        deleted = (weight * (mass == 0)) @ solver.frozen(means)
        return (given.T @ controls * self.owns).sum(axis=0) + deleted

    def _calibrate(self, base: Array, weight: Array, target: Array, solver: Solver) -> jax.Array:
        chunks = self.source, self.stratum, base, weight
        is_controlled = self.is_controlled @ self.owns

        def tilt(params: jax.Array, chunk: tuple[Array, ...]) -> tuple[jax.Array, ...]:
            """A chunk's fractions, and its part of the dual and of that one's gradient."""
            source, stratum, base, weight = chunk
            z = take(self.controls, source) * take(is_controlled, stratum)
            score = z @ params
            first = jax.lax.stop_gradient(score[0])  # Differences within a sample cannot overflow.
            tilted = base * jnp.exp(score - first)
            total = tilted.sum(axis=0)
            total = jnp.where(total == 0, 1, total)
            moments = jnp.tensordot(tilted * (weight / total), z, 2)
            return tilted / total, (jnp.log(abs(total)) + first) @ weight, moments

        def dual(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            (own,) = params
            values, moments = over_chunks(lambda chunk: tilt(own, chunk)[1:], chunks)
            # An item's indicators sum to 1, so their λ sum to 0 at the top. The ridge alone would
            # hold that sum so weakly in a large file that rounding could move it.
            pull = self.ridge * own + (self.of_items @ own) @ self.of_items
            # The solver judges rounding by the value, which without the 1 would start at 0.
            value = 1 + own @ (target - pull / 2) - values.sum()
            return value[None], (target - pull - moments.sum(axis=0))[None]

        (params,) = solver.maximum(dual, jnp.zeros((1, len(target))))
        return jnp.asarray(over_chunks(lambda chunk: tilt(params, chunk)[0], chunks))


def plan_fractions(
    deck: Deck, model: JointModel, fraction: Floats, selection: Selection
) -> DrawnFractions:
    """`fraction` is each atom's, at the design weights."""
    matching, atoms, donors = deck.matching, deck.atoms, len(model.donors)
    is_tie = np.zeros(len(atoms.group), dtype=bool)
    is_tie[selection.atom] = len(atoms.member_atom) > len(is_tie)
    is_tie &= np.bincount(atoms.member_atom) > 1
    ties, members = np.flatnonzero(is_tie), np.flatnonzero(is_tie[atoms.member_atom])
    source = atoms.donor.astype(np.int32)
    source[ties] = donors + np.arange(len(ties))

    controls, item_of, is_indicator = _controls(deck, indicators=not selection.by_class)
    group = atoms.class_group if selection.by_class else np.arange(matching.n_groups)
    strata, items = bucket(len(group)), np.unique(item_of)
    owns = 1.0 * (items[:, None] == item_of)
    is_controlled = padded(matching.seen[group][:, items] < 0, strata)
    is_controlled[selection.stratum[~selection.is_drawn]] = False
    by_class = None
    if selection.by_class:
        of_atoms = controls[atoms.donor]
        mass, *totals = (sum_by(atoms.in_class, fraction * x, strata) for x in (1, *of_atoms.T))
        gap = np.einsum("sa,saz->sz", selection.share, of_atoms[selection.atom])
        gap -= np.array(totals).T[selection.stratum] / mass[selection.stratum, None]
        gap *= is_controlled[selection.stratum] @ owns
        by_class = _ByClass(index(group, model.n_groups, strata), padded(gap, bucket(len(gap))))
    links = atoms.link_class if selection.by_class else matching.link_group
    rows, of_sources, tied = len(deck.chain.table), padded(controls, donors), None
    if len(ties):
        count, room = bucket(len(ties)), bucket(len(members))
        member_tie = index(source[atoms.member_atom[members]] - donors, count, room)
        tied = _Ties(member_tie, index(atoms.member_donor[members], donors, room), count)
        of_sources = np.vstack([of_sources, padded(controls[atoms.donor[ties]], count)])
    return DrawnFractions(
        _chunked(index(selection.recipient, rows)[:, None], rows),
        _chunked(index(selection.stratum, strata)[:, None], strata),
        _chunked(selection.is_drawn[:, None]),
        _chunked(source[selection.atom]),
        _chunked(selection.share),
        tied,
        index(links, strata, len(model.link_group)),
        of_sources,
        is_controlled,
        owns,
        owns * is_indicator,
        np.array(1 / deck.is_recipient.sum()),
        by_class,
    )


def _controls(deck: Deck, *, indicators: bool) -> tuple[Floats, Ints, Floats]:
    """The donors' z, and for each of its columns the item and whether it is an indicator."""
    table, donors = deck.chain.table, deck.matching.donors
    columns: list[tuple[NDArray[Any], int, float]] = []
    for k, (classes, gap) in enumerate(zip(deck.classes, deck.gaps.values(), strict=False)):
        if gap.any() and indicators:
            codes = classes.codes[donors]
            columns += [(codes == code, k, 1.0) for code in range(len(classes.labels))]
        if gap.any() and classes.cuts is not None:
            values, seen = table.column(classes.name).values, classes.codes >= 0
            weight = abs(table.weight[seen])
            mean = np.average(values[seen], weights=weight)
            sd = np.sqrt(np.average((values[seen] - mean) ** 2, weights=weight))
            columns.append(((values[donors] - mean) / sd, k, 0.0))
    controls, item_of, is_indicator = (np.array(x) for x in zip(*columns, strict=True))
    return np.ascontiguousarray(controls.T, dtype=np.float64), item_of, is_indicator


def _chunked(values: NDArray[Any], fill: int = 0) -> NDArray[Any]:
    """Samples × slots, as chunks × slots × samples."""
    room = bucket(len(values))
    size = room if room <= 2 * _CHUNK else _CHUNK
    return np.ascontiguousarray(padded(values, room, fill).reshape(-1, size, values.shape[1]).mT)
