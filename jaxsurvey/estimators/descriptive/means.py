"""Means, totals and proportions."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import warn
from ...design import Column, Floats
from ...models import DATES, unit_of
from ...results import FOR_PROPORTIONS, Estimate, Layout
from ...rows import Chain, Description, Domains, Row, select
from ...runtime import Array
from ...variance import AbstractTotals, Estimation, evaluate
from ..inputs import WEIGHT_ADVICE, as_amounts
from . import skewness


class _Variables(eqx.Module):
    """Each column as it is, or as an indicator for each of its levels."""

    levels: tuple[Array | None, ...]

    def __call__(self, row: Row) -> jax.Array:
        return jnp.hstack(
            [
                row.columns[k] if levels is None else 1.0 * (row.columns[k] == levels)
                for k, levels in enumerate(self.levels)
            ]
        )


@final
class _Total(AbstractTotals):
    variables: _Variables
    defined_when_empty: ClassVar[bool] = True

    def terms(self, row: Row) -> jax.Array:
        return self.variables(row)

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals


@final
class _Mean(AbstractTotals):
    variables: _Variables
    origin: Float[Array, " terms"]

    def terms(self, row: Row) -> jax.Array:
        return jnp.append(self.variables(row) - self.origin, 1.0)

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals[:-1] / totals[-1] + self.origin


@final
class _Share(AbstractTotals):
    variables: _Variables

    def terms(self, row: Row) -> jax.Array:
        return self.variables(row)

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        # Dividing by the levels' own sum makes a share of 1 exact.
        ends = np.cumsum([np.size(levels) for levels in self.variables.levels])  # type: ignore[arg-type]
        return jnp.concatenate([part / part.sum() for part in jnp.split(totals, ends[:-1])])


def mean(
    chain: Chain, columns: object, by: object, missing: object, *, are_amounts: bool = False
) -> Estimate:
    """With `are_amounts`, the user has said that the columns' labelled codes are amounts."""
    names = arguments.names(columns, "columns", required=True)
    domains = as_amounts(select(chain, names, by, missing, degree=1), names)
    variables, layout = _plan(domains, names, "Mean", as_levels=False)
    layout = layout if are_amounts else _noting_codes(layout, domains, names)
    origin = [
        [_large_offset(domains, name)] if levels is None else np.zeros(len(levels))
        for name, levels in zip(names, variables.levels, strict=True)
    ]
    estimator = _Mean(variables, np.concatenate(origin))
    task = Estimation(
        domains, domains.view(names, degree=1), estimator, Description("The mean", WEIGHT_ADVICE)
    )
    return Estimate(evaluate(task), skewness.of_means(layout, domains))


def total(chain: Chain, columns: object, by: object, missing: object) -> Estimate:
    names = arguments.names(columns, "columns", required=True)
    domains = as_amounts(select(chain, names, by, missing, degree=1), names)
    variables, layout = _plan(domains, names, "Total", as_levels=False)
    layout = _noting_codes(layout, domains, names)
    about = Description("The total", "The values must be of ordinary size.")
    task = Estimation(domains, domains.view(names, degree=1), _Total(variables), about)
    return Estimate(evaluate(task), skewness.of_means(layout, domains))


def proportion(
    chain: Chain, column: object, interval: object, by: object, missing: object
) -> Estimate:
    names = arguments.names(column, "column", required=True)
    kind = arguments.choice(interval, "interval", FOR_PROPORTIONS)
    domains = select(chain, names, by, missing, classes=names)
    variables, layout = _plan(domains, names, "Proportion", as_levels=True)
    about = Description("The proportion", WEIGHT_ADVICE)
    task = Estimation(domains, domains.view(names), _Share(variables), about)
    return Estimate(evaluate(task), layout, FOR_PROPORTIONS[kind])


def _plan(
    domains: Domains, names: Sequence[str], title: str, *, as_levels: bool
) -> tuple[_Variables, Layout]:
    levels: list[Floats | None] = []
    terms: list[str] = []
    factors: list[str] = []
    for name in names:
        if as_levels or not domains.table.column(name).is_numeric:
            if not as_levels:
                _warn_of_times(domains.table.column(name))
            values, labels = domains.levels(name)
            levels.append(values)
            terms += [f"{name}={label}" for label in labels]
        else:
            levels.append(None)
            terms.append(name)
        factors += [name] * (len(terms) - len(factors))
    layout = Layout.of(domains, f"{title} of {', '.join(names)}", terms, factors)
    return _Variables(tuple(levels)), layout


def _noting_codes(layout: Layout, domains: Domains, names: Sequence[str]) -> Layout:
    """A mean of the codes for regions is a slip, and that of a rating is not: so only a note."""
    notes = list(layout.notes)
    for name in dict.fromkeys(names):
        labels, column = layout.value_labels.get(name), domains.table.column(name)
        if labels and column.levels is None:
            codes = np.unique(column.values[domains.visible])
            if len(codes) > 2 and all(re.search(r"[^\W\d]", labels.get(x, "")) for x in codes):
                notes.append(f"The codes of {name} are taken as amounts, not as classes.")
    return dataclasses.replace(layout, notes=notes)


def _warn_of_times(column: Column) -> None:
    if unit := unit_of(column):
        kind, numbers = (
            ("dates", "dt.year") if unit == DATES else ("durations", "dt.total_seconds()")
        )
        warn(
            f"{column.name!r} holds {kind}, so each value is taken as a class. For an amount, turn "
            f'it into numbers, as with assign(amount="{column.name}.{numbers}"). For shares, use '
            "`proportion`."
        )


def _large_offset(domains: Domains, name: str) -> float:
    """A value to measure from if the column is far from 0, so that its spread keeps its digits."""
    first = int(np.argmax(domains.inside))
    near = slice(first, first + 200)
    some = domains.table.column(name).raw[near][domains.inside[near]].astype(float)
    return float(some[0]) if abs(some[0]) > 1e3 * max(np.ptp(some), 1e-2) else 0.0
