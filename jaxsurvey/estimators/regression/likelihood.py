"""Generalized linear models, by the survey-weighted likelihood.

Reference: Binder (1983), International Statistical Review 51, 279-292. The derivative of the
root uses the observed information, where R's `svyglm` takes the expected.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..._errors import ConvergenceError, SurveyError
from ..._limits import require_within
from ...design import Bools, Column, Floats, Ints
from ...models import (
    AbstractFamily,
    Basis,
    Binomial,
    Formula,
    Gaussian,
    Multinomial,
    Ordinal,
    PredictorPlan,
    Traced,
    is_live,
    make_traceable,
    response_column,
    second_level,
    trace_factor,
)
from ...results import Layout
from ...rows import Chain, Description, Domains, Row, Table, select
from ...runtime import Array
from ...variance import AbstractEstimator, AbstractMaximum, Estimation, Outcome, evaluate
from .coefficients import Terms
from .right_side import RightSide, RightSidePlan, warn_of_exposures

_NEVER = 60.0  # The logit of a level that a domain lacks.
_ADVICE = (
    "This is usually separation: a predictor or a sparse level foretells the response exactly. "
    "Leave it out, or merge levels."
)
_BOUNDED_ADVICE = (
    "With this link the fitted means can leave the range that the family allows, and the "
    "likelihood then has no maximum inside it. Use the default link, and `margins` for "
    "differences and ratios."
)


class Means(eqx.Module):
    """From parameters and predictors to η and the mean. Both may be whitened, or neither."""

    has_level: Bool[Array, "domains levels"]  # the levels after the first
    family: AbstractFamily = eqx.field(static=True)

    def linear(
        self, params: jax.Array, x: jax.Array, offset: jax.Array | None, domain: Array | int
    ) -> jax.Array:
        if isinstance(self.family, Multinomial):
            return jnp.where(self.has_level[domain], params.reshape(-1, len(x)) @ x, -_NEVER)
        is_ordinal = isinstance(self.family, Ordinal)
        eta = x[1:] @ params[: len(x) - 1] if is_ordinal else x @ params
        eta = eta if offset is None else eta + offset
        if is_ordinal:
            return jnp.where(self.has_level[domain], params[len(x) - 1 :] - eta, _NEVER)
        return eta

    def __call__(
        self, params: jax.Array, x: jax.Array, offset: jax.Array | None, domain: Array | int
    ) -> jax.Array:
        """The fitted mean, or the probability of each level, as a vector."""
        eta = self.linear(params, x, offset, domain)
        if isinstance(self.family, Multinomial):
            return jax.nn.softmax(jnp.append(0.0, eta))
        mean = self.family.link.mean(eta)
        return jnp.diff(mean, prepend=0.0, append=1.0) if self.family.has_levels else mean[None]


@final
class Glm(AbstractMaximum):
    right: RightSide
    means: Means
    response: Traced | None  # None if it is in `row.extra`
    to_coefficients: Float[Array, "domains params params"]
    idle: Bool[Array, "domains params"] | None  # for the columns and levels that a domain lacks

    def loglik(self, params: jax.Array, row: Row) -> jax.Array:
        eta = self.means.linear(params, *self.right(row), row.domain)
        y = self.response(row.columns) if self.response else row.extra["y"]
        pinned = 0 if self.idle is None else jnp.where(self.idle[row.domain], params**2, 0).sum()
        return self.means.family.loglik(y, eta) - pinned

    def estimates(self, params: Array) -> Array:
        return (self.to_coefficients @ params[..., None])[..., 0]


class _Parameters(NamedTuple):
    terms: Terms
    start: Floats
    to_coefficients: Floats


@dataclasses.dataclass(frozen=True)
class Regression:
    """A regression, planned on one chain."""

    formula: Formula
    domains: Domains
    right: RightSidePlan
    estimator: Glm
    y: Floats
    responses: Mapping[int, Column]  # for each domain; with levels, each of its own once
    terms: dict[int, Terms]
    refused: dict[int, SurveyError]
    degree: int | None

    @property
    def family(self) -> AbstractFamily:
        return self.estimator.means.family

    @property
    def title(self) -> str:
        family = self.family
        return (
            f"{family.name.capitalize()} regression ({family.link_name} link): {self.formula.text}"
        )

    @functools.cached_property
    def outcome(self) -> Outcome:
        """The domains × parameters coefficients."""
        return self.evaluate(self.estimator)

    def evaluate(
        self,
        estimator: AbstractEstimator,
        reads: Sequence[str] = (),
        extra: Mapping[str, Floats] | None = None,
    ) -> Outcome:
        """An estimator that makes this fit, and may read more columns and arrays."""
        family, response = self.family, self.estimator.response
        names = dict.fromkeys([*self.right.reads, *(response.reads if response else ()), *reads])
        arrays = self.right.extra | ({} if response else {"y": self.y}) | dict(extra or {})
        view = self.domains.view(list(names), extra=arrays, degree=self.degree)
        is_bounded = family.link_name == "identity" or family == Binomial("log")
        advice = _BOUNDED_ADVICE if is_bounded and not isinstance(family, Gaussian) else _ADVICE
        about = Description(f"The {family.name} fit of {self.formula.text!r}", advice)
        return evaluate(Estimation(self.domains, view, estimator, about, refused=self.refused))

    def layout(self, title: str, width: int) -> Layout:
        """For something that follows from the fit, with `width` unnamed rows in each domain."""
        layout = Layout.of(self.domains, title, [""] * width)
        return dataclasses.replace(layout, notes=[f"{self.title}.", *layout.notes])

    def mean_names(self, domain: int) -> list[str]:
        """What `Means` gives in a domain. A refused one shows those of the widest."""
        widest = max(self.responses.values(), key=len)
        response = self.responses.get(domain, widest)
        if self.family.has_levels:
            return [f"{response.name}={level}" for level in response.classes[1]]
        level = second_level(response)
        return [response.name if level is None else f"{response.name}={level}"]


def plan_regression(
    chain: Chain, formula: Formula, family: AbstractFamily, by: object, missing: object
) -> Regression:
    assert formula.response is not None
    chain = make_traceable(chain, [formula.response, *formula.factors, *formula.offsets])
    classes = formula.response.columns if family.has_levels else ()
    degree = 2 if _is_quadratic(chain.table, formula, family) else None
    domains = select(chain, formula.columns, by, missing, classes=classes, degree=degree)
    table = domains.table
    response = response_column(table, formula.response, family, domains.inside)
    right = RightSidePlan.of(domains, formula)
    if family.link_name == "log":
        warn_of_exposures(domains, formula)
    live = None
    if is_live(table, formula.response):
        if family.has_levels:
            raise SurveyError(
                f"A {family.name} response cannot be imputed as a number. Use donors."
            )
        live = trace_factor(table, formula.response, domains.inside)

    y, levels = response.values, len(response.levels) - 1 if family.has_levels else 0  # type: ignore[arg-type]
    plan = right.predictors
    size = plan.size * levels if isinstance(family, Multinomial) else plan.size + max(levels - 1, 0)
    require_within("model_columns", size, f"Check that {response.name!r} holds classes.")
    has_level = np.ones((domains.count, levels), dtype=bool)
    refused, found, responses = right.refused, {}, {}
    for domain, (basis, rows) in enumerate(zip(plan.bases, right.fitted, strict=True)):
        if basis is None or domain in refused:
            continue
        own = y[rows]
        if family.is_discrete and not np.ptp(own) and not own[0] % 1:
            refused[domain] = ConvergenceError(
                f"The {family.name} fit of {formula.text!r} has no solution: {response.name!r} "
                "takes one value in its rows, which is complete separation. Check the response."
            )
        elif family.has_levels:
            present, counts = np.unique(own, return_counts=True)
            y[right.applied[domain]] = np.searchsorted(present, y[right.applied[domain]])
            has_level[domain, len(present) - 1 :] = False
            responses[domain] = labels = response.with_values(present)
            found[domain] = _with_levels(family, basis, plan, rows, labels, counts / len(rows))
        else:
            responses[domain], found[domain] = response, _plain(family, basis, right, rows, own)

    start, to_coefficients = np.zeros((domains.count, size)), np.zeros((domains.count, size, size))
    idle: Bools = np.ones((domains.count, size), dtype=bool)
    for domain, each in found.items():
        places = each.terms.places
        start[domain, places], idle[domain, places] = each.start, False
        to_coefficients[domain][np.ix_(places, places)] = each.to_coefficients
    means, lacking = Means(has_level, family), idle if idle.any() else None
    estimator = Glm(start, right.in_kernel, means, live, to_coefficients, lacking)
    terms = {domain: each.terms for domain, each in found.items()}
    return Regression(formula, domains, right, estimator, y, responses, terms, refused, degree)


def _is_quadratic(table: Table, formula: Formula, family: AbstractFamily) -> bool:
    """Whether the log-likelihood is a quadratic in the donated columns."""
    if family != Gaussian("identity") or formula.response is None:
        return False
    for term in ((formula.response,), formula.offsets, *formula.terms):
        donated = [factor for factor in term if any(map(table.is_donated, factor.columns))]
        if len(donated) > 1 or not all(factor.is_column for factor in donated):
            return False
    return True


def _constant(basis: Basis, plan: PredictorPlan, rows: Ints) -> Floats:
    """The parameters whose linear predictor is nearest to 1 in every row."""
    if basis.formula.has_intercept:
        return np.eye(basis.size)[0]
    if plan.predictors.live:
        return np.zeros(basis.size)
    return np.asarray(np.linalg.lstsq(plan.matrix[rows, : basis.size], np.ones(len(rows)))[0])


def _plain(
    family: AbstractFamily, basis: Basis, right: RightSidePlan, rows: Ints, y: Floats
) -> _Parameters:
    with np.errstate(all="ignore"):
        level = np.nan_to_num(family.link.function(y.mean(keepdims=True)), posinf=0, neginf=0)
    if right.offsets and not right.offsets.live:
        level -= right.offsets.matrix[rows].sum(axis=1).mean()
    terms = Terms(np.arange(basis.size), basis.names, basis.term_names, basis.size - 1)
    start = level * _constant(basis, right.predictors, rows)
    return _Parameters(terms, start, basis.to_coefficients)


def _with_levels(
    family: AbstractFamily,
    basis: Basis,
    plan: PredictorPlan,
    rows: Ints,
    levels: Column,
    shares: Floats,
) -> _Parameters:
    labels, p = [str(label) for label in levels.classes[1]], basis.size
    if isinstance(family, Multinomial):
        others = len(labels) - 1
        terms = Terms(
            (np.arange(others)[:, None] * plan.size + np.arange(p)).ravel(),
            [f"{label}: {name}" for label in labels[1:] for name in basis.names],
            basis.term_names * others,
            p - basis.formula.has_intercept,
        )
        start = np.kron(np.log(shares[1:] / shares[0]), _constant(basis, plan, rows))
        return _Parameters(terms, start, np.asarray(np.kron(np.eye(others), basis.to_coefficients)))
    # The cut points stand in for the intercept, so they take up the centring.
    cuts = [f"{low}|{high}" for low, high in itertools.pairwise(labels)]
    matrix = np.eye(p - 1 + len(cuts))
    matrix[: p - 1, : p - 1] = basis.to_coefficients[1:, 1:]
    matrix[p - 1 :, : p - 1] = -basis.to_coefficients[0, 1:]
    places = np.append(np.arange(p - 1), plan.size - 1 + np.arange(len(cuts)))
    terms = Terms(places, basis.names[1:] + cuts, basis.term_names[1:] + cuts, p - 1)
    start = np.append(np.zeros(p - 1), family.link.function(np.cumsum(shares)[:-1]))
    return _Parameters(terms, start, matrix)
