"""The final rows as other software would analyse them, in NumPy and without the library."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from simulation import Floats

from .population import STRATA, Design

Found = tuple[float, float, float, float]  # an estimate, its variance and its 95% interval


def naive(rows: pd.DataFrame, estimand: str, design: Design) -> Found:
    """Take what `to_frame()` gives as observed, and its weights as fixed."""
    rows = _domain(rows, estimand)
    share, psu = (rows["_weight"] / rows["_weight"].sum()).to_numpy(), rows["psu"].to_numpy()

    def centred(name: str) -> Floats:
        return rows[name].to_numpy() - share @ rows[name].to_numpy()

    def variance(influence: Floats) -> float:
        totals = np.bincount(psu, share * influence, STRATA * design.psus).reshape(STRATA, -1)
        return (1 - design.fraction) * design.psus * totals.var(axis=1, ddof=1).sum()

    df = STRATA * (design.psus - 1)
    if estimand == "median":
        return _woodruff(rows, lambda low: variance(low - share @ low), df)
    if estimand == "slope":
        x, y = centred("x"), centred("y")
        value = share @ (x * y) / (share @ x**2)
        return _wald(value, variance(x * (y - value * x) / (share @ x**2)), df - 1)
    if estimand == "correlation":
        x, y = (v / np.sqrt(share @ v**2) for v in map(centred, ("score", "grade")))
        value = share @ (x * y)
        return _wald(value, variance(x * y - value * (x**2 + y**2) / 2), df)
    return _wald(share @ rows["y"].to_numpy(), variance(centred("y")), df)


class WrittenFile:
    """What `Survey.write` wrote as Parquet, known by its weights and replicate weights alone."""

    def __init__(self, path: Path) -> None:
        about = json.loads(Path(f"{path}.json").read_text())
        self.scales, self.df = about["scale"] * np.array(about["rscales"]), about["df"]
        self.weights = ["_weight", *(f"_repweight{r + 1}" for r in range(len(self.scales)))]
        self.rows = pd.read_parquet(path, columns=["x", "y", "domain", *self.weights])

    def analyse(self, estimand: str) -> Found:
        rows = _domain(self.rows, estimand)
        weights, x, y = (rows[name].to_numpy() for name in (self.weights, "x", "y"))
        shares = weights / weights.sum(axis=0)

        def variance(values: Floats) -> float:
            return self.scales @ (values[1:] - values[0]) ** 2

        if estimand == "median":
            return _woodruff(rows, lambda low: variance(low @ shares), self.df)
        values = y @ shares
        if estimand == "slope":
            values = (x * y @ shares - x @ shares * values) / (x**2 @ shares - (x @ shares) ** 2)
        return _wald(values[0], variance(values), self.df - (estimand == "slope"))


def _domain(rows: pd.DataFrame, estimand: str) -> pd.DataFrame:
    inside = rows["domain"].to_numpy() if estimand == "domain mean" else True
    return rows[(rows["_weight"].to_numpy() != 0) & inside]


def _wald(value: float, variance: float, df: int) -> Found:
    reach = stdtrit(df, 0.975) * np.sqrt(variance)
    return value, variance, value - reach, value + reach


def _woodruff(rows: pd.DataFrame, variance_of_share: Callable[[Floats], float], df: int) -> Found:
    y, share = rows["y"].to_numpy(), rows["_weight"].to_numpy() / rows["_weight"].sum()
    order = np.argsort(y)
    reached = np.maximum.accumulate(share[order].cumsum())
    value = y[order[reached.searchsorted(0.5)]]
    is_low = (y <= value).astype(float)
    *_, least, most = _wald(share @ is_low, variance_of_share(is_low), df)
    low, high = y[order[reached.searchsorted([least, most])]]
    return value, ((high - low) / (2 * stdtrit(df, 0.975))) ** 2, low, high
