"""A user's own function of whole columns and weights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp

from ..engine.chain import About, Chain
from ..engine.domains import select
from ..engine.evaluate import Task, evaluate
from ..engine.listing import write_out
from ..engine.program import AbstractEstimator
from ..engine.solver import Solver
from ..engine.sums import Sums
from ..engine.traced import Traced, trace
from ..results.estimate import Estimate
from ..results.layout import Layout


@final
class _Statistic(AbstractEstimator):
    statistic: Traced
    uses_sums: ClassVar[bool] = False
    defined_when_empty: ClassVar[bool] = True  # If it is not, it gives NaN itself.

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        length = len(sums.rows.weight)
        weight, table = jax.tree.map(lambda x: x[:length], (sums.weight, sums.table))

        def of_domain(domain: jax.Array) -> jax.Array:
            mine = table.domain == domain
            # Each domain gets its own copy of the values that move, so that a NaN derivative
            # in one cannot reach the rows of another.
            moving = {
                name: jnp.where(mine, table.columns[name], settled)
                for name, settled in table.settled.items()
            }
            return self.statistic(table.columns | moving, jnp.where(mine, weight, 0)).ravel()

        return jax.lax.map(jax.checkpoint(of_domain), jnp.arange(sums.view.count))


def estimate(chain: Chain, statistic: Callable[..., Any], by: object, missing: object) -> Estimate:
    def traced(chain: Chain) -> Traced:
        shape = (len(chain.table),)
        return trace(statistic, "statistic", chain.table, shape, column_shape=shape)

    reads = traced(chain).reads
    for place in range(len(chain.table.pools)):
        chain = write_out(chain, lambda table, k=place: table.pools[k].recipients(reads))  # type: ignore[misc]
    domains = select(chain, reads, by, missing)
    final_form = traced(domains.chain)
    about = About("`statistic`", "It gave NaN or an infinite value; check its logs and divisions.")
    task = Task(domains, domains.view(reads), _Statistic(final_form), about)
    return Estimate(evaluate(task), Layout.of(domains, "Estimate", final_form.terms))
