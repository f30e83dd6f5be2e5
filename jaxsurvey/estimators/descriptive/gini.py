"""The Gini index."""

from typing import final

import jax
import jax.numpy as jnp

from ... import _arguments as arguments
from ...results import Estimate, Layout
from ...rows import Chain, Description, Sums, running
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, evaluate
from ..inputs import select_numbers, warn_if_distorted


@final
class _Gini(AbstractEstimator):
    """ΣΣwᵢwⱼ|yᵢ − yⱼ|/2 is each value's total, times the weight below it less that above it."""

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        weight, amount = sums.by_key(lambda row: (1.0, row.columns[0]))
        size, total = weight.sum(axis=1, keepdims=True), amount.sum(axis=1, keepdims=True)
        spread = (amount * (2 * running(weight) - weight - size)).sum(axis=1, keepdims=True)
        return jnp.where(total > 0, spread / (size * total), jnp.nan)


def gini(chain: Chain, column: object, by: object, missing: object) -> Estimate:
    name = arguments.name(column, "column")
    domains = select_numbers(chain, [name], by, missing, "A Gini index", key=name)
    warn_if_distorted(chain, [name], "Gini index")
    about = Description("The Gini index", f"The total of {name!r} must be positive.")
    outcome = evaluate(Estimation(domains, domains.view([name]), _Gini(), about))
    return Estimate(outcome, Layout.of(domains, f"Gini index of {name}", [name]))
