"""The tuned path for a function of totals with no step before it.

One pass over the rows gives the totals by PSU and domain. Everything else is the small function
`finish`: its derivative, or its value at each replicate's totals.
"""

import jax
import numpy as np

from ...design import Floats, Generated, Ints, Matrix, sum_rows
from ...rows import Rows, View
from ...runtime import Array, even_size, gathered, kernel, mapped_on_cores, memory_budget, repeating
from ..estimation import Estimation
from ..program import AbstractTotals
from .blocks import Blocks, added
from .segments import Segments
from .terms import RowTerms, finished, finished_with_slopes

_NUMBERS_AT_ONCE = 2**22
_ROWS_A_SEGMENT = 8  # in a block, at the least: each block makes all the segments' totals


def domain_totals(estimation: Estimation, source: int) -> tuple[Floats, Matrix]:
    """The domains × terms estimates, and z by the design's cells or the replicates' estimates."""
    sample, estimator, view = estimation.domains.chain.sample, estimation.totals, estimation.view
    if sample.replicates is None:
        segments = Segments(view, sample.design.cell, sample.design.n_cells)
    else:
        segments = Segments(view, sample.psus.cluster, sample.psus.n_clusters)
    if len(view.inside) == view.chunk:
        weighed = sample.weights[:, None] * RowTerms(estimator, view, view.chunk).all()
        totals = sum_rows(weighed, segments.of_row, len(segments))
    else:
        totals = _in_blocks(estimator, view, sample.weights, segments)
    value, slopes = finished_with_slopes(estimator, sum_rows(totals, segments.domain, view.count))
    if isinstance(sample.replicates, Generated):
        return value, _replicates(estimator, sample.replicates, segments.spread(totals), view.count)
    return value, segments.spread(segments.times(slopes, totals))


def _replicates(
    estimator: AbstractTotals, replicates: Generated, by_psu: Matrix, domains: int
) -> Floats:
    def run(chosen: Ints) -> Floats:
        totals = replicates.totals(by_psu, chosen)
        return finished(estimator, totals.reshape(len(chosen), domains, -1))

    count = replicates.scheme.count
    width = by_psu.shape[1] + (by_psu.shape[0] if replicates.deleted is None else 0)
    size = even_size(count, min(memory_budget() // 64, _NUMBERS_AT_ONCE) // width)
    return gathered(run, np.arange(count), size, "Replicates")


def _in_blocks(
    estimator: AbstractTotals, view: View, weights: Floats, segments: Segments
) -> Floats:
    blocks = Blocks(view, len(weights), max(2, len(weights) // (_ROWS_A_SEGMENT * len(segments))))

    def of_block(k: int) -> Floats:
        own = blocks.cut([weights], k)[0], blocks.cut([segments.of_row], k, np.int32)[0]
        return np.asarray(_by_segment(estimator, blocks.views[k], *own, len(segments)))

    with repeating(len(blocks)):
        return added(mapped_on_cores(of_block, range(len(blocks))))


@kernel(4, quick_up_to=2**21)
def _by_segment(
    estimator: AbstractTotals, view: View, weights: Array, segment: Array, count: int
) -> jax.Array:
    return view.bind(Rows.of((weights,))).by_segment(estimator.terms_and_size, segment, count)
