"""The joint distribution of the classes by EM, and the donors' fractions that follow from it.

With W and V the weights of support cell c and group g, and D = Aπ,

    π_c = (W_c + π_c Σ_g A[g,c] V_g / D_g) / (ΣW + ΣV),    α_i = w_i π_c(i) / W_c(i),

and donor i gives group g the fraction A[g,c(i)] α_i / D_g. The work follows cells, not rows.
"""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...design.codes import Floats, Ints
from ...runtime.arrays import Array, bucket, divide, index, padded, segment_sum, take
from ...solve.solver import Solver
from .matching import Atoms, Matching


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
        )

    def over_pools(self, by_cell: Array) -> jax.Array:
        """A times a vector or matrix."""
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
        everyone = complete.sum() + incomplete.sum()

        def em_step(probability: jax.Array) -> jax.Array:
            probability *= in_support
            demand = take(divide(incomplete, self.over_pools(probability)), self.link_group)
            drawn = probability * segment_sum(demand, self.link_cell, len(probability))
            return divide(complete + drawn, everyone)

        probability = solver.fixed_point(em_step, self.start) * in_support
        share = donor_weight * take(divide(probability, complete), self.donor_cell)
        return Joint(probability, share, self.over_pools(probability))


class AtomFractions(eqx.Module):
    """P_a(w): the sum of the fractions of an atom's donors."""

    member_atom: Int[Array, " members"]
    member_donor: Int[Array, " members"]
    group: Int[Array, " atoms"]

    @staticmethod
    def of(model: JointModel, atoms: Atoms, chosen: Ints) -> AtomFractions:
        """For the `chosen` atoms, in that order."""
        place = np.full(len(atoms.group), -1)
        place[chosen] = np.arange(len(chosen))
        kept = place[atoms.member_atom] >= 0
        room, members = bucket(len(chosen)), bucket(int(kept.sum()))
        return AtomFractions(
            index(place[atoms.member_atom[kept]], room, members),
            index(atoms.member_donor[kept], len(model.donors), members),
            index(atoms.group[chosen], model.n_groups, room),
        )

    def __call__(self, joint: Joint, solver: Solver) -> tuple[jax.Array, jax.Array]:
        """The fractions now, and at the design weights."""
        shares = take(joint.donor_share, self.member_donor)
        mass = take(joint.pool_mass, self.group)
        fraction = divide(segment_sum(shares, self.member_atom, len(self.group)), mass)
        settled = solver.frozen(fraction)
        # A group whose pool is gone keeps its fractions, so that no recipient's weight is lost.
        return jnp.where(mass != 0, fraction, settled), settled
