"""How often intervals cover in small or skewed domains, and how often a result says to doubt them.

The samples of a size are the domains of one survey with 15 strata of 2 PSUs, so that one call
estimates them all. Run it as `python benchmarks/check_cautions.py`; it prints Markdown tables.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from simulation import Floats

import jaxsurvey as jsv

STRATA, WEIGHT_SD, WITHIN_PSU = 15, 0.4, 0.05
SAMPLES = {30: 2000, 100: 2000, 300: 1000, 1000: 1000}  # for each number of units
LAWS: dict[str, Callable[[Floats], Floats]] = {  # each from a standard normal score
    "normal": lambda z: 5 + z,
    "lognormal, σ = 0.5": lambda z: np.exp(z / 2),
    "exponential": lambda z: -special.log_ndtr(z),
    "lognormal, σ = 1": np.exp,
    "lognormal, σ = 1.5": lambda z: np.exp(1.5 * z),
    "Pareto, α = 3": lambda z: np.exp(-special.log_ndtr(z) / 3),
}
SHARES = (np.arange(4_000_000) + 0.5) / 4_000_000


def draw(units: int, samples: int, *, on_average: bool = False) -> pd.DataFrame:
    random = np.random.default_rng(units)
    sample = np.arange(samples).repeat(random.poisson(units, samples) if on_average else units)
    psu = random.integers(0, 2 * STRATA, len(sample))
    shared = random.normal(size=(2, samples, 2 * STRATA))[:, sample, psu]
    z, e = np.sqrt(WITHIN_PSU) * shared + np.sqrt(1 - WITHIN_PSU) * random.normal(size=shared.shape)
    weight = random.lognormal(-(WEIGHT_SD**2) / 2, WEIGHT_SD, len(z)) / units
    design = {"sample": sample, "stratum": psu // 2, "psu": psu, "weight": weight}
    return pd.DataFrame(design | {"z": z, "x": 0.6 * z + 0.8 * e})


def survey(data: pd.DataFrame, **more: Any) -> jsv.Survey:
    return jsv.Survey(data, weights="weight", strata="stratum", clusters="psu", **more)


def cell(result: jsv.Estimate, truth: float) -> str:
    """Coverage among the samples that have an interval, and the share of them with a caution."""
    low, high = result.ci().T
    known, cautioned = ~np.isnan(low), np.array(result.cautions) != ""
    covered = (low <= truth) & (truth <= high)
    return f"{100 * covered[known].mean():.0f} ({100 * cautioned[known].mean():.0f})"


def show(title: str, rows: dict[str, list[str]], sizes: list[int]) -> None:
    print(f"\n| {title} | {' | '.join(f'{n:,} units' for n in sizes)} |")
    print("|---" * (len(sizes) + 1) + "|")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def skewed(estimator: str) -> None:
    # A total's variance includes that of its domain's size, so that size must vary.
    drawn = [draw(*size, on_average=estimator == "total") for size in SAMPLES.items()]
    rows = {}
    for name, law in LAWS.items():
        y = law(special.ndtri(SHARES))
        others = {"gini": np.sort(y) @ (2 * SHARES - 1) / y.sum(), "variance": y.var()}
        surveys = (survey(data.assign(y=law(data["z"].to_numpy()))) for data in drawn)
        results = (getattr(each, estimator)("y", by="sample") for each in surveys)
        rows[name] = [cell(result, others.get(estimator, y.mean())) for result in results]
    show(f"`{estimator}`", rows, list(SAMPLES))


def small() -> None:
    sizes = [10, 20, 30, 50, 100]
    drawn = [draw(units, 4000) for units in sizes]
    rows = {
        "`mean`, on the domain's df": [cell(survey(x).mean("z", by="sample"), 0) for x in drawn],
        "`mean`, on the whole sample's df": [
            cell(survey(x, df=STRATA).mean("z", by="sample"), 0) for x in drawn
        ],
        "`correlation` of 0.6": [
            cell(survey(x).correlation("x", "z", by="sample"), 0.6) for x in drawn
        ],
    }
    show("Normal values", rows, sizes)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "There is no confidence interval", jsv.SurveyWarning)
    small()
    for estimator in ("mean", "total", "gini", "variance"):
        skewed(estimator)
