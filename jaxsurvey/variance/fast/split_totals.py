"""The tuned paths for a function of totals after steps that have moved the weights alone.

The totals are then linear in the steps' weights, so their tangents and replicates are products of
those of the weights with one sparse matrix, and no kernel holds both the steps and the estimator.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ...design import Floats, Ints, Matrix
from ...rows import View
from ...runtime import empty, gathered
from ..estimation import Estimation
from ..split import Split
from .terms import RowTerms, finished, finished_with_slopes


def stored_totals(estimation: Estimation, source: int) -> tuple[Floats, Matrix]:
    """The estimates, and z by the design's cells or the replicates' estimates."""
    split = Split.of(estimation.domains.chain, source)
    value, terms, variables = _at_design(estimation)
    if split.chain.samples[source].replicates is None:
        tangents = split.tangents()[0]
        cells = split.chain.samples[source].design.n_cells
        if tangents is None:
            return value, np.zeros((cells, value.size))
        return value, tangents @ _by_domain(variables(), estimation.view)
    weights, replicates = split.replicates()[0], split.chain.samples[source].replicates
    assert replicates is not None
    if weights is None:
        return value, np.tile(value, (replicates.scheme.count, 1, 1))
    totals = np.asarray(weights @ terms)
    return value, finished(estimation.totals, totals.reshape(len(totals), len(value), -1))


def pulled_totals(estimation: Estimation, source: int) -> tuple[Floats, Matrix]:
    """The estimates and z, where the design has too many cells to store a tangent for each."""
    split = Split.of(estimation.domains.chain, source)
    design = split.chain.samples[source].design
    value, _, linearized = _at_design(estimation)
    variables, size = linearized(), split.batch(value.size)
    domain = _domain(estimation.view, len(variables))
    pull_back = split.pulled_back(design.cell, design.n_cells)
    others = [np.zeros((size, *array.shape)) for array in split.rows.summed[1:]]

    def run(chosen: Ints) -> Any:
        slopes = empty((size, len(variables)))
        for slope, output in zip(slopes, chosen, strict=True):
            own, term = divmod(output, value.shape[1])
            np.multiply(variables[:, term], domain == own, out=slope)
        return pull_back([slopes, *others])

    return value, gathered(run, np.arange(value.size), size, "Linearizing").T


def _at_design(estimation: Estimation) -> tuple[Floats, Matrix, Callable[[], Floats]]:
    """The estimates, the rows' terms by domain, and a function for their linearized variables."""
    view, weight = estimation.view, estimation.domains.table.weight
    terms = _by_domain(RowTerms(estimation.totals, view, len(weight)).all(), view)
    totals = np.asarray(weight @ terms).reshape(view.count, -1)
    value, slopes = finished_with_slopes(estimation.totals, totals)

    def variables() -> Floats:
        return np.asarray(terms @ slopes.swapaxes(1, 2).reshape(-1, value.shape[1]))

    return value, terms, variables


def _domain(view: View, rows: int) -> Ints:
    place = view.frozen.place
    return np.zeros(rows, dtype=np.intp) if place is None else np.asarray(place)[:rows]


def _by_domain(values: Floats, view: View) -> Matrix:
    """Rows × k values as rows × (domains · k), each in the columns of its own domain."""
    if view.count == 1:
        return values
    rows, width = values.shape
    columns = _domain(view, rows)[:, None] * np.intp(width) + np.arange(width)
    ends = np.arange(0, values.size + 1, width)
    return sparse.csr_array((values.ravel(), columns.ravel(), ends), (rows, view.count * width))
