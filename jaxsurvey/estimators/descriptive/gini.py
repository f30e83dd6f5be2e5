"""The Gini index."""

from typing import final

import jax
import jax.numpy as jnp

from ... import _arguments as arguments
from ...results import Estimate, Layout
from ...rows import Chain, Description, Sums, running
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, evaluate
from ..inputs import share_interval
from . import skewness
from .ranks import Ranks, plan_ranks


@final
class _Gini(AbstractEstimator):
    """ΣΣwᵢwⱼ|yᵢ − yⱼ|/2 is each value's total, times the weight below it less that above it."""

    ranks: Ranks

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        weight, amount = self.ranks.totals(sums)
        size, total = weight.sum(axis=1, keepdims=True), amount.sum(axis=1, keepdims=True)
        spread = (amount * (2 * running(weight) - weight - size)).sum(axis=1, keepdims=True)
        return jnp.where(total > 0, spread / (size * total), jnp.nan).reshape(sums.count, -1)


def gini(chain: Chain, column: object, by: object, missing: object) -> Estimate:
    names = arguments.distinct_names(column, "column", required=True)
    domains, view, ranks = plan_ranks(chain, names, by, missing, "Gini index")
    advice = f"The total of {' and of '.join(map(repr, names))} must be positive."
    task = Estimation(domains, view, _Gini(ranks), Description("The Gini index", advice))
    layout = Layout.of(domains, f"Gini index of {', '.join(names)}", names)
    layout = skewness.of_inequality(layout, domains)
    return Estimate(evaluate(task), layout, share_interval(domains, names))
