"""Wald's test of a result's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, hint, listing, warn
from ..design.codes import Floats
from .hypothesis import Test, f_test, wald_statistic
from .intervals import Summary
from .layout import Layout


def wald_test(
    found: Summary,
    cov: Floats,
    layout: Layout,
    terms: str | Sequence[str] | None,
    contrast: Any,
    null: Any,
) -> Test:
    matrix = np.eye(len(found.value))[_rows(layout, terms)]
    if contrast is not None:
        weights = np.atleast_2d(arguments.finite_numbers(contrast, "contrast"))
        if weights.ndim > 2 or weights.shape[1] != len(matrix) or not weights.any():
            raise SurveyError(
                f"`contrast` needs a number for each of the {len(matrix)} terms, not all 0, "
                f"in each row. It has shape {np.shape(contrast)}."
            )
        matrix = weights @ matrix
    target = arguments.finite_numbers(null, "null")
    if target.shape not in ((1,), (len(matrix),)):
        raise SurveyError(f"`null` must be one number or {len(matrix)}, not {target.size}.")
    used = matrix.any(axis=0)
    if (used & np.isnan(found.se)).any():
        lacking = map(layout.name, np.flatnonzero(used & np.isnan(found.se)))
        raise SurveyError(f"{listing(lacking)} has no standard error. Test the other terms.")
    matrix, df = matrix[:, used], layout.df[used].min()
    covariance = matrix @ cov[np.ix_(used, used)] @ matrix.T
    statistic = wald_statistic(matrix @ found.value[used] - target, covariance) / len(matrix)
    if df < 1:
        warn("The test has no p-value: no degrees of freedom are left.")
    return f_test("Wald test", statistic, len(matrix), df)


def _rows(layout: Layout, terms: str | Sequence[str] | None) -> list[int]:
    if terms is None:
        return list(range(len(layout.terms)))
    rows: list[int] = []
    for term in arguments.names(terms, "terms", required=True):
        pairs = zip(layout.terms, layout.factors, strict=True)
        found = [row for row, pair in enumerate(pairs) if term in pair]
        if not found:
            known = list(dict.fromkeys([*layout.factors, *layout.terms]))
            raise SurveyError(f"This result has no term {term!r}.{hint(term, known)}")
        rows += found
    return list(dict.fromkeys(rows))
