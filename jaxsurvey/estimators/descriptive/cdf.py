"""The share at or below a point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ...design import Floats
from ...results import Estimate, Layout
from ...rows import Chain, Description, Domains, Row, node_of, select
from ...runtime import Array, bucket, padded
from ...variance import AbstractTotals, Estimation, evaluate, value_of
from ..inputs import WEIGHT_ADVICE, origins, select_numbers, warn_if_distorted
from .moments import Variance


@final
class Cdf(AbstractTotals):
    """The weighted share with y ≤ t.

    An imputed value that moves with the weights has no derivative inside an indicator, so its
    move enters through a kernel: 1{y⁰ ≤ t} − K(t − y⁰)(y − y⁰). That leaves the estimate as it is.
    A value from a normal law needs no kernel: it enters by the normal CDF.

    Reference: Chen, Rao and Sitter (2000), Statistica Sinica 10, 1153-1169, Theorem 3.
    """

    points: Float[Array, "domains columns points"]
    bandwidths: Float[Array, " columns"]

    def terms(self, row: Row) -> jax.Array:
        shares = []
        for k in range(len(self.bandwidths)):
            points = self.points[row.domain, k]
            settled = row.at_design(k)
            share = 1.0 * (settled <= points)
            if node := node_of(row, k):
                share = node.indicator(points)
            elif k in row.settled:
                density = jax.scipy.stats.norm.pdf(points, settled, self.bandwidths[k])
                share -= density * (row.columns[k] - settled)
            shares.append(share)
        return jnp.hstack([*shares, 1.0])

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        return totals[:-1] / totals[-1]


def plan_cdf(domains: Domains, names: Sequence[str], points: Floats) -> Cdf:
    """`points` broadcasts to domains × columns × points."""
    bandwidths = np.array([bandwidth(domains.chain, name) for name in names])
    points = np.broadcast_to(points, (domains.count, len(names), points.shape[-1]))
    return Cdf(padded(points, bucket(domains.count)), bandwidths)


def cdf(chain: Chain, column: object, at: object, by: object, missing: object) -> Estimate:
    names = arguments.names(column, "column", required=True)
    points = arguments.finite_numbers(at, "at").ravel()
    domains = select_numbers(chain, names, by, missing, "A CDF")
    warn_if_distorted(chain, names, "CDF")
    held = np.array([domains.table.column(name).cutoffs(points) for name in names])
    estimator = plan_cdf(domains, names, held)
    task = Estimation(
        domains, domains.view(names), estimator, Description("The CDF", WEIGHT_ADVICE)
    )
    terms = [f"{name} <= {point:.10g}" for name in names for point in points]
    factors = [name for name in names for _ in points]
    return Estimate(
        evaluate(task), Layout.of(domains, f"CDF of {', '.join(names)}", terms, factors)
    )


def bandwidth(chain: Chain, name: str) -> float:
    """sd · n^(−1/5) of the completed item."""
    if not chain.table.moves(name):
        return 1.0
    everyone = select(chain, [name], missing="drop", degree=2)
    estimator = Variance(origins(everyone, [name]), np.ones(1))
    about = Description("The CDF", WEIGHT_ADVICE)
    variance = value_of(Estimation(everyone, everyone.view([name], degree=2), estimator, about))
    return float(np.sqrt(max(variance.item(), 0)) * everyone.n[0] ** -0.2) or 1.0
