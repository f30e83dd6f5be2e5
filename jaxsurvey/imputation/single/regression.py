"""Regression imputation, deterministic and random."""

from __future__ import annotations

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted, warn
from ...design import rows_by_domain
from ...models import (
    AbstractFamily,
    Binomial,
    Predictors,
    find_family,
    make_traceable,
    parse,
    plan_predictors,
)
from ...rows import AbstractImputation, Chain, Role, Row, RowFunction, Sums, Table
from ...runtime import Array
from ...solve import Solver
from .cell_model import AbstractModel, ModelPlan, residual_variance
from .random_regression import draw_outcomes, draw_residuals
from .respondents import Wording, find_units

_RANK_TOLERANCE = 1e-11
_ADVICE = {
    "gaussian": "Use fewer terms or wider `cells`, and check for negative weights.",
    "binomial": "This is usually separation: a predictor or a cell foretells the item exactly. "
    "Leave it out, or merge levels.",
}


@final
class RegressionImputer(AbstractImputation):
    """Fill each gap from a survey-weighted regression on the units that reported all its columns.

    A gap gets its fitted mean, which for a binomial item is a probability. That suits means and
    totals. With `random`, the item keeps its distribution.

    Args:
        formula: Such as "income ~ age + C(region)". The left side is the column to fill.
        family: "gaussian", or "binomial" for an item of 0s and 1s.
        cells: Columns whose classes each get their own fit.
        random: Add the residual of a respondent of the cell, drawn in proportion to its weight;
            or draw 0 or 1 with the fitted probability.

    References:
        Kim and Rao (2009), Biometrika 96, 917-932.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 4.0, 4.0, None], "x": [0.0, 1.0, 2.0, 3.0]})
        >>> imputed = jsv.Survey(data).impute(jsv.RegressionImputer("y ~ x"))
        >>> print(imputed.to_frame()["y"].round(6).tolist())
        [1.0, 4.0, 4.0, 6.0]
    """

    def __init__(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        cells: Names | None = None,
        random: bool = False,
    ) -> None:
        self.formula = parse(formula)
        self.family = find_family(arguments.choice(family, "family", _ADVICE))
        self.cells = arguments.distinct_names(cells, "cells")
        self.random = arguments.flag(random, "random")
        if random not in (0, 1):
            warn(f"`random={random}` counts as True, and is no seed. Pass `seed=` to `impute`.")
        left = self.formula.response
        if left is None or not left.is_column:
            raise SurveyError(
                f"The left side of {formula!r} must be the column to fill. To impute on another "
                "scale, add the transformed column to the data."
            )
        if not self.formula.terms:
            raise SurveyError(f"The formula {formula!r} has no terms. Leave out the 0.")
        self.item = left.expr

    @property
    def is_binomial(self) -> bool:
        return isinstance(self.family, Binomial)

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        method = "random " * self.random + "logistic " * self.is_binomial + "regression"
        donates = Role.CORRECT if self.random and not self.is_binomial else None
        plan = self.plan_model(chain, method, donates)
        if not (self.random and plan.units.recipients.any()):
            return plan.predict()
        if self.is_binomial:
            return draw_outcomes(plan, random)
        return draw_residuals(plan, random, centred=not self.formula.has_intercept)

    def plan_model(self, chain: Chain, method: str, donates: Role | None) -> ModelPlan:
        formula = self.formula
        self._check_item(chain.table)
        chain = make_traceable(chain, formula.factors)
        units = find_units(chain, [self.item], self.cells, formula.predictors, donates=donates)
        table, cells = units.table, units.cells
        fitted = rows_by_domain(cells.code, cells.count, units.respondents & table.visible)
        applied = rows_by_domain(cells.code, cells.count, units.respondents | units.recipients)
        plan = plan_predictors(table, formula, fitted, applied)
        for cell, error in plan.refused.items():
            raise SurveyError(f"{self.item!r} cannot be imputed{cells.where([cell])}. {error}")
        terms = [
            cells.term(cell, name)
            for cell, basis in enumerate(plan.bases)
            for name in (basis.names if basis else ())
        ]
        wording = Wording(
            method, f"Imputation model: {formula.text}", terms, _ADVICE[self.family.name]
        )
        model = Regression(plan.predictors, plan.to_coefficients(), plan.is_used(), self.family)
        shown = np.flatnonzero(plan.is_used())
        return ModelPlan.of(
            units,
            model,
            wording,
            plan.predictors.reads,
            extra=plan.extra,
            shown=shown,
            fills_shares=self.is_binomial,
        )

    def _check_item(self, table: Table) -> None:
        column = table.column(self.item)
        column.require_numeric(f"A {self.family.name} imputation")
        if not self.is_binomial:
            return
        values = table.reported(self.item).values
        wrong = table.active & ~np.isnan(values) & (values != 0) & (values != 1)
        if wrong.any():
            raise SurveyError(
                f"The binomial item {self.item!r} must be 0 or 1, but it has "
                f"{counted(table.count_units(wrong), 'other value')} such as "
                f"{values[wrong][0]:g}. Recode it, or use `HotDeck`."
            )


@final
class Regression(AbstractModel):
    predictors: Predictors
    to_coefficients: Float[Array, "cells p p"]
    is_used: Bool[Array, "cells p"]  # false for the levels that a cell lacks
    family: AbstractFamily = eqx.field(static=True)

    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        def loglik(params: jax.Array, row: Row) -> jax.Array:
            pinned = jnp.where(self.is_used[row.domain], 0, params**2).sum()
            return self.family.loglik(row.extra["y"], self.predictors(row) @ params) - pinned

        return sums.maximum(loglik, jnp.zeros(self.is_used.shape), solver)

    def mean(self, params: jax.Array, row: Row) -> jax.Array:
        return self.family.link.mean(self.predictors(row) @ params[row.domain])

    def variance(self, params: jax.Array, sums: Sums) -> RowFunction:
        if isinstance(self.family, Binomial):
            return lambda row: self.mean(params, row) * (1 - self.mean(params, row))
        return residual_variance(self, params, sums)

    def is_identified(self, sums: Sums) -> jax.Array:
        def square(row: Row) -> jax.Array:
            x = self.predictors(row)
            return jnp.outer(x, x) + jnp.diag(~self.is_used[row.domain])

        spectrum = abs(jnp.linalg.eigvalsh(jax.lax.stop_gradient(sums.total(square))))
        return spectrum.min(axis=1) > _RANK_TOLERANCE * spectrum.max(axis=1)

    def coefficients(self, params: jax.Array) -> jax.Array:
        return jnp.einsum("dij,dj->di", self.to_coefficients, params)
