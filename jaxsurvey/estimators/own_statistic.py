"""A user's own function of whole columns and weights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp

from ..models import Traced, trace
from ..results import Estimate, Layout
from ..rows import Chain, Description, Sums, select
from ..solve import Solver
from ..variance import AbstractEstimator, Estimation, evaluate
from .inputs import warn_of_codes


@final
class _Statistic(AbstractEstimator):
    statistic: Traced
    defined_when_empty: ClassVar[bool] = True  # If it is not, it gives NaN itself.

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        weight, table = sums.columns()

        def of_domain(domain: jax.Array) -> jax.Array:
            mine = table.domain == domain
            # Each domain gets its own copy of the values that move, so that a NaN derivative
            # in one cannot reach the rows of another.
            moving = {
                name: jnp.where(mine, table.columns[name], settled)
                for name, settled in table.settled.items()
            }
            return self.statistic(table.columns | moving, jnp.where(mine, weight, 0)).ravel()

        return jax.lax.map(jax.checkpoint(of_domain), jnp.arange(sums.count))


def estimate(chain: Chain, statistic: Callable[..., Any], by: object, missing: object) -> Estimate:
    def traced(chain: Chain) -> Traced:
        shape = (len(chain.table),)
        return trace(statistic, "statistic", chain.table, shape, column_shape=shape)

    reads = traced(chain).reads
    domains = select(chain, reads, by, missing, whole=True)
    warn_of_codes(domains, reads)
    final_form = traced(domains.chain)
    about = Description(
        "`statistic`", "It gave NaN or an infinite value; check its logs and divisions."
    )
    task = Estimation(domains, domains.view(reads), _Statistic(final_form), about)
    return Estimate(evaluate(task), Layout.of(domains, "Estimate", final_form.terms))
