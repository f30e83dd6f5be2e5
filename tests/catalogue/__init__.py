"""Every step and every estimator, for the shared property tests and `benchmarks/pairs.py`.

A new method adds a line to `steps.py` or `estimators.py`.
"""

import dataclasses
from typing import Any

import pandas as pd
import samples

import jaxsurvey as jsv

from .estimators import ESTIMATORS as ESTIMATORS, Estimator
from .steps import STEPS as STEPS, VARIANTS, Step

ALL_STEPS = STEPS | VARIANTS


@dataclasses.dataclass(frozen=True)
class Pair:
    """A step, and an estimator that reads what the step changed."""

    step: Step
    estimator: Estimator

    def data(self, seed: int = 0) -> pd.DataFrame:
        """The seed changes the numbers, and not the shape."""
        data = samples.labelled(seed)
        data["below_0"] = -abs(data.x + data.z) / 2  # a normal variable, seen only up to its mean
        return self.step.prepare(data, self.estimator.item)

    def run(self, survey: jsv.Survey, scale: float = 1) -> Any:
        """`scale` multiplies the known totals."""
        return self.estimator.run(self.step.run(survey, self.estimator.item, scale))


def pair(step: str, estimator: str) -> Pair:
    return Pair(ALL_STEPS[step], ESTIMATORS[estimator])


# The pairs that go through every property. Sums with no step before them take paths of their own.
_CHOSEN = [
    ("none", "mean"),
    ("none", "cdf"),
    ("none", "correlation"),
    ("subset", "total"),
    ("calibrate linear", "total"),
    ("calibrate raking", "estimate"),
    ("calibrate logit", "parameters"),
    ("Propensity", "glm gamma"),
    ("Callbacks calibration", "total"),
    ("Callbacks conditional", "total"),
    ("Callbacks drew-fuller", "total"),
    ("RatioImputer", "glm poisson"),
    ("RegressionImputer random", "glm gaussian"),
    ("HotDeck", "cdf"),
    ("HotDeck", "chisq"),
    ("FEFI", "correlation"),
    ("FEFI", "gini"),
    ("FHDI", "cdf"),
    ("FEFI then calibrate", "total"),
    ("KernelFI", "cdf"),
    ("SemiparametricFI", "total"),
    ("DoublyRobustFI", "cdf"),
    ("MultipleImputer", "mean by the item"),
]
TESTED = [
    *_CHOSEN,
    *((step, "mean") for step in STEPS if step not in dict(_CHOSEN)),
    *(("none", name) for name in ESTIMATORS if name not in {name for _, name in _CHOSEN}),
]

# The further pairs that are compared with their plain rows, so that each step meets two estimators
# and each estimator follows two steps. `benchmarks/pairs.py` runs the whole grid.
COVERING = sorted(
    {(step, name) for step in ("FEFI", "calibrate raking") for name in ESTIMATORS}
    | {(step, name) for step in STEPS for name in ("total", "gini")}
)
