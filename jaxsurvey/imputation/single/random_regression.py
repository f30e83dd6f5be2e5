"""A regression's draws, with the correction rows that carry their variance."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, final

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...rows import AbstractStep, Chain, Donation, Pool, Role, Rows
from ...runtime import Array, index, padded, take
from ...solve import Solver
from .cell_model import CellFit, ModelPlan
from .corrections import Corrections, Split
from .donors import Chances, plan_donors, uniforms


@final
class _Residuals(AbstractStep):
    """A recipient's first hidden row donates mᵢ(w) + eⱼ(w) with pⱼ(w). Its second takes back the
    same at the design weights."""

    fit: CellFit
    chances: Chances
    split: Split
    donor_row: Int[Array, " donors"]
    drawn: Int[Array, " old"]  # a donor
    own: Float[Array, " old"]  # 0 at the gaps
    follows: Bool[Array, " rows"]  # whether the row's mean moves with the weights
    item: str = eqx.field(static=True)
    centred: bool = eqx.field(static=True)
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        found, parent = self.fit(rows, solver), self.split.parent
        chance = self.chances(found.respondents.rows.fit_weight)
        mean, residual = take(found.mean(), parent), take(found.residual(), self.donor_row)
        if self.centred:
            residual -= self.chances.cell_total(chance * residual)
        old_mean, old_residual, old_chance = solver.frozen((mean, residual, chance))
        shift = jnp.where(self.follows, mean, old_mean)
        values = shift + take(self.own + take(old_residual, self.drawn), parent)
        donation = Donation(
            self.split.carried(rows),
            jnp.append(chance, -old_chance),
            jnp.tile(old_chance, 2),
            shift,
            jnp.append(residual, old_residual),
        )
        rows = self.split(rows, 0.0, 1.0 * (self.split.order == 1))
        return rows.set(self.item, values).donate(donation).replace(reported=found.reported)


def draw_residuals(plan: ModelPlan, random: np.random.Generator, *, centred: bool) -> Chain:
    """Fill each gap with its fitted mean plus a respondent's residual."""
    units, table, cells = plan.units, plan.units.table, plan.units.cells
    donors, takes = plan_donors(units), units.recipients
    drawn = np.full(len(table), -1)
    drawn[takes] = donors.draw(cells.code[takes], uniforms(units.chain, random)[takes])
    rows = Corrections.of(units, 2, table.shown)
    step = _Residuals(
        plan.fit,
        donors.chances,
        rows.split,
        index(donors.row, len(table), donors.room),
        index(drawn, donors.room),
        plan.own,
        # An earlier step's hidden row passes the moves of its predictors on.
        (rows.order == 1) | ~table.shown[rows.parent],
        plan.item,
        centred,
    )
    unit = table.unit[donors.row]
    pool = Pool(
        Role.CORRECT,
        np.where(rows.order > 0, cells.code[rows.parent] + (rows.order - 1) * cells.count, -1),
        np.concatenate([padded(donors.cell + k * cells.count, donors.room, -1) for k in (0, 1)]),
        {plan.item: np.ones(2 * cells.count, dtype=bool)},
        {},
        np.tile(padded(unit, donors.room, -1), 2),
    )
    change = rows.change({plan.item: plan.amounts}, np.where(takes, unit[drawn], -1), pool)
    return units.finish(plan.run(step), change, plan.wording)


@final
class _Outcomes(AbstractStep):
    """A recipient's first hidden row holds a 1, and its second a 0."""

    fit: CellFit
    split: Split
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        found, is_one = self.fit(rows, solver), self.split.order == 1
        mean = take(found.mean(), self.split.parent)
        settled = solver.frozen(mean)  # The plan draws from this, the tape's last entry.
        share = jnp.where(is_one, mean - settled, settled - mean)
        rows = self.split(rows, share, jnp.where(is_one, settled, 1 - settled))
        return rows.replace(reported=found.reported)


def draw_outcomes(plan: ModelPlan, random: np.random.Generator) -> Chain:
    """Fill each gap with 1 or 0, by its fitted probability."""
    units, table = plan.units, plan.units.table
    # The hidden rows of an imputed residual have weight, and predictors that move. A drawn 0 or
    # 1 cannot follow those, so they alone among hidden rows are corrected.
    rows = Corrections.of(units, 2, table.shown | (table.weight != 0))
    fitted = plan.run(_Outcomes(plan.fit, rows.split))
    drawn = uniforms(units.chain, random)[rows.parent] < fitted.tape[-1]
    outcome = np.where(rows.order > 0, rows.order == 1, drawn)
    column = table.column(plan.item).take(rows.parent)
    filled = {plan.item: column.with_values(np.where(rows.is_recipient, outcome, column.values))}
    return units.finish(fitted, dataclasses.replace(rows.change({}), filled=filled), plan.wording)
