"""The naive analysis: final rows taken as observed, and their weights as fixed. All in NumPy."""

import numpy as np
import pandas as pd
from scipy.stats import t
from simulation import Floats

from .population import STRATA


def analyse(rows: pd.DataFrame, estimand: str, psus: int) -> tuple[float, float, float, float]:
    """The estimate, its variance and its 95% interval, from what `to_frame()` gives."""
    critical = t.ppf(0.975, STRATA * (psus - 1) - (estimand == "slope"))  # as `glm` counts
    weight = rows["_weight"].to_numpy()
    kept = (weight != 0) & (rows["domain"].to_numpy() if estimand == "domain mean" else True)
    share, psu = weight[kept] / weight[kept].sum(), rows["psu"].to_numpy()[kept]

    def column(name: str) -> Floats:
        return rows[name].to_numpy()[kept]

    def centred(name: str) -> Floats:
        return column(name) - share @ column(name)

    def standard_error(influence: Floats) -> float:
        totals = np.bincount(psu, share * influence, STRATA * psus).reshape(STRATA, -1)
        return np.sqrt(psus * totals.var(axis=1, ddof=1).sum())

    if estimand == "median":
        y = column("y")
        order = np.argsort(y)
        reached = np.maximum.accumulate(share[order].cumsum())
        value = y[order[reached.searchsorted(0.5)]]
        below = share @ (y <= value)
        reach = critical * standard_error((y <= value) - below)
        low, high = y[order[reached.searchsorted([below - reach, below + reach])]]  # Woodruff's
        return value, ((high - low) / (2 * critical)) ** 2, low, high
    if estimand == "slope":
        x, y = centred("x"), centred("y")
        value = share @ (x * y) / (share @ x**2)
        se = standard_error(x * (y - value * x) / (share @ x**2))
    elif estimand == "correlation":
        x, y = (v / np.sqrt(share @ v**2) for v in map(centred, ("score", "grade")))
        value = share @ (x * y)
        se = standard_error(x * y - value * (x**2 + y**2) / 2)
    else:
        value, se = share @ column("y"), standard_error(centred("y"))
    return value, se**2, value - critical * se, value + critical * se
