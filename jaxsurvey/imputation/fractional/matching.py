"""Who may give to whom in a fractional hot deck. It is decided once, at the design weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._limits import require_memory
from ...design import Bools, Floats, Ints, crossed, firsts, members, sum_by
from ...rows import Table
from ..cells import Cells
from .classes import Classes

_LEAST_DONORS = 2
_DISTANCES_AT_ONCE = 2**17  # They then stay in the processor's cache.
_BYTES_FOR_A_MEMBER = 120
_BITS_IN_A_WORD = 62


@dataclasses.dataclass(frozen=True)
class Matching:
    """The complete rows' classes are the *support*. Incomplete rows alike are a *group*."""

    donors: Ints  # rows of the table
    donor_cell: Ints
    support: Ints  # support cells × columns: class codes
    support_cell: Ints  # each support cell's place among the user's `cells`
    group: Ints  # for each row of the table; -1 if it is complete or takes no part
    seen: Ints  # groups × columns: class codes, -1 at a gap
    link_group: Ints  # a link puts a cell in a group's pool; sorted by group
    link_cell: Ints
    widened: Bools  # for each group

    @property
    def n_groups(self) -> int:
        return len(self.seen)


@dataclasses.dataclass(frozen=True)
class Atoms:
    """Within a group's pool, the donors that would give the same values are one atom.

    Atoms are sorted by group, then by *class*, which is that of the items that the group lacks,
    and then by their values. A *member* is one donor in one pool.
    """

    group: Ints
    in_class: Ints
    donor: Ints  # each atom's first, as a place in `Matching.donors`
    member_atom: Ints
    member_donor: Ints
    link_class: Ints  # for each link of the `Matching`
    class_group: Ints


def match(table: Table, cells: Cells, classes: Sequence[Classes], items: Sequence[str]) -> Matching:
    """Find the support and the groups, and link each group to the cells that agree with it."""
    codes = np.column_stack([cells.code, *(each.codes for each in classes)])
    complete = (codes >= 0).all(axis=1)
    incomplete = table.active & ~complete
    gives = complete & table.visible & (table.weight > 0)
    what = "row that is complete in " + ", ".join(repr(each.name) for each in classes)
    cells.require_donors(incomplete, gives, items, what)

    donors = np.flatnonzero(complete)
    donor_cell, count = crossed(list(codes[donors].T), len(donors))
    occupied = np.bincount(donor_cell[gives[donors]], minlength=count) > 0
    donors, donor_cell = donors[occupied[donor_cell]], donor_cell[occupied[donor_cell]]
    donor_cell, count = crossed([donor_cell], len(donors))
    support = codes[donors[firsts(donor_cell, count)]]
    # A unit that an earlier step divided into several rows is still one donor.
    sizes = sum_by(donor_cell, (gives * np.asarray(table.rows.fraction))[donors], count)

    rows = np.flatnonzero(incomplete)
    group = np.full(len(table), -1)
    group[rows], n_groups = crossed(list(codes[rows].T), len(rows))
    seen = codes[rows[firsts(group[rows], n_groups)]]
    link_group, link_cell = _agreeing(seen, support)
    short = sum_by(link_group, sizes[link_cell], n_groups) < _LEAST_DONORS - 1e-9
    more_group, more_cell = _nearest(np.flatnonzero(short), seen, support, sizes, classes)
    before = np.bincount(link_group, minlength=n_groups)
    widened = np.bincount(more_group, minlength=n_groups) > before
    link_cell = np.concatenate([link_cell[~short[link_group]], more_cell])
    link_group = np.concatenate([link_group[~short[link_group]], more_group])
    order = np.argsort(link_group, kind="stable")
    return Matching(
        donors,
        donor_cell,
        support[:, 1:],
        support[:, 0],
        group,
        seen[:, 1:],
        link_group[order],
        link_cell[order],
        widened,
    )


def find_atoms(matching: Matching, items: Sequence[Classes]) -> Atoms:
    """The items are the first columns of the matching. A group that has them all gets no atoms."""
    lacks, link_group = matching.seen[:, : len(items)] < 0, matching.link_group
    given = matching.support[matching.link_cell, : len(items)] * lacks[link_group]
    link_class, count = crossed([link_group, *given.T], len(link_group))
    class_group = link_group[firsts(link_class, count)]

    needed = (lacks.sum(axis=1) > 0)[link_group]
    size = int(np.bincount(matching.donor_cell)[matching.link_cell[needed]].sum())
    what = f"The fractional hot deck, with {size:,} donors in its pools,"
    require_memory(size * _BYTES_FOR_A_MEMBER, what, "Impute fewer items at once, or use `Impute`.")
    link, donor = members(matching.donor_cell, len(matching.support), matching.link_cell[needed])
    member_class = link_class[needed][link]
    group = class_group[member_class]

    # Split the classes by the first binned item that each group lacks, then by its second, and on.
    ranks = np.array([each.ranks[matching.donors] for each in items])
    splits = lacks & np.array([each.cuts is not None for each in items])
    turns = np.argsort(~splits, axis=1, kind="stable")[
        :, : max(1, splits.sum(axis=1).max(initial=0))
    ]
    atom = member_class
    for item in turns.T:
        rank = ranks[item[group], donor] * splits[np.arange(len(item)), item][group]
        distinct, atom = np.unique(atom * (ranks.max() + 1) + rank, return_inverse=True)
        if len(distinct) == len(atom):
            break
    first, in_class = np.full(len(distinct), len(matching.donors)), np.empty_like(distinct)
    np.minimum.at(first, atom, donor)
    in_class[atom] = member_class
    return Atoms(class_group[in_class], in_class, first, atom, donor, link_class, class_group)


def _agreeing(seen: Ints, support: Ints) -> tuple[Ints, Ints]:
    """The pairs that agree in all that the group saw: a hash join for each pattern of gaps."""
    pattern, count = crossed(list((seen < 0).T), len(seen))
    # The codes go side by side into as few words as hold them, so that a join has few keys.
    bits = int(max(support.max(initial=1), seen.max(initial=1))).bit_length()
    word, slot = np.divmod(np.arange(seen.shape[1]), _BITS_IN_A_WORD // bits)
    packing = (np.arange(word[-1] + 1)[:, None] == word) * (1 << bits * slot)
    groups, cells = [np.zeros(0, dtype=np.intp)], [np.zeros(0, dtype=np.intp)]
    for each in range(count):
        mine = np.flatnonzero(pattern == each)
        words = (packing * (seen[mine[0]] >= 0)) @ np.concatenate([support, seen[mine]]).T
        key, n_keys = crossed(list(words), words.shape[1])
        place, cell = members(key[: len(support)], n_keys, key[len(support) :])
        groups.append(mine[place])
        cells.append(cell)
    return np.concatenate(groups), np.concatenate(cells)


def _nearest(
    short: Ints, seen: Ints, support: Ints, sizes: Floats, classes: Sequence[Classes]
) -> tuple[Ints, Ints]:
    """For each short group, the cells within the least distance that yields enough donors."""
    groups, cells = [np.zeros(0, dtype=np.intp)], [np.zeros(0, dtype=np.intp)]
    for own_cell in np.unique(seen[short, 0]):
        near = np.flatnonzero(support[:, 0] == own_cell)
        mine = short[seen[short, 0] == own_cell]
        for part in np.array_split(mine, 1 + len(mine) * len(near) // _DISTANCES_AT_ONCE):
            distance = np.zeros((len(part), len(near)))
            for k, each in enumerate(classes, start=1):
                codes, place = np.unique(seen[part, k], return_inverse=True)
                apart = each.distance(codes[:, None], support[near, k]) * (codes[:, None] >= 0)
                distance += apart[place]
            reach = distance.min(axis=1, keepdims=True)
            while True:
                within = distance <= reach + 1e-9
                more = (within @ sizes[near] < _LEAST_DONORS - 1e-9) & ~within.all(axis=1)
                if not more.any():
                    break
                reach[more, 0] = np.where(within[more], np.inf, distance[more]).min(axis=1)
            place, cell = np.nonzero(within)
            groups.append(part[place])
            cells.append(near[cell])
    return np.concatenate(groups), np.concatenate(cells)
