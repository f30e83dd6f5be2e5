"""The test of independence in a two-way table.

Reference: Rao and Scott (1984), Annals of Statistics 12, 46-60: the second-order correction.
"""

from __future__ import annotations

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import SurveyError, warn
from ..._limits import require_within
from ...design.codes import Floats
from ...results.hypothesis import Test, f_test
from ...results.layout import Layout
from ...rows.chain import Chain, Description
from ...rows.domains import select
from ...rows.row import Row
from ...runtime.arrays import Array
from ...variance.evaluate import Estimation, evaluate
from ...variance.program import AbstractTotals
from ..inputs import WEIGHT_ADVICE
from ..pooling import Found, pooled_outcome


@final
class _CellShares(AbstractTotals):
    down: Float[Array, " a"]
    across: Float[Array, " b"]

    def terms(self, row: Row) -> jax.Array:
        a, b = row.vector
        return jnp.outer(1.0 * (a == self.down), b == self.across).ravel()

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals / totals.sum()


def chisq(chain: Chain, a: object, b: object, by: object, missing: object) -> Test:
    """After multiple imputation, this tests the pooled table with its pooled covariance."""
    names = arguments.name(a, "a"), arguments.name(b, "b")
    shares, layout = pooled_outcome(chain, lambda one: _cell_shares(one, names, by, missing))
    present, first = np.unique(layout.domain, return_index=True)
    labels = {name: x.iloc[present].reset_index(drop=True) for name, x in layout.by.items()}
    tables = shares.value.reshape(len(present), len(set(layout.factors)), -1)
    design_df = np.minimum.reduceat(layout.df, first)
    found = np.full((2, len(present)), np.nan)
    covariance, cells = shares.covariance(diagonal=False), tables[0].size
    for domain, table in enumerate(tables):
        own = slice(domain * cells, (domain + 1) * cells)
        try:
            if design_df[domain] < 1:
                raise SurveyError("no degrees of freedom are left")
            found[:, domain] = _rao_scott(table, covariance[own, own])
        except SurveyError as error:
            message = f"{names[0]!r} and {names[1]!r} cannot be tested: {error}."
            if not labels:
                raise SurveyError(f"{message} Use other columns or a wider domain.") from None
            where = ", ".join(f"{name}={x.iloc[domain]}" for name, x in labels.items())
            warn(f"In the domain ({where}), {message}")
    statistic, df = found
    title = f"Rao-Scott F test of the independence of {names[0]} and {names[1]}"
    return f_test(title, statistic, df, df * design_df, labels, layout.value_labels)


def _cell_shares(chain: Chain, names: tuple[str, str], by: object, missing: object) -> Found:
    domains = select(chain, names, by, missing, classes=names)
    (down, rows), (across, columns) = map(domains.levels, names)
    advice = f"Each cell of the table is one: merge levels of {names[0]!r} or {names[1]!r}."
    require_within("model_columns", len(rows) * len(columns), advice)
    estimator = _CellShares(down, across)
    task = Estimation(
        domains, domains.view(names), estimator, Description("The table", WEIGHT_ADVICE)
    )
    terms = [f"{names[0]}={row}, {names[1]}={column}" for row in rows for column in columns]
    factors = [str(row) for row in range(len(rows)) for _ in columns]
    return Found(evaluate(task), Layout.of(domains, "Shares", terms, factors))


def _rao_scott(table: Floats, covariance: Floats) -> tuple[float, float]:
    """X²/tr Δ and (tr Δ)²/tr Δ². The sample size is a factor of X² and Δ alike, so it cancels."""
    down, across = table.sum(axis=1), table.sum(axis=0)
    sizes = [int((margin > 0).sum()) for margin in (down, across)]
    if min(sizes) < 2:
        raise SurveyError("each must take at least two values")
    kept = np.outer(down > 0, across > 0).ravel()
    shares, expected = table.ravel()[kept], np.outer(down, across).ravel()[kept]
    interactions = np.kron(*(np.eye(size)[:, 1:] - 1 / size for size in sizes))
    weighted = interactions * np.divide(1, shares, out=0 * shares, where=shares != 0)[:, None]
    effects = np.linalg.pinv(weighted.T @ interactions, hermitian=True) @ (
        weighted.T @ covariance[np.ix_(kept, kept)] @ weighted
    )
    trace = np.trace(effects)
    if not trace > 1e-20:
        raise SurveyError("the table has no sampling variance")
    return ((shares - expected) ** 2 / expected).sum() / trace, trace**2 / (
        effects * effects.T
    ).sum()
