"""The tuned path for a function of totals with no step before it.

One pass over the rows gives the totals, by PSU or by replicate. Everything else is the small
function `finish`: its derivative, or its value at each replicate's totals.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ...design.codes import Floats, Ints
from ...design.generated import Generated
from ...design.replicates import Supplied
from ...design.sample import Sample
from ...design.variance import Matrix, sum_rows
from ...rows.rows import Rows
from ...rows.sums import View
from ...runtime.arrays import Array, to_host
from ...runtime.batches import even_size, gathered, memory_budget
from ...runtime.compile import kernel
from ..program import AbstractTotals
from .segments import Segments
from .supplied_totals import supplied_totals

_NUMBERS_AT_ONCE = 2**22


def domain_totals(sample: Sample, estimator: AbstractTotals, view: View) -> tuple[Floats, Matrix]:
    """The domains × terms estimates, and z by the design's cells or the replicates' estimates."""
    replicates = sample.replicates
    if isinstance(replicates, Supplied):
        totals = supplied_totals(estimator, view, [sample.weights, *replicates.columns])
        values = np.array(_finish(estimator, totals))
        return values[0], values[1:]

    if replicates is None:
        segments = Segments(view, sample.design.cell, sample.design.n_cells)
    else:
        segments = Segments(view, sample.psus.cluster, sample.psus.n_clusters)
    totals = np.asarray(
        _by_segment(estimator, view, sample.weights, segments.of_row, len(segments))
    )
    value, slopes = to_host(
        _finish_with_slopes(estimator, sum_rows(totals, segments.domain, view.count))
    )
    if replicates is not None:
        return value, _replicates(estimator, replicates, segments.spread(totals), view.count)
    # A domain that fails is reported later. Its slopes must not spoil the variance of the others.
    slopes = np.where(np.isfinite(value.sum(axis=1))[:, None, None], slopes, 0)
    return value, segments.spread(segments.times(slopes, totals))


def _replicates(
    estimator: AbstractTotals, replicates: Generated, by_psu: Matrix, domains: int
) -> Floats:
    def run(chosen: Ints) -> jax.Array:
        return _finish(
            estimator, replicates.totals(by_psu, chosen).reshape(len(chosen), domains, -1)
        )

    count = replicates.scheme.count
    width = by_psu.shape[1] + (by_psu.shape[0] if replicates.deleted is None else 0)
    size = even_size(count, min(memory_budget() // 64, _NUMBERS_AT_ONCE) // width)
    return gathered(run, np.arange(count), size, "Replicates")


@kernel(4)
def _by_segment(
    estimator: AbstractTotals, view: View, weights: Array, segment: Array, count: int
) -> jax.Array:
    return view.bind(Rows.of((weights,))).by_segment(estimator.terms_and_size, segment, count)


@kernel()
def _finish(estimator: AbstractTotals, totals: Array) -> jax.Array:
    return jax.vmap(estimator.finish_or_nan)(totals)


@kernel()
def _finish_with_slopes(estimator: AbstractTotals, totals: Array) -> tuple[jax.Array, jax.Array]:
    slopes = jax.jacfwd(lambda total, domain: estimator.finish(total[:-1], domain))
    return estimator.finish_all(totals[:, :-1]), jax.vmap(slopes)(totals, jnp.arange(len(totals)))
