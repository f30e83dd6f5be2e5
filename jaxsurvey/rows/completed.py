"""The step that marks a chain as one completed sample of a multiple imputation."""

from __future__ import annotations

from typing import final

import equinox as eqx
from jaxtyping import Int

from ..runtime import Array
from ..solve import Solver
from .chain import Chain
from .pipeline import AbstractStep
from .rows import Rows


@final
class Completed(AbstractStep):
    """The drawn values stay put, so they are in the table and a kernel has nothing to do."""

    number: Int[Array, ""]  # from 0; an array, so that all draws share their kernels
    count: Int[Array, ""]
    variance: str = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        return rows


def completion(chain: Chain) -> Completed | None:
    """Which completed sample a chain is, if it is one."""
    return next((step for step in chain.pipeline.steps if isinstance(step, Completed)), None)
