"""Ratio imputation."""

from __future__ import annotations

from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted
from ...design import warn_of_no_answer
from ...rows import AbstractImputation, Chain, Row, RowFunction, Sums
from ...solve import Solver
from .cell_model import AbstractModel, ModelPlan, residual_variance
from .respondents import Wording, find_units


@final
class RatioImputer(AbstractImputation):
    """Fill each gap with x · Σwy/Σwx, summed over the units of its cell that reported both.

    It suits means and totals of an item that is roughly proportional to `on`. Distributions
    come out too narrow.

    Args:
        item: The column to fill.
        on: The column x. It must not be negative, and recipients must have it.
        cells: Columns whose classes each get their own ratio.

    References:
        Kim and Rao (2009), Biometrika 96, 917-932.

    Examples:
        >>> data = pd.DataFrame({"y": [2.0, 10.0, None], "x": [1.0, 3.0, 5.0]})
        >>> print(jsv.Survey(data).impute(jsv.RatioImputer("y", on="x")).total("y").value)
        [27.]
    """

    def __init__(self, item: str, *, on: str, cells: Names | None = None) -> None:
        self.item, self.on = arguments.name(item, "item"), arguments.name(on, "on")
        self.cells = arguments.distinct_names(cells, "cells")

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        for name in (self.item, self.on):
            chain.table.column(name).require_numeric("Ratio imputation")
        units = find_units(chain, [self.item], self.cells, [self.on])
        table, cells = units.table, units.cells
        warn_of_no_answer(table.reported(self.on), units.recipients | units.respondents)
        size = table.column(self.on).values
        if negative := table.count_units(table.visible & (size < 0)):
            raise SurveyError(
                f"{self.on!r} (`on`) has {counted(negative, 'negative value')}, so "
                f"{self.item!r} cannot be proportional to it. Use `RegressionImputer`."
            )
        cells.require_donors(
            units.recipients | units.respondents,
            units.respondents & table.visible & (size > 0),
            [self.item],
            f"respondent with a positive {self.on!r}",
        )
        terms = [cells.term(cell, f"{self.item}/{self.on}") for cell in range(cells.count)]
        wording = Wording(f"its ratio to {self.on}", "Ratios among the respondents", terms)
        return ModelPlan.of(units, Ratio(self.on), wording, [self.on]).predict()


@final
class Ratio(AbstractModel):
    """m = x Σwy/Σwx, with a variance that grows as x. Without `on`, x is 1."""

    on: str | None = eqx.field(static=True)

    def size(self, row: Row) -> jax.Array:
        return jnp.ones(()) if self.on is None else row.columns[self.on]

    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        above, below = sums.total(lambda row: (row.extra["y"], self.size(row)))
        return (above / below)[:, None]

    def mean(self, params: jax.Array, row: Row) -> jax.Array:
        return self.size(row) * params[row.domain, 0]

    def variance(self, params: jax.Array, sums: Sums) -> RowFunction:
        return residual_variance(self, params, sums, self.size)

    def is_identified(self, sums: Sums) -> jax.Array:
        return jnp.asarray(sums.total(self.size) != 0)

    def coefficients(self, params: jax.Array) -> jax.Array:
        return params
