"""Stochastic EM: a Newton step on the current draws, then new draws, until both settle."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg

from ...design import Floats, Ints
from ...runtime import Task
from .chains import FOUNDERS, Batch, Chains
from .likelihood import Likelihood
from .model import Model
from .terms import further_terms, main_terms

STAGES = 3
_MOST_ROUNDS = 40  # of a stage
_FEWEST_ROUNDS = 4  # after the copying
_INFORMATION_ROWS = 6000
_HALVINGS = 40
_SAFE = 2.0  # Parameters that move less than this, in a short step, need no line search.
# A step is far, and outdates the information, if it is over a standard error for each parameter
# and its square is over this for each unit.
_FAR = 0.25
_APPROACH_UNITS = 25_000
_STILL = 1e-3
_MEMORY = 0.1  # the correlation of two copies' draws at which they count as independent


@dataclasses.dataclass
class Fit:
    likelihood: Likelihood
    params: Floats
    rounds: int = 0
    unsettled: set[int] = dataclasses.field(default_factory=set)  # items
    ridge: Floats = dataclasses.field(init=False)
    _factor: tuple[Floats, bool] | None = None

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def chains(self) -> Chains:
        return self.likelihood.chains

    def add(self, terms: Ints) -> None:
        """Widen the model. The new terms' coefficients are at their start."""
        count = len(self.model.terms)
        model = dataclasses.replace(self.model, terms=np.concatenate([self.model.terms, terms]))
        self.params = np.insert(self.params, count, model.start[count : len(model.terms)])
        self.likelihood, self._factor = dataclasses.replace(self.likelihood, model=model), None

    def approach(self) -> None:
        """Take whole steps on one chain, and on a part of many units, until they are short."""
        units, weight = self.likelihood.subsample(_APPROACH_UNITS)
        for turn in range(_MOST_ROUNDS):
            self._round([*self.chains.batches(units, weight, np.array([turn % FOUNDERS]))], 1)
            if self._factor is not None:
                return

    def settle(self) -> None:
        """Take whole steps, until no item's parameters keep moving one way."""
        moving, last = set(self.model.drawn), np.zeros(len(self.params))
        for _ in range(_MOST_ROUNDS):
            step, slope = self._round(self.likelihood.everyone(np.arange(FOUNDERS)), 1)
            for j in list(moving):
                own = self.model.conditionals[j].places
                is_still = abs(step[own] @ slope[own]) < _STILL * len(own)
                if is_still or last[own] @ slope[own] < 0:
                    moving.remove(j)
            if not moving and self._factor is not None:
                break
            last = step
        self.unsettled = moving

    def spread(self, count: int) -> None:
        """Copy the chains, and run them until the copies have forgotten their common start."""
        chains = self.chains.take(np.arange(max(count, 2 * FOUNDERS)) % FOUNDERS)
        self.likelihood = dataclasses.replace(self.likelihood, chains=chains)
        chains.sweep(self.model, self.params)
        for turn in range(1, _MOST_ROUNDS + 1):
            # Short steps on changing chains average their noise out of θ.
            chosen = (FOUNDERS * turn + np.arange(FOUNDERS)) % chains.count
            self._round(self.likelihood.everyone(chosen), 1 / min(turn + 1, 4))
            if turn >= _FEWEST_ROUNDS and not (remembering := self._remembering()):
                break
        self.unsettled |= remembering
        self.likelihood = dataclasses.replace(self.likelihood, chains=chains.take(np.arange(count)))

    def _round(self, batches: list[Batch], gain: float) -> tuple[Floats, Floats]:
        found = self._step(batches, gain)
        self.chains.sweep(self.model, self.params)
        self.rounds += 1
        return found

    def _step(self, batches: list[Batch], gain: float) -> tuple[Floats, Floats]:
        """Move θ by a part of the Newton step on these rows. Gives the step and its slope."""
        likelihood, start = self.likelihood, self.model.start
        if self._factor is None:
            self.ridge = likelihood.ridge(self.params)
            some = likelihood.some(_INFORMATION_ROWS)
            information = likelihood.information(self.params, some, self.ridge)
            self._factor = linalg.cho_factor(information.T, overwrite_a=True, check_finite=False)
        slope = likelihood.score(self.params, batches)
        slope -= self.ridge * (self.params - start)
        step = gain * linalg.cho_solve(self._factor, slope, check_finite=False)

        def height(params: Floats) -> float:
            penalty = self.ridge @ (params - start) ** 2 / 2
            return float(likelihood.value(params, batches) - penalty)

        is_far = bool(step @ slope > max(len(step), _FAR * likelihood.weight.sum()))
        if is_far or abs(step).max(initial=0) > _SAFE:
            before = height(self.params)
            for _ in range(_HALVINGS):
                if height(self.params + step) >= before + 0.1 * step @ slope - 1e-7 * abs(before):
                    break
                step, is_far = step / 2, True
        self.params = self.params + step
        if is_far:
            self._factor = None
        return step, slope

    def _remembering(self) -> set[int]:
        """The items whose draws are more alike in copies of one chain than in separate chains."""
        found, chains = set(), self.chains
        for j in self.model.drawn:
            item = self.model.items[j]
            scores = item.score_table[: item.main, chains.codes[j][:, chains.gaps[j]]]
            copies = ((scores[:, FOUNDERS:] - scores[:, :-FOUNDERS]) ** 2).sum(axis=0).mean(axis=0)
            strangers = ((scores[:, 1:] - scores[:, :-1]) ** 2).sum(axis=0).mean(axis=0)
            excess = (1 - _MEMORY) * strangers - copies
            if excess.sum() > 2 * np.sqrt(excess @ excess):
                found.add(j)
        return found


def fit_and_draw(model: Model, chains: Chains, count: int, task: Task) -> Fit:
    """Fit the law, and leave `count` chains with a draw from it for every gap."""
    independent = dataclasses.replace(model, derived={})
    chains.sweep(independent, independent.start)
    fit = Fit(Likelihood(model, chains), model.start)
    fit.add(main_terms(fit.likelihood))
    if model.derived:
        chains.sweep(fit.model, fit.params)
    fit.approach()
    task.done += 1
    fit.add(further_terms(fit.likelihood, fit.params))
    fit.settle()
    task.done += 1
    fit.spread(count)
    task.done += 1
    return fit
