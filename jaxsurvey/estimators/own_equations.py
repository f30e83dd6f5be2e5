"""A user's own estimating equations and likelihoods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np

from ..models import ADVICE, Equation, Parameters, Traced, misfit
from ..results import Estimate, Layout, misfit_test
from ..rows import Chain, Description, Row, Sums, select
from ..solve import Solver
from ..variance import AbstractEstimator, AbstractFit, AbstractMaximum, Estimation, evaluate
from .inputs import warn_of_codes


@final
class _Root(AbstractFit):
    equation: Equation

    def score(self, params: jax.Array, row: Row) -> jax.Array:
        return self.equation(params, row)

    def equations(self, sums: Sums, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.zeros(len(params)), self.equation.total(sums, params)


@final
class _Gmm(AbstractEstimator):
    equation: Equation

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        params = self.equation.solve(sums, solver)
        return jnp.hstack([params, misfit(sums, self.equation, params, solver)])


@final
class _Maximum(AbstractMaximum):
    traced: Traced

    def loglik(self, params: jax.Array, row: Row) -> jax.Array:
        return self.traced(row.columns, params).reshape(())


def solve(
    chain: Chain, function: Callable[[Any, Any], Any], init: Any, by: object, missing: object
) -> Estimate:
    parameters = Parameters.of(init)
    equation = Equation.of(function, parameters, chain.table)
    domains = select(chain, equation.traced.reads, by, missing)
    warn_of_codes(domains, equation.traced.reads)
    advice = ADVICE + " No moment may follow from the others." * bool(equation.surplus)
    about = Description("Solving `equation`", advice)
    view = domains.view(equation.traced.reads)
    start = np.tile(parameters.start, (domains.count, 1))
    estimator = _Gmm(equation) if equation.surplus else _Root(start, equation)
    outcome = evaluate(Estimation(domains, view, estimator, about, rescue=True))
    title = "Iterated GMM" if equation.surplus else "Root of the equations"
    layout = Layout.of(domains, title, parameters.names, parameters.keys)
    if not equation.surplus:
        return Estimate(outcome, layout)
    rows = np.arange(len(outcome.value)).reshape(domains.count, -1)
    params, rest = (part.ravel() for part in np.split(rows, [len(parameters.names)], axis=1))
    test = misfit_test("Over-identification test", outcome.take(rest), domains)
    return Estimate(outcome.take(params), layout, diagnostics={"overidentification": test})


def maximize(
    chain: Chain, function: Callable[[Any, Any], Any], init: Any, by: object, missing: object
) -> Estimate:
    parameters = Parameters.of(init)
    loglik = parameters.trace_scalar(function, "loglik", chain.table)
    domains = select(chain, loglik.reads, by, missing)
    warn_of_codes(domains, loglik.reads)
    estimator = _Maximum(np.tile(parameters.start, (domains.count, 1)), loglik)
    about = Description("Maximizing `loglik`", ADVICE)
    outcome = evaluate(
        Estimation(domains, domains.view(loglik.reads), estimator, about, rescue=True)
    )
    layout = Layout.of(domains, "Maximum of the likelihood", parameters.names, parameters.keys)
    return Estimate(outcome, layout)
