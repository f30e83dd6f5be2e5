"""Another survey inside a chain: the sample that a model is fitted on."""

from __future__ import annotations

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Int

from ...rows import Chain, Pipeline, Rows
from ...runtime import Array, divide, index, segment_sum
from ...solve import Mode, Solver


class Source(eqx.Module):
    """The final rows of a source survey, as a function of the design weights."""

    pipeline: Pipeline
    places: tuple[int, ...] = eqx.field(static=True)  # of its samples, in `Rows.design_weights`
    unit: Int[Array, " rows"] | None  # of the recipient's rows, if the source shares its sample

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        weights = list(rows.design_weights)
        if self.unit is not None and rows.extra_weight is not None:
            weights[0] = weights[0] * (1 + self._nudged_share(rows))
        # The source was fitted when it was built, and its tapes hold the solutions.
        mode = Mode.TANGENT if solver.is_fitting else solver.mode
        theirs, statuses = self.pipeline(tuple(weights[place] for place in self.places), mode)
        solver.report(jnp.max(statuses, initial=0))
        return theirs

    def _nudged_share(self, rows: Rows) -> jax.Array:
        """V2 nudges the weights that a step fits with, which here are the source's."""
        assert self.unit is not None and rows.extra_weight is not None
        unit, count = self.unit, len(rows.design_weights[0])
        return divide(
            segment_sum(rows.extra_weight, unit, count), segment_sum(rows.weight, unit, count)
        )


def is_nested(chain: Chain, source: Chain) -> bool:
    """Whether both descend from one `Survey`."""
    return source.sample.data is chain.sample.data


def link_source(chain: Chain, source: Chain) -> tuple[Chain, Source]:
    """Add the source's samples to a chain, unless it has them already.

    Call it after the last step that splits the chain's rows, and after expanding the source.
    """
    samples, places = list(chain.samples), []
    for sample in source.samples:
        if not any(known.data is sample.data for known in samples):
            samples.append(sample)
        places.append([known.data is sample.data for known in samples].index(True))
    table = chain.table
    rows = table.rows.replace(design_weights=tuple(sample.weights for sample in samples))
    linked = dataclasses.replace(
        chain, samples=tuple(samples), table=dataclasses.replace(table, rows=rows)
    )
    unit = index(table.unit, len(table.data)) if is_nested(chain, source) else None
    return linked, Source(source.pipeline, tuple(places), unit)
