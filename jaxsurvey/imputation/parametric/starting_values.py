"""Starting values for gaps, from which formulas take their levels and latent values' fits start."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._errors import SurveyError
from ...design import Column, Floats, Ints, sum_by
from ...models import Factor, Formula, Gaussian, evaluate_factor, fit_basis, rows_of
from ...rows import Table
from .models import Density, Model


def with_columns(table: Table, *columns: Column) -> Table:
    return dataclasses.replace(table, filled={**table.filled, **{x.name: x for x in columns}})


def with_reported(table: Table, column: Column, reported: Floats) -> Table:
    """The table with the gaps of `column` filled from `reported`, in turn."""
    values = column.values.copy()
    values[column.gaps] = np.resize(reported, int(column.gaps.sum()))
    return with_columns(table, column.with_values(values))


def with_latent(
    table: Table,
    models: Sequence[Model | Density],
    group: Ints | None,
    random: np.random.Generator,
) -> Table:
    """The table with a guess at each latent column. Later ones serve to guess the earlier."""
    for place, model in reversed(list(enumerate(models))):
        if model.latent:
            own = model.proposal if isinstance(model, Density) else model
            sharing = group if model.shared_by and group is not None else np.arange(len(table))
            values = _guess(table, own, models[place + 1 :], sharing, random)
            table = with_columns(table, Column(model.item, values))
    return table


def _guess(
    table: Table,
    model: Model,
    later: Sequence[Model | Density],
    group: Ints,
    random: np.random.Generator,
) -> Floats:
    """Give the latent value half of the residual variance of the item that measures it best."""
    rows, left = np.flatnonzero(table.visible), model.formula.response
    count = int(group.max()) + 1
    noise = random.normal(size=count)
    measures = [
        (":".join(factor.expr for factor in term), other, term)
        for other in later
        if isinstance(other, Model)
        for term in other.formula.terms
        if any(model.item in factor.columns for factor in term)
    ]
    guess, in_units = noise, False
    if measures:
        name, other, term = max(measures, key=lambda each: each[0] in each[1].fixed)
        column = table.column(other.item).take(rows)
        linear = isinstance(other.family_for(table), Gaussian) and column.is_numeric
        with np.errstate(all="ignore"):
            y = np.nan_to_num(other.scale.forward(column.values), posinf=0, neginf=0)
        slope = (other.fixed.get(name) or 1.0) * _product(table, term, rows)
        residual = y - _explained(table, other.formula, y, rows)
        residual = residual if linear else residual / (residual.std() or 1)
        squares = sum_by(group[rows], slope**2, count)
        proxy = sum_by(group[rows], slope * residual, count) / np.where(squares, squares, 1)
        expected = np.zeros(count)
        expected[group[rows]] = _explained(table, model.formula, proxy[group[rows]], rows)
        spread = (proxy - expected)[group[rows]].std() or 1.0
        guess = expected + (proxy - expected + spread * noise) / 2
        in_units = linear and name in other.fixed and left in term
    standard = (guess - guess[group[rows]].mean()) / (guess[group[rows]].std() or 1)
    if model.family == "binomial":
        return 1.0 * (standard > 0)[group]
    if model.family in ("gamma", "poisson"):
        positive = np.exp(standard / 2) * (abs(guess[group[rows]]).mean() if in_units else 1)
        return (positive if model.family == "gamma" else np.round(positive))[group]
    if not in_units:
        guess = standard * model.fixed.get("sigma", 1.0 if model.scale.name else guess.std())
    return np.asarray(model.scale.inverse(guess))[group]


def _is_known(table: Table, factor: Factor) -> bool:
    return all(name in table and not table.column(name).gaps.all() for name in factor.columns)


def _product(table: Table, term: Sequence[Factor], rows: Ints) -> Floats:
    """What multiplies the latent value in a term, such as the x of a random slope."""
    product = np.ones(len(rows))
    for factor in term:
        if _is_known(table, factor):
            with contextlib.suppress(SurveyError):  # Planning the model reports it.
                column = evaluate_factor(factor, rows_of(table, rows), len(rows))
                product = product * column.values if column.is_numeric else product
    return product


def _explained(table: Table, formula: Formula, y: Floats, rows: Ints) -> Floats:
    """The least-squares fit of `y` on the terms that have values already."""
    terms = tuple(term for term in formula.terms if all(_is_known(table, f) for f in term))
    columns = rows_of(table, rows)
    with contextlib.suppress(SurveyError):
        basis = fit_basis(dataclasses.replace(formula, terms=terms), columns, len(rows))
        x = basis.whiten(basis.raw(columns, len(rows)))
        return x @ np.linalg.lstsq(x, y)[0]
    return np.zeros(len(rows))
