"""Weights for nonresponse that depends on the items, from the attempt at which units answered.

Reference: Im (2015), a doctoral thesis at Iowa State University, chapter 2.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, final

import numpy as np

from ... import _arguments as arguments
from ..._arguments import Names
from ..._errors import SurveyError, counted, listing, warn
from ...design import Ints, warn_of_no_answer
from ...rows import AbstractStep, AbstractWeighting, Chain, Description, Table, expand_classes
from ..calibration.calibrate import calibrate
from ..calibration.margins import read_margins
from ..diagnostics import report_weighting, warn_of_fpc
from .attempts import Attempts, Term, plan_attempts
from .drew_fuller import plan_drew_fuller
from .likelihood import Alho, ConditionalLikelihood
from .moments import CalibrateAttempts, overidentification

_MERGE = "Merge the last attempts or sparse classes, or use fewer columns"
_SPARSE = f"Its equations may have no root, or a moment may follow from the others. {_MERGE}."
_WEAK = '`auxiliary` may say too little about `on`. Use method="calibration", or other columns.'
# For each method, what to try when its fit fails.
_ADVICE = {
    "calibration": _SPARSE,
    "alho": f"Its likelihood has no maximum if `on` foretells the attempt exactly. {_MERGE}.",
    "conditional": f"Its constraints may have no root, as {_WEAK}",
    "chang-kott": f"Its equations may have no root, as {_WEAK}",
    "drew-fuller": f"Its likelihood may have no maximum. {_MERGE}.",
}


@final
class Callbacks(AbstractWeighting):
    """Adjust for nonresponse that depends on columns which nonrespondents lack.

    A unit that has not yet answered does so at attempt t with chance p_it, where
    logit p_it = α_t + φ'·on_i. How late respondents differ from early ones tells φ. A respondent's
    weight is about w/π, with π = 1 − Π_t (1 − p_it), and standard errors count the fit.

    `survey.weighting` then has α₁…α_T and φ on the columns' own scales and, where there are more
    moments than parameters, an `overidentification` test. For "drew-fuller" it has each class's
    chance of answering at an attempt, each class's share, and the share γ that can be reached.

    Args:
        attempt: The column with the contact (1, 2, …) at which a unit answered; 0 or empty for
            never.
        on: The columns that response depends on. Nonrespondents may lack them.
        auxiliary: Columns known for every sampled unit, whose totals the weights keep. "alho" and
            "drew-fuller" do not use them.
        totals: Known totals, as for `Survey.calibrate`. The whole sample is calibrated first, and
            their columns join `auxiliary`.
        method: "calibration" (GMM on the calibration equations of every attempt), "alho" (the
            likelihood given response), "conditional" (the same, constrained by `auxiliary`),
            "chang-kott" (calibration with the attempts merged) or "drew-fuller" (a geometric law
            in each class of `on`).

    References:
        Im (2015), chapter 2, published as Kim and Im (2014), Biometrika 101, 439-448.
    Examples:
        Half of those with y = 0 answer at each attempt, and a quarter of those with y = 1.

        >>> counts = pd.DataFrame(
        ...     {"attempt": [1, 2, 1, 2, 0], "y": [0, 0, 1, 1, None], "n": [8, 4, 4, 3, 13]}
        ... )
        >>> survey = jsv.Survey(counts, weights="n").reweight(jsv.Callbacks("attempt", on="y"))
        >>> print(survey.to_frame()["_weight"].round(2).tolist())
        [10.67, 5.33, 9.14, 6.86, 0.0]
    """

    def __init__(
        self,
        attempt: str,
        *,
        on: Names,
        auxiliary: Names | None = None,
        totals: Mapping[Any, Any] | None = None,
        method: str = "calibration",
    ) -> None:
        self.attempt = arguments.name(attempt, "attempt")
        self.on = arguments.distinct_names(on, "on", required=True)
        self.auxiliary = arguments.distinct_names(auxiliary, "auxiliary")
        self.totals = totals
        self.method = arguments.choice(method, "method", _ADVICE)
        if self.attempt in self.on + self.auxiliary:
            raise SurveyError(
                f"{self.attempt!r} is what is modelled. Leave it out of `on` and `auxiliary`."
            )

    def plan(self, chain: Chain) -> Chain:
        margins = [] if self.totals is None else read_margins(self.totals, None)
        controls = [Term(margin.columns, isinstance(margin.totals, dict)) for margin in margins]
        controlled = [name for term in controls for name in term.columns]
        chain = expand_classes(chain, [*self.on, *self.auxiliary, *controlled])
        attempt = self._read(chain.table)
        if margins:
            chain = calibrate(chain, self.totals)
        if attempt[chain.table.active].all():
            warn(f"Every unit answered by {self.attempt!r}, so `Callbacks` keeps the weights.")
            return chain
        step, terms = self._step(chain.table, attempt * chain.table.active, controls)
        model = f"({self.method}) on {listing(self.on)}"
        about = Description(
            f"The callback model {model}",
            _ADVICE[self.method],
            f"Reweighted by the callback model {model}.",
        )
        chain = chain.then(step, about)
        warn_of_fpc(chain, "Callbacks")
        testable = isinstance(step, CalibrateAttempts) and step.surplus
        tests = {"overidentification": overidentification} if testable else {}
        return report_weighting(chain, f"Callback model {model}", terms, **tests)

    def _read(self, table: Table) -> Ints:
        """Check the columns, and give each row's attempt; 0 in the rows that take no part."""
        column, name = table.column(self.attempt), self.attempt
        column.require_numeric("`attempt`")
        column.require_no_infinite(table.active)
        if name in table.filled:
            raise SurveyError(f"{name!r} was imputed, but a gap in it means never. Leave its gaps.")
        values = np.where(table.active & ~column.gaps, column.values, 0)
        for kind, wrong in (("negative", values < 0), ("fractional", values % 1 != 0)):
            if wrong.any():
                raise SurveyError(
                    f"{name!r} has {counted(table.count_units(wrong), f'{kind} value')}, such as "
                    f"{values[wrong][0]:g}. It must be the contact (1, 2, …) at which a unit "
                    "answered, and 0 or empty for never."
                )
        if not values.any():
            raise SurveyError(f"No unit answered by {name!r}. Check it, and any `subset`.")
        for needed in self.on:
            way_on = f"Respondents need it: impute it first, or set their {name!r} to 0."
            table.require_complete(needed, values > 0, "in `on`", way_on)
        for needed in self.auxiliary:
            way_on = "It must be known for nonrespondents too: impute it first, or leave it out."
            table.require_complete(needed, table.active, "in `auxiliary`", way_on)
        for needed in (name, *self.on, *self.auxiliary):
            used_rows = values > 0 if needed in self.on else table.active
            warn_of_no_answer(table.reported(needed), used_rows)
        zeros = table.active & (column.values == 0)
        has_on = ~np.any([table.column(needed).gaps for needed in self.on], axis=0)
        if zeros.any() and has_on[zeros].all() and (table.active & column.gaps & ~has_on).any():
            warn(
                f"The units with {name!r} = 0 reported {listing(map(repr, self.on))}, but count as "
                "nonrespondents. If 0 is the first attempt, number the attempts from 1."
            )
        if self.method == "chang-kott" or values[table.active].all():
            return (values > 0).astype(np.intp)
        used = np.unique(values[values > 0])
        if used[-1] > len(used):
            skipped = np.argmax(used != np.arange(1, len(used) + 1)) + 1
            raise SurveyError(
                f"Nobody answered at attempt {skipped}, though {name!r} runs to {used[-1]:g}. "
                "Number the attempts without a break, or merge the last ones. Never is 0 or empty."
            )
        if len(used) == 1 and self.method != "calibration":
            raise SurveyError(
                f"method={self.method!r} needs two or more attempts, but every respondent has "
                f'{name!r} = 1. Use method="chang-kott" with `auxiliary` columns, or `Propensity`.'
            )
        return values.astype(np.intp)

    def _step(
        self, table: Table, attempt: Ints, controls: list[Term]
    ) -> tuple[AbstractStep, list[str]]:
        """The method's step, and the names of the parameters that it reports."""
        if self.method == "drew-fuller":
            return plan_drew_fuller(table, attempt, self.on)
        on = [Term.of(table, name) for name in self.on]
        auxiliary = [Term.of(table, name) for name in self.auxiliary] + controls
        cells, slopes = plan_attempts(table, attempt, on, auxiliary * (self.method != "alho"))
        self._require_identified(cells)
        intercepts = [f"attempt {t + 1}" for t in range(cells.last)]
        terms = (["Intercept"] if self.method == "chang-kott" else intercepts) + slopes
        if self.method == "alho":
            return Alho(cells), terms
        if self.method == "conditional":
            return ConditionalLikelihood(cells), terms
        return CalibrateAttempts(cells), terms

    def _require_identified(self, cells: Attempts) -> None:
        known = cells.known - 1
        found = (
            f"`auxiliary` has {counted(known, 'independent column')} and `on` has {cells.slopes}, "
            "where a text column counts as its levels less one"
        )
        if self.method == "conditional" and not 0 < known <= cells.slopes:
            raise SurveyError(
                'method="conditional" needs at least one column in `auxiliary`, and no more than '
                f'in `on`. Here {found}. Change them, or use method="calibration".'
            )
        if cells.last == 1 and known < cells.slopes:
            why = 'method="chang-kott"' if self.method == "chang-kott" else "a single attempt"
            raise SurveyError(
                f"With {why}, the model needs at least as many columns in `auxiliary` as in `on`. "
                f"Here {found}. Add columns that are known for every unit."
            )
