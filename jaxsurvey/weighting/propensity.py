"""Weighting by the inverse of a fitted response probability."""

from __future__ import annotations

import dataclasses
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._errors import SurveyError, warn
from ..engine.arrays import Array, divide
from ..engine.chain import About, Chain
from ..engine.families import Binomial
from ..engine.formula import parse
from ..engine.listing import settle
from ..engine.methods import AbstractWeighting
from ..engine.pipeline import AbstractStep, fit
from ..engine.predictors import Predictors, plan_predictors
from ..engine.response import response_column
from ..engine.row import Row
from ..engine.rows import Rows
from ..engine.solver import Solver
from ..engine.sums import View, plan_view
from .diagnostics import report_weighting

_LOGISTIC = Binomial("logit")


@final
class Propensity(AbstractWeighting):
    """The weight w · r/p̂, with p̂ from a survey-weighted logistic regression of r on all rows.

    The standard errors count the fit of p̂. It assumes that, given the predictors, response does
    not depend on the items.

    Args:
        formula: Such as "responded ~ age + region". The response is 1 or true for a respondent.

    Examples:
        >>> data = pd.DataFrame({"r": [1, 0, 1, 1, 1, 0], "g": list("aabbbb")})
        >>> rows = jsv.Survey(data).reweight(jsv.Propensity("r ~ g")).to_frame()
        >>> print(rows["_weight"].round(3).tolist())
        [2.0, 0.0, 1.333, 1.333, 1.333, 0.0]
    """

    def __init__(self, formula: str) -> None:
        self.formula = parse(formula)

    def plan(self, chain: Chain) -> Chain:
        formula = self.formula
        assert formula.response is not None
        chain = settle(chain, formula.columns)
        table = chain.table
        for name in formula.columns:
            way_on = "It must be known for nonrespondents too: impute it first, or leave it out."
            table.require_complete(name, table.active, "in the response model", way_on)
        responded = response_column(table, formula.response, _LOGISTIC, table.active).values
        responded = np.nan_to_num(responded)
        if (responded % 1).any() or not responded.any():
            raise SurveyError(
                f"{formula.response.expr!r} must be 1 for a respondent and 0 for the others, with "
                "at least one respondent. Recode it."
            )
        if responded[table.active].all():
            warn(f"Every unit responded by {formula.response.expr!r}, so the weights are kept.")
            return chain
        rows = [np.flatnonzero(table.visible)], [np.flatnonzero(table.active)]
        plan = plan_predictors(table, formula, *rows)
        if (basis := plan.bases[0]) is None:
            raise plan.refused[0]
        view = plan_view(
            table, table.active, plan.predictors.reads, extra=plan.extra | {"r": responded}
        )
        step = _Reweight(view, plan.predictors, basis.to_coefficients, responded, 0 * responded)
        fitted = fit(step, table.rows)
        chance = np.asarray(table.rows.whole) / np.where(responded, fitted.rows.whole, np.inf)
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(responded * np.sqrt(1 - chance))
        about = About(
            f"The response model {formula.text!r}",
            "This is usually separation: in some class, all or none responded. Merge classes.",
            f"Reweighted by the response model {formula.text}.",
            shocks=True,
        )
        chain = chain.then(fitted._replace(step=dataclasses.replace(step, noise=noise)), about)
        return report_weighting(chain, f"Response model: {formula.text}", basis.names)


@final
class _Reweight(AbstractStep):
    view: View
    predictors: Predictors
    to_coefficients: Float[Array, "p p"]
    responded: Float[Array, " rows"]
    noise: Float[Array, " rows"]  # √(1 − p̂) for a respondent

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        sums = self.view.bind(rows)
        # For V2 the response indicator is a real input, to the fit and to the weight alike.
        responded = rows.shocked(self.responded, self.noise)
        surplus = rows.replace(weight=rows.weight * (responded - self.responded), nudge=None)

        def loglik(params: jax.Array, row: Row) -> jax.Array:
            return _LOGISTIC.loglik(row.extra["r"], self.predictors(row) @ params)

        def climb(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, score = sums.climb(loglik, params)
            if rows.shock is not None:
                score += self.view.bind(surplus).total(self.predictors)
            return value, score

        params = solver.maximum(climb, jnp.zeros((1, len(self.to_coefficients))))[0]
        chance = sums.each(lambda row: jax.nn.sigmoid(self.predictors(row) @ params))
        return rows.scale(divide(responded, chance)).replace(reported=self.to_coefficients @ params)
