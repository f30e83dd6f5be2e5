"""From an estimator to its variance: linearization, replicates, V2 and design effects.

Read `evaluation.py` first.
"""

from .estimation import Estimation as Estimation, value_of as value_of
from .evaluation import as_function as as_function, evaluate as evaluate
from .outcome import (
    Outcome as Outcome,
    Replicated as Replicated,
    VarianceComponent as VarianceComponent,
)
from .program import (
    AbstractEstimator as AbstractEstimator,
    AbstractFit as AbstractFit,
    AbstractMaximum as AbstractMaximum,
    AbstractTotals as AbstractTotals,
    Program as Program,
)
from .replication import replicate as replicate
from .reported import evaluate_reported as evaluate_reported
