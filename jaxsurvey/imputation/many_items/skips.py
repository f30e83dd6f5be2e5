"""Skip patterns: who was asked an item, where the answers that decide it may be drawn too.

A *follow-up* is an item with a condition, and a *gate* an item that a condition reads.
"""

from __future__ import annotations

import dataclasses
import graphlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._errors import SurveyError
from ...design import Bools, Column, Condition, Ints

# For each gate, the row whose answer it holds: its own, or a donor's.
Sources: TypeAlias = Mapping[str, NDArray[Any]]


def in_order(names: Sequence[str], conditions: Mapping[str, Condition]) -> list[str]:
    """`names`, with each follow-up after its gates."""
    graph = {name: conditions[name].reads if name in conditions else [] for name in names}
    try:
        return [name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph]
    except graphlib.CycleError as error:
        circle = " depends on ".join(map(repr, reversed(error.args[1])))
        raise SurveyError(
            f"The conditions of `asked` go in a circle: {circle}. A condition may read only the "
            "answers that came before its item."
        ) from None


@dataclasses.dataclass(frozen=True)
class Skips:
    conditions: Mapping[str, Condition]  # gates first
    columns: Mapping[str, Column]  # the follow-ups, and all that their conditions read
    items: Sequence[str]  # the columns that are filled

    @cached_property
    def gates(self) -> dict[str, list[str]]:
        """For each follow-up, the items that decide whether it is asked, directly or not."""
        found: dict[str, list[str]] = {}
        for name, condition in self.conditions.items():
            direct = [gate for gate in condition.reads if gate in self.items]
            further = [above for gate in direct for above in found.get(gate, [])]
            found[name] = list(dict.fromkeys(direct + further))
        return found

    @cached_property
    def follow_ups(self) -> dict[str, list[str]]:
        """The same, turned round."""
        found: dict[str, list[str]] = {}
        for name, gates in self.gates.items():
            for gate in gates:
                found.setdefault(gate, []).append(name)
        return found

    def holds(self, name: str, rows: Ints, sources: Sources) -> Bools:
        """Whether a follow-up's condition is true of these rows."""

        def column(gate: str) -> Column:
            found = self.columns[gate].take(sources.get(gate, rows))
            if gate not in sources or gate not in self.conditions:
                return found
            asked = ~self.columns[gate].gaps[rows] | self.holds(gate, rows, sources)
            return found.with_values(np.where(asked, found.values, np.nan))

        return self.conditions[name].holds(column, len(rows))

    def broken(self, names: Sequence[str], rows: Ints, sources: Sources) -> Ints:
        """For each row, how many of these follow-ups it answered against their conditions."""
        count = np.zeros(len(rows), dtype=np.intp)
        for name in names:
            answered = np.flatnonzero(~self.columns[name].gaps[rows])
            if len(answered):
                theirs = {gate: sources[gate][answered] for gate in self.gates[name]}
                count[answered] += ~self.holds(name, rows[answered], theirs)
        return count

    @cached_property
    def unsure(self) -> dict[str, Bools]:
        """For each follow-up, the rows in which its condition reads a value that may be drawn."""
        found: dict[str, Bools] = {}
        for name, condition in self.conditions.items():
            found[name] = np.zeros(len(self.columns[name]), dtype=bool)
            for gate in set(condition.reads) & set(self.items):
                asked = self._as_reported[gate] | found[gate] if gate in found else True
                found[name] |= self.columns[gate].gaps & asked
        return found

    @cached_property
    def _as_reported(self) -> dict[str, Bools]:
        return {
            name: self.holds(name, np.arange(len(self.columns[name])), {})
            for name in self.conditions
        }

    def was_passed(self, gate: str) -> bool:
        """Whether anyone who lacks a gate answered one of its follow-ups."""
        lacks = self.columns[gate].gaps
        return any((lacks & ~self.columns[name].gaps).any() for name in self.follow_ups[gate])

    def may_be_asked(self, name: str) -> Bools | bool:
        return self._as_reported[name] | self.unsure[name] if name in self.conditions else True

    def truths(self, name: str) -> list[NDArray[Any]]:
        """The truth in each row of every comparison that reads this column alone."""
        return [
            condition.truth(node, self.columns.__getitem__, len(self.columns[name]))
            for condition in self.conditions.values()
            for node, names in condition.parts()
            if names == [name]
        ]
