"""The joint distribution of the classes by EM, and the donors' fractions that follow from it.

With π from `equations.fefi_em_update`, W_c the weight of cell c and D_g the sum of π over the pool
of group g, donor i gives that group the fraction αᵢ/D_g, where αᵢ = wᵢ π_c(i)/W_c(i). The EM's
work follows cells, not rows.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...design import Floats
from ...runtime import Array, bucket, divide, index, padded, segment_sum, take
from ...solve import Solver
from .equations import fefi_em_update
from .matching import Matching


class Joint(NamedTuple):
    probability: jax.Array  # π, for each support cell
    donor_share: jax.Array  # α, for each donor
    pool_mass: jax.Array  # D, for each group; 0 if a replicate deletes its whole pool


class JointModel(eqx.Module):
    donors: Int[Array, " donors"]
    donor_cell: Int[Array, " donors"]
    row_group: Int[Array, " rows"]
    link_group: Int[Array, " links"]
    link_cell: Int[Array, " links"]
    start: Float[Array, " cells"]
    n_groups: int = eqx.field(static=True)
    pools_overlap: bool = eqx.field(static=True)

    @staticmethod
    def of(matching: Matching, start: Floats | None = None) -> JointModel:
        cells, groups = bucket(len(matching.support)), bucket(matching.n_groups)
        donors, links = bucket(len(matching.donors)), bucket(len(matching.link_group))
        return JointModel(
            index(matching.donors, len(matching.group), donors),
            index(matching.donor_cell, cells, donors),
            index(matching.group, groups),
            index(matching.link_group, groups, links),
            index(matching.link_cell, cells, links),
            np.full(cells, 1 / cells) if start is None else padded(start, cells),
            groups,
            bool((np.bincount(matching.link_cell) > 1).any()),
        )

    def over_pools(self, by_cell: Array) -> jax.Array:
        """The sum over each group's pool."""
        return segment_sum(take(by_cell, self.link_cell), self.link_group, self.n_groups)

    def over_cells(self, by_donor: Array) -> jax.Array:
        return segment_sum(by_donor, self.donor_cell, len(self.start))

    def __call__(self, weight: Array, solver: Solver) -> Joint:
        donor_weight = take(weight, self.donors)
        complete = self.over_cells(donor_weight)
        # In a replicate, a cell without weight leaves the support, and a group without one the EM.
        in_support = complete > 0
        complete *= in_support
        has_pool = self.over_pools(1.0 * in_support) > 0
        incomplete = segment_sum(weight, self.row_group, self.n_groups) * has_pool

        def em_step(probability: jax.Array) -> jax.Array:
            links = self.link_group, self.link_cell
            return fefi_em_update(probability * in_support, complete, incomplete, *links)

        if self.pools_overlap:
            probability = solver.fixed_point(em_step, self.start) * in_support
        else:  # As with gaps in one column: each pool keeps the proportions of its complete rows.
            probability = em_step(complete)
        share = donor_weight * take(divide(probability, complete), self.donor_cell)
        return Joint(probability, share, self.over_pools(probability))


def conditional(part: Array, whole: Array, solver: Solver) -> jax.Array:
    """part/whole. Where a replicate deletes the whole, it keeps its full-sample value.

    So no recipient's weight is lost with its pool.
    """
    ratio = divide(part, whole)
    return jnp.where(whole != 0, ratio, solver.frozen(ratio))
