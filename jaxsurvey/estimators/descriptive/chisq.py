"""The test of independence in a two-way table.

Reference: Rao and Scott (1984), Annals of Statistics 12, 46-60: the second-order correction.
Wald's test is that of R's `svychisq(statistic="adjWald")`.
"""

from __future__ import annotations

import numpy as np

from ... import _arguments as arguments
from ..._errors import SurveyError, warn
from ...design import Floats
from ...results import Test, adjusted_wald, f_test, notes
from ...rows import Chain
from .cells import CellTable, cell_table

_TITLES = {"rao-scott": "Rao-Scott F test", "wald": "Adjusted Wald test"}


def chisq(chain: Chain, a: object, b: object, method: object, by: object, missing: object) -> Test:
    """After multiple imputation, this tests the pooled table with its pooled covariance."""
    names = arguments.name(a, "a"), arguments.name(b, "b")
    kind = arguments.choice(method, "method", _TITLES)
    table = cell_table(chain, names, by, missing, totals=kind == "wald")
    test, reasons = independence(table, kind)
    for domain, reason in reasons.items():
        message = f"{names[0]!r} and {names[1]!r} cannot be tested: {reason}."
        if not test.by:
            raise SurveyError(f"{message} Use other columns or a wider domain.")
        where = ", ".join(f"{name}={x.iloc[domain]}" for name, x in test.by.items())
        warn(f"In the domain ({where}), {message}")
    return test


def independence(table: CellTable, method: str) -> tuple[Test, dict[int, str]]:
    """The test, and the reason for each domain that has none. Wald's takes a table of totals."""
    outcome, layout = table.found
    first = np.arange(len(table.domains)) * len(table.rows) * len(table.columns)
    by = {
        name: x.iloc[layout.domain[first]].reset_index(drop=True) for name, x in layout.by.items()
    }
    design_df, reasons = np.minimum.reduceat(layout.df, first), {}
    found = np.full((3, len(first)), np.nan)
    for domain, (cells, covariance) in enumerate(table.blocks()):
        down, across = cells.sum(axis=1) > 0, cells.sum(axis=0) > 0
        kept = np.outer(down, across).ravel()
        try:
            if design_df[domain] < 1:
                raise SurveyError("no degrees of freedom are left")
            if min(down.sum(), across.sum()) < 2:
                raise SurveyError("each must take at least two values")
            if np.isnan(covariance).any():
                raise SurveyError("the table has no standard errors")
            found[:, domain] = (_wald if method == "wald" else _rao_scott)(
                cells[np.ix_(down, across)], covariance[np.ix_(kept, kept)], design_df[domain]
            )
        except SurveyError as error:
            reasons[domain] = str(error)
    title = f"{_TITLES[method]} of the independence of {' and '.join(table.names)}"
    lines = [*notes.sources(layout, outcome.method), *notes.of_small_domains(layout)]
    about = by, layout.value_labels, lines, layout.column_labels
    return f_test(title, found[0], found[1], found[2], *about), reasons


def _wald(totals: Floats, covariance: Floats, df: float) -> tuple[float, float, float]:
    """Of N_ab − N_a N_b / N, outside the first row and column, with the adjustment of its F."""
    (rows, columns), whole = totals.shape, totals.sum()
    down, across = totals.sum(axis=1) / whole, totals.sum(axis=0) / whole
    terms = (rows - 1) * (columns - 1)
    if df < terms:
        raise SurveyError(
            f"Wald's test has {terms} terms, and the design {df:g} degrees of freedom"
        )
    # The residuals' slopes. They give the residuals too, which are homogeneous.
    slopes = np.kron(*((np.eye(len(x)) - x[:, None])[1:] for x in (down, across)))
    try:
        statistic = adjusted_wald(slopes @ totals.ravel(), slopes @ covariance @ slopes.T, df)
    except SurveyError:
        raise SurveyError("the cells have a singular covariance") from None
    return statistic, terms, df - terms + 1


def _rao_scott(table: Floats, covariance: Floats, df: float) -> tuple[float, float, float]:
    """X²/tr Δ, on d = (tr Δ)²/tr Δ² and d · df. The sample size is a factor of X² and Δ alike."""
    shares, expected = table.ravel(), np.outer(table.sum(axis=1), table.sum(axis=0)).ravel()
    interactions = np.kron(*(np.eye(size)[:, 1:] - 1 / size for size in table.shape))
    weighted = interactions * np.divide(1, shares, out=0 * shares, where=shares != 0)[:, None]
    effects = np.linalg.pinv(weighted.T @ interactions, hermitian=True) @ (
        weighted.T @ covariance @ weighted
    )
    trace = np.trace(effects)
    if not trace > 1e-20:
        raise SurveyError("the table has no sampling variance")
    numerator = trace**2 / (effects * effects.T).sum()
    return ((shares - expected) ** 2 / expected).sum() / trace, numerator, numerator * df
