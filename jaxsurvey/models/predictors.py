"""A formula's columns inside a kernel.

The host builds the matrix. A factor that reads a column which moves with the weights, or which
a pool donates, is *live*: the host leaves it out of its products, and the kernel multiplies it in.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._errors import SurveyError
from ..design import Bools, Floats, Ints, rows_by_domain, warn_of_no_answer
from ..rows import Chain, Row, Table, chunk_shape, expand_classes
from ..runtime import Array, empty, mapped_on_cores
from .basis import Basis, fit_basis, settle_basis
from .coding import Columns, some_rows
from .expression import Factor
from .formula import Formula
from .live import LiveFactors, can_trace, is_live, plan_live

_ROWS_AT_ONCE = 2**13  # Their columns stay in the processor's cache.


class Predictors(eqx.Module):
    """One row's whitened predictors, from `row.extra[key]`. Each domain has its own basis."""

    live: LiveFactors | None
    centre: Float[Array, "domains p"] | None
    whitening: Float[Array, "domains p p"] | None
    key: str = eqx.field(static=True)
    # For each kind of term, the live factors that it multiplies.
    products: tuple[tuple[bool, ...], ...] = eqx.field(static=True, default=())

    @property
    def reads(self) -> list[str]:
        return self.live.reads if self.live else []

    def __call__(self, row: Row) -> jax.Array:
        x = row.extra[self.key]
        if self.live is None or self.centre is None or self.whitening is None:
            return x
        return (x * self.live(row) - self.centre[row.domain]) @ self.whitening[row.domain]

    def times(self, row: Row, params: jax.Array) -> jax.Array:
        """`self(row) @ params`, at one product for each live term where only those vary."""
        x = row.extra[self.key]
        if self.live is None or self.centre is None or self.whitening is None:
            return x @ params
        uses, slopes = self.live.uses[row.domain], self.whitening[row.domain] @ params
        values = self.live.values(row)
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
            if basis and len(rows):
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


def plan_predictors(
    table: Table,
    formula: Formula,
    fitted: Sequence[Ints],
    applied: Sequence[Ints] | None = None,
    key: str = "x",
    also_live: Sequence[Factor] = (),
    *,
    whiten: bool = True,
) -> PredictorPlan:
    """For each domain, settle a basis on the rows `fitted` and evaluate it on `applied`."""
    live = [factor for factor in formula.factors if is_live(table, factor) or factor in also_live]
    applied = fitted if applied is None else applied
    whole = functools.cache(table.column)
    bases: list[Basis | None] = [None] * len(fitted)
    refused: dict[int, SurveyError] = {}
    for domain, rows in enumerate(fitted):
        columns = whole if len(rows) == len(table) else some_rows(whole, rows)
        try:
            if len(rows) and whiten:
                bases[domain] = fit_basis(formula, columns, len(rows))
            elif len(rows):
                bases[domain] = settle_basis(formula, columns, len(rows))[0]
        except SurveyError as error:
            refused[domain] = error
    _warn_of_codes(table, bases, applied)
    size = max([1, *(basis.size for basis in bases if basis)])
    factors = plan_live(table, bases, live, size)
    matrix = empty((math.prod(chunk_shape(len(table))), size))
    if len(applied) > 1 or len(applied[0]) < len(table) or not (bases[0] and bases[0].size):
        matrix[:] = 0
    for domain, (basis, rows) in enumerate(zip(bases, applied, strict=True)):
        try:
            if basis:
                _fill(matrix[: len(table)], basis, whole, rows, live)
        except SurveyError as error:
            bases[domain], refused[domain] = None, error
    matrix[len(table) :] = matrix[0]
    if factors is None:
        return PredictorPlan(Predictors(None, None, None, key), matrix, bases, refused)
    predictors = Predictors(
        factors,
        _stacked([basis and basis.centre for basis in bases], size, 1),
        _stacked([basis and basis.whitening for basis in bases], size, 2),
        key,
        tuple(dict.fromkeys(tuple(f in term for f in live) for term in formula.terms)),
    )
    return PredictorPlan(predictors, matrix, bases, refused, live)


def _warn_of_codes(table: Table, bases: Sequence[Basis | None], applied: Sequence[Ints]) -> None:
    codings = [coding for basis in bases if basis for coding in basis.codings.values()]
    amounts = (name for x in codings if x.levels is None for name in x.factor.columns)
    for name in dict.fromkeys(amounts):
        if name in table.data.value_labels:
            rows = np.zeros(len(table), dtype=bool)
            rows[np.concatenate(applied)] = True
            warn_of_no_answer(table.reported(name), rows)


def _fill(
    matrix: Floats, basis: Basis, columns: Columns, rows: Ints, live: Sequence[Factor]
) -> None:
    is_whole = len(rows) == len(matrix)
    values = basis.values(columns if is_whole else some_rows(columns, rows), len(rows), live)

    def fill(start: int) -> None:
        piece = slice(start, start + _ROWS_AT_ONCE)
        part = piece if is_whole else rows[piece]
        raw = basis.products({f: each[..., piece] for f, each in values.items()}, len(rows[piece]))
        if live:
            matrix[part, : basis.size] = raw
        elif is_whole:
            raw -= basis.centre
            np.matmul(raw, basis.whitening, out=matrix[part, : basis.size])
        else:
            matrix[part, : basis.size] = basis.whiten(raw)

    list(mapped_on_cores(fill, range(0, len(rows), _ROWS_AT_ONCE)))


def _stacked(parts: Sequence[Any], size: int, axes: int) -> Floats:
    stacked = np.zeros((len(parts), *[size] * axes))
    for target, part in zip(stacked, parts, strict=True):
        if part is not None:
            target[(slice(len(part)),) * axes] = part
    return stacked
