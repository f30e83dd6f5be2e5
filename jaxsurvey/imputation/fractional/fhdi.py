"""Fractional hot deck imputation: a few donors for each recipient, calibrated to all of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted, warn
from ...design import Floats, starts, sum_by
from ...rows import AbstractImputation, AbstractStep, Chain, Donation, Role, Rows
from ...runtime import Array, bucket, index, kernel, padded, take, to_host
from ...solve import Mode, Solver
from .fefi import FEFI, Deck, plan_deck
from .fractions import DrawnFractions, plan_fractions
from .joint_em import Joint, JointModel
from .selection import Selection, select_by_class, select_systematically

_DEFAULT_DONORS = 5


@final
class FHDI(AbstractImputation):
    """Fractional hot deck imputation: `FEFI` with at most `donors` rows for each recipient.

    The donors are a systematic sample from the recipient's pool. Their fractions follow the
    weights, and are tilted so that the items' class shares and means match FEFI's. A pool with
    at most `donors` distinct values is used whole. With fewer than 5 donors, means keep their
    standard errors, but those of tails and slopes can be 10% off.

    Args:
        donors: The most rows for one recipient.
        per_class: In place of `donors`, Im's (4.10): a recipient takes this many donors from each
            class of its pool, without replacement and in proportion to their weights, and they
            share the class's probability equally. A class with no more donors gives them all, with
            FEFI's fractions. Class shares and their variances are FEFI's.

    `items`, `using`, `cells`, `bins` and `categorical` are as for `FEFI`.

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
        donors: int = _DEFAULT_DONORS,
        using: Names | None = None,
        cells: Names | None = None,
        bins: int | Mapping[str, int] = 5,
        categorical: Names | None = None,
        per_class: int | None = None,
    ) -> None:
        self.donors = arguments.whole_number(donors, "donors", 1)
        self.per_class = None
        if per_class is not None:
            self.per_class = arguments.whole_number(per_class, "per_class", 1)
            if self.donors != _DEFAULT_DONORS:
                raise SurveyError("`per_class` takes the place of `donors`. Give one of the two.")
        self.fefi = FEFI(items, using=using, cells=cells, bins=bins, categorical=categorical)

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        deck = plan_deck(self.fefi, chain)
        atoms, most = deck.atoms, self.per_class or self.donors
        if self.per_class is None:
            method = f"FHDI with up to {counted(most, 'donor')}"
            is_whole = np.bincount(atoms.group) <= most
        else:
            method = f"FHDI with {counted(most, 'donor')} from each class"
            is_whole = np.bincount(atoms.in_class[atoms.member_atom]) <= most
            is_whole |= np.bincount(atoms.in_class) == 1
        if is_whole.all():
            return deck.donate_all(method)
        if most == 1:
            warn(
                "A single drawn donor's fraction cannot follow the weights, so the standard errors "
                f"are too small. Raise `{'per_class' if self.per_class else 'donors'}`, or use "
                "`HotDeck`."
            )
        joint, status = to_host(_fit_joint(JointModel.of(deck.matching), deck.chain.table.weight))
        if status:
            return deck.donate_all(method)  # It fails too, and says how.
        mass = sum_by(atoms.member_atom, joint.donor_share[atoms.member_donor], len(atoms.group))
        fraction = mass / np.where(joint.pool_mass, joint.pool_mass, np.inf)[atoms.group]
        deck.require_weight(fraction)
        if self.per_class is None:
            selection = select_systematically(deck, fraction, most, random)
        else:
            selection = select_by_class(deck, fraction, joint.donor_share, most, random)
        model = JointModel.of(deck.matching, joint.probability)
        return _plan_rows(deck, model, fraction, selection, method)


@kernel()
def _fit_joint(model: JointModel, weight: Array) -> tuple[Joint, jax.Array]:
    solver = Solver(Mode.FIT)
    return model(weight, solver), solver.worst


@final
class _DonateFew(AbstractStep):
    model: JointModel
    fractions: DrawnFractions
    parent: Int[Array, " rows"]
    slot: Int[Array, " rows"]  # a place in `fractions`; just past them for a row without a gap
    # For V2 alone: the chance of each row that is no longer its share, and the whole pools.
    chance: Float[Array, " rows"] | None
    pool_chance: Float[Array, " donors"] | None

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        joint = self.model(rows.fit_weight, solver)
        fractions = self.fractions(self.model, joint, rows.fit_weight, solver)
        share = take(fractions.ravel(), self.slot) + (self.slot == fractions.size)
        if self.chance is None or self.pool_chance is None:
            return rows.split(self.parent, share).replace(reported=joint.probability)
        rows = rows.split(self.parent, share, jnp.where(self.chance < 0, share, self.chance))
        donation = Donation(0 * rows.weight, 0 * self.pool_chance, self.pool_chance)
        return rows.donate(donation).replace(reported=joint.probability)


def _plan_rows(
    deck: Deck, model: JointModel, fraction: Floats, selection: Selection, method: str
) -> Chain:
    """A row for each used slot. V2 needs one more for each drawn recipient, to hold its pool."""
    table, matching = deck.chain.table, deck.matching
    fractions = plan_fractions(deck, model, fraction, selection)
    used = np.flatnonzero(selection.share)
    sample, slot = np.divmod(used, selection.share.shape[1])
    predicts = np.zeros(len(table), dtype=bool)
    predicts[selection.recipient[selection.is_drawn]] = deck.chain.sample.without_replacement
    filled = np.bincount(selection.recipient[sample], minlength=len(table))
    sizes = np.maximum(filled, 1) + predicts
    length = bucket(int(sizes.sum()))
    parent = padded(np.arange(len(table)).repeat(sizes), length, -1)
    children = np.arange(len(used)) + (starts(sizes) - starts(filled)).repeat(filled)
    hidden = np.zeros(length, dtype=bool)
    hidden[np.cumsum(sizes)[predicts] - 1] = True

    donor = np.full(length, -1)
    donor[children] = matching.donors[deck.atoms.donor[selection.atom.ravel()[used]]]
    donor[hidden] = donor[np.flatnonzero(hidden) - 1]
    place = (fractions.size + hidden).astype(np.int32)
    place[children] = fractions.place(sample, slot)
    chance = pool_chance = pool = None
    if predicts.any():
        chance = np.where(predicts[parent] & (parent >= 0), hidden, -1.0)
        pool_chance = padded(fraction, bucket(len(fraction)))
        pool = deck.pool(Role.PREDICT, np.where(hidden, matching.group[parent], -1))
    step = _DonateFew(model, fractions, index(parent, len(table)), place, chance, pool_chance)
    change = deck.change(parent, donor)
    change = dataclasses.replace(change, parent=parent, hidden=hidden, pool=pool)
    return deck.finish(step, change, method)
