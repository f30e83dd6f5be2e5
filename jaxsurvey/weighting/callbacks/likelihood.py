"""Weights w/π from the likelihood of the attempt at which each respondent answered.

References: Alho (1990), Biometrika 77, 617-624; Im (2015), sections 2.2 and 2.3.
"""

from __future__ import annotations

from typing import ClassVar, final

import jax
import jax.numpy as jnp

from ...rows import AbstractStep, Rows
from ...solve import Climb, Solver, Status, newton, with_gradient
from . import equations
from .attempts import Attempts


@final
class Alho(AbstractStep):
    """φ maximizes the likelihood, with α(φ) put in before differentiating."""

    attempts: Attempts
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        cells, weight = self.attempts.at(rows, solver)
        slopes = solver.maximum(_climb(cells, weight), jnp.zeros((1, cells.slopes)))[0]
        params = cells.with_intercepts(weight, slopes)
        return cells.reweighted(rows, cells.inverse_chance(params), params)


@final
class ConditionalLikelihood(AbstractStep):
    """The same maximum, among the φ at which w/π gives the full sample's mean of x."""

    attempts: Attempts
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        cells, weight = self.attempts.at(rows, solver)
        size, p, constraints = weight.sum(), cells.slopes, cells.known - 1
        mean = cells.total(weight)[1 : cells.known] / size

        def imbalance(slopes: jax.Array) -> jax.Array:
            factor = cells.inverse_chance(cells.with_intercepts(weight, slopes))
            reached = cells.total(weight * factor)
            return reached[1 : cells.known] - reached[0] * mean

        @jax.grad
        def stationary(both: jax.Array) -> jax.Array:
            return _loglik(cells, weight, both[:p]) + both[p:] @ imbalance(both[:p])

        def alho() -> jax.Array:
            return jnp.asarray(
                newton(_climb(cells, weight), jnp.zeros((1, p)), maximize=True).params
            )

        if constraints == p:  # They fix φ alone.
            slopes = solver.root(lambda params: imbalance(params[0])[None], alho)[0]
        else:
            both = solver.root(
                lambda params: stationary(params[0])[None],
                lambda: jnp.pad(alho(), ((0, 0), (0, constraints))),
            )[0]
            # At a constrained maximum, and at no other stationary point, p curvatures are negative.
            downward = solver.frozen(
                lambda: (jnp.linalg.eigvalsh(jax.jacfwd(stationary)(both)) < 0).sum()
            )
            solver.report(jnp.where(downward == p, Status.OK, Status.NOT_CONVERGED))
            slopes = both[:p]
        params = cells.with_intercepts(weight, slopes)
        factor = cells.inverse_chance(params)
        return cells.reweighted(rows, factor * size / (weight * factor).sum(), params)


def _loglik(cells: Attempts, weight: jax.Array, slopes: jax.Array) -> jax.Array:
    """Σw log(π_it/π_i) over the respondents, where t is each one's attempt (2.2)."""
    logits = cells.logits(cells.with_intercepts(weight, slopes))
    return (
        weight * jax.vmap(jax.vmap(equations.callback_loglik, (1, None)))(logits, cells.attempt)
    ).sum()


def _climb(cells: Attempts, weight: jax.Array) -> Climb:
    return with_gradient(lambda slopes: _loglik(cells, weight, slopes[0])[None])
