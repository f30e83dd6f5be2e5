"""A formula's right side as a well-conditioned matrix, settled on the rows that it is fitted to."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from .._errors import SurveyError
from .._limits import require_within
from ..design.codes import Floats
from .formula import (
    MATRIX_OPTIONS,
    Columns,
    Factor,
    Formula,
    formula_errors,
    frame_of,
    require_finite,
)

_SAMPLE = 2**13  # Rows enough to find a good scaling, and nearly always to show full rank.


@dataclasses.dataclass(frozen=True)
class Basis:
    """Fits run on (x − centre) @ whitening, whose columns are orthogonal and of size 1.

    Levels, spline knots and centres are those of the fitted rows, wherever it is applied.
    """

    formula: Formula
    names: list[str]
    term_of: list[int]  # each column's place in `formula.terms`
    centre: Floats
    whitening: Floats
    spec: Any  # formulaic's; None if every term is one numeric column

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def state(self) -> Mapping[str, Any]:
        return self.spec.transform_state if self.spec else {}

    @property
    def term_names(self) -> list[str]:
        """For each column, the term that it belongs to."""
        terms = [self.formula.terms[place] for place in self.term_of]
        return [":".join(factor.expr for factor in term) or "Intercept" for term in terms]

    @property
    def to_coefficients(self) -> Floats:
        """The matrix that takes fitted parameters to the coefficients of the formula's columns."""
        matrix = self.whitening.copy()
        matrix[:1] -= self.centre @ self.whitening  # The centre is 0 unless this is an intercept.
        return matrix

    def raw(self, columns: Columns, length: int, ones: Sequence[Factor] = ()) -> Floats:
        """The formula's own columns for any rows, with the factors `ones` left out of products."""
        if self.spec is None:
            return _numeric(self.formula, columns, length, ones)
        kept = [name for f in self.formula.factors if f not in ones for name in f.columns]
        with formula_errors(self.formula.text):
            frame = frame_of(columns, list(dict.fromkeys(kept)), length)
            spec = self.spec
            if ones:
                frame = frame.assign(**{factor.expr: 1.0 for factor in ones})
                spec = spec.update(formula=self.formula.to_formulaic(ones), structure=None)
            matrix = np.asarray(spec.get_model_matrix(frame, context=_extended()), dtype=np.float64)
        require_finite(matrix, self.names)
        return matrix

    def whiten(self, raw: Floats) -> Floats:
        return (raw - self.centre) @ self.whitening


def fit_basis(formula: Formula, columns: Columns, length: int) -> Basis:
    """Settle the columns of a formula on `length` complete rows, and refuse collinear ones."""
    _require_few_columns(formula, columns)
    spec, every = None, max(1, length // _SAMPLE)
    if all(len(term) < 2 for term in formula.terms) and all(
        factor.is_column and columns(factor.expr).is_numeric for factor in formula.factors
    ):
        names = [term[0].expr if term else "Intercept" for term in formula.terms]
        term_of = list(range(len(names)))

        def matrix(step: int) -> Floats:
            rows = np.arange(0, length, step)
            return _numeric(formula, lambda name: columns(name).take(rows), len(rows), ())
    else:
        with formula_errors(formula.text):
            frame = frame_of(columns, formula.predictors, length)
            found = formula.to_formulaic().get_model_matrix(frame, **MATRIX_OPTIONS)
        spec, whole = found.model_spec, np.asarray(found, dtype=np.float64)
        names = _with_whole_codes(list(spec.column_names), formula, columns)
        term_of = [place for place, term in enumerate(spec.structure) for _ in term.columns]
        require_finite(whole, names)

        def matrix(step: int) -> Floats:
            return whole[::step]

    try:
        centre, whitening = _whitening(formula, names, matrix(every))
    except SurveyError:
        if every == 1:
            raise
        centre, whitening = _whitening(formula, names, matrix(1))
    return Basis(formula, names, term_of, centre, whitening, spec)


def _with_whole_codes(names: list[str], formula: Formula, columns: Columns) -> list[str]:
    """formulaic gets every number as a float, and would name a level C(race)[T.2.0]."""
    for factor in formula.factors:
        if all(columns(name).is_numeric for name in factor.columns):
            level = re.compile(rf"({re.escape(factor.expr)}\[(?:\w\.)?-?\d+)\.0\]")
            names = [level.sub(r"\1]", name) for name in names]
    return names


def _extended() -> dict[str, Any]:
    """B-splines that continue past the range they were settled on, where formulaic's refuse."""
    from formulaic.transforms import basis_spline

    extended = functools.partial(basis_spline, extrapolation="extend")
    return {"bs": functools.update_wrapper(extended, basis_spline)}


def _require_few_columns(formula: Formula, columns: Columns) -> None:
    """Bound the matrix's width before it is built."""

    def width(factor: Factor) -> int:
        is_class = factor.expr.startswith("C(") and not factor.is_column
        levels = math.prod(
            len(columns(name).classes[1])
            for name in factor.columns
            if is_class or (factor.is_column and not columns(name).is_numeric)
        )
        sizes = re.findall(r"\b(?:bs|cr|cs|cc|poly)\(.*?,\s*(?:df|degree)?=?(\d+)", factor.expr)
        return max([levels, *map(int, sizes)])

    widths = {factor: width(factor) for factor in formula.factors}
    require_within(
        "model_columns",
        sum(math.prod(widths[factor] for factor in term) for term in formula.terms),
        f"In {formula.text!r:.80}, check for an identifier or an amount that is read as classes.",
    )


def _numeric(formula: Formula, columns: Columns, length: int, ones: Sequence[Factor]) -> Floats:
    matrix = np.ones((len(formula.terms), length))
    for target, term in zip(matrix, formula.terms, strict=True):
        if term and term[0] not in ones:
            target[:] = columns(term[0].expr).raw
    return matrix.T


def _whitening(formula: Formula, names: list[str], matrix: Floats) -> tuple[Floats, Floats]:
    size = len(names)
    centre = matrix.mean(axis=0) * formula.has_intercept
    centre[:1] = 0
    centred = matrix - centre
    triangle = np.zeros((size, size))
    triangle[: len(matrix)] = np.linalg.qr(centred, mode="r")
    # The second floor is the rounding in a column that lies far from 0.
    floor = 1e-10 * np.linalg.norm(centred, axis=0) + 1e-13 * np.linalg.norm(matrix, axis=0)
    for column in np.flatnonzero(abs(np.diag(triangle)) <= floor)[:1]:
        raise SurveyError(
            f"The formula {formula.text!r} is collinear: in the {len(matrix):,} rows that it is "
            f"fitted on, {names[column]!r} follows from the terms before it. Leave it out, or "
            "merge sparse levels."
        )
    triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(matrix))
    return centre, linalg.solve_triangular(triangle, np.eye(size)) if size else triangle
