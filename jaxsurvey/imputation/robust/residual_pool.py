"""Imputed values ŷᵢ + êⱼ: each recipient's prediction with every donor's residual.

Only the predictions, the residuals and one vector of fractions are stored.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._errors import SurveyError
from ...design import Column, Floats, Ints, sum_by
from ...rows import AbstractStep, Chain, Change, Description, Donation, Pool, Rows, fit
from ...runtime import Array, bucket, divide, index, padded, segment_sum, take
from ...solve import Solver, Status
from .one_item import effective_sizes, first_donors


class Residuals(eqx.Module):
    """Donates residuals within groups. The donors may be rows of another table."""

    is_recipient: Bool[Array, " rows"]
    unfilled: Float[Array, " rows"]  # the column as it was, with 0 at its gaps
    first_donor: Int[Array, " rows"]  # whose residual the row holds until it is expanded
    donor: Int[Array, " donors"]  # a row of the donors' table; padding repeats a real one
    group: Int[Array, " donors"]
    count: int = eqx.field(static=True)
    name: str = eqx.field(static=True)
    inverse: Callable[[jax.Array], jax.Array] | None = eqx.field(static=True)

    def donate(
        self, rows: Rows, solver: Solver, prediction: Array, residual: Array, weight: Array
    ) -> Rows:
        """`residual` and `weight` go by the donors' rows; fractions are in proportion to it."""
        weight = jnp.where(self.group < self.count, jnp.asarray(weight)[self.donor], 0)
        total = take(segment_sum(weight, self.group, self.count), self.group)
        settled = solver.frozen(divide(weight, total))
        is_lost = (total <= 0) & (self.group < self.count)
        solver.report(Status.FELL_BACK * is_lost.any())
        offset = jnp.asarray(residual)[self.donor]
        donation = Donation(
            jnp.where(self.is_recipient, rows.weight, 0),
            jnp.where(is_lost, settled, divide(weight, total)),
            settled,
            jnp.asarray(prediction),
            offset,
            inverse=self.inverse,
        )
        imputed = donation.value(prediction + take(offset, self.first_donor))
        own = rows.values.get(self.name, self.unfilled)
        return rows.set(self.name, jnp.where(self.is_recipient, imputed, own)).donate(donation)


def plan_residuals(
    column: Column, pool: Pool, donors: Ints, inverse: Callable[[jax.Array], jax.Array] | None
) -> tuple[Residuals, Change]:
    """`pool` has no values, and its donors are the rows `donors`."""
    first, room = first_donors(pool), len(pool.donor_group)
    is_recipient = pool.group >= 0
    residuals = Residuals(
        is_recipient,
        np.where(np.isfinite(column.values), column.values, 0),
        index(first, room),
        padded(donors, room, donors[0], np.int32),
        index(pool.donor_group, bucket(pool.n_groups)),
        bucket(pool.n_groups),
        column.name,
        inverse,
    )
    filled = dataclasses.replace(column, raw=column.values, levels=None)
    donor = np.where(first < 0, -1, pool.donor[first])
    return residuals, Change(None, {column.name: filled}, is_recipient, donor, pool=pool)


def add_residual_step(
    chain: Chain, step: AbstractStep, about: Description, change: Change, keep: int | None
) -> Chain:
    """Add a step that ends in `Residuals.donate`."""
    fitted = fit(step, chain.table.rows)
    if change.pool and not fitted.failure and fitted.statuses[-1].any():
        raise SurveyError(
            f"{next(iter(change.filled))!r} cannot be imputed: the donors of some recipients have "
            "no positive weight in all. Calibrate with `bounds`, or impute first."
        )
    about = dataclasses.replace(
        about,
        fallback="some recipients have no donor left, and keep their full-sample fractions. That "
        "makes the standard error too small; use wider `cells`.",
        imputes=True,
        # A file cannot show that ŷ and ê move in each replicate. `keep` moves fractions instead.
        exportable=keep is not None or change.pool is None,
    )
    return chain.then(fitted, about, change)


def effective_residuals(chain: Chain) -> Floats:
    """The `ess` of the pool that the last step donated."""
    pool, donation = chain.table.pools[-1], chain.table.rows.donations[-1]
    real = pool.donor_group >= 0
    squares = sum_by(
        pool.donor_group[real], np.asarray(donation.fraction)[real] ** 2, pool.n_groups
    )
    return effective_sizes(chain.table, pool.group >= 0, squares[pool.group])
