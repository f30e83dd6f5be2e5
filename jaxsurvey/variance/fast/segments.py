"""The pairs of a design's cell and a domain. A plain row belongs to one, so z is sparse in them."""

import math

import numpy as np
from scipy import sparse

from ...design import Floats, Ints, Matrix, ranks, rows_by_domain
from ...rows import View
from ...runtime import bucket, padded

_DENSE_ENTRIES = 2**23


class Segments:
    def __init__(self, view: View, cell: Ints, count: int) -> None:
        self._shape = count, view.count
        pair = cell
        if view.frozen.place is not None:
            pair = cell * view.count + np.asarray(view.frozen.place)[: len(cell)]
        if count * view.count <= len(cell):
            self._pairs, room = np.arange(count * view.count), count * view.count
        else:
            pair, self._pairs = ranks(pair)
            room = min(len(cell), bucket(len(self._pairs)))
        self.of_row = padded(pair, len(view.inside), 0, np.int32)
        self.domain: Ints = padded(self._pairs % view.count, room)

    def __len__(self) -> int:
        return len(self.domain)

    def times(self, slopes: Floats, totals: Floats) -> Floats:
        """Each segment's totals, times its domain's terms × totals matrix."""
        z = np.empty((len(totals), slopes.shape[1]))
        if len(self._pairs) == len(totals) == math.prod(self._shape):
            given, made = (x.reshape(*self._shape, -1).swapaxes(0, 1) for x in (totals, z))
            np.matmul(given, slopes.mT, out=made)
            return z
        segments = rows_by_domain(self.domain, len(slopes), self.domain >= 0)
        for own, matrix in zip(segments, slopes, strict=True):
            z[own] = totals[own] @ matrix.T
        return z

    def spread(self, values: Floats) -> Matrix:
        """Segments × terms values, as cells × (domains · terms)."""
        (cells, domains), terms, pairs = self._shape, values.shape[1], self._pairs
        values = values[: len(pairs)]
        if len(pairs) == cells * domains:
            return values.reshape(cells, -1)
        if cells * domains * terms <= _DENSE_ENTRIES:
            grid = np.zeros((cells * domains, terms))
            grid[pairs] = values
            return grid.reshape(cells, -1)
        cell, domain = np.divmod(pairs, domains)
        columns = (domain[:, None] * terms + np.arange(terms)).ravel()
        ends = np.searchsorted(cell, np.arange(cells + 1)) * terms
        return sparse.csr_array((values.ravel(), columns, ends), (cells, domains * terms))
