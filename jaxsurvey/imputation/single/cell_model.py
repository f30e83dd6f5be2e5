"""A model of one item, fitted in each cell, and deterministic imputation from it.

Reference: Kim and Rao (2009), Biometrika 96, 917-932. Their pseudo-values are wᵢ⁻¹ times the
influence that autodiff finds here.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..._errors import SurveyError, counted
from ...design import Bools, Column, Floats, Ints, warn_of_no_answer
from ...rows import (
    AbstractStep,
    Chain,
    Change,
    Fitted,
    Row,
    RowFunction,
    Rows,
    RowSums,
    Sums,
    View,
    plan_view,
)
from ...runtime import Array, divide
from ...solve import Solver
from ..coding import is_indicator, warn_of_codes
from .respondents import Fallback, ItemUnits, Wording


class AbstractModel(eqx.Module):
    """Parameters are cells × p. A respondent's item is `row.extra["y"]`."""

    @abc.abstractmethod
    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        """The parameters, from sums over the respondents."""

    @abc.abstractmethod
    def mean(self, params: jax.Array, row: Row) -> jax.Array:
        """m, for one row."""

    @abc.abstractmethod
    def variance(self, params: jax.Array, sums: Sums) -> RowFunction:
        """s², the variance of a row's item about its mean."""

    @abc.abstractmethod
    def is_identified(self, sums: Sums) -> jax.Array | bool:
        """For each cell that has weight, whether its respondents determine the parameters."""

    @abc.abstractmethod
    def coefficients(self, params: jax.Array) -> jax.Array:
        """The parameters as the user knows them."""


def residual_variance(
    model: AbstractModel, params: jax.Array, sums: Sums, size: RowFunction = lambda _: jnp.ones(())
) -> RowFunction:
    """s² = size · Σwe²/Σw·size, within each cell."""
    squares, sizes = sums.total(
        lambda row: ((row.extra["y"] - model.mean(params, row)) ** 2, size(row))
    )
    return lambda row: size(row) * divide(squares, sizes)[row.domain]


class Prediction(NamedTuple):
    """A fitted model."""

    model: AbstractModel
    params: jax.Array
    respondents: RowSums
    recipients: RowSums
    reported: jax.Array

    def mean(self) -> jax.Array:
        """For each recipient, and 0 in the other rows."""
        return self.recipients.each(lambda row: self.model.mean(self.params, row))

    def sd(self) -> jax.Array:
        """For each recipient, and 0 in the other rows."""
        return safe_root(self.recipients.each(self.model.variance(self.params, self.respondents)))

    def residual(self) -> jax.Array:
        """For each respondent, and 0 in the other rows."""
        return self.respondents.each(lambda row: row.extra["y"] - self.model.mean(self.params, row))


def safe_root(variance: jax.Array) -> jax.Array:
    """The square root, with a finite gradient after a perfect fit."""
    return jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


class CellFit(eqx.Module):
    """Fits on the values that were reported, and predicts from those that were imputed too."""

    model: AbstractModel
    fallback: Fallback
    respondents: View
    recipients: View
    shown: Int[Array, " terms"]  # places among the cells × p coefficients

    def __call__(self, rows: Rows, solver: Solver) -> Prediction:
        model, view = self.model, self.respondents
        sums = view.bind(self.fallback(rows, solver, lambda: model.is_identified(view.bind(rows))))
        params = model.fit(sums, solver)
        reported = model.coefficients(params).ravel()[self.shown]
        return Prediction(model, params, sums, self.recipients.bind(rows), reported)


@final
class _FitAlone(AbstractStep):
    """For an item without gaps."""

    fit: CellFit
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        return rows.replace(reported=self.fit(rows, solver).reported)


@final
class _Predict(AbstractStep):
    fit: CellFit
    is_gap: Bool[Array, " rows"]
    own: Float[Array, " rows"]
    item: str = eqx.field(static=True)
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        found = self.fit(rows, solver)
        values = jnp.where(
            self.is_gap, rows.shocked(found.mean(), solver.frozen(found.sd)), self.own
        )
        return rows.set(self.item, values).replace(reported=found.reported)


@dataclasses.dataclass(frozen=True)
class ModelPlan:
    """A model with its rows: what each way of imputing from it starts with."""

    units: ItemUnits
    fit: CellFit
    wording: Wording

    @staticmethod
    def of(
        units: ItemUnits,
        model: AbstractModel,
        wording: Wording,
        reads: Sequence[str] = (),
        *,
        fitted_on: Sequence[str] = (),
        extra: Mapping[str, Floats] | None = None,
        shown: Ints | None = None,
        fills_shares: bool = True,
    ) -> ModelPlan:
        """`reads` are the columns that `model.mean` reads, and `fitted_on` any more for the fit.

        `fills_shares` says that the model suits an item of 0s and 1s.
        """
        table, cells, (item,) = units.table, units.cells, units.gaps

        warn_of_no_answer(table.reported(item), units.respondents)
        if units.recipients.any() and not (fills_shares and is_indicator(table, item)):
            way_on = 'Use family="binomial".' * is_indicator(table, item)
            warn_of_codes(table, item, f"imputation by {wording.method}", way_on)

        def view(rows: Bools, names: Sequence[str], more: Mapping[str, Floats]) -> View:
            arrays = {**(extra or {}), **more}
            return plan_view(table, rows, names, domain=cells.code, count=cells.count, extra=arrays)

        given = view(units.respondents, [*reads, *fitted_on], {"y": table.column(item).values})
        taken = view(units.recipients, reads, {}) if units.recipients.any() else given
        shown = np.arange(len(wording.terms)) if shown is None else shown
        return ModelPlan(units, CellFit(model, units.fallback(), given, taken, shown), wording)

    @property
    def item(self) -> str:
        return next(iter(self.units.gaps))

    @property
    def amounts(self) -> Column:
        """The item as plain numbers, since an imputed Boolean is neither true nor false."""
        return Column(self.item, self.units.table.column(self.item).values)

    @property
    def own(self) -> Floats:
        """The item as a kernel holds it, with 0 at the gaps."""
        column = self.amounts
        return np.where(column.gaps, 0, column.values)

    def run(self, step: AbstractStep, *, rescue: bool = False) -> Fitted:
        """Fit a step, which must give each recipient a number."""
        fitted = self.units.run(step, self.wording, rescue=rescue)
        active = np.asarray(fitted.rows.whole) != 0
        faulty = ~np.isfinite(fitted.rows.values.get(self.item, fitted.rows.weight)) & active
        if faulty.any():
            raise SurveyError(
                f"The imputed {self.item!r} is NaN or infinite in "
                f"{counted(int(faulty.sum()), 'row')}. Check that the model is defined at each "
                "recipient's predictors, and that the respondents' weights do not sum to 0."
            )
        return fitted

    def predict(self, *, rescue: bool = False) -> Chain:
        """Fill each gap with its fitted mean."""
        units = self.units
        if not units.recipients.any():
            fitted = units.run(_FitAlone(self.fit), self.wording, rescue=rescue)
            return units.finish(fitted, Change(), self.wording)
        fitted = self.run(_Predict(self.fit, units.recipients, self.own, self.item), rescue=rescue)
        change = Change(filled={self.item: self.amounts}, imputed=units.recipients)
        return units.finish(fitted, change, self.wording, deterministic=True)
