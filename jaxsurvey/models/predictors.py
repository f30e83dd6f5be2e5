"""A formula's columns inside a kernel.

The host builds the matrix. A factor that reads a column which moves with the weights, or which
a pool donates, is *live*: the host leaves it out of its products, and the kernel multiplies it in.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from .._errors import SurveyError, listing
from ..design.codes import Bools, Floats, Ints, rows_by_domain
from ..rows.chain import Chain
from ..rows.expand import expand_classes
from ..rows.row import Row
from ..rows.sums import chunk_shape
from ..rows.table import Table
from ..runtime.arrays import Array, empty
from .basis import Basis, fit_basis
from .formula import Columns, Factor, Formula
from .traced import Traced, trace

_ROWS_AT_ONCE = 2**13


class Predictors(eqx.Module):
    """One row's whitened predictors, from `row.extra[key]`. Each domain has its own basis."""

    live: tuple[Traced, ...]
    uses: Bool[Array, "domains live p"] | None
    centre: Float[Array, "domains p"] | None
    whitening: Float[Array, "domains p p"] | None
    key: str = eqx.field(static=True)
    # For each kind of term, the live factors that it multiplies.
    products: tuple[tuple[bool, ...], ...] = eqx.field(static=True, default=())

    @property
    def reads(self) -> list[str]:
        return [name for factor in self.live for name in factor.reads]

    def __call__(self, row: Row) -> jax.Array:
        x = row.extra[self.key]
        if self.uses is None or self.centre is None or self.whitening is None:
            return x
        values = jnp.array([factor(row.columns) for factor in self.live])
        x = x * jnp.where(self.uses[row.domain], values[:, None], 1).prod(axis=0)
        return (x - self.centre[row.domain]) @ self.whitening[row.domain]

    def times(self, row: Row, params: jax.Array) -> jax.Array:
        """`self(row) @ params`, at one product for each live term where only those vary."""
        x = row.extra[self.key]
        if self.uses is None or self.centre is None or self.whitening is None:
            return x @ params
        uses, slopes = self.uses[row.domain], self.whitening[row.domain] @ params
        values = [factor(row.columns) for factor in self.live]
        total = -self.centre[row.domain] @ slopes
        for product in self.products:
            part = jnp.where((uses == np.array(product)[:, None]).all(axis=0), x, 0) @ slopes
            total += math.prod(itertools.compress(values, product), start=part)
        return total


@dataclasses.dataclass(frozen=True)
class PredictorPlan:
    predictors: Predictors
    matrix: Floats  # rows, padded for a view, × p; zeros beyond a domain's own columns
    bases: list[Basis | None]  # None for a domain that is refused, or has no rows to fit
    refused: dict[int, SurveyError]
    live: Sequence[Factor] = ()

    @property
    def extra(self) -> dict[str, Floats]:
        return {self.predictors.key: self.matrix}

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    def matrix_of(self, columns: Columns, domain: Ints) -> Floats:
        """`matrix` for any other rows, with zeros where `domain` is -1."""
        matrix = np.zeros((len(domain), self.size))
        applied = rows_by_domain(domain, len(self.bases), domain >= 0)
        for basis, rows in zip(self.bases, applied, strict=True):
            if basis:
                _fill(matrix, basis, columns, rows, self.live)
        return matrix

    def to_coefficients(self) -> Floats:
        """For each domain, `Basis.to_coefficients`, padded with zeros."""
        return _stacked([b and b.to_coefficients for b in self.bases], self.size, 2)

    def is_used(self) -> Bools:
        """Domains × p: which parameters stand for a column."""
        return np.arange(self.size) < np.array([b.size if b else 0 for b in self.bases])[:, None]


def rows_of(table: Table, rows: Ints | slice) -> Columns:
    return some_rows(table.column, rows)


def some_rows(columns: Columns, rows: Ints | slice) -> Columns:
    return lambda name: columns(name).take(rows)  # type: ignore[arg-type]


def is_live(table: Table, factor: Factor) -> bool:
    return any(table.moves(name) or table.is_donated(name) for name in factor.columns)


def make_traceable(chain: Chain, factors: Sequence[Factor]) -> Chain:
    """Settle the donated columns of the factors that a kernel cannot evaluate."""
    table = chain.table
    fixed = [
        name
        for factor in factors
        if is_live(table, factor) and not can_trace(table, factor)
        for name in factor.columns
    ]
    return expand_classes(chain, fixed)


def trace_factor(table: Table, factor: Factor, state: Mapping[str, Any] | None = None) -> Traced:
    """A live factor, as a function of one row's columns."""
    if not can_trace(table, factor):
        moving = [name for name in factor.columns if table.moves(name)]
        raise SurveyError(
            f"The term {factor.expr!r} reads {listing(map(repr, moving))}, whose imputed values "
            "move with the weights, so it must be a JAX function of one row. Write it with "
            "arithmetic, `np` functions and `I()`, or impute from donors."
        )
    return trace(factor.in_jax(state or {}), factor.expr, table)


def plan_predictors(
    table: Table,
    formula: Formula,
    fitted: Sequence[Ints],
    applied: Sequence[Ints] | None = None,
    key: str = "x",
    also_live: Sequence[Factor] = (),
) -> PredictorPlan:
    """For each domain, settle a basis on the rows `fitted` and evaluate it on `applied`."""
    live = [factor for factor in formula.factors if is_live(table, factor) or factor in also_live]
    applied = fitted if applied is None else applied
    bases: list[Basis | None] = []
    refused: dict[int, SurveyError] = {}
    for domain, rows in enumerate(fitted):
        try:
            columns = rows_of(table, slice(None) if len(rows) == len(table) else rows)
            bases.append(fit_basis(formula, columns, len(rows)) if len(rows) else None)
        except SurveyError as error:
            bases.append(None)
            refused[domain] = error
    size = max([1, *(basis.size for basis in bases if basis)])
    matrix = empty((math.prod(chunk_shape(len(table))), size))
    if len(applied) > 1 or len(applied[0]) < len(table) or refused:
        matrix[:] = 0
    for domain, (basis, rows) in enumerate(zip(bases, applied, strict=True)):
        try:
            if basis:
                _fill(matrix[: len(table)], basis, table.column, rows, live)
        except SurveyError as error:
            bases[domain], refused[domain] = None, error
    matrix[len(table) :] = matrix[0]
    if not live:
        return PredictorPlan(Predictors((), None, None, None, key), matrix, bases, refused)

    def uses(basis: Basis) -> Any:
        return np.array([[f in formula.terms[t] for f in live] for t in basis.term_of], dtype=float)

    states = [basis.state for basis in bases if basis]
    if len(states) > 1 and any(text in f.expr for text in states[0] for f in live):
        raise SurveyError(
            f"In {formula.text!r}, an imputed column cannot be centred in each domain or cell. "
            "Subtract a fixed number instead, as in I(x - 50)."
        )
    used = np.zeros((len(bases), len(live), size), dtype=bool)
    for target, basis in zip(used, bases, strict=True):
        if basis:
            target[:, : basis.size] = uses(basis).T
    predictors = Predictors(
        tuple(trace_factor(table, factor, states[0] if states else None) for factor in live),
        used,
        _stacked([basis and basis.centre for basis in bases], size, 1),
        _stacked([basis and basis.whitening for basis in bases], size, 2),
        key,
        tuple(dict.fromkeys(tuple(f in term for f in live) for term in formula.terms)),
    )
    return PredictorPlan(predictors, matrix, bases, refused, live)


def _fill(
    matrix: Floats, basis: Basis, columns: Columns, rows: Ints, live: Sequence[Factor]
) -> None:
    # Plain columns go in pieces that stay in the cache; formulaic prefers all rows at once.
    step = _ROWS_AT_ONCE if basis.spec is None else max(len(rows), 1)
    convert: Callable[[Floats], Floats] = np.asarray if live else basis.whiten
    for start in range(0, len(rows), step):
        part = (
            slice(start, start + step) if len(rows) == len(matrix) else rows[start : start + step]
        )
        length = min(step, len(rows) - start)
        matrix[part, : basis.size] = convert(basis.raw(some_rows(columns, part), length, live))


def can_trace(table: Table, factor: Factor) -> bool:
    """Whether a kernel can evaluate the factor on one row."""
    if not all(table.column(name).is_numeric for name in factor.columns):
        return False
    try:
        whole = trace(factor.in_jax({}), factor.expr, table, column_shape=(2,))
    except SurveyError:
        return False
    # A function such as np.mean would mean something else on one row.
    return whole.shape == (2,) and not whole.mixes_rows


def _stacked(parts: Sequence[Any], size: int, axes: int) -> Floats:
    stacked = np.zeros((len(parts), *[size] * axes))
    for target, part in zip(stacked, parts, strict=True):
        if part is not None:
            target[(slice(len(part)),) * axes] = part
    return stacked
