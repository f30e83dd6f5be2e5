"""A formula's right side as a well-conditioned matrix, settled on the rows that it is fitted to."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._errors import SurveyError, counted, hint, warn
from .._limits import require_within
from ..design import Floats, firsts
from .amounts import misread, unit_of
from .coding import WIDTH_ADVICE, Coding, Columns, held_value, settle
from .expression import Factor
from .formula import Formula, term_name

_SAMPLE = 2**13  # Rows enough to find a good scaling, and nearly always to show full rank.


class Block(NamedTuple):
    """Columns of a term: each product of one column from each factor, the first running fastest."""

    term: int  # its place in `formula.terms`
    reduced: Mapping[Factor, bool]  # its factors, and whether each does without its reference


@dataclasses.dataclass(frozen=True)
class Basis:
    """Fits run on (x − centre) @ whitening, whose columns are orthogonal and of size 1.

    Levels, spline knots and centres are those of the fitted rows, wherever it is applied.
    """

    formula: Formula
    codings: Mapping[Factor, Coding]
    blocks: Sequence[Block]
    names: list[str]
    term_of: list[int]  # each column's place in `formula.terms`
    centre: Floats
    whitening: Floats

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def term_names(self) -> list[str]:
        """For each column, the term that it belongs to."""
        return [term_name(self.formula.terms[place]) for place in self.term_of]

    @property
    def to_coefficients(self) -> Floats:
        """The matrix that takes fitted parameters to the coefficients of the formula's columns."""
        matrix = self.whitening.copy()
        matrix[:1] -= self.centre @ self.whitening  # The centre is 0 unless this is an intercept.
        return matrix

    def raw(self, columns: Columns, length: int, ones: Collection[Factor] = ()) -> Floats:
        """The formula's own columns for any rows, with the factors `ones` left out of products."""
        return self.products(self.values(columns, length, ones), length)

    def values(
        self, columns: Columns, length: int, ones: Collection[Factor] = ()
    ) -> dict[Factor, NDArray[Any]]:
        """Each factor's `Coding.values`, but for those in `ones`."""
        return {f: x.values(columns, length) for f, x in self.codings.items() if f not in ones}

    def products(self, values: Mapping[Factor, NDArray[Any]], length: int) -> Floats:
        """Rows × the formula's columns. A factor that has no `values` is left out."""
        matrix, start = np.empty((self.size, length)), 0
        for block in self.blocks:
            widths = [len(self.codings[f].part(r).names) for f, r in block.reduced.items()]
            end = start + math.prod(widths)
            target, is_blank = matrix[start:end].reshape(*widths[::-1], length), True
            for axis, (factor, is_reduced) in enumerate(block.reduced.items()):
                if factor in values:
                    part = self.codings[factor].coded(values[factor], is_reduced)
                    part = part.reshape(len(part), *[1] * axis, length)
                    target[:], is_blank = part if is_blank else target * part, False
            if is_blank:
                target[:] = 1
            start = end
        return matrix.T

    def whiten(self, raw: Floats) -> Floats:
        return (raw - self.centre) @ self.whitening


def fit_basis(formula: Formula, columns: Columns, length: int) -> Basis:
    """Settle the columns of a formula on `length` complete rows, and refuse collinear ones."""
    basis, values = settle_basis(formula, columns, length)
    # Every level is in the sample, however rare it is.
    examples = [firsts(values[f], len(x.levels)) for f, x in basis.codings.items() if x.levels]
    sample = np.unique(np.hstack([np.arange(0, length, max(1, length // _SAMPLE)), *examples]))
    doubts = list(_doubts(formula, columns))
    try:
        try:
            some = {factor: each[..., sample] for factor, each in values.items()}
            centre, whitening = _whitening(basis, basis.products(some, len(sample)))
        except SurveyError:
            if len(sample) == length:
                raise
            centre, whitening = _whitening(basis, basis.products(values, length))
    except SurveyError as error:
        raise SurveyError(" ".join([str(error), *doubts])) from None
    for doubt in doubts:
        warn(doubt)
    return dataclasses.replace(basis, centre=centre, whitening=whitening)


def settle_basis(
    formula: Formula, columns: Columns, length: int
) -> tuple[Basis, dict[Factor, NDArray[Any]]]:
    """A basis that leaves its columns as they are, and each factor's values in these rows."""
    settled = {factor: settle(factor, columns, length) for factor in formula.factors}
    codings = {factor: coding for factor, (coding, _) in settled.items()}
    blocks = list(_blocks(formula, codings))
    parts = [[codings[f].part(r).names for f, r in block.reduced.items()] for block in blocks]
    advice = f"In {formula.text!r:.80}: {next(_doubts(formula, columns), WIDTH_ADVICE)}"
    require_within("model_columns", sum(math.prod(map(len, each)) for each in parts), advice)
    named = [
        (":".join(product[::-1]) or "Intercept", block.term)
        for block, each in zip(blocks, parts, strict=True)
        for product in itertools.product(*each[::-1])
    ]
    names, term_of = [name for name, _ in named], [term for _, term in named]
    basis = Basis(
        formula, codings, blocks, names, term_of, np.zeros(len(names)), np.eye(len(names))
    )
    return basis, {factor: values for factor, (_, values) in settled.items()}


def _blocks(formula: Formula, codings: Mapping[Factor, Coding]) -> Iterator[Block]:
    """What each term adds to those before it, coded as by R, patsy and formulaic.

    All the dummies of a factor span the constant and its reduced coding, so a term spans one
    reduced block for each subset of its factors with levels.
    """
    spanned: set[frozenset[Factor]] = set()
    for place, term in enumerate(formula.terms):
        choices = [(True, None) if codings[factor].reduced else (False,) for factor in term]
        require_within("model_columns", math.prod(map(len, choices)), "Cross fewer factors.")
        pieces = [
            {factor: how for factor, how in zip(term, choice, strict=True) if how is not None}
            for choice in itertools.product(*choices)
        ]
        yield from (Block(place, x) for x in _joined([x for x in pieces if set(x) not in spanned]))
        spanned.update(map(frozenset, pieces))


def _joined(pieces: list[dict[Factor, bool]]) -> list[dict[Factor, bool]]:
    """A block, and the same block times a reduced factor, are that block times all its dummies."""
    kept: list[dict[Factor, bool]] = []
    for piece in sorted(pieces, key=len):
        for other in kept:
            (factor, is_reduced), *more = piece.items() - other.items()
            if is_reduced and not more and len(piece) == len(other) + 1:
                kept = _joined([*(x for x in kept if x is not other), piece | {factor: False}])
                break
        else:
            kept.append(piece)
    return kept


def _doubts(formula: Formula, columns: Columns) -> Iterator[str]:
    """What the data suggests was meant otherwise."""
    yield from filter(None, (misread(columns(f.expr)) for f in formula.factors if f.is_column))
    for factor in formula.factors:
        for name, value, is_match in factor.expression.compared.values():
            column = columns(name)
            if (
                is_match
                and column.levels is not None
                and not (column.is_numeric or unit_of(column))
            ):
                known = [str(level) for level in column.levels]
                if held_value(column, value) not in column.levels:
                    known += column.value_labels.values()
                    yield f"In {factor.expr}, {name!r} is never {value!r}.{hint(value, known)}"
    for outer, inner in formula.nested:
        if outer.is_column and (x := columns(outer.expr)).is_numeric and len(x.classes[1]) > 2:
            a, b = outer.source, inner.source
            yield f"In a formula {a} / {b} is {a} + {a}:{b}. For a ratio write I({a} / {b})."


def _whitening(basis: Basis, matrix: Floats) -> tuple[Floats, Floats]:
    size = basis.size
    centre = matrix.mean(axis=0) * basis.formula.has_intercept
    centre[:1] = 0
    centred = matrix - centre
    triangle = np.zeros((size, size))
    triangle[: len(matrix)] = np.linalg.qr(centred, mode="r")
    # The second floor is the rounding in a column that lies far from 0.
    floor = 1e-10 * np.linalg.norm(centred, axis=0) + 1e-13 * np.linalg.norm(matrix, axis=0)
    for column in np.flatnonzero(abs(np.diag(triangle)) <= floor)[:1]:
        fault = "follows from the terms before it"
        if len(matrix) < size:
            fault += f", as there are {counted(size, 'coefficient')}"
        elif not np.ptp(matrix[:, column]):
            fault = f"is always {matrix[0, column]:g}"
        raise SurveyError(
            f"The formula {basis.formula.text!r} is collinear: in the {len(matrix):,} rows that it "
            f"is fitted on, {basis.names[column]!r} {fault}. Leave it out, or merge sparse levels."
        )
    triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(matrix))
    return centre, linalg.solve_triangular(triangle, np.eye(size)) if size else triangle
