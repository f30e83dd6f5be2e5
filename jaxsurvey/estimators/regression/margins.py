"""Means of a model's fitted values over its own rows, with some columns changed.

Each is an estimator that makes the fit and then sums, so its variance counts both.
Reference: Graubard and Korn (1999), Biometrics 55, 652-659.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._errors import SurveyError, listing
from ..._limits import require_memory, require_within
from ...design import Bools, Column, Floats
from ...models import (
    Basis,
    Columns,
    Factor,
    LiveFactors,
    PredictorPlan,
    can_trace,
    days,
    plan_live,
    some_rows,
    times_of,
    unit_of,
)
from ...results import Estimate, Layout
from ...rows import Row, Sums
from ...runtime import Array
from ...solve import Solver
from ...variance import AbstractEstimator, Outcome
from .chosen import chosen_predictors, chosen_values
from .likelihood import Glm, Regression
from .predict import heading

_STEP = 1e-5  # of a difference quotient, in standard deviations


class _Changed(eqx.Module):
    """The formula's own columns in a row whose columns are changed."""

    live: LiveFactors | None
    # For margins: the factors that read those columns alone, which are the same in every row.
    fixed: Float[Array, "domains values p"] | None
    key: str = eqx.field(static=True)

    def at(self, row: Row, values: Array) -> jax.Array:
        """Values × p. The row holds the other factors, for each value only if they depend on it."""
        assert self.fixed is not None
        x = row.extra[self.key] * self.fixed[row.domain]
        return x * jax.vmap(lambda value: self.live(row, value))(values) if self.live else x  # type: ignore[misc]

    def moved(self, row: Row, step: jax.Array) -> jax.Array:
        """The row holds the factors that JAX cannot trace, and then any derivative of theirs."""
        x = row.extra[self.key]
        x = x[0] + step * x[1:].sum(axis=0)
        return x * self.live(row, step) if self.live else x


@final
class _Margins(AbstractEstimator):
    fit: Glm
    # The predictors and any offsets: once for margins, and once for each column of the slopes.
    changes: Sequence[Sequence[_Changed]]
    values: Float[Array, "values columns"] | None  # None for the slope

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        coefficients = self.fit(sums, solver)

        def effect(row: Row) -> jax.Array:
            def mean(x: jax.Array, offsets: jax.Array | None = None) -> jax.Array:
                offset = None if offsets is None else offsets.sum()
                return self.fit.means(coefficients[row.domain], x, offset, row.domain)

            def moved(step: jax.Array) -> jax.Array:
                means = [mean(*(x.moved(row, step) for x in parts)) for parts in self.changes]
                return jnp.concatenate(means)

            if self.values is None:
                return jax.jvp(moved, (jnp.zeros(()),), (jnp.ones(()),))[1]
            return jax.vmap(mean)(*(part.at(row, self.values) for part in self.changes[0])).ravel()

        total, size = sums.total(lambda row: (effect(row), jnp.ones(1)))
        return total / jnp.where(size == 0, 1, size)


def margins(regression: Regression, column: object, at: object) -> Estimate:
    each = chosen_values(regression, column, at)
    count = math.prod(map(len, each))
    require_within("levels", count, "Give `at` fewer values.")
    crossing = np.unravel_index(np.arange(count), [len(x) for x in each])
    values = [x.take(rows) for x, rows in zip(each, crossing, strict=True)]
    known = np.ones((regression.domains.count, count), dtype=bool)
    planned = [_plan_set(regression, part, values, known) for part in regression.right.parts]
    numbers = np.column_stack([x.values if x.is_numeric else np.zeros(count) for x in values])
    outcome = _evaluate(regression, [planned], numbers)
    rows, layout = _lay_out(
        regression, f"Predictive margins of {_response(regression)}", outcome, count
    )
    for levels in each:
        codes, labels = levels.classes
        layout = layout.at_levels(heading(levels.name), labels[codes])
    domain, value = np.divmod(layout.domain, count)
    # `at_levels` orders the rows by domain, value and term, as the estimator does.
    kept = np.flatnonzero(known[domain, value])
    return Estimate(outcome.take(rows[kept]), layout.take(kept))


def slopes(regression: Regression, column: object) -> Estimate:
    names, table = chosen_predictors(regression, column), regression.domains.table
    instead = "For the contrasts of its levels, use margins({!r}).differences()."
    planned = []
    for place, own in enumerate(map(table.column, names)):
        if not (own.is_numeric or unit_of(own)):
            raise SurveyError(
                f"`slopes` needs numbers, but {own.name!r} holds labels. {instead.format(own.name)}"
            )
        planned.append([_plan_move(regression, x, own, place) for x in regression.right.parts])
    outcome = _evaluate(regression, planned, None)
    by_name = np.nan_to_num(outcome.value).reshape(regression.domains.count, len(names), -1)
    for name in itertools.compress(names, [not x.any() for x in by_name.swapaxes(0, 1)]):
        raise SurveyError(
            f"{regression.formula.text!r} reads {name!r} in classes or steps alone, so it has no "
            f"slope. {instead.format(name)}"
        )
    shown = [name + ", per day" * bool(unit_of(table.column(name))) for name in names]
    title = f"Mean slope of {_response(regression)} in {listing(shown)}"
    rows, layout = _lay_out(regression, title, outcome, len(names))
    layout = layout.at_levels("predictor", names) if names[1:] else layout
    return Estimate(outcome.take(rows), dataclasses.replace(layout, shows_tests=True))


def _response(regression: Regression) -> str:
    assert regression.formula.response is not None
    return regression.formula.response.expr


def _plan_set(
    regression: Regression, plan: PredictorPlan, values: Sequence[Column], known: Bools
) -> tuple[_Changed, Floats]:
    """Clears `known` where a domain has not seen a value, as with a level that it lacks."""
    names, table, count = [x.name for x in values], regression.domains.table, len(values[0])
    factors = next(basis for basis in plan.bases if basis).formula.factors
    alone = [factor for factor in factors if set(factor.columns) <= set(names)]
    live = [factor for factor in plan.live if factor not in alone]
    others = [factor for factor in factors if factor not in alone]
    is_mixed = any(set(names) & set(factor.columns) for factor in others if factor not in live)
    matrix = _matrix(regression, count if is_mixed else 1, plan.size)
    fixed, errors = np.zeros((len(plan.bases), count, plan.size)), {}
    for domain, basis, columns in _domains(regression, plan):
        rows = regression.right.applied[domain]
        for k in range(count):
            try:
                one = _with(columns, *(x.take(np.array([k])) for x in values))
                fixed[domain, k, : basis.size] = basis.raw(one, 1, others)[0]
                if is_mixed:
                    changed = _with(columns, *(x.take(np.full(len(rows), k)) for x in values))
                    matrix[rows, k, : basis.size] = basis.raw(changed, len(rows), alone + live)
            except SurveyError as error:
                known[domain, k], errors[k] = False, error
        # A value that is left out still needs finite means, so it repeats another.
        stand_in = np.where(known[domain], np.arange(count), known[domain].argmax())
        fixed[domain] = fixed[domain, stand_in]
        if is_mixed:
            matrix[rows] = matrix[rows][:, stand_in]
        else:
            matrix[rows, 0, : basis.size] = basis.raw(columns, len(rows), alone + live)
    for k in np.flatnonzero(~known[list(regression.terms)].any(axis=0))[:1].tolist():
        place = ", ".join(f"{x.name}={x.label(k)}" for x in values)
        raise SurveyError(f"There is no margin at {place}. {errors[k]}")

    def change(row: Any, read: str, value: jax.Array) -> jax.Array:
        return value[names.index(read)] if read in names else row[read]

    traced = plan_live(table, plan.bases, live, plan.size, change, (len(names),))
    return _Changed(traced, fixed, f"changed {plan.predictors.key}"), matrix


def _plan_move(
    regression: Regression, plan: PredictorPlan, column: Column, place: int
) -> tuple[_Changed, Floats]:
    name, table = column.name, regression.domains.table
    codings = next(basis for basis in plan.bases if basis).codings
    reading = [f for f, x in codings.items() if name in f.columns and x.levels is None]
    live = [f for f in codings if f in plan.live or (f in reading and can_trace(table, f))]
    on_host = [factor for factor in reading if factor not in live]
    matrix = _matrix(regression, 1 + bool(on_host), plan.size)
    for domain, basis, columns in _domains(regression, plan):
        rows = regression.right.applied[domain]
        values = basis.values(columns, len(rows), live)
        matrix[rows, 0, : basis.size] = basis.products(values, len(rows))
        for factor in on_host:  # The product rule, over the terms that hold the factor.
            slope = {factor: _difference_quotient(basis, factor, columns, name, values[factor])}
            holds = [factor in basis.formula.terms[place] for place in basis.term_of]
            matrix[rows, 1, : basis.size] += basis.products(values | slope, len(rows)) * holds

    def change(row: Any, read: str, step: jax.Array) -> jax.Array:
        return row[read] + step if read == name else row[read]

    traced = plan_live(table, plan.bases, live, plan.size, change)
    return _Changed(traced, None, f"moved {plan.predictors.key} {place}"), matrix


def _difference_quotient(
    basis: Basis, factor: Factor, columns: Columns, name: str, middle: Floats
) -> Floats:
    """The derivative of a factor that JAX cannot trace, such as a spline."""
    column = columns(name)
    step = _STEP * float((days(column) if unit_of(column) else column.values).std() or 1)

    def quotient(step: float) -> Floats:
        if unit_of(column):
            moved = Column(name, column.raw, times_of(column) + pd.Timedelta(days=step))
        else:
            moved = Column(name, column.values + step, value_labels=column.value_labels)
        return (basis.codings[factor].values(_with(columns, moved), len(column)) - middle) / step

    up, down = quotient(step), quotient(-step)
    # On a jump, the side that does not cross it has the derivative.
    least = 1e-3 * np.ptp(1.0 * middle, axis=1, keepdims=True)
    calmer = np.where(abs(up) < abs(down), up, down)
    calmer[abs(calmer) * step > least] = 0  # At x == 2 both sides jump.
    return np.where(abs(up - down) * step > least, calmer, (up + down) / 2)


def _domains(regression: Regression, plan: PredictorPlan) -> list[tuple[int, Basis, Columns]]:
    """The domains that have a fit, each with its basis and the columns of its rows."""
    table, applied = regression.domains.table, regression.right.applied
    bases = ((domain, plan.bases[domain]) for domain in regression.terms)
    return [(d, basis, some_rows(table.column, applied[d])) for d, basis in bases if basis]


def _with(columns: Columns, *changed: Column) -> Callable[[str], Column]:
    named = {column.name: column for column in changed}
    return lambda name: named[name] if name in named else columns(name)


def _matrix(regression: Regression, depth: int, size: int) -> Floats:
    shape = len(regression.domains.table), depth, size
    require_memory(16 * int(np.prod(shape)), "Finding these margins", "Give `at` fewer values.")
    return np.zeros(shape)


def _evaluate(
    regression: Regression,
    planned: Sequence[Sequence[tuple[_Changed, Floats]]],
    values: Floats | None,
) -> Outcome:
    changes = [[part for part, _ in parts] for parts in planned]
    reads = [x for parts in changes for part in parts if part.live for x in part.live.reads]
    extra = {part.key: matrix for parts in planned for part, matrix in parts}
    return regression.evaluate(_Margins(regression.estimator, changes, values), reads, extra)


def _lay_out(
    regression: Regression, title: str, outcome: Outcome, count: int
) -> tuple[Any, Layout]:
    """The estimates that stand for a level of the response, and the layout at one value."""
    domains = regression.domains
    width = len(outcome.value) // (domains.count * count)
    named = [regression.mean_names(domain) for domain in range(domains.count)]
    is_used = np.arange(width) < np.array([[len(names)] for names in named])
    terms = [name for names in named for name in names]
    layout = regression.layout(title, width)
    layout = dataclasses.replace(layout.take(np.flatnonzero(is_used)), terms=terms, factors=terms)
    return np.flatnonzero(is_used.repeat(count, axis=0)), layout
