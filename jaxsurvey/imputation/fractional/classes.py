"""The classes of a fractional hot deck: columns as codes, with continuous ones cut at quantiles."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from ...design import Column, Floats, Ints, ranks


@dataclasses.dataclass(frozen=True)
class Classes:
    name: str
    codes: Ints  # -1 at a gap
    ranks: Ints  # each value's place among the distinct values
    labels: list[str]
    cuts: Floats | None  # the upper ends of all classes but the last, if the column is binned

    def distance(self, a: Ints, b: Ints) -> Floats:
        """From 0 to 1: by rank for a binned column, and whether they differ for any other."""
        if self.cuts is None:
            return (a != b).astype(np.float64)
        return abs(a - b) / max(len(self.labels) - 1, 1)


def classify(column: Column, weights: Floats, bins: int | None) -> Classes:
    """Cut a numeric column with more than `bins` values at its weighted quantiles."""
    codes, labels = column.classes
    if bins is None or column.levels is not None or len(labels) <= bins:
        return Classes(column.name, codes, codes, [f"{column.name}={x}" for x in labels], None)
    seen, values = codes >= 0, labels.to_numpy(dtype=np.float64)
    cumulative = np.cumsum(np.bincount(codes[seen], weights[seen]), dtype=np.longdouble)
    reached = np.maximum.accumulate(cumulative / cumulative[-1]).astype(np.float64)
    ends = ranks(np.searchsorted(reached, np.arange(1, bins) / bins - 1e-12))[1]
    ends = ends[ends < len(values) - 1]
    cuts = values[ends]
    edges = [f"{edge:.6g}" for edge in (-np.inf, *cuts, np.inf)]
    names = [f"{column.name}=({low}, {high}]" for low, high in itertools.pairwise(edges)]
    binned = np.append(np.searchsorted(ends, np.arange(len(values))), -1)[codes]
    return Classes(column.name, binned, codes, names, cuts)
