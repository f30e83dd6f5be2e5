"""The test that a truncated column follows the law that was fitted to it.

It is Wald's, of the observed less the fitted shares of some bins. Their variance is the design's
and is taken through the fit, so no degree of freedom is lost to the law's parameters.
"""

from __future__ import annotations

import dataclasses
import numbers
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import SurveyError, counted
from ..._limits import require_within
from ...design import Floats, ranks, rows_by_domain, sum_by
from ...results import Test, misfit_test
from ...rows import Sums
from ...runtime import Array, float64
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, evaluate
from .marginals import AbstractLaw, Distribution, plan_law


@final
class _Misfit(AbstractEstimator):
    """The observed less the fitted CDF at each cut, which tests the same as the bins' shares."""

    law: AbstractLaw
    cuts: Float[Array, "domains cuts"]

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        below = sums.total(lambda row: jnp.append(row.columns[0] <= self.cuts[row.domain], 1.0))
        masses = self.law.log_masses(self.law.fit(sums, solver))
        return (below / below[:, -1:] - jnp.exp(masses - masses[:, -1:]))[:, :-1]


@dataclasses.dataclass(frozen=True)
class GoodnessOfFit:
    """`goodness_of_fit(bins)` tests the fitted law of x, in each domain.

    `bins` is a number of bins of about equal weight, or their edges. A bin holds its upper edge,
    and the first and last reach to the limits.
    """

    task: Estimation = dataclasses.field(repr=False)  # the correlation's
    marginal: str | Distribution
    column: str
    limits: tuple[float, float]

    @float64()
    def __call__(self, bins: Any = 5) -> Test:
        domains, x = self.task.domains, self.column
        edges = None if isinstance(bins, numbers.Real) else self._inner_edges(bins)
        count = arguments.whole_number(bins, "bins", 2) if edges is None else len(edges) + 1
        require_within("model_columns", count, "Use fewer `bins`.")
        cuts, refused = np.empty((domains.count, count - 1)), dict(self.task.refused)
        values, weight = domains.table.column(x).values, abs(domains.table.weight)
        groups = rows_by_domain(domains.domain, domains.count, domains.visible)
        for domain, rows in enumerate(groups):
            cuts[domain] = _even_cuts(values[rows], weight[rows], count) if edges is None else edges
            empty = count - len(np.unique(np.searchsorted(cuts[domain], values[rows])))
            if empty:
                message = f"{x!r} has no value in {empty} of the {count} bins. Use fewer `bins`."
                refused.setdefault(domain, SurveyError(message))
            elif count > domains.df[domain] + 1:
                message = (
                    f"A test of {count} bins needs {counted(count - 1, 'degree')} of freedom, and "
                    f"the design has {domains.df[domain]:g}. Use fewer `bins`."
                )
                refused.setdefault(domain, SurveyError(message))
        estimator = _Misfit(plan_law(self.marginal, domains, x, self.limits, cuts)[0], cuts)
        misfit = evaluate(dataclasses.replace(self.task, estimator=estimator, refused=refused))
        return misfit_test(f"Goodness of fit of the law of {x}, in {count} bins", misfit, domains)

    def _inner_edges(self, bins: Any) -> Floats:
        try:
            edges = np.array(bins, dtype=np.float64)
        except (TypeError, ValueError):
            edges = np.zeros(())
        if edges.ndim != 1 or np.isnan(edges).any() or (edges[1:] <= edges[:-1]).any():
            raise SurveyError(f"`bins` must be a number, or edges that rise, not {bins!r:.60}.")
        lower, upper = self.limits
        if self.marginal in ("gamma", "lognormal"):
            lower = max(lower, 0)
        edges = edges[(edges > lower) & (edges < upper)]
        if not len(edges):
            raise SurveyError(f"`bins` has no edge between {lower:g} and {upper:g}. Add one.")
        return edges


def _even_cuts(values: Floats, weight: Floats, bins: int) -> Floats:
    """Cuts near the quantiles. They lie halfway between two values, as rounded data needs."""
    code, distinct = ranks(values)
    if len(distinct) < 2:
        return np.full(bins - 1, distinct[0])
    below = np.cumsum(sum_by(code, weight, len(distinct)))[:-1] / weight.sum()
    nearest = np.searchsorted((below[1:] + below[:-1]) / 2, np.arange(1, bins) / bins)
    return (distinct[nearest] + distinct[nearest + 1]) / 2
