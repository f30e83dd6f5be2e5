"""A user's own deterministic imputation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import jax
import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ...models import ADVICE, Equation, Parameters, Traced
from ...rows import AbstractImputation, Chain, Row, RowFunction, Sums
from ...solve import Solver
from .cell_model import AbstractModel, ModelPlan, residual_variance
from .respondents import Wording, find_units


@final
class EquationImputer(AbstractImputation):
    """Fill each gap with `value(params, row)`, where `params` solves your equation.

    The equation is summed, with the weights, over the units that reported the item and every
    column that either function looks up. Recipients need only the columns that `value` does.

    Args:
        item: The column to fill.
        equation: `equation(params, row)` gives one row's moments, as in `Survey.solve`.
        init: Any pytree of starting values.
        value: `value(params, row)` gives the item's fitted mean.
        cells: Columns whose classes each get their own parameters.

    References:
        Kim and Rao (2009), Biometrika 96, 917-932.

    Examples:
        >>> data = pd.DataFrame({"y": [3.0, 12.0, None], "x": [1.0, 2.0, 3.0]})
        >>> def value(b, row):
        ...     return b * row["x"] ** 2
        >>> def equation(b, row):
        ...     return row["y"] - value(b, row)
        >>> imputed = jsv.Survey(data).impute(jsv.EquationImputer("y", equation, 1.0, value=value))
        >>> print(imputed.to_frame()["y"].round(6).tolist())
        [3.0, 12.0, 27.0]
    """

    def __init__(
        self,
        item: str,
        equation: Callable[[Any, Any], Any],
        init: Any,
        *,
        value: Callable[[Any, Any], Any],
        cells: Names | None = None,
    ) -> None:
        self.item = arguments.name(item, "item")
        self.equation, self.init, self.value = equation, init, value
        self.cells = arguments.distinct_names(cells, "cells")

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        chain.table.column(self.item).require_numeric("`EquationImputer`")
        parameters = Parameters.of(self.init)
        equation = Equation.of(self.equation, parameters, chain.table)
        value = parameters.trace_scalar(self.value, "value", chain.table)
        fitted_on = equation.traced.reads
        units = find_units(chain, [self.item], self.cells, value.reads, fitted_on=fitted_on)
        cells = range(units.cells.count)
        terms = [units.cells.term(cell, name) for cell in cells for name in parameters.names]
        wording = Wording("your own equation", "Parameters of the imputation", terms, ADVICE)
        plan = ModelPlan.of(units, _Own(equation, value), wording, value.reads, fitted_on=fitted_on)
        return plan.predict(rescue=True)


@final
class _Own(AbstractModel):
    equation: Equation
    value: Traced

    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        return self.equation.solve(sums, solver)

    def mean(self, params: jax.Array, row: Row) -> jax.Array:
        return self.value(row.columns, params[row.domain]).reshape(())

    def variance(self, params: jax.Array, sums: Sums) -> RowFunction:
        return residual_variance(self, params, sums)

    def is_identified(self, sums: Sums) -> bool:
        return True  # Only the solver can tell.

    def coefficients(self, params: jax.Array) -> jax.Array:
        return params
