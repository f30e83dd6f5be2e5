"""A column as classes with scores, and the donors of each class."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...design import Bools, Column, Floats, Ints, crossed, firsts, starts, sum_by

CELLS = 256  # The last is kept for "not asked", so that a class or a cell fits in a byte.
_MOST_CLASSES, _FEWEST_CLASSES = 24, 16  # of a number; coarser ones flatten its slopes
_MOST_LEVELS = 60  # of a label; the rarest others share a class
_CELLS_IN_A_CLASS = 3
_PILE = 0.1  # A value with this share of the weight is a class of its own.
_FEW_ANSWERS = 5
_TAME = 0.85  # the least correlation with its normal score of an amount that is its own score
_FULL_BASIS = 8  # A rating with up to so many classes has a score for every contrast.


@dataclasses.dataclass(frozen=True)
class Item:
    """A column of the model, on the rows that take part.

    The law gives the chance of each *class*. A *cell* is a part of a class whose share of it
    follows its donors' weights.
    """

    column: Column
    code: Ints  # each row's class; `count` at a gap
    cell: Ints  # each row's cell; `CELLS - 1` at a gap
    weight: Floats  # each row's weight as a donor
    share: Floats  # of each class among the donors
    scores: Floats  # scores × classes, centred
    main: int  # The first so many scores are always in the model, and others where needed.

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def count(self) -> int:
        return len(self.share)

    @cached_property
    def score_table(self) -> Floats:
        """`scores`, and zeros for a row that was not asked."""
        return np.pad(self.scores, ((0, 0), (0, 1)))

    @cached_property
    def class_of_cell(self) -> Ints:
        classes = np.full(CELLS, self.count)
        classes[self.cell] = self.code
        return classes

    def donors(self, classes: NDArray[Any], random: np.random.Generator) -> Ints:
        """For each of `classes` a row that reported it, drawn in proportion to the weights."""
        rows, steps, first, last = self._ladder
        found = np.searchsorted(steps, classes + random.random(classes.shape), side="right")
        return rows[np.clip(found, first[classes], last[classes])]

    @cached_property
    def _ladder(self) -> tuple[Ints, Floats, Ints, Ints]:
        """The donors by class, where those of class c cover the stretch from c to c + 1."""
        rows = np.flatnonzero(self.weight)
        rows = rows[np.argsort(self.code[rows].astype(np.uint8), kind="stable")]
        code, weight = self.code[rows], self.weight[rows]
        sizes = np.bincount(code)
        steps = np.cumsum(weight / sum_by(code, weight, self.count)[code])
        return rows, steps, starts(sizes), starts(sizes) + sizes - 1


def plan_item(
    column: Column, weight: Floats, *, is_label: bool, apart: Sequence[NDArray[Any]] = ()
) -> Item:
    """Settle the classes. Rows that differ in one of `apart` never share one."""
    weight = np.where(column.gaps, 0, weight)
    donors = np.flatnonzero(weight)
    values, place = np.unique(column.values[donors], return_inverse=True)
    share = sum_by(place, weight[donors], len(values)) / weight.sum()
    if is_label:
        classes, cells = _commonest(share, _MOST_LEVELS), _commonest(share, CELLS // 2)
    else:
        most = int(np.clip(1.3 * len(donors) ** (1 / 3), _FEWEST_CLASSES, _MOST_CLASSES))
        classes = _cut(share, most, _FEW_ANSWERS / len(donors))
        cells = _cut(share, _CELLS_IN_A_CLASS * most, 1 / len(donors))
    example = donors[firsts(place, len(values))]
    for key in apart:
        finer, count = crossed([classes, key[example]], len(values))
        classes = finer if count < CELLS // 2 else classes
    count = int(classes.max()) + 1
    cells = crossed([classes, cells], len(values))[0]
    class_share = sum_by(classes, share, count)
    if is_label or count <= 2:
        scores = _level_scores(class_share, np.bincount(classes[place]))
        main = len(scores)
    else:
        means = sum_by(classes, share * (values / abs(values).max()), count) / class_share
        piles = (np.bincount(classes) == 1) & (class_share > _PILE)
        scores, main = _amount_scores(class_share, means, piles), 1
    # A row without weight may hold a value that no donor has, and counts as its neighbour.
    nearest = np.searchsorted(values, column.values).clip(max=len(values) - 1)
    code = np.where(column.gaps, count, classes[nearest])
    cell = np.where(column.gaps, CELLS - 1, cells[nearest])
    return Item(column, code, cell, weight, class_share, scores, main)


def _commonest(share: Floats, most: int) -> Ints:
    """A class for each of the commonest values, and one for the rest."""
    return np.minimum(np.argsort(np.argsort(-share, kind="stable")), most - 1)


def _cut(share: Floats, most: int, tail: float) -> Ints:
    """Classes of sorted values in equal steps on the normal scale, so that the tails are narrow."""
    if len(share) <= most:
        return np.arange(len(share))
    reach = -special.ndtri(np.clip(tail, 0.02 / most, 0.1))
    step = np.searchsorted(special.ndtr(np.linspace(-reach, reach, most - 1)), _midranks(share))
    pile = share > _PILE
    return np.append(0, np.cumsum((np.diff(step) > 0) | pile[1:] | pile[:-1]))


def _midranks(share: Floats) -> Floats:
    return np.clip(np.cumsum(share) - share / 2, 1e-6, 1 - 1e-6)


def _level_scores(share: Floats, answers: Ints) -> Floats:
    """An indicator of each level but the commonest. Those of an even split have variance 1."""
    scored = (np.arange(len(share)) != share.argmax()) & (answers >= _FEW_ANSWERS)
    return 2 * (np.eye(len(share)) - share[:, None])[scored]


def _amount_scores(share: Floats, means: Floats, piles: Bools) -> Floats:
    """The amount, then what bends it: uncorrelated, and each of variance 1."""
    normal = special.ndtri(_midranks(share))
    centred = means - share @ means
    standard = centred / np.sqrt(share @ centred**2)
    # A few huge amounts would leave all others with one score.
    is_tame = share @ (standard * normal) > _TAME * np.sqrt(share @ normal**2)
    first, other = (standard, normal) if is_tame else (normal, standard)
    flags = np.eye(len(share))
    ends = [flags[end] for end in (0, -1) if piles[end]]
    rest = flags if len(share) <= _FULL_BASIS else [other]
    kept: list[Floats] = []
    for score in (first, normal**2, *ends, *rest):
        left = score - share @ score
        size = share @ left**2
        for earlier in kept:
            left = left - earlier * (share @ (left * earlier))
        if share @ left**2 > 2e-3 * size:
            kept.append(left / np.sqrt(share @ left**2))
    return np.array(kept)
