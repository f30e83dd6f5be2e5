"""The result of a test."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._errors import SurveyError
from ..design import Floats, independent_columns
from .labels import ValueLabels, labelled, worded_title
from .notes import cautions_among
from .printed import more_rows
from .rounding import aligned, df_cell, number, p_cell
from .table import AbstractTable
from .text import Cell, Display, Heading


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Test(AbstractTable):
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
    _notes: Sequence[str] = ()  # A screen shows the cautions alone.
    _column_labels: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """The `by` columns, `statistic`, the degrees of freedom and `p_value`."""
        return self._beside(self.by)

    def _beside(self, labels: Mapping[str, Any]) -> pd.DataFrame:
        """A `by` column may have the name of one of the numbers."""
        numerator, denominator = np.atleast_2d(self.df).T
        degrees = {"df_numerator": numerator, "df_denominator": denominator}
        numbers = pd.DataFrame({"statistic": self.statistic, **degrees, "p_value": self.p_value})
        return pd.concat([pd.DataFrame(dict(labels)), numbers], axis=1) if labels else numbers

    def _tidy(self) -> pd.DataFrame:
        return self._beside(
            {
                name: [labelled(self.value_labels, name, x) for x in self.by[name]]
                for name in self.by
            }
        )

    def _display(self, max_rows: int | None) -> Display:
        frame = self._tidy()
        cells = {
            Heading(str(name)): [x if at < len(self.by) else f"{x:.4g}" for x in column[:max_rows]]
            for at, (name, column) in enumerate(frame.items())
        }
        *_, p_values = cells.values()
        p_values[:] = ["<1e-16" if float(x) < 1e-16 else x for x in p_values]
        return Display(
            self.name,
            cells,
            len(self.by),
            more_rows(len(frame), max_rows) + cautions_among(self._notes),
        )

    def _paper(self) -> Display:
        cells: dict[Heading, Sequence[Cell]] = {
            Heading(self._column_labels.get(name, name)): [
                labelled(self.value_labels, name, x, codes=False) for x in levels
            ]
            for name, levels in self.by.items()
        }
        cells[Heading("F")] = [number(x, 2) for x in np.atleast_1d(self.statistic)]
        for name, df in zip(("Numerator", "Denominator"), np.atleast_2d(self.df).T, strict=True):
            cells[Heading(name, "df")] = aligned(list(map(df_cell, df)))
        cells[Heading("p")] = list(map(p_cell, np.atleast_1d(self.p_value)))
        title = worded_title(self._column_labels, self.name)
        return Display(title, cells, len(self.by), self._notes)

    def _where(self, domain: int) -> str:
        levels = (
            f"{name}={labelled(self.value_labels, name, x.iloc[domain], codes=False)}"
            for name, x in self.by.items()
        )
        return f" for {', '.join(levels)}" * bool(self.by)

    def _sentence(self, domain: int, name: str) -> str:
        """One domain's result, for a note."""
        df = ", ".join(f"{x:.2f}".removesuffix(".00") for x in np.atleast_2d(self.df)[domain])
        statistic, p = (np.atleast_1d(x)[domain] for x in (self.statistic, self.p_value))
        p_text = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        f_text = f"{statistic:,.2f}" if statistic < 1e6 else f"{statistic:.3g}"
        return f"{name}{self._where(domain)}: F({df}) = {f_text}, {p_text}."


def f_test(
    name: str,
    statistic: Any,
    numerator: Any,
    denominator: Any,
    by: Mapping[str, pd.Series[Any]] | None = None,
    value_labels: ValueLabels | None = None,
    notes: Sequence[str] = (),
    column_labels: Mapping[str, str] | None = None,
) -> Test:
    """An F test, or with `by` one for each domain."""
    p_value = special.fdtrc(numerator, np.where(denominator > 0, denominator, np.nan), statistic)
    if by:
        df = np.column_stack([numerator, denominator])
        return Test(
            name, statistic, df, p_value, by, value_labels or {}, notes, column_labels or {}
        )
    one = [np.asarray(x, dtype=float).item() for x in (statistic, numerator, denominator, p_value)]
    return Test(
        name, one[0], (one[1], one[2]), one[3], _notes=notes, _column_labels=column_labels or {}
    )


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


def adjusted_wald(difference: Floats, covariance: Floats, df: float) -> float:
    """(d − k + 1) W/(dk), which is F on k and d − k + 1 degrees of freedom."""
    terms = len(difference)
    return wald_statistic(difference, covariance) / terms * (1 - (terms - 1) / df)
