"""Weighting by the inverse of a fitted response probability."""

from __future__ import annotations

import dataclasses
import itertools
from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from .._errors import SurveyError, counted, warn
from ..design import Bools, Floats, independent_columns
from ..models import (
    Basis,
    Binomial,
    PredictorPlan,
    Predictors,
    parse,
    plan_predictors,
    response_column,
    rows_of,
    second_level,
)
from ..rows import (
    AbstractStep,
    AbstractWeighting,
    Chain,
    Description,
    Fitted,
    Row,
    Rows,
    Table,
    View,
    expand_classes,
    fit,
    plan_view,
)
from ..runtime import Array, divide
from ..solve import Solver
from .diagnostics import report_weighting
from .response_codes import check_respondents

_LOGISTIC = Binomial("logit")
_NEGLIGIBLE = 1e-9  # a chance of not responding


@final
class Propensity(AbstractWeighting):
    """The weight w · r/p̂, with p̂ from a survey-weighted logistic regression of r on all rows.

    The standard errors count the fit of p̂. It assumes that, given the predictors, response does
    not depend on the items. In a class where everyone responded, p̂ is 1.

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
        chain = expand_classes(chain, formula.columns)
        table = chain.table
        for name in formula.columns:
            way_on = "It must be known for nonrespondents too: impute it first, or leave it out."
            if name in formula.response.columns:
                way_on = f'If a gap means no response, use assign({name}="{name}.fillna(0)").'
            table.require_complete(name, table.active, "in the response model", way_on)
        response = response_column(table, formula.response, _LOGISTIC, table.active)
        check_respondents(response, table.data.value_labels.get(response.name, {}))
        responded = np.nan_to_num(response.values)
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
        certain, kept = np.zeros(len(table), dtype=bool), np.ones(basis.size, dtype=bool)
        fitted = _fit(table, plan, responded, certain, kept)
        if fitted.failure:
            # Where everyone responded, the fit has run off toward its limit, a chance of 1.
            certain = 1 - _chance(table, fitted) < _NEGLIGIBLE
            kept = _terms_left(table, basis, table.visible & ~certain)
            if certain.any() and kept.any():
                fitted = _fit(table, plan, responded, certain, kept)
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(responded * np.sqrt(1 - _chance(table, fitted)))
        note = f"Reweighted by the response model {formula.text}."
        if (label := second_level(response)) is not None:
            note += f" A respondent's {response.name} is {label}."
        if certain.any():
            note += (
                " In classes where everyone responded "
                f"({counted(table.count_units(certain & table.visible), 'unit')}), the weights "
                "are kept and the model has no term."
            )
        about = Description(
            f"The response model {formula.text!r}",
            "This is usually separation: in some class, nobody responded, or a replicate deletes "
            "all who did or all who did not. Merge classes.",
            note,
            shocks=True,
        )
        step = dataclasses.replace(fitted.step, noise=noise)  # type: ignore[call-arg]
        chain = chain.then(fitted._replace(step=step), about)
        terms = list(itertools.compress(basis.names, kept))
        return report_weighting(chain, f"Response model: {formula.text}", terms)


def _fit(
    table: Table, plan: PredictorPlan, responded: Floats, certain: Bools, kept: Bools
) -> Fitted:
    """Fit the terms `kept` to the rows that are not `certain`."""
    (to_coefficients,) = plan.to_coefficients()
    axes = np.linalg.qr(np.linalg.inv(to_coefficients)[:, kept])[0]
    extra = plan.extra | {"r": responded}
    view = plan_view(table, table.active & ~certain, plan.predictors.reads, extra=extra)
    shown = to_coefficients[kept] @ axes
    step = _Reweight(view, plan.predictors, axes, shown, certain, responded, 0 * responded)
    return fit(step, table.rows)


def _terms_left(table: Table, basis: Basis, rows: Bools) -> Bools:
    """The columns that do not follow from earlier ones in these rows."""
    raw = basis.raw(rows_of(table, np.flatnonzero(rows)), int(rows.sum()))
    if basis.formula.has_intercept:
        # A column far from 0 would pass for a constant.
        raw = np.column_stack([raw[:, 0], raw[:, 1:] - raw[:1, 1:]])
    return independent_columns(raw.T @ raw)


def _chance(table: Table, fitted: Fitted) -> Floats:
    """p̂ for a respondent, and 0 for the others."""
    after = np.asarray(fitted.rows.whole)
    return np.divide(table.rows.whole, after, out=np.zeros(len(table)), where=after != 0)


@final
class _Reweight(AbstractStep):
    view: View
    predictors: Predictors
    axes: Float[Array, "p terms"]  # the combinations of the predictors that are fitted
    to_coefficients: Float[Array, "terms terms"]
    certain: Bool[Array, " rows"]  # in a class where everyone responded
    responded: Float[Array, " rows"]
    noise: Float[Array, " rows"]  # √(1 − p̂) for a respondent
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        sums = self.view.bind(rows)
        # For V2 the response indicator is a real input, to the fit and to the weight alike.
        responded = rows.shocked(self.responded, self.noise)
        surplus = rows.replace(weight=rows.weight * (responded - self.responded), extra_weight=None)

        def logit(params: jax.Array, row: Row) -> jax.Array:
            return self.predictors(row) @ (self.axes @ params)

        def loglik(params: jax.Array, row: Row) -> jax.Array:
            return _LOGISTIC.loglik(row.extra["r"], logit(params, row))

        def climb(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, score = sums.climb(loglik, params)
            if rows.shock is not None:
                score += self.view.bind(surplus).total(self.predictors) @ self.axes
            return value, score

        params = solver.maximum(climb, jnp.zeros((1, len(self.to_coefficients))))[0]
        chance = sums.each(lambda row: jax.nn.sigmoid(logit(params, row))) + self.certain
        return rows.scale(divide(responded, chance)).replace(reported=self.to_coefficients @ params)
