"""Generalized linear models, by the survey-weighted likelihood.

Reference: Binder (1983), International Statistical Review 51, 279-292. The derivative of the
root uses the observed information, where R's `svyglm` takes the expected.
"""

from __future__ import annotations

import dataclasses
import itertools
from typing import NamedTuple, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..._errors import SurveyError
from ...design.codes import Bools, Floats, Ints, rows_by_domain
from ...design.column import Column
from ...models.basis import Basis
from ...models.families import AbstractFamily, Gaussian, Multinomial, Ordinal, find_family
from ...models.formula import Formula, parse
from ...models.predictors import (
    PredictorPlan,
    Predictors,
    is_live,
    make_traceable,
    plan_predictors,
    trace_factor,
)
from ...models.response import response_column
from ...models.traced import Traced
from ...results.estimate import Estimate
from ...results.layout import Layout
from ...rows.chain import Chain, Description
from ...rows.domains import Domains, select
from ...rows.row import Row
from ...rows.sums import Sums
from ...rows.table import Table
from ...runtime.arrays import Array
from ...solve.solver import Solver
from ...variance.evaluate import Estimation, evaluate
from ...variance.program import AbstractEstimator

_NEVER = 60.0  # The logit of a level that a domain lacks.
_ADVICE = (
    "This is usually separation: a predictor or a sparse level foretells the response exactly. "
    "Leave it out, or merge levels."
)


@final
class _Glm(AbstractEstimator):
    predictors: Predictors
    response: Traced | None  # None if it is in `row.extra`
    start: Float[Array, "domains params"]
    to_coefficients: Float[Array, "domains params params"]
    idle: Bool[Array, "domains params"] | None  # for the columns and levels that a domain lacks
    has_level: Bool[Array, "domains levels"]  # the levels after the first
    family: AbstractFamily = eqx.field(static=True)

    def loglik(self, params: jax.Array, row: Row) -> jax.Array:
        x, present = self.predictors(row), self.has_level[row.domain]
        if isinstance(self.family, Multinomial):
            eta = jnp.where(present, params.reshape(-1, len(x)) @ x, -_NEVER)
        elif isinstance(self.family, Ordinal):
            eta = jnp.where(present, params[len(x) - 1 :] - x[1:] @ params[: len(x) - 1], _NEVER)
        else:
            eta = x @ params
        y = self.response(row.columns) if self.response else row.extra["y"]
        pinned = 0 if self.idle is None else jnp.where(self.idle[row.domain], params**2, 0).sum()
        return self.family.loglik(y, eta) - pinned

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        params = sums.maximum(self.loglik, self.start, solver)
        return jnp.einsum("dij,dj->di", self.to_coefficients, params)


class _Parameters(NamedTuple):
    """One domain's, and their places among the parameters of the widest domain."""

    places: Ints
    start: Floats
    to_coefficients: Floats
    terms: list[str]
    factors: list[str]
    df_lost: int


def glm(
    chain: Chain, text: object, family_name: object, link: object, by: object, missing: object
) -> Estimate:
    formula, family = parse(text), find_family(family_name, link)
    assert formula.response is not None
    if not formula.terms or (isinstance(family, Ordinal) and not formula.has_intercept):
        raise SurveyError(f"The formula {formula.text!r} needs its intercept. Leave out the 0.")
    chain = make_traceable(chain, [formula.response, *formula.factors])
    classes = formula.response.columns if family.has_levels else ()
    degree = 2 if _is_quadratic(chain.table, formula, family) else None
    domains = select(chain, formula.columns, by, missing, classes=classes, degree=degree)
    table = domains.table
    response = response_column(table, formula.response, family, domains.inside)
    fitted = rows_by_domain(domains.domain, domains.count, domains.visible)
    applied = rows_by_domain(domains.domain, domains.count, domains.inside)
    plan = plan_predictors(table, formula, fitted, applied)
    live = None
    if is_live(table, formula.response):
        if family.has_levels:
            raise SurveyError(
                f"A {family.name} response cannot be imputed as a number. Use donors."
            )
        live = trace_factor(table, formula.response)

    y, levels = response.values, len(response.levels) - 1 if family.has_levels else 0  # type: ignore[arg-type]
    has_level = np.ones((domains.count, levels), dtype=bool)
    refused, found = dict(plan.refused), {}
    for domain, basis in enumerate(plan.bases):
        if basis and family.has_levels:
            present = np.unique(y[fitted[domain]])
            y[applied[domain]] = np.searchsorted(present, y[applied[domain]])
            has_level[domain, len(present) - 1 :] = False
            if len(present) < 2:
                refused[domain] = SurveyError(f"{response.name!r} takes one value there.")
                continue
            shares = np.bincount(y[fitted[domain]].astype(int)) / len(fitted[domain])
            labels = response.with_values(present)
            found[domain] = _with_levels(family, basis, plan, fitted[domain], labels, shares)
        elif basis:
            found[domain] = _plain(family, basis, plan, fitted[domain], y)

    size = plan.size * levels if isinstance(family, Multinomial) else plan.size + max(levels - 1, 0)
    start, to_coefficients = np.zeros((domains.count, size)), np.zeros((domains.count, size, size))
    idle: Bools = np.ones((domains.count, size), dtype=bool)
    for domain, each in found.items():
        start[domain, each.places], idle[domain, each.places] = each.start, False
        to_coefficients[domain][np.ix_(each.places, each.places)] = each.to_coefficients
    estimator = _Glm(
        plan.predictors,
        live,
        start,
        to_coefficients,
        idle if idle.any() else None,
        has_level,
        family,
    )
    reads = [*plan.predictors.reads, *(live.reads if live else ())]
    view = domains.view(reads, extra=plan.extra | ({} if live else {"y": y}), degree=degree)
    about = Description(f"The {family.name} fit of {formula.text!r}", _ADVICE)
    outcome = evaluate(Estimation(domains, view, estimator, about, refused=refused))
    title = f"{family.name.capitalize()} regression ({family.link_name} link): {formula.text}"
    rows, layout = _layout(domains, title, found, size)
    return Estimate(outcome.take(rows), layout)


def _is_quadratic(table: Table, formula: Formula, family: AbstractFamily) -> bool:
    """Whether the log-likelihood is a quadratic in the donated columns."""
    if family != Gaussian("identity") or formula.response is None:
        return False
    for term in ((formula.response,), *formula.terms):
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
    family: AbstractFamily, basis: Basis, plan: PredictorPlan, rows: Ints, y: Floats
) -> _Parameters:
    with np.errstate(all="ignore"):
        level = np.nan_to_num(family.link.function(y[rows].mean(keepdims=True)), posinf=0, neginf=0)
    start = level * _constant(basis, plan, rows)
    places = np.arange(basis.size)
    return _Parameters(
        places, start, basis.to_coefficients, basis.names, basis.term_names, basis.size - 1
    )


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
        return _Parameters(
            (np.arange(others)[:, None] * plan.size + np.arange(p)).ravel(),
            np.kron(np.log(shares[1:] / shares[0]), _constant(basis, plan, rows)),
            np.asarray(np.kron(np.eye(others), basis.to_coefficients)),
            [f"{label}: {name}" for label in labels[1:] for name in basis.names],
            basis.term_names * others,
            p - basis.formula.has_intercept,
        )
    # The cut points stand in for the intercept, so they take up the centring.
    cuts = [f"{low}|{high}" for low, high in itertools.pairwise(labels)]
    matrix = np.eye(p - 1 + len(cuts))
    matrix[: p - 1, : p - 1] = basis.to_coefficients[1:, 1:]
    matrix[p - 1 :, : p - 1] = -basis.to_coefficients[0, 1:]
    return _Parameters(
        np.append(np.arange(p - 1), plan.size - 1 + np.arange(len(cuts))),
        np.append(np.zeros(p - 1), family.link.function(np.cumsum(shares)[:-1])),
        matrix,
        basis.names[1:] + cuts,
        basis.term_names[1:] + cuts,
        p - 1,
    )


def _layout(
    domains: Domains, title: str, found: dict[int, _Parameters], size: int
) -> tuple[Ints, Layout]:
    """The rows that stand for a coefficient. A refused domain shows those of the widest."""
    widest = max(found.values(), key=lambda each: len(each.places))
    shown = [found.get(domain, widest) for domain in range(domains.count)]
    rows = np.concatenate([domain * size + each.places for domain, each in enumerate(shown)])
    layout = Layout.of(domains, title, [""] * size).take(rows)
    return rows, dataclasses.replace(
        layout,
        terms=[term for each in shown for term in each.terms],
        factors=[factor for each in shown for factor in each.factors],
        df=layout.df - np.array([each.df_lost for each in shown])[layout.domain],
    )
