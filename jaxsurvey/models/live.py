"""Factors that a kernel works out row by row, because a column that they read is not fixed."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from .._errors import SurveyError, listing
from ..rows import Row, Table
from ..runtime import Array
from .basis import Basis
from .coding import settle, some_rows
from .expression import Factor
from .functions import IN_JAX
from .traced import Traced, trace

# Gives a column's value from the row, the column's name and the numbers of a change.
Change = Callable[[Mapping[str, Any], str, jax.Array], jax.Array]


class LiveFactors(eqx.Module):
    factors: tuple[Traced, ...]
    summaries: tuple[Float[Array, "domains _"] | None, ...]  # such as the centre of each
    uses: Bool[Array, "domains live p"]

    @property
    def reads(self) -> list[str]:
        return [name for factor in self.factors for name in factor.reads]

    def values(self, row: Row, *change: jax.Array) -> list[jax.Array]:
        return [
            factor(row.columns, *([] if kept is None else [kept[row.domain]]), *change)
            for factor, kept in zip(self.factors, self.summaries, strict=True)
        ]

    def __call__(self, row: Row, *change: jax.Array) -> jax.Array:
        """What multiplies each of the model's columns."""
        values = jnp.array(self.values(row, *change))
        return jnp.where(self.uses[row.domain], values[:, None], 1).prod(axis=0)


def is_live(table: Table, factor: Factor) -> bool:
    return any(table.moves(name) or table.is_donated(name) for name in factor.columns)


def can_trace(table: Table, factor: Factor) -> bool:
    """Whether a kernel can evaluate the factor on one row."""
    is_numeric = all(table.column(name).is_numeric for name in factor.columns)
    return is_numeric and factor.expression.is_arithmetic


def plan_live(
    table: Table,
    bases: Sequence[Basis | None],
    live: Sequence[Factor],
    size: int,
    change: Change | None = None,
    change_shape: tuple[int, ...] = (),
) -> LiveFactors | None:
    """With `change`, the factors read their columns through it, and are called with its array."""
    if not live or not any(bases):
        return None
    example = next(basis for basis in bases if basis)
    uses = np.zeros((len(bases), len(live), size), dtype=bool)
    for target, basis in zip(uses, bases, strict=True):
        if basis:
            terms = [basis.formula.terms[place] for place in basis.term_of]
            target[:, : basis.size] = [[factor in term for term in terms] for factor in live]
    traced, summaries = [], []
    for factor in live:
        names = list(example.codings[factor].summaries)

        def value(row: Mapping[str, Any], *given: Any, f: Factor = factor, x: Any = names) -> Any:
            read = (lambda name: change(row, name, given[-1])) if change else row.__getitem__
            return _in_jax(f, read, dict(zip(x, given[0], strict=True)) if x else {})

        shapes = [(len(names),)] * bool(names) + [change_shape] * bool(change)
        traced.append(_trace(table, factor, value, *shapes))
        kept = [list((basis or example).codings[factor].summaries.values()) for basis in bases]
        summaries.append(np.array(kept, dtype=np.float64) if names else None)
    return LiveFactors(tuple(traced), tuple(summaries), uses)


def trace_factor(table: Table, factor: Factor, rows: Any = None) -> Traced:
    """A live factor alone, as a function of one row's columns. It is settled on `rows`, a mask."""
    summaries: Mapping[str, Any] = {}
    if factor.expression.summaries:
        chosen = np.flatnonzero(table.active if rows is None else rows)
        summaries = settle(factor, some_rows(table.column, chosen), len(chosen))[0].summaries
    return _trace(table, factor, lambda row: _in_jax(factor, row.__getitem__, summaries))


def _trace(table: Table, factor: Factor, function: Any, *shapes: tuple[int, ...]) -> Traced:
    if not can_trace(table, factor):
        moving = [name for name in factor.columns if table.moves(name)]
        raise SurveyError(
            f"The term {factor.expr!r} reads {listing(map(repr, moving))}, whose imputed values "
            "move with the weights, so it must be a JAX function of one row. Write it with "
            "arithmetic, `np` functions and `I()`, or impute from donors."
        )
    # Without its name, it shares its kernels with the same function of other columns.
    return dataclasses.replace(trace(function, factor.expr, table, *shapes), terms=())


def _in_jax(factor: Factor, read: Callable[[str], Any], summaries: Mapping[str, Any]) -> Any:
    code = factor.expression.code
    names = {f"_{place}": name for place, name in enumerate(factor.columns)}
    columns = {key: read(name) for key, name in names.items() if key in code.co_names}
    numbers = {name: each.value for name, each in factor.expression.compared.items()}
    return eval(code, IN_JAX | columns | numbers | dict(summaries))
