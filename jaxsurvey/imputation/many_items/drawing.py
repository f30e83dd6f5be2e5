"""The draws of one batch of rows: each item given all else, and a derived item's parents."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...design import Bools, Floats, Ints
from .equations import impute_log_odds, odds_of
from .model import Model

_JOINT_MOVES = 5


@dataclasses.dataclass(frozen=True)
class Drawing:
    model: Model
    params: Floats
    codes: NDArray[Any]  # items × rows
    z: Floats
    gaps: Bools  # items × rows

    def put(self, j: int, rows: Ints, classes: NDArray[Any]) -> None:
        self.codes[j, rows] = classes
        self.z[self.model.spans[j], rows] = self.model.items[j].score_table.take(classes, axis=1)

    def log_odds(self, j: int, rows: Ints) -> Floats:
        """Of an item's classes, given the other items and the reported answers derived from it."""
        log_odds = self._in_joint_law(j, rows)
        for derived in (k for k, parents in self.model.parents.items() if j in parents):
            if len(at := np.flatnonzero(self._reported(derived)[rows])):
                log_odds[:, at] += self._evidence(derived, j, rows[at])
                log_odds -= log_odds.max(axis=0)
        return log_odds

    def move_parents(self, derived: int, random: np.random.Generator) -> None:
        """Metropolis steps for several missing parents at once, which could not move singly."""
        parents = [k for k in self.model.parents[derived] if k not in self.model.follow_ups]
        counts = np.array([self.model.items[k].count for k in parents])[:, None]
        lacks = self.gaps[parents] & (self.codes[parents] < counts)
        rows = np.flatnonzero(self._reported(derived) & (lacks.sum(axis=0) > 1))
        if not len(rows):
            return
        codes, z = self.codes.take(rows, axis=1), self.z.take(rows, axis=1)
        offer = Drawing(self.model, self.params, codes, z, self.gaps[:, rows])
        held = offer._log_likelihood(parents)
        for _ in range(_JOINT_MOVES):
            for place in random.permutation(len(parents)):  # A random order is reversible.
                k, own = parents[place], np.flatnonzero(lacks[place, rows])
                if len(own):
                    offer.put(k, own, pick(offer._in_joint_law(k, own), random))
            offered = offer._log_likelihood(parents)
            taken = offered - held > -random.exponential(size=len(rows))
            held = np.where(taken, offered, held)
            for k in parents:
                self.put(k, rows[taken], offer.codes[k, taken])
                offer.put(k, np.arange(len(rows)), self.codes[k, rows])

    def _reported(self, j: int) -> Bools:
        return ~self.gaps[j] & (self.codes[j] < self.model.items[j].count)

    def _in_joint_law(self, j: int, rows: Ints) -> Floats:
        logit = self.model.conditionals[j].logit(self.params, self.z.take(rows, axis=1))
        return np.asarray(impute_log_odds(*logit))

    def _log_likelihood(self, parents: list[int]) -> Floats:
        """Of the reported answers that are derived from any of these items."""
        total = np.zeros(self.z.shape[1])
        for j in (k for k, own in self.model.parents.items() if set(own) & set(parents)):
            conditional = self.model.conditionals[j]
            logit = conditional.logit(self.params, self.z)
            total += conditional.log_chance(logit, self.codes[j]) * self._reported(j)
        return total

    def _evidence(self, derived: int, parent: int, rows: Ints) -> Floats:
        """Classes × rows: the log-probability of the derived answer, had the parent that class."""
        conditional, span = self.model.conditionals[derived], self.model.spans[parent]
        z, scores = self.z.take(rows, axis=1), self.model.items[parent].scores
        # Bz is linear in the parent's scores, so a few of its values give all.
        corners = []
        for corner in np.eye(len(scores) + 1)[:, 1:]:
            z[span] = corner[:, None]
            logit = conditional.logit(self.params, z)
            corners.append(logit.slopes @ logit.predictors)
        mixes = np.vstack([1 - scores.sum(axis=0), scores]).T.astype(z.dtype)
        logit = logit._replace(slopes=np.eye(len(logit.slopes), dtype=z.dtype))
        return np.array(
            [
                conditional.log_chance(logit._replace(predictors=linear), self.codes[derived, rows])
                for linear in np.tensordot(mixes, corners, 1)
            ]
        )


def pick(log_odds: Floats, random: np.random.Generator) -> Ints:
    """A class for each column of classes × rows log-odds, whose largest is 0."""
    steps = odds_of(log_odds)
    for place in range(1, len(steps)):  # Several times as fast as `cumsum` along this axis.
        steps[place] += steps[place - 1]
    below = steps < (1 - random.random(steps.shape[1], np.float32)) * steps[-1]
    return np.asarray(below.sum(axis=0, dtype=np.uint8), dtype=np.intp)
