"""The random hot deck: one donor for each recipient."""

from __future__ import annotations

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ... import _arguments as arguments
from ..._arguments import Names
from ...design import Column, Floats, Ints, sum_by, warn_of_no_answer
from ...rows import AbstractImputation, AbstractStep, Chain, Donation, Role, Rows
from ...runtime import Array, divide, index, segment_sum, take
from ...solve import Solver
from ..coding import warn_of_codes
from .corrections import Corrections, Split
from .donor_pools import DonorPools, ValueChances, plan_pools
from .donors import uniforms
from .respondents import find_units


@final
class HotDeck(AbstractImputation):
    """Fill each recipient's gaps from one donor of its cell, drawn with replacement.

    The donors are drawn once. The standard errors of every estimator count the draws and the
    sampling of the donors, by Rao and Shao's adjustment.

    Args:
        item: The column to fill, or several. A donor has reported them all.
        cells: Columns whose classes donors never cross.
        weighted: Whether donors are drawn in proportion to their weights, or with equal chances.
        adjusted: Shift a cell's drawn values y* to y* + ȳᵣ − Σwy*/Σw. Means and totals over
            whole cells are then those of `MeanImputer`, and the spread is kept.

    References:
        Chen, Rao and Sitter (2000), Statistica Sinica 10, 1153-1169. Kim and Rao (2009),
        Biometrika 96, 917-932.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 3.0, None, None, 10.0, None], "g": list("aaaabb")})
        >>> method = jsv.HotDeck("y", cells="g", adjusted=True)
        >>> print(jsv.Survey(data).impute(method, seed=1).total("y").value)
        [28.]
    """

    def __init__(
        self,
        item: Names,
        *,
        cells: Names | None = None,
        weighted: bool = True,
        adjusted: bool = False,
    ) -> None:
        self.items = arguments.distinct_names(item, "item", required=True)
        self.cells = arguments.distinct_names(cells, "cells")
        self.weighted = arguments.flag(weighted, "weighted")
        self.adjusted = arguments.flag(adjusted, "adjusted")

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        for item in self.items if self.adjusted else ():
            chain.table.column(item).require_numeric("The adjusted hot deck")
        units = find_units(chain, self.items, self.cells, donates=Role.CORRECT)
        kind = "adjusted " * self.adjusted + ("weighted" if self.weighted else "unweighted")
        pools = plan_pools(units, f"the {kind} hot deck", weighted=self.weighted)
        if not units.recipients.any():
            return pools.donate_all()
        drawn = pools.draw(pools.donors, uniforms(units.chain, random))
        filled, shifts = dict(drawn.filled), {}
        if self.adjusted:
            for item in filled:
                warn_of_no_answer(units.table.reported(item), units.respondents)
                warn_of_codes(units.table, item, "the adjusted hot deck", "Leave out `adjusted`.")
            shifts = {item: _plan_shift(pools, column) for item, column in filled.items()}
            filled = {item: Column(item, column.values) for item, column in filled.items()}
        rows = Corrections.of(units, 1, units.table.shown)
        pool = pools.pool(Role.CORRECT, np.where(rows.order > 0, pools.group[rows.parent], -1))
        fitted = units.run(_Correct(pools.chances, rows.split, shifts), pools.wording)
        change = rows.change(filled, drawn.donor, pool)
        return units.finish(fitted, change, pools.wording, most_uses=_most_uses(pools, drawn.donor))


class _Shift(eqx.Module):
    """Chen, Rao and Sitter's (3.6), for one item."""

    values: Float[Array, " rows"]  # reported or drawn
    excess: Float[Array, " rows"]  # of a drawn value over its cell's mean at the design weights
    cell: Int[Array, " rows"]  # for the rows that lack the item
    visible: Bool[Array, " rows"]
    count: int = eqx.field(static=True)

    def __call__(self, weight: Array) -> jax.Array:
        terms = jnp.stack([weight * self.excess, weight, jnp.abs(weight) * self.visible], axis=1)
        excess, size, seen = segment_sum(terms, self.cell, self.count).T
        return jnp.asarray(self.values) - take(divide(excess, size * (seen > 0)), self.cell)


@final
class _Correct(AbstractStep):
    chances: ValueChances
    split: Split
    shifts: dict[str, _Shift]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        now, reported = self.chances(rows, solver)
        settled = solver.frozen(now)
        for item, shift in self.shifts.items():
            rows = rows.set(item, shift(rows.fit_weight))
        donation = Donation(self.split.carried(rows), now - settled, settled)
        return self.split(rows, 0.0, 1.0).donate(donation).replace(reported=reported)


def _plan_shift(pools: DonorPools, completed: Column) -> _Shift:
    units, donors = pools.units, pools.donors
    cells, gap = units.cells, units.gaps[completed.name]
    values: Floats = np.where(completed.gaps, 0, completed.values)
    means = sum_by(donors.cell, donors.chance * values[donors.row], cells.count)
    excess = np.where(gap, values - means[cells.code], 0)
    cell = index(np.where(gap, cells.code, -1), cells.count)
    return _Shift(values, excess, cell, units.table.visible, cells.count)


def _most_uses(pools: DonorPools, donor: Ints | None) -> int:
    """The most units that one donor gave to."""
    table = pools.units.table
    assert donor is not None
    given = (donor >= 0) & table.visible
    pairs = np.unique(donor[given] * len(table.data) + table.unit[given])
    return int(np.bincount(pairs // len(table.data)).max(initial=0))
