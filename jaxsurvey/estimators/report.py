"""The parameters that a step fitted, as an estimate."""

import dataclasses

from .._errors import SurveyError
from ..results import Estimate, Layout
from ..rows import Chain, select
from ..variance import evaluate_reported

_CALLS = {"weighting": "`calibrate` or `reweight`", "imputation": "`impute`"}


def reported(chain: Chain, kind: str) -> Estimate:
    """The last "weighting" or "imputation" step's parameters, with its diagnostics."""
    if kind == "imputation" and kind not in chain.reports and chain.table.filled:
        raise SurveyError(
            "This imputation has no one fit to show: under `MultipleImputer`, each draw has its "
            "own. Check the imputed values with `plot_imputed`."
        )
    if kind not in chain.reports:
        raise SurveyError(f"This survey has no {kind} step. Call {_CALLS[kind]} first.")
    report = chain.reports[kind]
    chain = chain.up_to(report)
    domains = select(chain, ())
    diagnostics = {
        name: value(chain) if callable(value) else value
        for name, value in report.diagnostics.items()
    }
    layout = Layout.of(domains, report.title, report.terms)
    layout = dataclasses.replace(layout, notes=[*layout.notes, *report.notes])
    outcome = evaluate_reported(domains, report.title, 0, len(report.terms))
    return Estimate(outcome, layout, diagnostics=diagnostics)
