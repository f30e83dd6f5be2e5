"""Confidence intervals."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ..design import Bools, Floats, Ints


class Summary(NamedTuple):
    value: Floats
    se: Floats
    df: Floats
    n: Ints


Interval: TypeAlias = Callable[[Summary, float], tuple[Floats, Floats]]


def critical_t(df: Floats | Ints, level: float) -> Floats:
    """NaN below one degree of freedom."""
    return np.asarray(special.stdtrit(np.where(df >= 1, df, np.nan), (1 + level) / 2))


def wald(found: Summary, level: float) -> tuple[Floats, Floats]:
    reach = critical_t(found.df, level) * found.se
    return found.value - reach, found.value + reach


def log(found: Summary, level: float) -> tuple[Floats, Floats]:
    """Wald's interval of the logarithm. A result with this interval is tested on that scale too."""
    low, high = wald(logarithm(found), level)
    with np.errstate(over="ignore"):
        return np.exp(low), np.exp(high)


def logarithm(found: Summary) -> Summary:
    value = np.where(found.value > 0, found.value, np.nan)
    return found._replace(value=np.log(value), se=found.se / value)


@dataclasses.dataclass(frozen=True)
class Bounded:
    """Wald's interval, or where that would leave the range, the one on the range's logit scale.

    The 95% interval decides for every level, so that the intervals are nested.
    """

    least: float
    most: float
    note: str

    def __call__(self, found: Summary, level: float) -> tuple[Floats, Floats]:
        span = self.most - self.least
        share = found._replace(value=(found.value - self.least) / span, se=found.se / span)
        # Negative weights can carry an estimate outside, and its interval must still hold it.
        lowest, highest = (
            np.where(abs(share.value - 0.5) > 0.5 + 1e-9, side * np.inf, end)
            for side, end in ((-1, self.least), (1, self.most))
        )
        plain = np.clip(wald(found, level), lowest, highest)
        bent = self.least + span * np.array(logit(share, level))
        low, high = np.where(self.bends(found), bent, plain)
        return low, high

    def bends(self, found: Summary) -> Bools:
        low, high = wald(found, 0.95)
        within = (found.value > self.least) & (found.value < self.most)
        return within & ((low < self.least) | (high > self.most))


correlation = Bounded(-1, 1, "An interval that would pass ±1 is found on Fisher's z scale.")
fraction = Bounded(0, 1, "An interval that would pass 0 or 1 is found on the logit scale.")


def logit(found: Summary, level: float) -> tuple[Floats, Floats]:
    p = _share(found)
    spread = np.divide(found.se, p * (1 - p), out=0 * found.se, where=p * (1 - p) > 0)
    reach = critical_t(found.df, level) * spread
    return special.expit(special.logit(p) - reach), special.expit(special.logit(p) + reach)


def wilson(found: Summary, level: float) -> tuple[Floats, Floats]:
    p, ratio = _share(found), critical_t(found.df, level) ** 2 / effective_size(found)
    reach = np.sqrt(ratio * p * (1 - p) + ratio**2 / 4)
    low, high = np.clip([p + ratio / 2 - reach, p + ratio / 2 + reach], 0, 1 + ratio) / (1 + ratio)
    return low, high


def korn_graubard(found: Summary, level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's interval at the effective size, capped at n as NCHS does."""
    p, t = _share(found), critical_t(found.df, level)
    size = np.minimum(found.n, effective_size(found) * (critical_t(found.n - 1, level) / t) ** 2)
    size = np.where(p * (1 - p) > 0, size, found.n)
    hits, misses, tail = size * p, size * (1 - p), (1 - level) / 2
    low = np.where(p > 0, special.betaincinv(hits, misses + 1, tail), 0)
    high = np.where(p < 1, special.betaincinv(hits + 1, misses, 1 - tail), 1)
    undefined = 0 * t * found.se
    return low + undefined, high + undefined


def effective_size(found: Summary) -> Floats:
    """p(1 − p)/se², and n at a share of 0 or 1."""
    p = _share(found)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(p * (1 - p) > 0, p * (1 - p) / found.se**2, found.n)


def _share(found: Summary) -> Floats:
    return np.clip(found.value, 0, 1)  # Negative weights can carry a share outside.


FOR_PROPORTIONS: dict[str, Interval] = {
    "logit": logit,
    "korn-graubard": korn_graubard,
    "wilson": wilson,
    "wald": wald,
}
