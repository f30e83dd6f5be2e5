"""Means of a model's fitted values over its own rows, with one column changed.

Each is an estimator that makes the fit and then sums, so its variance counts both.
Reference: Graubard and Korn (1999), Biometrics 55, 652-659.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import SurveyError, hint
from ..._limits import require_memory, require_within
from ...design import Bools, Column, Floats, firsts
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
from .likelihood import Glm, Regression
from .predict import heading, like

_MOST_VALUES = 20  # of a numeric column that is taken level by level
_STEP = 1e-5  # of a difference quotient, in standard deviations


class _Changed(eqx.Module):
    """The formula's own columns in a row whose column is changed."""

    live: LiveFactors | None
    # For margins: the factors that read that column alone, which are the same in every row.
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
    parts: Sequence[_Changed]  # the predictors, and any offsets
    values: Float[Array, " values"] | None  # None for the slope

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        coefficients = self.fit(sums, solver)

        def effect(row: Row) -> jax.Array:
            def mean(x: jax.Array, offsets: jax.Array | None = None) -> jax.Array:
                offset = None if offsets is None else offsets.sum()
                return self.fit.means(coefficients[row.domain], x, offset, row.domain)

            def moved(step: jax.Array) -> jax.Array:
                return mean(*(part.moved(row, step) for part in self.parts))

            if self.values is None:
                return jax.jvp(moved, (jnp.zeros(()),), (jnp.ones(()),))[1]
            return jax.vmap(mean)(*(part.at(row, self.values) for part in self.parts)).ravel()

        total, size = sums.total(lambda row: (effect(row), jnp.ones(1)))
        return total / jnp.where(size == 0, 1, size)


def margins(regression: Regression, column: object, at: object) -> Estimate:
    name, domains = _predictor(regression, column), regression.domains
    values = _values(regression, name, at)
    known = np.ones((domains.count, len(values)), dtype=bool)
    planned = [_plan_set(regression, part, values, known) for part in regression.right.parts]
    numbers = values.values if values.is_numeric else np.zeros(len(values))
    outcome = _evaluate(regression, planned, numbers)
    rows, layout = _lay_out(regression, "Predictive margins", outcome, len(values))
    codes, labels = values.classes
    layout = layout.at_levels(heading(name), labels[codes])
    domain, value = np.divmod(layout.domain, len(values))
    # `at_levels` orders the rows by domain, value and term, as the estimator does.
    kept = np.flatnonzero(known[domain, value])
    return Estimate(outcome.take(rows[kept]), layout.take(kept))


def slopes(regression: Regression, column: object) -> Estimate:
    name = _predictor(regression, column)
    own = regression.domains.table.column(name)
    instead = f"For the contrasts of its levels, use margins({name!r}).differences()."
    if not (own.is_numeric or unit_of(own)):
        raise SurveyError(f"`slopes` needs numbers, but {name!r} holds labels. {instead}")
    planned = [_plan_move(regression, part, own) for part in regression.right.parts]
    outcome = _evaluate(regression, planned, None)
    if not np.nan_to_num(outcome.value).any():
        raise SurveyError(
            f"{regression.formula.text!r} reads {name!r} in classes or steps alone, so it has no "
            f"slope. {instead}"
        )
    title = f"Mean slope in {name}" + ", per day" * bool(unit_of(own))
    rows, layout = _lay_out(regression, title, outcome, 1)
    return Estimate(outcome.take(rows), dataclasses.replace(layout, shows_tests=True))


def _predictor(regression: Regression, column: object) -> str:
    name, formula = arguments.name(column, "column"), regression.formula
    if name in regression.domains.labels:
        raise SurveyError(
            f"{name!r} is a `by` column, so each of its levels has a fit of its own. Put it in "
            "the formula instead, with its interactions."
        )
    if name not in formula.predictors:
        raise SurveyError(
            f"The model {formula.text!r} has no predictor {name!r}."
            + (hint(name, formula.predictors) if formula.predictors else "")
        )
    return name


def _values(regression: Regression, name: str, at: object) -> Column:
    """What the column is set to."""
    domains = regression.domains
    column = domains.table.column(name)
    if at is None:
        column = column.take(np.flatnonzero(domains.visible))
        codes, labels = column.classes
        bases = [basis for part in regression.right.parts for basis in part.bases if basis]
        reading = [x for basis in bases for f, x in basis.codings.items() if name in f.columns]
        is_amount = (column.is_numeric or unit_of(column)) and not any(
            len(coding.levels or ()) == len(labels) for coding in reading
        )
        if is_amount and len(labels) > _MOST_VALUES:
            raise SurveyError(
                f"{name!r} has {len(labels):,} values. Choose some with `at`, or use `slopes`."
            )
        return column.take(firsts(codes, len(labels)))
    if isinstance(at, dict | set) or np.ndim(at) > 1 or not np.size(at):  # type: ignore[arg-type]
        raise SurveyError(f"`at` takes a value of {name!r} or a list of them, not {at!r:.60}.")
    values = like(column, pd.Series(list(at) if np.ndim(at) else [at]), "`at`")  # type: ignore[arg-type,call-overload]
    if len(values.classes[1]) < len(values):
        raise SurveyError(f"`at` has a value of {name!r} twice. Give each once.")
    require_within("levels", len(values), "Give `at` fewer values.")
    return values


def _plan_set(
    regression: Regression, plan: PredictorPlan, values: Column, known: Bools
) -> tuple[_Changed, Floats]:
    """Clears `known` where a domain has not seen a value, as with a level that it lacks."""
    name, table, count = values.name, regression.domains.table, len(values)
    factors = next(basis for basis in plan.bases if basis).formula.factors
    alone = [factor for factor in factors if factor.columns == (name,)]
    live = [factor for factor in plan.live if factor not in alone]
    others = [factor for factor in factors if factor not in alone]
    is_mixed = any(name in factor.columns for factor in others if factor not in live)
    matrix = _matrix(regression, count if is_mixed else 1, plan.size)
    fixed, errors = np.zeros((len(plan.bases), count, plan.size)), {}
    for domain, basis, columns in _domains(regression, plan):
        rows = regression.right.applied[domain]
        for k in range(count):
            try:
                one = _with(columns, values.take(np.array([k])))
                fixed[domain, k, : basis.size] = basis.raw(one, 1, others)[0]
                if is_mixed:
                    changed = _with(columns, values.take(np.full(len(rows), k)))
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
        raise SurveyError(f"There is no margin at {name}={values.label(k)}. {errors[k]}")

    def change(row: Any, read: str, value: jax.Array) -> jax.Array:
        return value if read == name else row[read]

    traced = plan_live(table, plan.bases, live, plan.size, change)
    return _Changed(traced, fixed, f"changed {plan.predictors.key}"), matrix


def _plan_move(
    regression: Regression, plan: PredictorPlan, column: Column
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
    return _Changed(traced, None, f"changed {plan.predictors.key}"), matrix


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
            moved = Column(name, column.values + step)
        return (basis.codings[factor].values(_with(columns, moved), len(column)) - middle) / step

    up, down = quotient(step), quotient(-step)
    # On a jump, the side that does not cross it has the derivative.
    jumps = abs(up - down) * step > 1e-3 * np.ptp(1.0 * middle, axis=1, keepdims=True)
    return np.where(jumps, np.where(abs(up) < abs(down), up, down), (up + down) / 2)


def _domains(regression: Regression, plan: PredictorPlan) -> list[tuple[int, Basis, Columns]]:
    """The domains that have a fit, each with its basis and the columns of its rows."""
    table, applied = regression.domains.table, regression.right.applied
    bases = ((domain, plan.bases[domain]) for domain in regression.terms)
    return [(d, basis, some_rows(table.column, applied[d])) for d, basis in bases if basis]


def _with(columns: Columns, changed: Column) -> Callable[[str], Column]:
    return lambda name: changed if name == changed.name else columns(name)


def _matrix(regression: Regression, depth: int, size: int) -> Floats:
    shape = len(regression.domains.table), depth, size
    require_memory(16 * int(np.prod(shape)), "Finding these margins", "Give `at` fewer values.")
    return np.zeros(shape)


def _evaluate(
    regression: Regression, planned: Sequence[tuple[_Changed, Floats]], values: Floats | None
) -> Outcome:
    parts = [part for part, _ in planned]
    reads = [name for part in parts if part.live for name in part.live.reads]
    extra = {part.key: matrix for part, matrix in planned}
    return regression.evaluate(_Margins(regression.estimator, parts, values), reads, extra)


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
