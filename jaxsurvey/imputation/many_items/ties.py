"""Items that nearly determine each other, such as weight, height and body mass index.

Drawn one at a time they hardly move, so the chains also move them together.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from ...design.codes import Floats, Ints
from .items import CELLS, Item
from .model import Model

_TIED = 0.75  # partial correlation
_LARGEST = 7  # items, whose classes then fit in one integer
_FEWEST_ROWS = 10
_EXACT = 0.999  # R²


@dataclasses.dataclass(frozen=True)
class Tie:
    """Tied items, with the combinations of their classes that units reported."""

    items: list[int]
    reported: NDArray[Any]  # items × units
    keys: Ints
    log_counts: Floats

    def offer(self, count: int, random: np.random.Generator) -> NDArray[Any]:
        return self.reported[:, random.integers(self.reported.shape[1], size=count)]

    def log_chance(self, classes: NDArray[Any]) -> Floats:
        """Of being offered, up to a constant."""
        keys = _keys(classes)
        place = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.log_counts[place], -np.inf)


def _keys(classes: NDArray[Any]) -> Ints:
    return CELLS ** np.arange(len(classes)) @ classes


def find_ties(model: Model, z: Floats) -> list[Tie]:
    """Each group of tied items, and each tied pair in it, from the scores of completed rows."""
    main = np.flatnonzero(model.is_main)[1:]
    centred = z[main] - z[main].mean(axis=1, keepdims=True)
    # The ridge keeps rare levels, and items in a sample with few rows, from looking tied.
    precision = np.linalg.inv(centred @ centred.T + (1 + 0.1 * len(main)) * np.eye(len(main)))
    spread = np.sqrt(np.diag(precision))
    first, second = np.nonzero(abs(precision) > _TIED * np.outer(spread, spread))
    linked = np.zeros((len(model.items),) * 2, dtype=bool)
    linked[model.owner[main[first]], model.owner[main[second]]] = True
    drawn = np.isin(np.arange(len(linked)), model.drawn)
    for gate, follow_ups in model.follow_ups.items():
        linked[gate, follow_ups] = linked[follow_ups, gate] = False
    linked = np.triu(linked & drawn & drawn[:, None], 1)
    count, group = csgraph.connected_components(linked, directed=False)
    groups = [np.flatnonzero(group == number).tolist() for number in range(count)]
    ties = []
    for members in np.argwhere(linked).tolist() + [x for x in groups if 2 < len(x) <= _LARGEST]:
        complete = np.all([model.items[j].weight > 0 for j in members], axis=0)
        if complete.sum() >= _FEWEST_ROWS:
            reported = np.array([model.items[j].code[complete] for j in members], np.uint8)
            keys, counts = np.unique(_keys(reported), return_counts=True)
            ties.append(Tie(members, reported, keys, np.log(counts)))
    return ties


def exact_relations(items: Sequence[Item], ties: Sequence[Tie]) -> list[list[str]]:
    """The groups of numbers in which one is a sum or a product of powers of the others."""
    found: list[list[str]] = []
    for tie in ties:
        columns = [items[j].column for j in tie.items]
        names = [column.name for column in columns]
        if any(set(known) <= set(names) for known in found):
            continue
        values = np.array([column.values for column in columns])
        values = values[:, ~np.isnan(values).any(axis=0)]
        scales = [values, np.log(values)] if (values > 0).all() else [values]
        if all(column.is_numeric for column in columns) and any(map(_is_collinear, scales)):
            found.append(names)
    return found


def _is_collinear(values: Floats) -> bool:
    varies = bool(np.ptp(values, axis=1).all())
    return varies and bool(np.linalg.eigvalsh(np.corrcoef(values))[0] < (1 - _EXACT) / 2)
