"""The equations of a correlation from a truncated sample.

Reference: Im (2015), a doctoral thesis at Iowa State University, chapter 3, whose equation numbers
these are.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy import special

from ...runtime import Array

# JAX's default of three terms leaves a step of 4e-9 where the series takes over, at −20.
_log_ndtr = partial(special.log_ndtr, series_order=7)


def truncated_loglik(
    log_density: Array, log_below_upper: Array | float = 0.0, log_below_lower: Array | None = None
) -> jax.Array:
    """A unit's term of (3.5), log f(x) − log(F(upper) − F(lower)), for any law.

    Args:
        log_density: log f(x).
        log_below_upper: log F(upper); 0 where there is no upper limit.
        log_below_lower: log F(lower), if there is a lower limit.

    Examples:
        >>> print(jnp.exp(jsv.equations.truncated_loglik(jnp.log(0.25), jnp.log(0.5))))
        0.5
    """
    if log_below_lower is None:
        return jnp.subtract(log_density, log_below_upper)
    return -log_difference(jnp.asarray(log_below_upper), log_below_lower) + log_density


def truncated_normal_loglik(
    x: Array, mean: Array, sd: Array, lower: Array | None = None, upper: Array | None = None
) -> jax.Array:
    """(3.5) for a normal law, with its digits kept far in a tail. Give one limit or both.

    With a mean that is linear in y, it is a unit's term of (3.11).

    Examples:
        >>> print(jnp.exp(jsv.equations.truncated_normal_loglik(0.0, 0.0, 1.0, upper=0.0)).round(1))
        0.8
    """
    log_density = -(((x - mean) / sd) ** 2 + jnp.log(2 * jnp.pi)) / 2 - jnp.log(sd)
    ends = (jnp.array([limit for limit in (lower, upper) if limit is not None]) - mean) / sd
    if len(ends) == 1:
        return truncated_loglik(log_density, _log_ndtr(ends[0] if lower is None else -ends[0]))
    # Reflected into the lower tail, where Φ keeps its digits.
    low, high = _log_ndtr(jnp.where(ends.sum() > 0, -ends[::-1], ends))
    return truncated_loglik(log_density, high, low)


def skew_normal_loglik(y: Array, location: Array, scale: Array, shape: Array) -> jax.Array:
    """The log of 2φ(z)Φ(λz)/σ of section 3.4, with z = (y − location)/σ and λ the `shape`.

    It is the law of y where x is sampled above its mean, and then ρ = λ/√(1 + λ²).

    Examples:
        >>> print(jnp.exp(jsv.equations.skew_normal_loglik(0.0, 0.0, 1.0, 3.0)).round(1))
        0.4
    """
    z = (y - location) / scale
    return _log_ndtr(shape * z) - (z**2 + jnp.log(jnp.pi / 2)) / 2 - jnp.log(scale)


def untruncated_correlation(r: Array, ratio: Array) -> jax.Array:
    """ρ of (3.12), from the sample's correlation r and its `ratio` of the variance of x.

    Examples:
        >>> print(jsv.equations.untruncated_correlation(0.5, 1 / 3).round(2))
        0.71
    """
    return jnp.divide(r, jnp.sqrt(r**2 + ratio * jnp.maximum(1 - r**2, 0)))


def log_difference(larger: Array, smaller: Array) -> jax.Array:
    """log(exp(larger) − exp(smaller))."""
    return jnp.log(-jnp.expm1(smaller - larger)) + larger
