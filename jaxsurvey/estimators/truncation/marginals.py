"""The law of a truncated column, fitted by the likelihood Σw log f(x) − Σw log(F(b) − F(a)).

The normal, lognormal and gamma laws all have a density proportional to exp(ηt − τh(t)), with t the
standardized x or log x. Their mass within the limits is found by quadrature in t. Unlike a
difference of CDFs, that keeps its digits however far in a tail the limits lie, and has derivatives
of every order. The likelihood is concave in (η, τ) and goes on past τ = 0, where the law ceases to
exist, so a fit without a maximum ends there instead of running off.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import special

from ..._errors import SurveyError
from ...design import Floats, sum_by
from ...models import Parameters, Traced, explained
from ...rows import Domains, Row, Sums
from ...runtime import Array
from ...solve import Solver, Status, with_gradient
from . import equations

LAWS = {"normal": ("mean", "sd"), "gamma": ("shape", "rate"), "lognormal": ("mu", "sigma")}
# A law 100 times as wide as its sample. No survey is large enough to tell that from τ = 0.
LEAST_PRECISION = 1e-4
_REACH = 200.0  # standard deviations; a log-concave density has nothing left there
_NODES = 320


@final
@dataclasses.dataclass(frozen=True)
class Distribution:
    """Your own law for the truncated column, as JAX functions of one value.

    Args:
        init: Any pytree of starting values. Put a positive parameter on the log scale.
        logpdf: `logpdf(params, x)`, the log density of the untruncated law.
        logcdf: `logcdf(params, x)`. It needs two derivatives in `params`.
        variance: `variance(params)`, of the untruncated law.

    Examples:
        >>> exponential = jsv.Distribution(
        ...     {"log_rate": 0.0},
        ...     lambda p, x: p["log_rate"] - jnp.exp(p["log_rate"]) * x,
        ...     lambda p, x: jnp.log(-jnp.expm1(-jnp.exp(p["log_rate"]) * x)),
        ...     lambda p: jnp.exp(-2 * p["log_rate"]),
        ... )
        >>> truncated = jsv.Truncated(upper=3, marginal=exponential)
    """

    init: Any
    logpdf: Callable[[Any, Any], Any]
    logcdf: Callable[[Any, Any], Any]
    variance: Callable[[Any], Any]

    def __post_init__(self) -> None:
        for name in ("logpdf", "logcdf", "variance"):
            if not callable(function := getattr(self, name)):
                raise SurveyError(f"`{name}` must be a function, not {function!r:.60}.")


class AbstractLaw(eqx.Module):
    """The law of x in each domain, with cuts between its limits. Parameters are domains × p."""

    has_fixed_terms: ClassVar[bool] = False  # as for an estimator

    @abc.abstractmethod
    def fit(self, sums: Sums, solver: Solver) -> jax.Array: ...

    @abc.abstractmethod
    def log_masses(self, params: jax.Array) -> jax.Array:
        """From the lower limit to each cut and then to the upper limit, but for a common term."""

    @abc.abstractmethod
    def shown(self, params: jax.Array) -> jax.Array:
        """The parameters as the user knows them."""

    @abc.abstractmethod
    def variance(self, params: jax.Array) -> jax.Array:
        """Of the untruncated law."""


@final
class _BuiltIn(AbstractLaw):
    centre: Float[Array, " domains"]
    scale: Float[Array, " domains"]
    nodes: Float[Array, "domains cuts nodes"]
    log_weights: Float[Array, "domains cuts nodes"]
    name: str = eqx.field(static=True)
    has_fixed_terms: ClassVar[bool] = True

    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        def terms(row: Row) -> jax.Array:
            x, scale = row.columns[0], self.scale[row.domain]
            t = ((x if self.name == "normal" else jnp.log(x)) - self.centre[row.domain]) / scale
            return jnp.array([1.0, t, -self._bend(t, scale)])

        totals = sums.total(terms)
        means = totals[:, 1:] / totals[:, :1]
        whole = dataclasses.replace(
            self, nodes=self.nodes[:, -1:], log_weights=self.log_weights[:, -1:]
        )

        def loglik(p: jax.Array) -> jax.Array:
            """The mean over the rows, since the log density is linear in these terms."""
            return equations.truncated_loglik((p * means).sum(axis=1), whole.log_masses(p)[:, 0])

        start = jnp.tile(jnp.array([0.0, 1.0]), (len(means), 1))
        params = solver.maximum(with_gradient(loglik), start)
        exists = params[:, 1] > LEAST_PRECISION
        if self.name == "gamma":
            exists &= self.shown(params)[:, 0] > 0
        solver.report(jnp.where(exists, Status.OK, Status.NOT_CONVERGED))
        return params

    def log_masses(self, params: jax.Array) -> jax.Array:
        tilt, precision = params.T[..., None, None]
        bend = self._bend(self.nodes, self.scale[:, None, None])
        return jax.nn.logsumexp(self.log_weights + tilt * self.nodes - precision * bend, axis=2)

    def shown(self, params: jax.Array) -> jax.Array:
        tilt, precision = params.T
        if self.name == "gamma":
            rate = precision / self.scale**2
            return jnp.column_stack([tilt / self.scale + rate, rate * jnp.exp(-self.centre)])
        mean = self.centre + self.scale * tilt / precision
        return jnp.column_stack([mean, self.scale / jnp.sqrt(precision)])

    def variance(self, params: jax.Array) -> jax.Array:
        first, second = self.shown(params).T
        if self.name == "gamma":
            return first / second**2
        if self.name == "lognormal":
            return jnp.expm1(second**2) * jnp.exp(2 * first + second**2)
        return second**2

    def _bend(self, t: Array, scale: Array) -> Array:
        """h(t). The gamma's is near t²/2 too, so that (0, 1) is a good start for each law."""
        if self.name == "gamma":
            return (jnp.expm1(scale * t) - scale * t) / scale**2
        return t**2 / 2


@final
class _Own(AbstractLaw):
    logpdf: Traced
    logcdf: Traced
    own_variance: Traced
    start: Float[Array, " p"]
    lower: Float[Array, ""] | None
    upper: Float[Array, ""] | None
    cuts: Float[Array, "domains cuts"]

    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        size = sums.total(lambda row: jnp.ones(()))
        whole = dataclasses.replace(self, cuts=self.cuts[:, :0])

        def climb(params: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, slope = sums.climb(lambda p, row: self.logpdf(row.columns, p).sum(), params)
            # What the limits add is the same for every row.
            added, added_slope = with_gradient(
                lambda p: equations.truncated_loglik(jnp.zeros(()), whole.log_masses(p)[:, 0])
            )(params)
            return value + size * added, slope + size[:, None] * added_slope

        return solver.maximum(climb, jnp.tile(self.start, (len(size), 1)))

    def log_masses(self, params: jax.Array) -> jax.Array:
        def one(own: jax.Array, cuts: jax.Array) -> jax.Array:
            def logcdf(x: Array) -> jax.Array:
                return self.logcdf({0: x}, own).reshape(())

            top = 0.0 if self.upper is None else logcdf(self.upper)
            below = jnp.append(jax.vmap(logcdf)(cuts), top)
            return (
                below if self.lower is None else equations.log_difference(below, logcdf(self.lower))
            )

        return jax.vmap(one)(params, jnp.asarray(self.cuts))

    def shown(self, params: jax.Array) -> jax.Array:
        return params

    def variance(self, params: jax.Array) -> jax.Array:
        return jax.vmap(lambda own: self.own_variance({}, own).reshape(()))(params)


def plan_law(
    marginal: str | Distribution,
    domains: Domains,
    x: str,
    limits: tuple[float, float],
    cuts: Floats | None = None,
) -> tuple[AbstractLaw, list[str]]:
    """The law of `x` and its parameters' names. An absent limit is infinite."""
    cuts = np.zeros((domains.count, 0)) if cuts is None else cuts
    if isinstance(marginal, Distribution):
        return _plan_own(marginal, domains, x, limits, cuts)
    values = domains.table.column(x).values[domains.visible]
    ends = np.column_stack([np.full(len(cuts), limits[0]), cuts, np.full(len(cuts), limits[1])])
    centre, scale = mean_and_sd(domains, np.log(values) if marginal != "normal" else values)
    if marginal != "normal":
        ends = np.log(ends, out=np.full(ends.shape, -np.inf), where=ends > 0)
    if marginal == "gamma":
        # log(mean x) − mean(log x) is about 1/(2·shape) for a large shape, and 1/shape for a small.
        mean_log, centre = centre, np.log(mean_and_sd(domains, values)[0])
        gap = np.maximum(centre - mean_log, 0)
        scale = np.sqrt(gap * (2 + gap))
        ends = np.minimum(ends, centre[:, None] + 50)  # Keeps exp(log x) finite at every node.
    scale = np.where(scale > 0, scale, 1)
    # However wide the gamma is in log x, it falls off within about a unit on the right.
    finest = np.minimum(1, 1 / scale) if marginal == "gamma" else np.ones(len(scale))
    ends = (ends - centre[:, None]) / scale[:, None]
    nodes, log_weights = _quadrature(ends[:, :1], ends[:, 1:], finest[:, None])
    return _BuiltIn(centre, scale, nodes, log_weights, marginal), list(LAWS[marginal])


def _plan_own(
    law: Distribution, domains: Domains, x: str, limits: tuple[float, float], cuts: Floats
) -> tuple[AbstractLaw, list[str]]:
    parameters, table = Parameters.of(law.init), domains.table
    logpdf = parameters.trace_scalar(lambda p, row: law.logpdf(p, row[x]), "logpdf", table)
    logcdf = parameters.trace_scalar(lambda p, row: law.logcdf(p, row[x]), "logcdf", table)
    variance = parameters.trace_scalar(lambda p, _: law.variance(p), "variance", table)
    with explained("logcdf"):  # Some of JAX's own CDFs have one derivative and no second.
        jax.eval_shape(jax.hessian(logcdf, argnums=1), {x: np.ones(())}, parameters.start)
    lower, upper = (np.array(limit) if np.isfinite(limit) else None for limit in limits)
    return _Own(logpdf, logcdf, variance, parameters.start, lower, upper, cuts), parameters.names


def mean_and_sd(domains: Domains, values: Floats) -> tuple[Floats, Floats]:
    """In each domain, of a value for each visible row. A constant has an SD of exactly 0."""
    domain, weight = domains.domain[domains.visible], abs(domains.table.weight[domains.visible])
    share = weight / sum_by(domain, weight, domains.count)[domain]
    origin = np.empty(domains.count)
    origin[domain] = values
    mean = origin + sum_by(domain, share * (values - origin[domain]), domains.count)
    return mean, np.sqrt(sum_by(domain, share * (values - mean[domain]) ** 2, domains.count))


def standard_normal_moments(lower: float, upper: float) -> tuple[float, float]:
    """The mean and variance of N(0, 1) within limits.

    >>> print(np.round(standard_normal_moments(-np.inf, 0), 4))  # −√(2/π) and 1 − 2/π
    [-0.7979  0.3634]
    """
    peak = min(max(0.0, lower), upper)
    scale = 1 / max(1.0, abs(peak))
    nodes, log_weights = _quadrature(*np.array([(lower - peak) / scale, (upper - peak) / scale, 1]))
    offset = scale * nodes
    chance = special.softmax(log_weights - peak * offset - offset**2 / 2)
    shift = float(chance @ offset)
    return peak + shift, float(chance @ (offset - shift) ** 2)


def _quadrature(low: Floats, high: Floats, finest: Floats) -> tuple[Floats, Floats]:
    """Nodes and log weights for a density of about unit width near 0, along a new last axis.

    They are Gauss and Legendre's in asinh(t): dense near 0, and sparse in the tails.
    """
    points, weights = _legendre()
    unit = 2 * finest[..., None]
    first, last = (np.arcsinh(np.clip(t, -_REACH, _REACH)[..., None] / unit) for t in (low, high))
    half = np.maximum((last - first) / 2, 1e-100)
    s = first + half * (1 + points)
    return unit * np.sinh(s), np.log(weights * half * unit * np.cosh(s))


@functools.cache
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_NODES)
