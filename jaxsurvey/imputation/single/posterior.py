"""A regression for multiple imputation: its fully fractional form, and its proper draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import ClassVar, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, special

from ..._errors import SurveyError
from ...design import Floats, Ints, rows_by_domain
from ...rows import (
    CHANCES,
    NODES,
    AbstractStep,
    Chain,
    Change,
    Donation,
    Normal,
    Pool,
    Role,
    Rows,
    children,
)
from ...runtime import Array, index, kernel, take
from ...solve import Solver
from .cell_model import CellFit, ModelPlan
from .donors import unit_of_rows
from .regression import Regression

Draw: TypeAlias = Callable[[np.random.Generator], Change]


@final
class _Nodes(AbstractStep):
    fit: CellFit
    example: Int[Array, " cells"]  # a recipient
    own: Float[Array, " rows"]  # 0 at the gaps
    node: Float[Array, " rows"]  # the one that the row holds until it is expanded
    is_gap: Bool[Array, " rows"]
    item: str = eqx.field(static=True)
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        found, cells = self.fit(rows, solver), len(self.example)
        law = Normal(found.mean(), found.sd())
        sd = take(law.sd, self.example)
        solver.frozen((found.params, sd))  # The plan draws from this, the tape's last entry.
        chance, weight = jnp.tile(CHANCES, cells), jnp.where(self.is_gap, rows.weight, 0)
        offset = (sd[:, None] * NODES).ravel()
        donation = Donation(weight, chance, chance, law.mean, offset, law, jnp.tile(NODES, cells))
        values = self.own + law.mean + law.sd * self.node
        return rows.set(self.item, values).donate(donation).replace(reported=found.reported)


@final
class _BothOutcomes(AbstractStep):
    fit: CellFit
    parent: Int[Array, " rows"]
    is_gap: Bool[Array, " rows"]
    is_one: Bool[Array, " rows"]
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        found = self.fit(rows, solver)
        solver.frozen(found.params)  # The plan draws from this, the tape's last entry.
        mean = take(found.mean(), self.parent)
        share = jnp.where(self.is_gap, jnp.where(self.is_one, mean, 1 - mean), 1)
        return rows.split(self.parent, share).replace(reported=found.reported)


def plan_normal(plan: ModelPlan) -> tuple[Chain, Draw]:
    """σ*² = r s²/χ²(r − p), β* ~ N(β̂, σ*²(X'X)⁻¹) and y* ~ N(x'β*, σ*²), in each cell."""
    units, cells, design = plan.units, plan.units.cells, _Design.of(plan)
    sizes = np.array([len(rows) for rows in design.respondents])
    free = sizes - design.widths
    if (free < 1).any():
        raise SurveyError(
            f"{plan.item!r} cannot be multiply imputed{cells.where(np.flatnonzero(free < 1))}: "
            "the normal model needs more respondents than terms. Use fewer terms or wider `cells`."
        )
    example = np.array([rows[0] for rows in design.recipients])
    node = NODES[len(NODES) // 2 - 1 + np.arange(len(units.table)) % 2]
    fitted = plan.run(_Nodes(plan.fit, example, plan.own, node, units.recipients, plan.item))
    params, sd = fitted.tape[-1]
    pool = Pool(
        Role.FILL,
        np.where(units.recipients, cells.code, -1),
        np.repeat(np.arange(cells.count), len(NODES)),
        {plan.item: np.ones(cells.count, dtype=bool)},
        {},
        np.full(cells.count * len(NODES), -1),
    )
    change = Change(None, {plan.item: plan.amounts}, units.recipients, pool=pool)
    roots, (unit, count) = design.roots(np.ones(len(units.table))), unit_of_rows(units.chain)

    def draw(random: np.random.Generator) -> Change:
        sigma = sd * np.sqrt(sizes / random.chisquare(free))
        values = design.predict(params, roots, sigma, random)
        values += sigma[cells.code] * random.standard_normal(count)[unit]
        column = plan.amounts.with_values(np.where(units.recipients, values, plan.amounts.values))
        return Change(None, {plan.item: column}, units.recipients)

    return units.finish(fitted, change, plan.wording), draw


def plan_logistic(plan: ModelPlan) -> tuple[Chain, Draw]:
    """β* ~ N(β̂, the inverse of the unweighted information), then y* ~ Bernoulli, in each cell."""
    units, table, design = plan.units, plan.units.table, _Design.of(plan)
    parent, order = children(table, 1 + units.recipients)
    is_gap, column = units.recipients[parent] & (parent >= 0), table.column(plan.item)
    fitted = plan.run(_BothOutcomes(plan.fit, index(parent, len(table)), is_gap, order == 1))
    both = column.with_values(np.where(is_gap, order, column.values[parent]))
    params = fitted.tape[-1]
    chance = special.expit(np.einsum("ip,ip->i", design.matrix, params[units.cells.code]))
    roots, (unit, count) = design.roots(chance * (1 - chance)), unit_of_rows(units.chain)

    def draw(random: np.random.Generator) -> Change:
        logit = design.predict(params, roots, np.ones(len(params)), random)
        outcome = random.random(count)[unit] < special.expit(logit)
        drawn = column.with_values(np.where(units.recipients, outcome, column.values))
        return Change(None, {plan.item: drawn}, units.recipients)

    return units.finish(fitted, Change(parent, {plan.item: both}, is_gap), plan.wording), draw


@dataclasses.dataclass(frozen=True)
class _Design:
    """The whitened predictors on the host, and each cell's rows."""

    matrix: Floats
    widths: Ints
    respondents: list[Ints]  # one row for each unit
    recipients: list[Ints]

    @staticmethod
    def of(plan: ModelPlan) -> _Design:
        units, table, cells = plan.units, plan.units.table, plan.units.cells
        assert isinstance(plan.fit.model, Regression)
        rows = np.flatnonzero(units.respondents & table.visible)
        once = np.zeros(len(table), dtype=bool)
        once[rows[np.unique(unit_of_rows(units.chain)[0][rows], return_index=True)[1]]] = True
        return _Design(
            np.asarray(_predictors(plan.fit, table.rows)),
            np.sum(plan.fit.model.is_used, axis=1),
            rows_by_domain(cells.code, cells.count, once),
            rows_by_domain(cells.code, cells.count, units.recipients),
        )

    def roots(self, variance: Floats) -> list[Floats]:
        """For each cell, the triangle R with R'R = X' diag(variance) X over its respondents."""
        scaled = self.matrix * np.sqrt(variance)[:, None]
        return [
            np.asarray(np.linalg.qr(scaled[rows, :width], mode="r"))
            for rows, width in zip(self.respondents, self.widths, strict=True)
        ]

    def predict(
        self, params: Floats, roots: list[Floats], scale: Floats, random: np.random.Generator
    ) -> Floats:
        """x'β* for the recipients, with one β* ~ N(params, scale² (R'R)⁻¹) for each cell."""
        values = np.zeros(len(self.matrix))
        for cell, (rows, root) in enumerate(zip(self.recipients, roots, strict=True)):
            width = len(root)
            error = scale[cell] * linalg.solve_triangular(root, random.standard_normal(width))
            values[rows] = self.matrix[rows, :width] @ (params[cell, :width] + error)
        return values


@kernel()
def _predictors(fit: CellFit, rows: Rows) -> jax.Array:
    assert isinstance(fit.model, Regression)
    given, taken = (view.bind(rows) for view in (fit.respondents, fit.recipients))
    return given.each(fit.model.predictors) + taken.each(fit.model.predictors)
