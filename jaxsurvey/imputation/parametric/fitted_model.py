"""A `Model`, set up on the complete rows of one table and ready for the rows of any."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..._errors import SurveyError, listing, suggestion
from ...design import Bools, Column, Floats, Ints, rows_by_domain
from ...models import (
    AbstractFamily,
    Binomial,
    Columns,
    Drawn,
    PredictorPlan,
    can_trace,
    is_live,
    plan_predictors,
    response_column,
    some_rows,
)
from ...rows import Table, View, plan_view
from ...runtime import Array
from ..cells import Cells, lacks, plan_cells
from ..unasked import WAY_ON
from .conditional import Regression
from .coordinates import constrain, find_start, join_cells, name_terms
from .models import Model


@dataclasses.dataclass(frozen=True)
class FittedModel:
    model: Model
    conditional: Regression
    plan: PredictorPlan
    cells: Cells
    table: Table  # the one that it is fitted to
    complete: Bools  # the rows that it is fitted to
    terms: list[str]  # for `Space.report`

    @property
    def column(self) -> Column:
        """The item. Its `with_values` gives imputed values their labels."""
        return self.table.column(self.model.item)

    def fitting_view(self) -> View:
        """The complete rows by cell, for `conditional.fit`."""
        reads = [self.model.item, *self.conditional.reads]
        return self._view(self.table, self.complete, reads, self.cells.code, self.plan.extra)

    def view(self, table: Table, rows: Bools, reads: Sequence[str] = ()) -> View:
        """Rows of any table by cell, with what `conditional.linear` needs and with `reads`."""
        for name in self.model.formula.predictors:
            way_on = "Impute it first, or leave it out of the formula."
            table.require_complete(name, rows, f"a predictor of {self.model.item!r}", way_on)
        cell = self.cell_of(table, rows)
        extra = {self.plan.predictors.key: self.plan.matrix_of(table.column, cell)}
        return self._view(table, rows, [*reads, *self.conditional.reads], cell, extra)

    def _view(
        self, table: Table, rows: Bools, reads: list[str], cell: Ints, extra: dict[str, Floats]
    ) -> View:
        return plan_view(table, rows, reads, domain=cell, count=self.cells.count, extra=extra)

    def cell_of(self, table: Table, rows: Bools) -> Ints:
        """The cell of each of `rows` in any table, by its labels, and -1 for the other rows."""
        if not self.model.cells:
            return np.where(rows, 0, -1)
        theirs = plan_cells(table, self.model.cells, rows)
        known = {labels: cell for cell, labels in enumerate(_labels(self.cells))}
        cell = np.array([*(known.get(labels, -1) for labels in _labels(theirs)), -1])
        if len(unknown := np.flatnonzero(cell[:-1] < 0)):
            raise SurveyError(
                f"{self.model.item!r} cannot be imputed: there is no respondent"
                f"{theirs.where(unknown)}. Merge cells, or use fewer `cells` columns. {WAY_ON}"
            )
        return cell[theirs.code]

    def linear(self, params: Array, columns: Columns, cell: Ints) -> Floats:
        """η on the host, for rows that all have a cell: rows, or rows × levels."""
        size, levels = self.plan.size, _predictors_per_row(self.conditional)
        slopes = np.asarray(params)[:, :-1].reshape(self.cells.count, levels, size)
        eta = np.empty((len(cell), levels))
        groups = rows_by_domain(cell, self.cells.count, cell >= 0)
        for basis, rows, own in zip(self.plan.bases, groups, slopes, strict=True):
            if basis and len(rows):
                part = slice(None) if len(rows) == len(cell) else rows
                raw = basis.raw(some_rows(columns, part), len(rows))
                eta[part] = raw @ (basis.to_coefficients @ own[:, : basis.size].T)
        return eta if self.conditional.family.has_levels else eta[:, 0]

    def quantile(self, u: Floats, eta: Floats, log_sigma: Floats) -> Drawn:
        """Draws on the model's scale, with their log density there."""
        drawn = self.conditional.family.quantile(u, eta, np.exp(log_sigma))
        levels = self.conditional.levels
        if levels is None:
            return drawn
        return drawn._replace(value=np.asarray(levels)[drawn.value.astype(np.intp)])


def plan_model(
    model: Model,
    table: Table,
    *,
    rows: Bools | None = None,
    others: Sequence[Table] = (),
    drawn: Collection[str] = (),
    key: str = "x",
    sigma: bool = True,
) -> FittedModel:
    """Find a model's cells, levels, columns and start. `model.columns` must not be donated.

    Args:
        rows: Those to fit on. By default, the active ones with no gap in the formula's columns.
        others: Further tables that it will be evaluated on, whose columns may move.
        drawn: Predictors whose values a kernel will be given draw by draw.
        key: The name of its matrix in `Row.extra`.
        sigma: False holds σ at 1, which gives least squares even where the fit is exact.
    """
    formula, item = model.formula, model.item
    assert formula.response is not None
    if rows is None:
        rows = table.active & ~lacks(table, formula.columns)
    for name in formula.columns:
        table.column(name).require_no_infinite(rows)
    if not (rows & table.visible).any():
        raise SurveyError(
            f"The model {formula.text!r} cannot be fitted: no row is complete in "
            f"{listing(map(repr, formula.columns))}. Check the columns, or use fewer of them."
        )
    cells = plan_cells(table, model.cells, rows)
    family = model.family_for(table)
    y, levels, labels = _response(model, table, family, rows)
    fitted = rows_by_domain(cells.code, cells.count, rows & table.visible)
    live = [
        factor
        for factor in formula.factors
        if any(is_live(other, factor) for other in others)
        or (set(factor.columns) & set(drawn) and not model.cells and can_trace(table, factor))
        or (factor.is_column and factor.expr in drawn and table.column(factor.expr).is_numeric)
    ]
    applied = rows_by_domain(cells.code, cells.count, rows)
    plan = plan_predictors(table, formula, fitted, applied, key, live)
    fixed = ({} if sigma or not family.has_sigma else {"sigma": 1.0}) | model.fixed
    parts, starts, known = [], [], {"sigma"} if family.has_sigma else set[str]()
    for cell, (basis, chosen) in enumerate(zip(plan.bases, fitted, strict=True)):
        try:
            if basis is None:
                raise plan.refused.get(cell, SurveyError(f"Nobody reported {item!r}. Merge cells."))
            names, to_raw = name_terms(family, basis, labels)
            known |= set(names)
            parts.append(constrain(family, basis, plan.size, names, to_raw, fixed))
            x = basis.whiten(basis.raw(some_rows(table.column, chosen), len(chosen)))
            x = np.pad(x, ((0, 0), (0, plan.size - basis.size)))
            weight = abs(table.weight[chosen])
            starts.append(find_start(model, family, parts[-1], x, y[chosen], weight, labels))
        except SurveyError as error:
            if not model.cells:
                raise
            raise type(error)(f"In the cell ({cells.name(cell)}): {error}") from error
    for name in sorted(fixed.keys() - known):
        raise SurveyError(
            f"`fixed` names {name!r}, but the parameters of {formula.text!r} are "
            f"{listing(map(repr, sorted(known)), 12)}.{suggestion(name, sorted(known))}"
        )
    terms = [cells.term(cell, name) for cell, part in enumerate(parts) for name in part.names]
    space = join_cells(parts)
    start = space.params(space.free(np.array(starts)))
    conditional = Regression(item, model.scale, space, start, plan.predictors, levels, family)
    return FittedModel(model, conditional, plan, cells, table, rows, terms)


def _labels(cells: Cells) -> list[tuple[Any, ...]]:
    return list(zip(*(column.to_series() for column in cells.examples), strict=True))


def _predictors_per_row(conditional: Regression) -> int:
    levels = conditional.levels
    return len(levels) - 1 if levels is not None and conditional.family.has_levels else 1


def _response(
    model: Model, table: Table, family: AbstractFamily, rows: Bools
) -> tuple[Floats, Floats | None, list[str]]:
    """The response as the family takes it, and a discrete item's values and labels."""
    column = table.column(model.item)
    assert model.formula.response is not None
    if model.scale.name:
        column.require_numeric(f"np.{model.scale.name}")
    y = response_column(table, model.formula.response, family, rows).values
    if not family.is_discrete:
        return y, None, []
    if isinstance(family, Binomial) and (y[rows] % 1).any():
        raise SurveyError(
            f"A binomial item must be 0 or 1, but {model.item!r} has values between. Recode it, "
            "or choose another `family`."
        )
    reported = column.take(np.flatnonzero(table.active & ~column.gaps))
    levels = np.unique(reported.values)
    labels = [str(label) for label in reported.classes[1]]
    if len(levels) < 2:
        raise SurveyError(
            f"Every respondent has {labels[0]} for {model.item!r}, so its model cannot be fitted. "
            "Fill its gaps with that value instead."
        )
    return np.searchsorted(levels, column.values).astype(np.float64), levels, labels
