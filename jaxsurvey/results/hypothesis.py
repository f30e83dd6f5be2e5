"""The result of a test."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._errors import SurveyError
from ..design.codes import Floats
from ..design.rank import independent_columns
from .labels import ValueLabels, labelled
from .text import Display


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Test:
    """An F test's `statistic`, `df` and `p_value`.

    `df` is the pair (numerator, denominator). With `by`, each is an array with a row for each
    domain.
    """

    __test__ = False  # Its name would make pytest collect it.

    name: str
    statistic: Any
    df: Any
    p_value: Any
    by: Mapping[str, pd.Series[Any]] = dataclasses.field(default_factory=dict)
    value_labels: ValueLabels = dataclasses.field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """The `by` columns, `statistic`, the degrees of freedom and `p_value`."""
        numerator, denominator = np.atleast_2d(self.df).T
        degrees = {"df_numerator": numerator, "df_denominator": denominator}
        columns = {**self.by, "statistic": self.statistic, **degrees, "p_value": self.p_value}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return self._display().to_text()

    def _repr_html_(self) -> str:
        return self._display().to_html()

    def _display(self) -> Display:
        cells = {
            str(name): [
                labelled(self.value_labels, str(name), x) if name in self.by else f"{x:.4g}"
                for x in column
            ]
            for name, column in self.to_frame().items()
        }
        return Display(self.name, cells, len(self.by))


def f_test(
    name: str,
    statistic: Any,
    numerator: Any,
    denominator: Any,
    by: Mapping[str, pd.Series[Any]] | None = None,
    value_labels: ValueLabels | None = None,
) -> Test:
    """An F test, or with `by` one for each domain."""
    p_value = special.fdtrc(numerator, np.where(denominator > 0, denominator, np.nan), statistic)
    if by:
        df = np.column_stack([numerator, denominator])
        return Test(name, statistic, df, p_value, by, value_labels or {})
    one = [np.asarray(x, dtype=float).item() for x in (statistic, numerator, denominator, p_value)]
    return Test(name, one[0], (one[1], one[2]), one[3])


def t_test(t: Floats, df: Floats) -> Floats:
    """Two-sided p-values; NaN below one degree of freedom."""
    return np.asarray(2 * special.stdtr(np.where(df >= 1, df, np.nan), -abs(t)))


def wald_statistic(difference: Floats, covariance: Floats) -> float:
    """dᵀV⁻¹d."""
    if not independent_columns(covariance).all():
        raise SurveyError(
            "The tested terms have a singular covariance: some follow from the others, or there "
            "are more of them than degrees of freedom. Test fewer terms or contrasts."
        )
    se = np.sqrt(np.diag(covariance))
    return float(difference / se @ np.linalg.solve(covariance / np.outer(se, se), difference / se))
