"""The design as it applies to each domain, where some strata have a single PSU."""

import numpy as np
from scipy import sparse

from .._errors import listing, warn
from ..design import AbstractDesign, Bools, Matrix, Multistage, sum_rows
from ..rows import Domains


def design_within(domains: Domains, source: int, z: Matrix) -> tuple[AbstractDesign, Bools]:
    """The design of `chain.samples[source]` for z, and the domains that get no variance from it.

    A domain lies where it has a row. After a weighting step or an imputation it also lies where
    other rows have an influence on it.
    """
    design, count = domains.chain.samples[source].design, domains.count
    if source or not (isinstance(design, Multistage) and design.has_lonely_strata):
        return design, np.zeros(count, dtype=bool)
    rows = np.flatnonzero(domains.visible)
    places = design.cell[domains.table.unit[rows]], domains.domain[rows]
    presence = sparse.csr_array((np.ones(len(rows)), places), (design.n_cells, count))
    if not domains.chain.is_plain:
        moves = abs(sparse.csr_array(z)).T
        domain = np.arange(z.shape[1]) // (z.shape[1] // count)
        presence = presence + sparse.csr_array(sum_rows(moves, domain, count).T)
    design, unknown = design.within(presence)
    if unknown.any():
        names = listing(f"({domains.name(d)})" for d in np.flatnonzero(unknown).tolist())
        warn(
            f"The domain {names} has no standard error: each of its strata has a single PSU, so "
            'lonely_psu="average" has no variance to average. Merge strata, or use "adjust".'
        )
    return design, unknown
