"""An estimator on a chain, and on its draws if it has any."""

from collections.abc import Callable
from typing import TypeVar

from ..engine.chain import Chain
from ..results.estimate import Estimate
from ..results.hypothesis import Test

Result = TypeVar("Result", Estimate, Test)


def pooled(chain: Chain, estimator: Callable[[Chain], Result]) -> Result:
    return estimator(chain)
