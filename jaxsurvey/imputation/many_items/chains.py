"""Markov chains over each unit's gaps, which keep to the skip patterns."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design import Bools, Floats, Ints
from .drawing import Drawing, pick
from .equations import odds_of
from .items import Item
from .model import Model
from .skips import Skips

FOUNDERS = 2  # the chains that run while θ is far off; the others start as their copies
_BATCH = 6000  # rows; their scores then stay in the processor's cache
_BARRED = 1e6  # in log-odds
_SEARCHES = 30
_LEAST_SILENCE = 0.01  # the chance of answering no follow-up that was asked


class Batch(NamedTuple):
    """Some units in some chains. Its rows run through the units of one chain, then the next."""

    units: Ints
    codes: NDArray[np.uint8]  # items × chains × units
    weight: Floats  # of each row


@dataclasses.dataclass
class Chains:
    items: Sequence[Item]
    skips: Skips
    gaps: Bools  # items × units: what is drawn, at least in some chains
    codes: NDArray[np.uint8]  # items × chains × units; an item's `count` where it is skipped
    sources: dict[str, Ints]  # chains × units for each gate, since conditions read values
    weight: Floats  # of each unit; they sum to the effective sample size
    random: np.random.Generator
    # Of the units that lack each gate: the weight that answered a follow-up, and that was asked.
    tallies: dict[str, Floats] = dataclasses.field(default_factory=dict)

    @staticmethod
    def start(
        items: Sequence[Item],
        skips: Skips,
        gaps: Bools,
        weight: Floats,
        random: np.random.Generator,
    ) -> Chains:
        """Chains whose gaps are still empty, but for gates that agree with the later answers."""
        codes = np.array([item.code for item in items], np.uint8)[:, None].repeat(FOUNDERS, axis=1)
        chains = Chains(items, skips, gaps, codes, {}, weight, random)
        for item in items:
            if item.name in skips.follow_ups:
                drawn = item.donors(
                    random.choice(item.count, codes.shape[1:], p=item.share), random
                )
                chains.sources[item.name] = np.where(
                    item.column.gaps, drawn, np.arange(len(drawn.T))
                )
        for name in skips.conditions:
            chains._open_gates(name)
        return chains

    @property
    def count(self) -> int:
        return self.codes.shape[1]

    def take(self, chosen: Ints) -> Chains:
        """Copies of these chains."""
        sources = {name: rows[chosen] for name, rows in self.sources.items()}
        return dataclasses.replace(self, codes=self.codes.take(chosen, axis=1), sources=sources)

    def batches(
        self, units: Ints, weight: Floats, chosen: Ints, size: int = _BATCH
    ) -> Iterator[Batch]:
        """The `chosen` chains of these units, which share each unit's weight."""
        step = max(1, size // len(chosen))
        for start in range(0, len(units), step):
            part = slice(start, start + step)
            codes = self.codes.take(units[part], axis=2).take(chosen, axis=1)
            yield Batch(units[part], codes, np.tile(weight[part] / len(chosen), len(chosen)))

    def sweep(self, model: Model, params: Floats) -> None:
        """Draw every gap anew, in every chain."""
        self.tallies = {name: tally / 4 for name, tally in self.tallies.items()}  # θ has moved.
        lacking, every = np.flatnonzero(self.gaps.any(axis=0)), np.arange(self.count)
        for units, codes, _ in self.batches(lacking, np.ones(len(lacking)), every, 2 * _BATCH):
            gaps = np.tile(self.gaps[:, units], self.count)
            state = Drawing(model, params, codes.reshape(len(codes), -1), model.z(codes), gaps)
            for j in model.parents:
                state.move_parents(j, self.random)
            for j in sorted(model.drawn, key=model.parents.__contains__):
                if len(rows := np.flatnonzero(gaps[j])):
                    own = units[self.gaps[j, units]]
                    state.put(j, rows, self._draw(self.items[j], state.log_odds(j, rows), own))
            self.codes[:, :, units] = state.codes.reshape(codes.shape)

    def _draw(self, item: Item, log_odds: Floats, units: Ints) -> Ints:
        """A class for each chain and unit, or `item.count` where the item is skipped."""
        name, skips = item.name, self.skips
        if name not in skips.follow_ups and name not in skips.conditions:
            return pick(log_odds, self.random)
        chain, unit = np.arange(self.count).repeat(len(units)), np.tile(units, self.count)
        if name in skips.follow_ups:
            self.sources[name][chain, unit] = donors = self._draw_gate(item, log_odds, chain, unit)
            drawn = item.code[donors]
        else:
            drawn = pick(log_odds, self.random)
        if name in skips.conditions and len(at := np.flatnonzero(skips.unsure[name][unit])):
            asked = skips.holds(name, unit[at], self._sources(chain[at], unit[at]))
            drawn[at[~asked]] = item.count
        return drawn

    def _sources(self, chain: Ints, unit: Ints) -> dict[str, Ints]:
        return {name: rows[chain, unit] for name, rows in self.sources.items()}

    def _draw_gate(self, gate: Item, log_odds: Floats, chain: Ints, unit: Ints) -> Ints:
        """A gate's donors, from one of each class, given which of its follow-ups were answered.

        An answer bars the values that would have skipped it. And if others who lack the gate did
        answer, having no answer is a sign of a closed gate: as strong as their rate of answering.
        """
        skips, later = self.skips, self.skips.follow_ups[gate.name]
        answered = ~np.all([skips.columns[name].gaps[unit] for name in later], axis=0)
        tally = self.tallies.setdefault(gate.name, np.zeros(2))
        if not skips.was_passed(gate.name):
            return gate.donors(pick(log_odds, self.random), self.random)
        each, held = np.arange(len(unit)), self.sources[gate.name][chain, unit]
        offered = gate.donors(np.indices(log_odds.shape)[0], self.random)
        offered[gate.code[held], each] = held
        units = np.tile(unit, gate.count)
        sources = self._sources(np.tile(chain, gate.count), units) | {gate.name: offered.ravel()}
        holds = np.array([skips.holds(name, units, sources) for name in later])
        is_broken = ~holds & [~skips.columns[name].gaps[units] for name in later]
        opens, odds = holds.any(axis=0).reshape(log_odds.shape), odds_of(log_odds)
        expected = (odds * opens).sum(axis=0) / odds.sum(axis=0)
        tally += np.array([answered, expected]) @ self.weight[unit]
        silence = max(1 - tally[0] / max(tally[1], 1e-300), _LEAST_SILENCE)
        log_odds = log_odds + np.log(silence) * (opens & ~answered)
        log_odds -= _BARRED * is_broken.sum(axis=0).reshape(log_odds.shape)
        return offered[pick(log_odds - log_odds.max(axis=0), self.random), each]

    def _open_gates(self, name: str) -> None:
        """Where a follow-up was answered, copy missing gates from others who were asked it.

        Single draws may never get there, if several gates have to open at once.
        """
        skips, answered = self.skips, ~self.skips.columns[name].gaps
        gates = [item for item in self.items if item.name in skips.gates[name]]
        related = list(dict.fromkeys(x for gate in gates for x in skips.follow_ups[gate.name]))
        examples = np.flatnonzero(answered)
        chain, unit = np.nonzero(np.tile(answered & skips.unsure[name], (self.count, 1)))
        for _ in range(_SEARCHES):
            wrong = skips.broken([name], unit, self._sources(chain, unit)) > 0
            chain, unit = chain[wrong], unit[wrong]
            if not len(unit):
                return
            old, example = self._sources(chain, unit), self.random.choice(examples, len(unit))
            new = dict(old)
            for gate in gates:
                anyone = gate.donors(self.random.integers(gate.count, size=len(unit)), self.random)
                donor = np.where(gate.weight[example] > 0, example, anyone)
                new[gate.name] = np.where(gate.column.gaps[unit], donor, unit)
            better = skips.broken(related, unit, new) < skips.broken(related, unit, old)
            for gate in gates:
                self.sources[gate.name][chain[better], unit[better]] = new[gate.name][better]
