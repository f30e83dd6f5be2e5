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
from ..design.codes import Bools, Floats


class Link(NamedTuple):
    function: Callable[[Floats], Floats]  # on the host, for starts
    mean: Callable[[jax.Array], jax.Array]
    log_mean: Callable[[jax.Array], jax.Array]
    log_complement: Callable[[jax.Array], jax.Array]  # log(1 − mean)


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


@final
class Gaussian(AbstractFamily):
    name = "gaussian"
    links = ("identity", "log", "inverse")

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        return -((y - self.link.mean(eta)) ** 2) / 2

    def admits(self, y: Floats) -> Bools:
        return np.isfinite(y)


@final
class Binomial(AbstractFamily):
    name = "binomial"
    links = ("logit", "probit", "cloglog", "log", "identity")
    support = "lie from 0 to 1, or be text with two levels"

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        if self.link_name == "logit":
            return y * eta - softplus(eta)
        return y * self.link.log_mean(eta) + (1 - y) * self.link.log_complement(eta)

    def admits(self, y: Floats) -> Bools:
        return (y >= 0) & (y <= 1)


@final
class Poisson(AbstractFamily):
    name = "poisson"
    links = ("log", "identity")
    support = "be at least 0"

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        return y * self.link.log_mean(eta) - self.link.mean(eta)

    def admits(self, y: Floats) -> Bools:
        return y >= 0


@final
class Gamma(AbstractFamily):
    name = "gamma"
    links = ("inverse", "log", "identity")
    support = "be positive"

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        return -y / self.link.mean(eta) - self.link.log_mean(eta)

    def admits(self, y: Floats) -> Bools:
        return y > 0


@final
class Multinomial(AbstractFamily):
    """`y` is a level's position, and η holds the logits of the levels after the first."""

    name = "multinomial"
    links = ("logit",)
    has_levels = True

    def loglik(self, y: jax.Array, eta: jax.Array) -> jax.Array:
        logits = jnp.append(0.0, eta)
        return jnp.where(jnp.arange(len(logits)) == y, logits, 0).sum() - special.logsumexp(logits)

    def admits(self, y: Floats) -> Bools:
        return y >= 0


@final
class Ordinal(AbstractFamily):
    """`y` is a level's position, and link P(Y ≤ k) = ηₖ."""

    name = "ordinal"
    links = ("logit", "probit", "cloglog")
    has_levels = True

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


FAMILIES: dict[str, type[AbstractFamily]] = {
    kind.name: kind for kind in (Gaussian, Binomial, Poisson, Gamma, Multinomial, Ordinal)
}


def find_family(family: object, link: object = None) -> AbstractFamily:
    kind = FAMILIES[arguments.choice(family, "family", FAMILIES)]
    chosen = kind.links[0] if link is None else arguments.choice(link, "link", LINKS)
    if chosen not in kind.links:
        raise SurveyError(
            f"The {kind.name} family takes the `link` {' or '.join(map(repr, kind.links))}, "
            f"not {chosen!r}."
        )
    return kind(chosen)
