"""Multiple imputation: m completed samples, beside the fully fractional one that they tend to."""

from __future__ import annotations

import dataclasses
from typing import final

import numpy as np

from ... import _arguments as arguments
from ..._errors import SurveyError
from ..._limits import require_within
from ...rows import (
    AbstractImputation,
    Chain,
    Change,
    Completed,
    Description,
    Fitted,
    Role,
    completion,
)
from .donor_pools import plan_pools
from .donors import uniforms
from .hot_deck import HotDeck
from .posterior import Draw, plan_logistic, plan_normal
from .regression import RegressionImputer
from .respondents import ItemUnits, find_units


@final
class MultipleImputer(AbstractImputation):
    """Fill the gaps `m` times, drawing the model's parameters anew each time.

    An estimate is the mean of the m completed-data estimates, and B is their covariance. Later
    steps are applied to each completed sample. A second `MultipleImputer` continues each with one
    draw of its own, so it needs the same `m` and `variance`.

    Args:
        model: A formula, for the normal linear model; a `RegressionImputer`; or a `HotDeck`, for
            the approximate Bayesian bootstrap.
        m: The number of draws, from 2 up.
        variance: "linearized" is V + B/m, where V is the design variance of the estimator with
            infinitely many draws. "rubin" is W + (1 + 1/m)B, where W is the mean completed-data
            variance, with Barnard and Rubin's degrees of freedom. Rubin's runs high for a domain
            that the model leaves out.

    References:
        Kim and Rao (2009), Biometrika 96, 917-932, section 4.3.

    Examples:
        >>> data = pd.DataFrame({"y": [1.0, 4.0, 4.0, 7.0, None], "x": [0.0, 1.0, 2.0, 3.0, 4.0]})
        >>> rows = jsv.Survey(data).impute(jsv.MultipleImputer("y ~ x", m=4), seed=1).to_frame()
        >>> print(rows["_fraction"].tolist())
        [1.0, 1.0, 1.0, 1.0, 0.25, 0.25, 0.25, 0.25]
    """

    def __init__(
        self, model: str | RegressionImputer | HotDeck, *, m: int = 5, variance: str = "linearized"
    ) -> None:
        if not isinstance(model, str | RegressionImputer | HotDeck):
            raise SurveyError(
                '`model` must be a formula such as "income ~ age", a `RegressionImputer` or a '
                f"`HotDeck`, not {type(model).__name__}."
            )
        if isinstance(model, HotDeck) and model.adjusted:
            raise SurveyError(
                "An adjusted hot deck gives every draw the same mean, so it cannot be multiply "
                "imputed. Leave out `adjusted=True`."
            )
        self.model = RegressionImputer(model) if isinstance(model, str) else model
        self.m = arguments.whole_number(m, "m", 2)
        require_within("draws", self.m, "Use a smaller `m`.")
        self.variance = arguments.choice(variance, "variance", ("linearized", "rubin"))

    def plan(self, chain: Chain, random: np.random.Generator) -> Chain:
        earlier = completion(chain)
        if earlier and (int(earlier.count), earlier.variance) != (self.m, self.variance):
            raise SurveyError(
                "A `MultipleImputer` continues the completed samples of an earlier one, so it "
                f"needs the same m={int(earlier.count)} and variance={earlier.variance!r}."
            )
        units, fractional, draw = self._plan_model(chain)
        about = Description(
            note=fractional.links[-1].about.note,
            moves=False,
            exportable=not units.recipients.any(),
        )
        streams = random.spawn(self.m)

        def completed(number: int) -> Chain:
            step = Completed(np.array(number), np.array(self.m), self.variance)
            fitted = Fitted(step, units.table.rows, (), ())
            return units.chain.then(fitted, about, draw(streams[number]))

        if earlier:
            return completed(int(earlier.number))
        return dataclasses.replace(fractional, draws=tuple(map(completed, range(self.m))))

    def _plan_model(self, chain: Chain) -> tuple[ItemUnits, Chain, Draw]:
        """The rows, the fully fractional chain, and a function that draws once."""
        model, method = self.model, f"{self.m} draws of the"
        if isinstance(model, HotDeck):
            units = find_units(chain, model.items, model.cells, donates=Role.FILL)
            method += " approximate Bayesian bootstrap"
            pools = plan_pools(units, method, weighted=model.weighted)

            def draw(random: np.random.Generator) -> Change:
                return pools.draw(pools.donors.resampled(random), uniforms(units.chain, random))

            return units, pools.donate_all(), draw
        if model.is_binomial:
            plan = model.plan_model(chain, f"{method} logistic model", None)
        else:
            plan = model.plan_model(chain, f"{method} normal model", Role.FILL)
        if not plan.units.recipients.any():
            return plan.units, plan.predict(), lambda _: Change()
        return plan.units, *(plan_logistic if model.is_binomial else plan_normal)(plan)
