"""Doubly robust fractional imputation."""

from __future__ import annotations

import dataclasses
from functools import partial
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._errors import SurveyError
from ...models import Formula, Predictors, parse, plan_predictors
from ...rows import (
    AbstractImputation,
    AbstractStep,
    Chain,
    Change,
    Description,
    Row,
    Rows,
    View,
    plan_view,
)
from ...runtime import Array
from ...solve import Solver
from ..cells import imputation_note, imputed_counts, plan_cells
from ..coding import is_indicator, warn_of_codes
from ..few_donors import check_keep, keep_few
from ..parametric.fitted_model import plan_model
from ..parametric.models import Model
from ..unasked import warn_of_unasked
from .one_item import Item, plan_item
from .residual_pool import Residuals, add_residual_step, effective_residuals, plan_residuals
from .working_model import LeastSquares, fitted_loglik, plan_least_squares


@final
class DoublyRobustFI(AbstractImputation):
    """Each gap takes its prediction plus every respondent's residual, ŷᵢ + êⱼ.

    The fractions are proportional to wⱼ(1/π̂ⱼ − 1), where π̂ is a logistic response probability,
    fitted so that Σ w (δ/π̂ − 1) x = 0. The item's total is then Σ w {ŷ + δ (y − ŷ)/π̂}, which is
    consistent if either the regression or the response model is right. Domains, tails and
    slopes still need the regression. Response must not depend on the item itself.

    Args:
        formula: The regression, fitted by weighted least squares. Its left side is a column, or
            `np.log`, `np.log1p` or `np.sqrt` of one; the double robustness is on that scale.
        response: A one-sided formula for whether the item was reported, such as "~ age + region".
        keep: The most rows for one recipient. Each recipient keeps its mean.

    References:
        Yang and Kim (2016), Statistical Science 31, 415-432, section 6.3.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, None, None, 5.0, 5.0, None], "g": list("aaabbb")})
        >>> imputed = jsv.Survey(data).impute(jsv.DoublyRobustFI("y ~ 1", response="~ g"))
        >>> print(imputed.total("y").value)
        [18.]
    """

    def __init__(self, formula: str, *, response: str, keep: int | None = None) -> None:
        self.model = Model(formula, family="gaussian")
        self.response = parse(response, "response", one_sided=True)
        self.keep = check_keep(keep)
        if self.model.item in self.response.predictors:
            raise SurveyError(
                f"`response` may not hold the item {self.model.item!r}, which is unknown at its "
                "gaps. Leave it out, or use `PFI` with `response=` for nonignorable response."
            )
        if not self.response.has_intercept:
            raise SurveyError(
                f"`response` needs its intercept for the total to be doubly robust. Leave the 0 "
                f"or -1 out of {response!r}."
            )

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        model, name = self.model, self.model.item
        predictors = [*model.formula.predictors, *self.response.predictors]
        item = plan_item(chain, name, predictors)
        table = item.table
        warn_of_unasked(table, item.gaps, predictors)
        if table.column(name).levels is not None:
            raise SurveyError(
                f"DoublyRobustFI adds residuals, so {name!r} must hold numbers, not labels or "
                "Booleans. Convert it, or use `SemiparametricFI`."
            )
        fitted_model = plan_model(model, table, rows=item.is_donor, sigma=False)
        regression, terms = plan_least_squares(fitted_model)
        step, change = _DoublyRobust(regression, None), Change()
        if item.is_recipient.any():
            if not is_indicator(table, name):
                warn_of_codes(table, name, "DoublyRobustFI")
            odds, names = _plan_odds(item, self.response)
            pool = item.pool(plan_cells(table, (), table.active), {})
            donors = np.flatnonzero(item.is_donor)
            residuals, change = plan_residuals(
                fitted_model.column, pool, donors, model.scale.jax_inverse
            )
            filling = odds, fitted_model.view(table, item.is_recipient), residuals
            step = dataclasses.replace(step, filling=filling)
            terms += [f"response: {term}" for term in names]
        about = Description(
            f"DoublyRobustFI with the response model {self.response.text!r}",
            "This is usually separation: in some class or range of its predictors, all or none "
            "responded. Merge classes, or use fewer terms.",
            imputation_note(table, item.gaps, "DoublyRobustFI"),
        )
        chain = add_residual_step(item.chain, step, about, change, self.keep).reporting(
            "imputation",
            f"Imputation model: {model.formula.text}, with response {self.response.text}",
            terms,
            imputed=imputed_counts(table, item.gaps),
            donors=table.count_units(item.is_donor & table.visible),
            ess=effective_residuals if change.pool else np.ones(len(table.data)),
            loglik=partial(fitted_loglik, model, table, item.is_donor),
        )
        return keep_few(chain, name, self.keep, random) if change.pool else chain


class _Odds(eqx.Module):
    """1/π − 1 = exp(−x'φ), with φ such that the respondents' odds give the others' totals of x."""

    view: View
    predictors: Predictors
    to_coefficients: Float[Array, "p p"]

    def __call__(self, rows: Rows, solver: Solver) -> tuple[jax.Array, jax.Array]:
        """Each respondent's odds against responding, and φ."""
        sums = self.view.bind(rows)

        def odds(params: jax.Array, row: Row) -> jax.Array:
            responded = row.extra["responded"]
            return responded * jnp.exp(-responded * (self.predictors(row) @ params))

        def dual(params: jax.Array, row: Row) -> jax.Array:
            # Concave, and its gradient is the calibration equation.
            missed = 1 - row.extra["responded"]
            return -odds(params, row) - missed * (self.predictors(row) @ params)

        params = sums.maximum(dual, jnp.zeros((1, len(self.to_coefficients))), solver)[0]
        return sums.each(partial(odds, params)), jnp.dot(self.to_coefficients, params)


def _plan_odds(item: Item, formula: Formula) -> tuple[_Odds, list[str]]:
    table, rows = item.table, item.is_donor | item.is_recipient
    fitted, applied = [np.flatnonzero(rows & table.visible)], [np.flatnonzero(rows)]
    plan = plan_predictors(table, formula, fitted, applied)
    if (basis := plan.bases[0]) is None:
        raise plan.refused[0]
    extra = plan.extra | {"responded": item.is_donor * 1.0}
    view = plan_view(table, rows, plan.predictors.reads, extra=extra)
    return _Odds(view, plan.predictors, basis.to_coefficients), basis.names


@final
class _DoublyRobust(AbstractStep):
    regression: LeastSquares
    filling: tuple[_Odds, View, Residuals] | None  # None if there is no gap

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        params, residual, terms = self.regression(rows, solver)
        if self.filling is None:
            return rows.replace(reported=terms)
        response, recipients, residuals = self.filling
        odds, coefficients = response(rows, solver)
        prediction = self.regression.predict(params, recipients, rows)
        rows = residuals.donate(rows, solver, prediction, residual, rows.fit_weight * odds)
        return rows.replace(reported=jnp.append(terms, coefficients))
