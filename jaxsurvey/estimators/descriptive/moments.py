"""Ratios, variances and correlations."""

from __future__ import annotations

import itertools
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ... import _arguments as arguments
from ...results import Estimate, Layout, intervals
from ...rows import Chain, Description, Row
from ...runtime import Array
from ...variance import AbstractTotals, Estimation, evaluate
from ..inputs import origins, select_numbers, warn_if_distorted
from . import skewness


@final
class _Ratio(AbstractTotals):
    numerators: int = eqx.field(static=True)  # They come before the denominators.

    def terms(self, row: Row) -> jax.Array:
        return row.vector

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        above, below = jnp.split(totals, [self.numerators])
        return (above[:, None] / below).ravel()


@final
class Variance(AbstractTotals):
    """factor · Σw(y − ȳ)²/Σw."""

    origin: Float[Array, "domains terms"]
    factor: Float[Array, " domains"]

    def terms(self, row: Row) -> jax.Array:
        y = row.vector - self.origin[row.domain]
        return jnp.hstack([y, y**2, 1.0])

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        mean, square = totals[:-1].reshape(2, -1) / totals[-1]
        return self.factor[domain] * (square - mean**2)


@final
class _Correlation(AbstractTotals):
    origin: Float[Array, "domains both"]  # each pair's x, then each pair's y

    def terms(self, row: Row) -> jax.Array:
        x, y = (row.vector - self.origin[row.domain]).reshape(2, -1)
        return jnp.hstack([x, y, x**2, y**2, x * y, 1.0])

    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        x, y, xx, yy, xy = totals[:-1].reshape(5, -1) / totals[-1]
        varies = (xx - x**2 > 1e-13 * xx) & (yy - y**2 > 1e-13 * yy)
        return jnp.where(varies, (xy - x * y) / jnp.sqrt((xx - x**2) * (yy - y**2)), jnp.nan)


def ratio(
    chain: Chain, numerator: object, denominator: object, by: object, missing: object
) -> Estimate:
    above = arguments.names(numerator, "numerator", required=True)
    below = arguments.names(denominator, "denominator", required=True)
    domains = select_numbers(chain, above + below, by, missing, "A ratio", degree=1)
    about = Description(
        "The ratio", f"The total of {' and of '.join(map(repr, below))} must not be 0."
    )
    task = Estimation(domains, domains.view(above + below, degree=1), _Ratio(len(above)), about)
    pairs = list(itertools.product(above, below))
    terms = [f"{a}/{b}" for a, b in pairs]
    layout = Layout.of(domains, "Ratio", terms)
    layout = skewness.of_ratios(layout, domains, dict(zip(terms, pairs, strict=True)))
    return Estimate(evaluate(task), layout)


def variance(chain: Chain, column: object, by: object, missing: object) -> Estimate:
    names = arguments.names(column, "column", required=True)
    domains = select_numbers(chain, names, by, missing, "A variance", degree=2)
    warn_if_distorted(chain, names, "variance")
    factor = domains.n / np.where(domains.n > 1, domains.n - 1, np.nan)
    estimator = Variance(origins(domains, names), factor)
    about = Description("The variance", "It needs at least two rows.")
    task = Estimation(domains, domains.view(names, degree=2), estimator, about)
    layout = Layout.of(domains, f"Variance of {', '.join(names)}", names)
    return Estimate(evaluate(task), skewness.of_variances(layout, domains))


def correlation(chain: Chain, x: object, y: object, by: object, missing: object) -> Estimate:
    xs, ys = arguments.names(x, "x", required=True), arguments.names(y, "y", required=True)
    pairs = list(itertools.product(xs, ys))
    names = tuple(name for side in zip(*pairs, strict=True) for name in side)
    domains = select_numbers(chain, names, by, missing, "A correlation", degree=2)
    warn_if_distorted(chain, names, "correlation")
    about = Description("The correlation", f"Each of {', '.join(map(repr, xs + ys))} must vary.")
    estimator = _Correlation(origins(domains, names))
    task = Estimation(domains, domains.view(names, degree=2), estimator, about)
    terms = [f"{a}, {b}" for a, b in pairs]
    layout = skewness.of_correlations(Layout.of(domains, "Correlation", terms), domains)
    return Estimate(evaluate(task), layout, intervals.correlation)
