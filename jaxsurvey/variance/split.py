"""A chain split at the rows, so that its steps are worked out once for all its estimators.

The *steps* are all up to the last one that fits or moves something. What follows them, subsets and
the expansion of pools, costs little and goes with each estimator.
"""

from __future__ import annotations

import dataclasses
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..design import Floats, Ints
from ..rows import Chain, Pipeline, Rows
from ..runtime import Array, batch_size, index, kernel, memory_budget, run_shared
from ..solve import Mode
from .program import Program, with_multiplier
from .replication import check_steps, design_replicates, run_replicates

Stored = TypeVar("Stored")

_LEAST_WIDE_BATCH = 6  # It costs little more than one derivative.

# What the steps of each survey gave, with its size in bytes, the least recently used first.
_stored: dict[tuple[Any, ...], tuple[Any, int, object]] = {}


class _StepsRun(NamedTuple):
    arrays: list[Any]
    status: Any
    step_status: Any


class _Steps(eqx.Module):
    pipeline: Pipeline

    def run(self, weights: tuple[Array, ...], mode: Mode) -> _StepsRun:
        rows, step_status = self.pipeline(weights, mode)
        return _StepsRun(rows.summed, jnp.zeros(0, dtype=jnp.int32), step_status)


@dataclasses.dataclass(frozen=True)
class Split:
    """Its arrays go by `Rows.summed`, and are for the weights of `chain.samples[source]`."""

    chain: Chain
    source: int
    length: int  # the number of steps

    @staticmethod
    def of(chain: Chain, source: int) -> Split:
        moving = [
            place
            for place, (link, tape) in enumerate(
                zip(chain.links, chain.pipeline.tapes, strict=True)
            )
            if tape or (link.about.moves and not link.about.expands)
        ]
        return Split(chain, source, moving[-1] + 1 if moving else 0)

    @property
    def rows(self) -> Rows:
        """What the steps leave at the design weights."""
        later = self.chain.links[self.length :]
        return later[0].before.rows if later else self.chain.table.rows

    @property
    def numbers(self) -> int:
        """How many numbers one tangent or one replicate of the rows takes."""
        return sum(array.size for array in self.rows.summed)

    @property
    def is_wide(self) -> bool:
        return any(step.is_wide for step in self.chain.pipeline.steps[: self.length])

    @property
    def keeps_rows(self) -> bool:
        """Whether what follows the steps leaves each row as it is, or without weight."""
        return all(link.parent is None for link in self.chain.links[self.length :])

    def rest(self, program: Program) -> Program:
        """The program without the steps, for `value_from` and `run_from`."""
        return dataclasses.replace(program, pipeline=program.pipeline[self.length :])

    def can_store(self, count: int) -> bool:
        return 8 * count * self.numbers <= memory_budget() // 2

    def tangents(self) -> list[Floats | None]:
        """The rows' derivatives in a multiplier for each cell of the design; None for all zeros."""
        design = self.chain.samples[self.source].design

        def work_out() -> list[Floats | None]:
            inputs, count = self._inputs(design.cell, design.n_cells), design.n_cells
            found = run_shared(
                _wide_tangents if self.is_wide and self.length == 1 else _tangents,
                inputs,
                np.asarray,
                (self.source, count),
                np.arange(count),
                batch_size((inputs, self.rows), count),
                "Linearizing",
            )
            return [array if array.any() else None for array in found]

        return self._once("tangents", design, work_out)

    def replicates(self) -> list[Floats | None]:
        """The rows in each replicate; None for an array that is the same as in the full sample."""
        chain, steps = self.chain, _Steps(self.chain.pipeline[: self.length])
        replicates = chain.samples[self.source].replicates
        assert replicates is not None

        def work_out() -> _StepsRun:
            size = batch_size((steps, self.rows), replicates.scheme.count)
            runs = run_replicates(
                chain, self.source, *design_replicates(chain, self.source, steps), size
            )
            arrays = zip(runs.arrays, self.rows.summed, strict=True)
            return runs._replace(arrays=[None if _is_all(x, same) else x for x, same in arrays])

        runs = self._once("replicates", replicates, work_out)
        check_steps(chain, self.source, runs.step_status)
        return runs.arrays

    def batch(self, outputs: int) -> int:
        """How many derivatives to pull back at once. The first answer stays, with its kernel."""
        inputs = (self.chain.pipeline[: self.length], self.rows)
        outputs = max(outputs, _LEAST_WIDE_BATCH * self.is_wide)
        return self._once("batch", None, lambda: batch_size(inputs, outputs))

    def pulled_back(self, cell: Ints, count: int) -> Callable[[Sequence[Array]], jax.Array]:
        """From a batch of derivatives in the rows to those in a multiplier for each cell."""
        inputs = jax.device_put(self._inputs(cell, count))
        return lambda slopes: _pull_back(inputs, list(slopes), self.source, count)

    def _inputs(self, cell: Ints, count: int) -> tuple[Pipeline, tuple[Array, ...], Array]:
        return self.chain.pipeline[: self.length], self.chain.weights, index(cell, count)

    def _once(self, kind: str, design: object, work_out: Callable[[], Stored]) -> Stored:
        """Surveys that share their steps and their design share what is stored."""
        link = self.chain.links[self.length - 1]
        key = (id(link), id(design), self.source, kind)
        if (entry := _stored.pop(key, None)) is None:
            found = work_out()
            size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(found))
            entry = found, size, design  # While it is held, no other design can get its id.
            weakref.finalize(link, _stored.pop, key, None)
        room = memory_budget() // 2 - entry[1]
        for other, (_, size, _) in reversed(list(_stored.items())):
            room -= size
            if size and room < 0:
                _stored.pop(other, None)
        _stored[key] = entry
        return entry[0]


def _is_all(arrays: Array, same: Array) -> bool:
    return all(np.array_equal(array, same) for array in arrays)


def _summed(inputs: Any, source: int) -> Callable[[Array], list[Array]]:
    steps, weights, cell = inputs
    return lambda x: steps(with_multiplier(weights, source, x, cell), Mode.TANGENT)[0].summed


@kernel(2, 3)
def _tangents(inputs: Any, chosen: Array, source: int, count: int) -> list[jax.Array]:
    summed, ones = _summed(inputs, source), jnp.ones(count)
    return jax.vmap(lambda j: jax.jvp(summed, (ones,), (jax.nn.one_hot(j, count),))[1])(chosen)


_wide_tangents = kernel(2, 3, quick_up_to=2**25, only_moves=True)(_tangents.function)


@kernel(2, 3)
def _pull_back(inputs: Any, slopes: list[Array], source: int, count: int) -> jax.Array:
    return jax.vmap(jax.vjp(_summed(inputs, source), jnp.ones(count))[1])(slopes)[0]
