"""A user's own weighting step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, final

import numpy as np

from .._errors import SurveyError, counted, warn
from ..design import warn_of_no_answer
from ..models import ADVICE, Equation, Parameters, Traced
from ..rows import (
    AbstractStep,
    AbstractWeighting,
    Chain,
    Description,
    Rows,
    View,
    expand_classes,
    fit,
    plan_view,
)
from ..solve import Solver
from .diagnostics import report_weighting, warn_of_fpc


@final
class EquationWeights(AbstractWeighting):
    """Multiply each weight by `factor(params, row)`, where `params` solves your equation.

    Args:
        equation: `equation(params, row)` gives one row's moments, as in `Survey.solve`.
        init: Any pytree of starting values.
        factor: `factor(params, row)` gives one number; 0 for a nonrespondent.

    Examples:
        >>> data = pd.DataFrame({"r": [1, 1, 1, 0]})
        >>> method = jsv.EquationWeights(
        ...     lambda rate, row: row["r"] - rate, 0.5, factor=lambda rate, row: row["r"] / rate
        ... )
        >>> print(jsv.Survey(data).reweight(method).weighting.value)
        [0.75]
    """

    def __init__(
        self, equation: Callable[[Any, Any], Any], init: Any, *, factor: Callable[[Any, Any], Any]
    ) -> None:
        self.equation, self.init, self.factor = equation, init, factor

    def plan(self, chain: Chain) -> Chain:
        parameters = Parameters.of(self.init)
        equation = Equation.of(self.equation, parameters, chain.table)
        factor = parameters.trace_scalar(self.factor, "factor", chain.table)
        reads = equation.traced.reads + factor.reads
        chain = expand_classes(chain, reads)
        table = chain.table
        for name in reads:
            way_on = "Impute it first. If those rows do not use it, any number will do there."
            table.require_complete(name, table.active, "read by `EquationWeights`", way_on)
            warn_of_no_answer(table.reported(name), table.visible)
        weights = chain.sample.arguments["weights"]
        if weights in factor.reads and weights not in equation.traced.reads:
            warn(
                f"`factor` reads {weights!r}, the weights. Its result multiplies them, so return "
                "the adjustment alone, and not the new weight."
            )
        step = _Reweight(plan_view(table, table.active, reads), equation, factor)
        about = Description("Solving `equation`", ADVICE, "Reweighted by your own equation.")
        chain = chain.then(fit(step, table.rows, rescue=True), about)
        faulty = int((~np.isfinite(chain.table.weight)).sum())
        if faulty or not chain.table.visible.any():
            found = f"NaN or infinite in {counted(faulty, 'row')}" if faulty else "0 in every row"
            raise SurveyError(f"`factor` is {found} at the solution. Correct it.")
        warn_of_fpc(chain, "EquationWeights")
        return report_weighting(chain, "Parameters of the weighting equation", parameters.names)


@final
class _Reweight(AbstractStep):
    view: View
    equation: Equation
    factor: Traced
    is_light: ClassVar[bool] = True

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        sums = self.view.bind(rows)
        params = self.equation.solve(sums, solver)[0]
        factor = sums.each(lambda row: self.factor(row.columns, params).reshape(()))
        return rows.scale(factor).replace(reported=params)
