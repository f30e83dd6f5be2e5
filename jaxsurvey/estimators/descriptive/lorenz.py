"""The Lorenz curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ..._errors import SurveyError
from ...design import Floats
from ...results import Curve, Estimate, Graph, Layout, with_whole_curve
from ...rows import Chain, Description, Sums, running
from ...runtime import Array, divide
from ...solve import Solver
from ...variance import AbstractEstimator, Estimation, evaluate
from ..inputs import share_interval
from ..pooling import pooled
from . import skewness
from .quantile import SLACK
from .ranks import Ranks, plan_ranks

_DRAWN = np.r_[0:90:2, 90:101] / 100  # The curve bends most at the top.


@final
class _Lorenz(AbstractEstimator):
    """The total up to the quantile, less the part of its own amount that lies past the share."""

    ranks: Ranks
    shares: Float[Array, " points"]

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        weight, amount = self.ranks.totals(sums)
        reached, held = running(weight), running(amount)
        size, total = reached[:, -1:], held[:, -1:]
        # Negative weights can make the running weight fall again. Its first crossing counts.
        highest = jax.lax.cummax(jax.lax.stop_gradient(reached), axis=1)
        key = jax.vmap(jnp.searchsorted)(highest, (self.shares - SLACK) * size)
        weight, amount, reached, held = (
            jnp.take_along_axis(x, key, axis=1) for x in (weight, amount, reached, held)
        )
        share = (held - (reached - self.shares * size) * divide(amount, weight)) / total
        share = jnp.where(self.shares % 1 == 0, self.shares, share)
        return jnp.where((total > 0) & (size > 0), share, jnp.nan).reshape(sums.count, -1)


def lorenz(chain: Chain, column: object, at: object, by: object, missing: object) -> Curve:
    names = arguments.distinct_names(column, "column", required=True)
    by = arguments.distinct_names(by, "by")
    wanted = arguments.finite_numbers(at, "at").ravel()
    if ((wanted < 0) | (wanted > 1)).any():
        raise SurveyError(f"`at` must lie from 0 to 1, such as 0.2 for a fifth, not {at!r:.60}.")

    def at_shares(shares: Floats) -> Estimate:
        return pooled(chain, lambda one: _lorenz(one, names, shares, by, missing))

    return with_whole_curve(at_shares, wanted)


def _lorenz(
    chain: Chain, names: Sequence[str], shares: Floats, by: object, missing: object
) -> Curve:
    domains, view, ranks = plan_ranks(chain, names, by, missing, "Lorenz curve")
    advice = f"The total of {' and of '.join(map(repr, names))} must be positive."
    about = Description("The Lorenz curve", advice)
    outcome = evaluate(Estimation(domains, view, _Lorenz(ranks, shares), about))
    terms = [f"{name} L({share:.10g})" for name in names for share in shares]
    factors = [name for name in names for _ in shares]
    layout = Layout.of(domains, f"Lorenz curve of {', '.join(names)}", terms, factors)
    layout = skewness.of_inequality(layout, domains)
    graph = Graph(_DRAWN.copy, "Share of the population, from the lowest", "Share of the total")
    return Curve(outcome, layout, share_interval(domains, names), graph)
