"""The regression behind a method that imputes reported values or residuals."""

from __future__ import annotations

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ..._errors import ConvergenceError, SurveyError
from ...design import Bools
from ...rows import Chain, Row, Rows, Table, View
from ...runtime import Array, divide, kernel
from ...solve import Mode, Solver
from ..parametric.conditional import Regression
from ..parametric.fitted_model import FittedModel, plan_model
from ..parametric.models import Model, as_model

FIT_ADVICE = "Use fewer terms or wider `cells`, and merge levels that few respondents have."


def working_model(value: object, method: str) -> Model:
    """A `Model` of an item that some units reported."""
    model = as_model(value)
    if model.latent:
        raise SurveyError(
            f"{method} needs reported values of {model.item!r}, so it cannot be `latent`. "
            "Use `PFI`."
        )
    return model


class LeastSquares(eqx.Module):
    """A gaussian model's mean. σ is found afterwards, so that an exact fit is no fault."""

    model: Regression
    view: View
    order: Int[Array, " terms"]  # of the coefficients and the cells' σ, as they are shown

    def __call__(self, rows: Rows, solver: Solver) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The parameters, each row's residual, and the terms to report."""
        model, sums = self.model, self.view.bind(rows)
        params = model.fit(sums, solver)

        def residual(row: Row) -> jax.Array:
            value = model.scale.forward(row.columns[model.item])
            return value - model.linear(params[row.domain], row)

        variance = divide(*sums.total(lambda row: (residual(row) ** 2, jnp.ones(()))))
        sigma = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
        terms = jnp.append(model.space.report(params), sigma)[self.order]
        return params, sums.each(residual), terms

    def predict(self, params: jax.Array, view: View, rows: Rows) -> jax.Array:
        """The mean on the model's scale, for the rows of any table."""
        return view.bind(rows).each(lambda row: self.model.linear(params[row.domain], row))


def plan_least_squares(fitted_model: FittedModel) -> tuple[LeastSquares, list[str]]:
    """For a model planned with `sigma=False`. The terms go by cell: coefficients, then σ."""
    space, cells = fitted_model.conditional.space, fitted_model.cells
    with_sigma = np.arange(0 if "sigma" in fitted_model.model.fixed else cells.count)
    cell = np.append(np.asarray(space.shown) // max(space.shape[1], 1), with_sigma)
    order = np.argsort(cell, kind="stable")
    sigmas = [cells.term(cell, "sigma") for cell in range(cells.count)]
    terms = [*fitted_model.terms, *sigmas]
    fit = LeastSquares(fitted_model.conditional, fitted_model.fitting_view(), order)
    return fit, [terms[place] for place in order]


def fitted_loglik(model: Model, table: Table, rows: Bools, _: Chain) -> float:
    """The model's weighted log-likelihood on the rows that it is fitted to, as a diagnostic."""
    try:
        fitted_model = plan_model(model, table, rows=rows)
    except ConvergenceError:  # The fit is exact, so the likelihood has no bound.
        return np.inf
    top = float(_highest_loglik(fitted_model.conditional, fitted_model.fitting_view(), table.rows))
    values = model.scale.forward(fitted_model.column.values[rows])
    return top + float(table.weight[rows] @ model.scale.log_slope(values))


@kernel()
def _highest_loglik(model: Regression, view: View, rows: Rows) -> jax.Array:
    sums = view.bind(rows)
    params = model.fit(sums, Solver(Mode.FIT))
    return sums.total(lambda row: model.log_density(params[row.domain], row)).sum()
