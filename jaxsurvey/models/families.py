"""The families of regression models, for `glm` and for every method that fits one."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import special
from scipy import special as host

from .. import _arguments as arguments
from .._errors import SurveyError
from ..design import Bools, Floats

_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi)) / 2


class Link(NamedTuple):
    function: Callable[[Floats], Floats]  # on the host, for starts
    mean: Callable[[jax.Array], jax.Array]
    log_mean: Callable[[jax.Array], jax.Array]
    log_complement: Callable[[jax.Array], jax.Array]  # log(1 − mean)


class Drawn(NamedTuple):
    value: Floats
    log_density: Floats


def normal_quantile(u: Floats, mean: Floats, sd: Floats) -> Drawn:
    z = host.ndtri(u)
    return Drawn(mean + sd * z, -z * z / 2 - (np.log(sd) + _LOG_ROOT_TWO_PI))


def _level_quantile(u: Floats, below: Floats) -> Drawn:
    """`below` holds P(Y ≤ k) for all levels but the last."""
    level = (u[..., None] > below).sum(axis=-1)
    chances = np.diff(below, prepend=0.0, append=1.0)
    chances = np.broadcast_to(chances, (*level.shape, chances.shape[-1]))
    return Drawn(level * 1.0, np.log(np.take_along_axis(chances, level[..., None], -1)[..., 0]))


def _plain(function: Callable[[Floats], Floats], mean: Callable[[jax.Array], jax.Array]) -> Link:
    return Link(function, mean, lambda x: jnp.log(mean(x)), lambda x: jnp.log1p(-mean(x)))


def _log_one_minus_exp(x: jax.Array) -> jax.Array:
    return jnp.log(-jnp.expm1(x))


@jax.custom_jvp
def softplus(x: jax.Array) -> jax.Array:
    """log(1 + eˣ). Its derivative needs one exponential, where JAX's own takes three."""
    return jnp.maximum(x, 0) + jnp.log1p(jnp.exp(-abs(x)))


softplus.defjvps(lambda tangent, _, x: tangent * jax.nn.sigmoid(x))

LINKS = {
    "identity": _plain(np.asarray, jnp.asarray),
    "inverse": _plain(np.reciprocal, jnp.reciprocal),
    "log": Link(np.log, jnp.exp, jnp.asarray, _log_one_minus_exp),
    "logit": Link(host.logit, jax.nn.sigmoid, lambda x: -softplus(-x), lambda x: -softplus(x)),
    "probit": Link(host.ndtri, special.ndtr, special.log_ndtr, lambda x: special.log_ndtr(-x)),
    "cloglog": Link(
        lambda p: np.log(-np.log1p(-p)),
        lambda x: -jnp.expm1(-jnp.exp(x)),
        lambda x: _log_one_minus_exp(-jnp.exp(x)),
        lambda x: -jnp.exp(x),
    ),
}
# The means again, for draws, which are made on the host.
_HOST_MEANS: dict[str, Callable[[Floats], Floats]] = {
    "identity": np.asarray,
    "inverse": np.reciprocal,
    "log": np.exp,
    "logit": host.expit,
    "probit": host.ndtr,
    "cloglog": lambda x: -np.expm1(-np.exp(x)),
}


@dataclasses.dataclass(frozen=True)
class AbstractFamily(abc.ABC):
    """One row's log-likelihood, given its linear predictor η.

    η is a vector for the families with `levels`: the logits against the first level, or the
    cut points less xβ. It is a number for the others.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the canonical one first
    support: ClassVar[str] = "be numbers"
    has_levels: ClassVar[bool] = False
    has_sigma: ClassVar[bool] = False  # σ is the square root of the dispersion
    is_discrete: ClassVar[bool] = False  # its values can be listed

    link_name: str

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @abc.abstractmethod
    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        """At a dispersion of 1, less the terms without η."""

    @abc.abstractmethod
    def admits(self, y: Floats) -> Bools:
        """Which responses are possible."""

    @abc.abstractmethod
    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        """With every term, so that it integrates to 1 over `y`."""

    @abc.abstractmethod
    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        """The inverse CDF at `u`, on the host. The arguments broadcast, but for η's levels."""


@final
class Gaussian(AbstractFamily):
    name = "gaussian"
    links = ("identity", "log", "inverse")
    has_sigma = True

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        return -((y - self.link.mean(eta)) ** 2) / 2

    def admits(self, y: Floats) -> Bools:
        return np.isfinite(y)

    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        return self.loglik(y, eta) * jnp.exp(-2 * log_sigma) - (log_sigma + _LOG_ROOT_TWO_PI)

    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        return normal_quantile(u, _HOST_MEANS[self.link_name](eta), sigma)


@final
class Binomial(AbstractFamily):
    name = "binomial"
    links = ("logit", "probit", "cloglog", "log", "identity")
    support = "lie from 0 to 1, or be text with two levels"
    is_discrete = True

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        if self.link_name == "logit":
            return y * eta - softplus(eta)
        return y * self.link.log_mean(eta) + (1 - y) * self.link.log_complement(eta)

    def admits(self, y: Floats) -> Bools:
        return (y >= 0) & (y <= 1)

    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        return self.loglik(y, eta)

    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        return _level_quantile(u, 1 - _HOST_MEANS[self.link_name](eta)[..., None])


@final
class Poisson(AbstractFamily):
    name = "poisson"
    links = ("log", "identity")
    support = "be at least 0"

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        return y * self.link.log_mean(eta) - self.link.mean(eta)

    def admits(self, y: Floats) -> Bools:
        return y >= 0

    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        return self.loglik(y, eta) - special.gammaln(y + 1)

    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        mean, z = _HOST_MEANS[self.link_name](eta), host.ndtri(u)
        u, mean = np.broadcast_arrays(u, mean)
        # Cornish and Fisher's approximation is nearly always right, and is then walked home.
        y = np.maximum(np.round(mean + np.sqrt(mean) * z + np.minimum(mean, 1) * (z**2 - 1) / 6), 0)
        wrong = np.isfinite(y) & (mean < 2**50)
        while wrong.any():
            at, point, rate = y[wrong], u[wrong], mean[wrong]
            move = 1.0 * (host.pdtr(at, rate) < point) - (host.pdtr(at - 1, rate) >= point)
            y[wrong] += move
            wrong[wrong.copy()] = move != 0
        return Drawn(y, host.xlogy(y, mean) - mean - host.gammaln(y + 1))


@final
class Gamma(AbstractFamily):
    """σ is the coefficient of variation, so the shape is 1/σ²."""

    name = "gamma"
    links = ("inverse", "log", "identity")
    support = "be positive"
    has_sigma = True

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        return -y / self.link.mean(eta) - self.link.log_mean(eta)

    def admits(self, y: Floats) -> Bools:
        return y > 0

    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        shape = jnp.exp(-2 * log_sigma)
        kernel = shape * (self.loglik(y, eta) - 2 * log_sigma) + (shape - 1) * jnp.log(y)
        return kernel - special.gammaln(shape)

    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        shape, scale = sigma**-2, _HOST_MEANS[self.link_name](eta) * sigma**2
        z = np.maximum(host.gammaincinv(shape, u), 1e-200)  # A small shape can underflow to 0.
        return Drawn(z * scale, (shape - 1) * np.log(z) - z - host.gammaln(shape) - np.log(scale))


@final
class Multinomial(AbstractFamily):
    """`y` is a level's position, and η holds the logits of the levels after the first."""

    name = "multinomial"
    links = ("logit",)
    has_levels = is_discrete = True

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        logits = jnp.append(0.0, eta)
        return jnp.where(jnp.arange(len(logits)) == y, logits, 0).sum() - special.logsumexp(logits)

    def admits(self, y: Floats) -> Bools:
        return y >= 0

    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        return self.loglik(y, eta)

    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        chances = host.softmax(np.insert(eta, 0, 0.0, axis=-1), axis=-1)
        return _level_quantile(u, np.cumsum(chances, axis=-1)[..., :-1])


@final
class Ordinal(AbstractFamily):
    """`y` is a level's position, and link P(Y ≤ k) = ηₖ."""

    name = "ordinal"
    links = ("logit", "probit", "cloglog")
    has_levels = is_discrete = True

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        place = jnp.arange(len(eta))
        upper, lower = (jnp.where(place == k, eta, 0).sum() for k in (y, y - 1))
        first, last = y == 0, y == len(eta)
        # The end levels get a stand-in for the limit they lack, to keep the gradient finite.
        upper, lower = jnp.where(last, lower + 1, upper), jnp.where(first, upper - 1, lower)
        below, above = self.link.log_mean, self.link.log_complement
        # A difference of two small numbers keeps more digits than one of two near 1.
        high = lower + upper > 0
        larger = jnp.where(high, above(lower), below(upper))
        smaller = jnp.where(high, above(upper), below(lower))
        between = larger + _log_one_minus_exp(smaller - larger)
        return jnp.where(first, below(upper), jnp.where(last, above(lower), between))

    def admits(self, y: Floats) -> Bools:
        return y >= 0

    def log_density(self, y: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        return self.loglik(y, eta)

    def quantile(self, u: Floats, eta: Floats, sigma: Floats) -> Drawn:
        return _level_quantile(u, _HOST_MEANS[self.link_name](eta))


FAMILIES: dict[str, type[AbstractFamily]] = {
    kind.name: kind for kind in (Gaussian, Binomial, Poisson, Gamma, Multinomial, Ordinal)
}


# R's names for the same fits, and what other programs call a model.
_SYNONYMS = {"quasibinomial": "binomial", "quasipoisson": "poisson", "Gamma": "gamma"}
_CALLED = {
    **dict.fromkeys(("normal", "linear", "ols"), 'family="gaussian"'),
    **dict.fromkeys(("logit", "logistic", "binary", "bernoulli"), 'family="binomial"'),
    **dict.fromkeys(("ologit", "ordered", "cumulative"), 'family="ordinal"'),
    **dict.fromkeys(("mlogit", "categorical"), 'family="multinomial"'),
    "probit": 'family="binomial", link="probit"',
}


def find_family(family: object, link: object = None) -> AbstractFamily:
    if isinstance(family, str) and family.lower() in _CALLED:
        raise SurveyError(f"There is no `family` {family!r}. Write {_CALLED[family.lower()]}.")
    family = _SYNONYMS.get(family, family) if isinstance(family, str) else family
    kind = FAMILIES[arguments.choice(family, "family", FAMILIES)]
    chosen = kind.links[0] if link is None else arguments.choice(link, "link", LINKS)
    if chosen not in kind.links:
        raise SurveyError(
            f"The {kind.name} family takes the `link` {' or '.join(map(repr, kind.links))}, "
            f"not {chosen!r}."
        )
    return kind(chosen)
