"""`glm`, and what can be asked of its fit."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from ..._arguments import Names
from ..._errors import SurveyError, warn
from ...models import AbstractFamily, Formula, Gaussian, Multinomial, Ordinal, find_family, parse
from ...results import Estimate
from ...rows import Chain, Table
from ...runtime import float64
from ..inputs import notes_on_codes
from ..pooling import pooled
from . import margins, notes, predict
from .coefficients import Coefficients, lay_out
from .likelihood import Regression, plan_regression
from .right_side import require_no_prefix, with_offset

_RATIOS = {
    ("binomial", "logit"): "Odds ratios",
    ("binomial", "log"): "Risk ratios",
    ("binomial", "cloglog"): "Hazard ratios",
    ("poisson", "log"): "Rate ratios",
    ("gaussian", "log"): "Ratios of means",
    ("gamma", "log"): "Ratios of means",
    ("multinomial", "logit"): "Relative risk ratios",
    ("ordinal", "logit"): "Odds ratios of a later level",
    ("ordinal", "cloglog"): "Inverse hazard ratios",
}


class Fit(Coefficients):
    """A generalized linear model's coefficients, with its fitted means."""

    def __init__(self, regression: Regression, fits: _Fits) -> None:
        outcome, domains, family = regression.outcome, regression.domains, regression.family
        formula, labels = regression.formula, domains.table.data.value_labels
        remarks = {
            domain: [
                *notes.of_response(regression.responses[domain], family, labels),
                *notes.of_predictors(basis, domains),
            ]
            for domain, basis in enumerate(regression.right.predictors.bases)
            if basis and domain in regression.terms
        }
        size, told = len(outcome.value) // domains.count, notes.by_domain(domains, remarks)
        if not family.has_levels:
            told += notes_on_codes(domains, [x.name for x in regression.responses.values()])
        rows, layout = lay_out(domains, regression.title, regression.terms, size, told)
        super().__init__(outcome.take(rows), layout, _ratios(formula, family))
        self._fits = fits

    @float64()
    def predict(self, frame: Any) -> Estimate:
        """The fitted mean for each row of `frame`, or the probability of each level.

        After a fit with `by`, each row is predicted in its own domain if `frame` has the `by`
        columns, and otherwise in every domain.

        Examples:
            >>> fit = jsv.Survey(pd.DataFrame({"y": [1, 2, 6], "x": [0, 1, 2]})).glm("y ~ x")
            >>> print(fit.predict(pd.DataFrame({"x": [1, 4]})).value)
            [ 3.  10.5]
        """
        data = predict.read_rows(frame)
        return self._fits.pooled(lambda regression: predict.predict(regression, data))

    @float64()
    def margins(self, column: Names, at: Any = None) -> Estimate:
        """Predictive margins: Σw μ(x with `column` set to a value)/Σw, over the fit's rows.

        The values are the column's levels, or `at`. Several columns are crossed, and `at` then
        goes by column. The variance counts the fit, the sampled covariates and their covariance.
        `differences` compares the values.

        References:
            Graubard and Korn (1999), Biometrics 55, 652-659.

        Examples:
            >>> data = pd.DataFrame({"y": [0, 1, 3, 4, 5], "x": [0, 1, 1, 2, 3], "g": [*"aabbb"]})
            >>> print(jsv.Survey(data).glm("y ~ x + g").margins("g").value.round(6))
            [1.4 3.4]
        """
        return self._fits.pooled(lambda regression: margins.margins(regression, column, at))

    @float64()
    def slopes(self, column: Names) -> Estimate:
        """The average marginal effect of each numeric column: Σw ∂μ/∂x / Σw, over the fit's rows.

        Examples:
            >>> data = pd.DataFrame({"y": [0, 1, 4, 9], "x": [0, 1, 2, 3]})
            >>> print(jsv.Survey(data).glm("y ~ I(x^2)").slopes("x").value.round(6))
            [3.]
        """
        return self._fits.pooled(lambda regression: margins.slopes(regression, column))


class _Fits:
    """A regression on a chain and on each of its copies. Each is planned and fitted once."""

    def __init__(self, chain: Chain, plan: Callable[[Chain], Regression]) -> None:
        self._chain, self._plan = chain, plan
        self._planned: dict[int, tuple[Table, Regression]] = {}

    def pooled(self, estimator: Callable[[Regression], Estimate]) -> Estimate:
        return pooled(self._chain, lambda chain: estimator(self._on(chain)))

    def _on(self, chain: Chain) -> Regression:
        if id(chain.table) not in self._planned:  # While it is held, no other table gets its id.
            self._planned[id(chain.table)] = chain.table, self._plan(chain)
        return self._planned[id(chain.table)][1]


def glm(
    chain: Chain,
    text: object,
    family_name: object,
    link: object,
    offset: object,
    by: object,
    missing: object,
) -> Fit:
    formula = with_offset(parse(text, offsets=True), offset, chain.table)
    require_no_prefix(formula, chain.table)
    family = find_family(family_name, link)
    if not formula.terms or (isinstance(family, Ordinal) and not formula.has_intercept):
        raise SurveyError(f"The formula {formula.text!r} needs its intercept. Leave out the 0.")
    if formula.offsets and isinstance(family, Multinomial):
        raise SurveyError(
            f"A multinomial fit takes no offset, and this one has {formula.offsets[0].expr}: it "
            "has a linear predictor for each level. Make it an ordinary term."
        )
    if formula.response in formula.factors:
        warn(f"In {formula.text!r}, the response is a predictor of itself. Leave it out there.")
    fits = _Fits(chain, lambda copy: plan_regression(copy, formula, family, by, missing))
    fit = fits.pooled(lambda regression: Fit(regression, fits))
    assert isinstance(fit, Fit)
    return fit


def _ratios(formula: Formula, family: AbstractFamily) -> str | None:
    assert formula.response is not None
    if family == Gaussian("identity") and re.match(r"(np\.)?(log|ln)\(", formula.response.expr):
        return "Ratios of geometric means"
    return _RATIOS.get((family.name, family.link_name))
