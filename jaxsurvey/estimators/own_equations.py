"""A user's own estimating equations and likelihoods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..models import ADVICE, Equation, Parameters, Traced, misfit
from ..results import Estimate, Layout, misfit_test
from ..rows import Chain, Description, Row, Sums, select
from ..runtime import Array
from ..solve import Solver
from ..variance import AbstractEstimator, Estimation, evaluate
from .inputs import warn_of_codes


@final
class _Solve(AbstractEstimator):
    equation: Equation

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        params = self.equation.solve(sums, solver)
        if not self.equation.surplus:
            return params
        return jnp.hstack([params, misfit(sums, self.equation, params, solver)])


@final
class _Maximize(AbstractEstimator):
    loglik: Traced
    start: Float[Array, " p"]

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        def loglik(params: jax.Array, row: Row) -> jax.Array:
            return self.loglik(row.columns, params).reshape(())

        return sums.maximum(loglik, jnp.tile(self.start, (sums.count, 1)), solver)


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
    outcome = evaluate(Estimation(domains, view, _Solve(equation), about, rescue=True))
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
    estimator, about = (
        _Maximize(loglik, parameters.start),
        Description("Maximizing `loglik`", ADVICE),
    )
    outcome = evaluate(
        Estimation(domains, domains.view(loglik.reads), estimator, about, rescue=True)
    )
    layout = Layout.of(domains, "Maximum of the likelihood", parameters.names, parameters.keys)
    return Estimate(outcome, layout)
