"""What is estimated: the library's call, and the population's value in NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from simulation import Floats

import jaxsurvey as jsv

from .population import Population

FEW = 0.1  # the small domain's share, which is 30 units in a sample of 300


class Estimand(NamedTuple):
    """The last term of the `estimate` is the one that is studied."""

    name: str
    estimate: Callable[[jsv.Survey], jsv.Estimate]
    true_value: Callable[[Population], float]

    def truth(self, population: Population) -> float:
        if self.name not in population.known:
            population.known[self.name] = float(self.true_value(population))
        return population.known[self.name]


def _newton(step: Callable[[Floats], Floats], size: int) -> Floats:
    beta = np.zeros(size)
    for _ in range(6):
        beta += step(beta)
    return beta


def _logistic(units: Population) -> Floats:
    x = np.column_stack([np.ones_like(units["x"]), units["domain"], units["x"]])

    def step(beta: Floats) -> Floats:
        chance = expit(x @ beta)
        return np.linalg.solve(x.T * chance * (1 - chance) @ x, x.T @ (units["works"] - chance))

    return _newton(step, 3)


def _margin(units: Population) -> float:
    intercept, in_domain, slope = _logistic(units)
    return expit(intercept + in_domain + slope * units["x"]).mean()


def _cox(units: Population) -> float:
    order = np.argsort(-units["years"])
    x, died = np.column_stack([units["x"], units["works"]])[order], units["died"][order] == 1

    def step(beta: Floats) -> Floats:
        risk = np.exp(x @ beta)[:, None]
        residuals = (x - (risk * x).cumsum(axis=0) / risk.cumsum(axis=0))[died]
        return np.linalg.solve(residuals.T @ residuals, residuals.sum(axis=0))

    return _newton(step, 2)[1]


def _survival(units: Population) -> float:
    works = units["works"] == 1
    years, died = units["years"][works], units["died"][works]
    order = np.argsort(-years)
    hazard = died[order] / np.arange(1, len(order) + 1)
    return np.prod(1 - hazard[years[order] <= 10])


def _gini(units: Population) -> float:
    income = np.sort(units["income"])
    return np.linspace(-1, 1, 2 * len(income) + 1)[1::2] @ income / income.sum()


def _in_few(name: str, estimator: str, column: str, *more: float) -> Estimand:
    return Estimand(
        name,
        lambda survey: getattr(survey.subset(f"lot < {FEW}"), estimator)(column, *more),
        lambda units: (np.median if more else np.mean)(units[column][units["lot"] < FEW]),
    )


def correlation(truncated: jsv.Truncated | None) -> Estimand:
    return Estimand(
        "correlation",
        lambda survey: survey.correlation("score", "grade", truncated=truncated),
        lambda units: np.corrcoef(units["score"], units["grade"])[0, 1],
    )


MEAN = Estimand("mean", lambda survey: survey.mean("y"), lambda units: units["y"].mean())
DOMAIN_MEAN = Estimand(
    "domain mean",
    lambda survey: survey.mean("y", by="domain"),
    lambda units: units["y"][units["domain"]].mean(),
)
MEDIAN = Estimand(
    "median", lambda survey: survey.quantile("y", 0.5), lambda units: np.median(units["y"])
)
SLOPE = Estimand(
    "slope",
    lambda survey: survey.glm("y ~ x"),
    lambda units: np.polyfit(units["x"], units["y"], 1)[0],
)
USUAL = (MEAN, DOMAIN_MEAN, MEDIAN, SLOPE)
NO_MEDIAN = (MEAN, DOMAIN_MEAN, SLOPE)  # Predicted values have too narrow a distribution.

SMALL_DOMAIN = (
    _in_few("small mean", "mean", "y"),
    _in_few("small median", "quantile", "y", 0.5),
    _in_few("small share", "proportion", "works"),
    _in_few("small income", "mean", "income"),
)
INCOME = (
    Estimand("mean income", lambda s: s.mean("income"), lambda units: units["income"].mean()),
    Estimand(
        "median income",
        lambda survey: survey.quantile("income", 0.5),
        lambda units: np.median(units["income"]),
    ),
    Estimand("Gini index", lambda survey: survey.gini("income"), _gini),
    Estimand(
        "poverty rate",
        lambda survey: survey.poverty("income", relative=0.6),
        lambda units: np.mean(units["income"] < 0.6 * np.median(units["income"])),
    ),
)
MODELS = (
    Estimand(
        "log odds ratio",
        lambda survey: survey.glm("works ~ domain + x", family="binomial"),
        lambda units: _logistic(units)[-1],
    ),
    Estimand(
        "margin",
        lambda survey: survey.glm("works ~ domain + x", family="binomial").margins("domain"),
        _margin,
    ),
    Estimand("survival", lambda s: s.survival("years", "died", at=[10], by="works"), _survival),
    Estimand("log hazard ratio", lambda s: s.cox("~ x + works", time="years", event="died"), _cox),
)
