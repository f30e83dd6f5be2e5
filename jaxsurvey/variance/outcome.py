"""A vector of estimates with all that is known about its sampling variability."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import warn
from ..design import Bools, Floats, Ints, Scheme, inner
from ..runtime import Array, run_once

VarianceComponent: TypeAlias = Callable[
    [bool], Floats
]  # gives a covariance matrix, or its diagonal if asked


class Replicated(NamedTuple):
    values: Floats  # replicates × terms; NaN where a replicate is left out
    scheme: Scheme


@dataclasses.dataclass(frozen=True)
class Outcome:
    value: Floats
    unknown: Bools  # the terms without a variance
    linear: tuple[
        VarianceComponent, ...
    ]  # parts of the variance that follow a transformation's slope
    replicated: tuple[Replicated, ...]
    function: Callable[[Array], Array]  # of the design weights
    influence: Callable[[], Floats]
    simple_random: Callable[[], Floats] | None  # the variances that `deff` divides by
    method: str  # how the variance was found, in words
    n_weights: int

    def covariance(self, *, diagonal: bool) -> Floats:
        """With zeros for the `unknown` terms."""
        size = len(self.value)
        total = np.zeros(size if diagonal else (size, size))
        for part in self.linear:
            total += part(diagonal)
        for values, scheme in self.replicated:
            deviations = scheme.deviations(values, self.value)
            total += inner(deviations, deviations, diagonal)
        total[self.unknown] = 0
        total.T[self.unknown] = 0
        return total

    def rescaled(self, value: Floats, slope: Floats, kept: Ints | None = None) -> Outcome:
        """Estimates that vary as `slope` times the `kept` terms of these do."""
        chosen = np.arange(len(value)) if kept is None else kept
        unknown = self.unknown[chosen] | np.isnan(slope) | np.isnan(value)
        slope, origin = np.where(unknown, 0, slope), self.value[chosen]

        plain = self.simple_random

        def scaled(part: VarianceComponent) -> VarianceComponent:
            return lambda diagonal: (
                part(True)[chosen] * slope**2
                if diagonal
                else part(False)[np.ix_(chosen, chosen)] * np.outer(slope, slope)
            )

        return Outcome(
            value,
            unknown,
            tuple(map(scaled, self.linear)),
            tuple(
                Replicated(value + slope * (values[:, chosen] - origin), scheme)
                for values, scheme in self.replicated
            ),
            lambda weights: value + slope * (self.function(weights)[chosen] - origin),
            lambda: np.where(unknown, np.nan, self.influence()[:, chosen] * slope),
            None if plain is None else lambda: plain()[chosen] * slope**2,
            self.method,
            self.n_weights,
        )

    def take(self, kept: Ints) -> Outcome:
        taken = self.rescaled(self.value[kept], np.ones(len(kept)), kept)
        return dataclasses.replace(taken, function=lambda weights: self.function(weights)[kept])

    def mapped(self, function: Callable[[jax.Array], jax.Array]) -> tuple[Outcome, Bools]:
        """A function of the estimates, and which estimates each of its terms depends on."""
        value = run_once(function, self.value)
        # A NaN in one estimate must not spoil the terms that do not use it.
        slopes = run_once(jax.jacfwd(function), np.where(np.isnan(self.value), 1, self.value))
        uses = slopes != 0
        unknown = uses @ self.unknown | ~np.isfinite(slopes).all(axis=1) | ~np.isfinite(value)
        slopes[unknown] = 0

        def sandwiched(part: VarianceComponent) -> VarianceComponent:
            return lambda diagonal: inner(slopes.T, np.nan_to_num(part(False)) @ slopes.T, diagonal)

        replicated = []
        for values, scheme in self.replicated:
            results = run_once(jax.vmap(function), values)
            lost = ~np.isfinite(results) & ~(np.isnan(values) @ uses.T) & ~unknown
            if lost.any():
                warn(
                    f"The transformation is undefined in {lost.any(axis=1).sum()} of the "
                    f"{len(values)} replicates. They are left out, so the standard error is too "
                    "small; use linearization instead."
                )
            replicated.append(Replicated(np.where(np.isfinite(results), results, np.nan), scheme))
        outcome = Outcome(
            value,
            unknown,
            tuple(map(sandwiched, self.linear)),
            tuple(replicated),
            lambda weights: function(jnp.asarray(self.function(weights))),
            lambda: np.where(unknown, np.nan, np.nan_to_num(self.influence()) @ slopes.T),
            None,
            self.method,
            self.n_weights,
        )
        return outcome, uses
