"""What the last step of a chain fitted, with its variance."""

import dataclasses
from typing import final

import equinox as eqx
import jax

from ..rows import Description, Domains, Sums
from ..solve import Solver
from .estimation import Estimation
from .evaluation import evaluate
from .outcome import Outcome
from .program import AbstractEstimator


@final
class _Reported(AbstractEstimator):
    start: int = eqx.field(static=True)
    stop: int | None = eqx.field(static=True)

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        return sums.reported()[None, self.start : self.stop]


def evaluate_reported(domains: Domains, name: str, start: int, stop: int | None) -> Outcome:
    """A slice of `Rows.reported`. `domains` is the whole sample, and `name` is for messages."""
    view = dataclasses.replace(domains, is_whole=True).view(())
    return evaluate(Estimation(domains, view, _Reported(start, stop), Description(name)))
