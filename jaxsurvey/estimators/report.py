"""The parameters that a step fitted, as an estimate."""

import dataclasses
from typing import ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp

from .._errors import SurveyError
from ..engine.chain import About, Chain
from ..engine.domains import select
from ..engine.evaluate import Task, evaluate
from ..engine.program import AbstractEstimator
from ..engine.solver import Solver
from ..engine.sums import Sums
from ..results.estimate import Estimate
from ..results.layout import Layout

_CALLS = {"weighting": "`calibrate` or `reweight`", "imputation": "`impute`"}


@final
class _Reported(AbstractEstimator):
    count: int = eqx.field(static=True)
    uses_sums: ClassVar[bool] = False

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        assert sums.rows.reported is not None
        return jnp.ravel(sums.rows.reported)[None, : self.count]


def reported(chain: Chain, kind: str) -> Estimate:
    """The last "weighting" or "imputation" step's parameters, with its diagnostics."""
    if kind not in chain.reports:
        raise SurveyError(f"This survey has no {kind} step. Call {_CALLS[kind]} first.")
    report = chain.reports[kind]
    chain = chain.up_to(report)
    domains = select(chain, ())
    task = Task(domains, domains.view(()), _Reported(len(report.terms)), About(report.title))
    diagnostics = {
        name: value(chain) if callable(value) else value
        for name, value in report.diagnostics.items()
    }
    layout = Layout.of(domains, report.title, report.terms)
    layout = dataclasses.replace(layout, notes=[*layout.notes, *report.notes])
    return Estimate(evaluate(task), layout, diagnostics=diagnostics)
