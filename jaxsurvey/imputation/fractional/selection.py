"""FHDI's donors, drawn once at the design weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._errors import SurveyError, listing
from ..._limits import require_memory, require_within
from ...design import (
    Bools,
    Floats,
    Ints,
    count_hits,
    crossed,
    firsts,
    members,
    runs,
    starts,
    sum_by,
)
from .fefi import Deck

_BYTES_FOR_A_ROW = 300


class Selection(NamedTuple):
    """A *sample* is what one recipient takes from one *stratum*: its pool, or a class of that."""

    recipient: Ints  # for each sample, a row of the table; sorted
    stratum: Ints
    is_drawn: Bools  # or else the sample is the whole stratum
    atom: Ints  # samples × slots
    share: Floats  # within the stratum; 0 in a slot that is not used
    by_class: bool


def select_systematically(
    deck: Deck, fraction: Floats, most: int, random: np.random.Generator
) -> Selection:
    """One systematic sample from each pool, dealt out among its shuffled recipients."""
    of_atoms, recipient = deck.atoms.group, np.flatnonzero(deck.is_recipient)
    group, sizes = (
        deck.matching.group[recipient],
        np.bincount(of_atoms, minlength=len(deck.matching.seen)),
    )
    _require_room(len(group) * most, "Take fewer `donors`, or use `FEFI`.")
    is_drawn = sizes[group] > most
    atom, share = _whole(of_atoms, fraction, group, ~is_drawn, most)

    place = runs(sizes)[1]
    folded = np.where(place & 1, sizes[of_atoms] - 1 - (place >> 1), place >> 1)  # 1, 3, 5, 4, 2
    order = np.empty_like(of_atoms)
    order[starts(sizes)[of_atoms] + folded] = np.arange(len(order))
    order = order[fraction[order] > 0]
    drawn = np.flatnonzero(is_drawn)
    drawn = drawn[np.lexsort([random.permutation(len(drawn)), group[drawn]])]
    takers = np.bincount(group[drawn], minlength=len(sizes))
    offset = (runs(takers)[1] + random.random(len(sizes))[group[drawn]]) / takers[group[drawn]]
    found = _systematic(of_atoms[order], fraction[order], group[drawn], offset, most)
    atom[drawn], share[drawn] = order[found], count_hits(found) / most
    return Selection(recipient, group, is_drawn, atom, share, False)


def select_by_class(
    deck: Deck, fraction: Floats, donor_share: Floats, most: int, random: np.random.Generator
) -> Selection:
    """Im's second phase: for each recipient, `most` distinct donors from each class of its pool."""
    atoms, matching, table = deck.atoms, deck.matching, deck.chain.table
    if (table.weight[matching.donors] * table.shown[matching.donors] < 0).any():
        raise SurveyError(
            f"`per_class` draws the donors of {listing(map(repr, deck.gaps))} in proportion to "
            "their weights, but some are negative. Calibrate with `bounds`, or impute first."
        )
    of_donors, size = atoms.member_atom, donor_share[atoms.member_donor]
    if table.origin is not None:  # The rows of one unit that give the same values are one donor.
        unit = table.unit[matching.donors[atoms.member_donor]]
        same, count = crossed([of_donors, unit], len(unit))
        of_donors, size = of_donors[firsts(same, count)], sum_by(same, size, count)
    order = random.permutation(np.flatnonzero(size > 0))
    order = order[np.argsort(atoms.in_class[of_donors[order]], kind="stable")]
    of_donors, size, count = of_donors[order], size[order], len(atoms.class_group)
    in_class = atoms.in_class[of_donors]

    recipient, open_classes = np.flatnonzero(deck.is_recipient), np.unique(in_class)
    of_classes, group = atoms.class_group[open_classes], matching.group[recipient]
    advice = "Use fewer `bins` or items, or `donors` in place of `per_class`."
    _require_room(int(np.bincount(of_classes)[group].sum()) * most, advice)
    owner, stratum = members(of_classes, matching.n_groups, group)
    stratum = open_classes[stratum]
    is_large = np.bincount(in_class, minlength=count) > most
    is_large &= np.bincount(atoms.in_class[fraction > 0], minlength=count) > 1
    is_drawn = is_large[stratum]
    atom, share = _whole(atoms.in_class, np.maximum(fraction, 0), stratum, ~is_drawn, most)

    large = is_large[in_class]
    of_donors, in_class = of_donors[large], in_class[large]
    chance, offset = _inclusion(in_class, size[large], most), random.random(is_drawn.sum())
    found = np.sort(of_donors[_systematic(in_class, chance, stratum[is_drawn], offset, most)])
    atom[is_drawn], share[is_drawn] = found, count_hits(found) / most
    return Selection(recipient[owner], stratum, is_drawn, atom, share, True)


def _require_room(rows: int, advice: str) -> None:
    require_within("rows", rows, advice)
    require_memory(rows * _BYTES_FOR_A_ROW, f"FHDI with up to {rows:,} imputed rows", advice)


def _whole(
    of_atoms: Ints, fraction: Floats, stratum: Ints, is_whole: Bools, most: int
) -> tuple[Ints, Floats]:
    """All atoms of each small stratum, with their shares of it. The other samples are left open."""
    atom, share = np.zeros((len(stratum), most), dtype=np.intp), np.zeros((len(stratum), most))
    if is_whole.any():
        weighty, small = np.flatnonzero(fraction), stratum[is_whole]
        sizes = np.bincount(of_atoms[weighty])
        used = np.arange(most) < sizes[small, None]
        atom[is_whole] = found = weighty[starts(sizes)[small, None] + np.arange(most) * used]
        share[is_whole] = fraction[found] * used / (fraction[found] * used).sum(axis=1)[:, None]
    return atom, share


def _inclusion(stratum: Ints, size: Floats, most: int) -> Floats:
    """Chances in proportion to size that sum to `most` in each stratum, and are cut off at 1."""
    is_certain = np.zeros(len(size), dtype=bool)
    while True:
        left, mass = (
            most - np.bincount(stratum, is_certain),
            np.bincount(stratum, size * ~is_certain),
        )
        chance = np.where(is_certain, 1, size * left[stratum] / mass[stratum])
        if not (chance > 1 + 1e-12).any():
            return chance
        is_certain |= chance > 1 + 1e-12


def _systematic(of_entries: Ints, size: Floats, stratum: Ints, offset: Floats, most: int) -> Ints:
    """For each sample, the entries at (k + offset)/most of its stratum's cumulated size."""
    counts, mass = np.bincount(of_entries), np.bincount(of_entries, size)
    points = (np.arange(most)[:, None] + offset) / most  # Neighbours then search the same memory.
    found = np.searchsorted(
        np.cumsum(size), (np.cumsum(mass) - mass)[stratum] + points * mass[stratum]
    )
    first = starts(counts)[stratum]
    return np.ascontiguousarray(np.clip(found, first, first + counts[stratum] - 1).T)
