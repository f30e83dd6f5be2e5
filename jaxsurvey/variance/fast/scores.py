"""A fit as a function of its scores' totals, which the paths for totals can then linearize."""

import dataclasses
from typing import final

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from ...rows import Row
from ...runtime import Array
from ...solve import Status
from ..estimation import Estimation
from ..program import AbstractFit, AbstractTotals, Program


@final
class _OneStep(AbstractTotals):
    """The move of one Newton step from the root, which has the root's first derivative."""

    fit: AbstractFit
    params: Float[Array, "domains p"]
    is_solved: Bool[Array, " domains"]
    slopes: Float[Array, "domains terms p"]

    def terms(self, row: Row) -> jax.Array:
        return jnp.where(
            self.is_solved[row.domain], self.fit.score(self.params[row.domain], row), 0
        )

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return self.slopes[domain] @ totals


def as_totals(estimation: Estimation, program: Program) -> Estimation:
    fit, (solution,) = program.estimator, program.tape
    assert isinstance(fit, AbstractFit)
    slopes = fit.estimates(-solution.inverse.transpose(2, 0, 1)).transpose(1, 2, 0)
    step = _OneStep(fit, solution.params, solution.status == Status.OK, slopes)
    return dataclasses.replace(estimation, view=program.view, estimator=step, refused={})
