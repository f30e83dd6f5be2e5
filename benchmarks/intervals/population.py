"""Finite populations and stratified cluster samples of them, all in NumPy."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit, ndtr
from simulation import Floats

STRATA = 15

Columns = dict[str, NDArray[Any]]


def generate(random: Generator, psus: int, units: int, graded: bool) -> Columns:
    """Columns of strata × PSUs × units, with y = x + e and e standard normal.

    x runs from 1 to 5, and has four values if `graded`, for the methods that impute in classes.
    The domain depends on x alone, so it cuts across the classes and is in no model.
    """
    shape = (STRATA, psus, units)

    def clustered() -> tuple[Floats, Floats]:
        """Standard normal values with an intracluster correlation of 0.1, and the PSUs' part."""
        shared = random.normal(size=(STRATA, psus, 1))
        return np.sqrt(0.1) * shared + np.sqrt(0.9) * random.normal(size=shape), shared

    level = np.linspace(-0.3, 0.3, STRATA)[:, None, None]
    score = level + np.sqrt(1 - level.var()) * clustered()[0]
    e, psu_effect = clustered()
    x = 1 + 4 * ndtr(score)
    if graded:
        x = np.floor(x) + 0.5
    # Both stages favour large errors, so an analysis that drops the weights is biased.
    psu_size = np.exp(0.2 * psu_effect + random.normal(0, 0.2, psu_effect.shape))
    unit_size = np.exp(0.2 * e - 0.15 * x + random.normal(0, 0.2, shape))
    # The design does not favour large incomes, which would hide their skewness.
    log_income = 0.4 * (x - 3) + 0.89 * clustered()[0]
    works = ndtr(clustered()[0]) < expit(0.6 * (x - 3) - 0.4)
    life = -np.log(ndtr(clustered()[0])) * 10 / np.exp(0.3 * (x - 3) - 0.5 * works)
    followed = random.uniform(5, 20, shape)
    return {
        "score": score,
        "x": x,
        "y": x + e,
        "grade": score + 0.75 * e,
        "proxy": x + random.normal(0, 1.5, shape),
        "domain": random.random(shape) < expit(0.4 * (x - 4)),
        "lot": random.random(shape),
        "income": np.exp(log_income),
        "works": works.astype(float),
        "years": np.minimum(life, followed),
        "died": (life < followed).astype(float),
        "psu_chance": np.broadcast_to(psu_size / psu_size.sum(axis=1, keepdims=True), shape),
        "unit_chance": unit_size / unit_size.sum(axis=2, keepdims=True),
    }


class Population:
    """Its `columns` are strata × PSUs × units, and `population[name]` is one of them, flat."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.known: dict[Any, float] = {}  # the true values that have been worked out

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name].ravel()

    def totals(self) -> dict[str, Any]:
        """What calibration knows: the total of x, and the counts in and outside the domain."""
        inside = int(self["domain"].sum())
        return {"x": self["x"].sum(), "domain": {True: inside, False: self["x"].size - inside}}


@cache
def large_population(graded: bool) -> Population:
    return Population(generate(np.random.default_rng(0), 1400, 50, graded))


class Sample(NamedTuple):
    data: pd.DataFrame
    population: Population


@dataclass(frozen=True)
class Design:
    """`psus` in each stratum, with `units` in each.

    Without a `fraction`, both stages draw from one large population, with replacement and unequal
    chances. With one, whole PSUs are drawn without replacement from a new small population: in a
    fixed one, the chance misfit of an imputation's model would be a bias in every sample.
    """

    psus: int
    units: int
    fraction: float = 0.0

    def __str__(self) -> str:
        return f"{STRATA * self.psus} × {self.units}"

    def draw(self, random: Generator, graded: bool) -> Sample:
        if self.fraction:
            psus = round(self.psus / self.fraction)
            population = Population(generate(random, psus, self.units, graded))
            # The PSUs were made independently, so the first of them are a random sample.
            rows = {name: x[:, : self.psus].ravel() for name, x in population.columns.items()}
            rows |= {"weight": np.full(len(rows["x"]), psus / self.psus)}
            rows |= {"psus": np.full(len(rows["x"]), psus)}
        else:
            population = large_population(graded)
            rows = self._with_replacement(random, population.columns)
        del rows["psu_chance"], rows["unit_chance"]
        psu = np.arange(len(rows["x"])) // self.units
        return Sample(pd.DataFrame(rows | {"stratum": psu // self.psus, "psu": psu}), population)

    def _with_replacement(self, random: Generator, units: Columns) -> Columns:
        strata = np.arange(STRATA)[:, None]
        psus = _pick(random, units["psu_chance"][:, :, 0], self.psus)
        chosen = _pick(random, units["unit_chance"][strata, psus], self.units)
        rows = {
            name: column[strata[..., None], psus[..., None], chosen].ravel()
            for name, column in units.items()
        }
        expected_draws = self.psus * rows["psu_chance"] * self.units * rows["unit_chance"]
        return rows | {"weight": 1 / expected_draws}


def _pick(random: Generator, chances: Floats, count: int) -> NDArray[np.intp]:
    """`count` independent draws along the last axis."""
    points = random.random((*chances.shape[:-1], count, 1))
    return (points > chances.cumsum(axis=-1)[..., None, :-1]).sum(axis=-1)
