"""Nonresponse in a complete sample, and the steps that make up for it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

import jaxsurvey as jsv

from .population import STRATA, Design, Sample

Replication = Callable[[jsv.Survey], jsv.Survey]
Adjusted = Callable[[Replication], jsv.Survey]  # One imputation serves every kind of variance.
Steps = Callable[[Sample, Generator], Adjusted]
Response = Callable[[pd.DataFrame, Generator], Any]


def _survey(data: pd.DataFrame, **more: Any) -> jsv.Survey:
    fpc = "psus" if "psus" in data else None
    return jsv.Survey(data, weights="weight", strata="stratum", clusters="psu", fpc=fpc, **more)


def _adjusted(survey: jsv.Survey) -> Adjusted:
    return lambda replication: replication(survey)


def seed(random: Generator) -> int:
    return int(random.integers(2**31))


def _answers(log_odds: ArrayLike, random: Generator) -> Any:
    return random.logistic(size=np.shape(log_odds)) < np.asarray(log_odds)


def on_x(data: pd.DataFrame, random: Generator) -> Any:
    """Two thirds answer: 85% at the least x and 44% at the greatest."""
    return _answers(0.75 - 0.5 * (data["x"].to_numpy() - 3), random)


def on_y(data: pd.DataFrame, random: Generator) -> Any:
    return _answers(0.75 - 0.5 * (data["y"].to_numpy() - 3), random)


def attempt_on_y(data: pd.DataFrame, random: Generator) -> Any:
    slope = -0.5 * (data["y"].to_numpy() - 3)
    return _first(_answers(np.array([[-0.6], [-0.8], [-1.0]]) + slope, random))


def attempt_on_class(data: pd.DataFrame, random: Generator) -> Any:
    """A constant chance in each class of y, and 15% who never answer."""
    answers = _answers(np.tile(np.where(data["y"] > 3, 0.0, 1.0), (3, 1)), random)
    return _first(answers & (random.random(len(data)) < 0.85))


def _first(answers: Any) -> Any:
    return (answers.argmax(axis=0) + 1) * answers.any(axis=0)


def complete(sample: Sample, _: Generator) -> Adjusted:
    return _adjusted(_survey(sample.data))


def calibrated(sample: Sample, _: Generator) -> Adjusted:
    return _adjusted(_survey(sample.data).calibrate(sample.population.totals()))


def trimmed(sample: Sample, _: Generator) -> Adjusted:
    return _adjusted(_survey(sample.data).trim(0.99, quantiles=True))


def below(limit: float) -> Steps:
    """Only units with a standard normal score up to the limit are measured."""

    def steps(sample: Sample, _: Generator) -> Adjusted:
        return _adjusted(_survey(sample.data).subset((sample.data["score"] <= limit).to_numpy()))

    return steps


def reweighted(method: Any, response: Response = on_x) -> Steps:
    def steps(sample: Sample, random: Generator) -> Adjusted:
        answered = response(sample.data, random).astype(int)
        y = sample.data["y"].where(answered > 0)
        gappy = sample.data.assign(answered=answered, y=y, high=np.sign(y - 3))
        return _adjusted(_survey(gappy).reweight(method))

    return steps


def imputed(method: Any, *items: str, response: Response = on_x) -> Steps:
    """Each of the items, by default y, has gaps of its own."""

    def steps(sample: Sample, random: Generator) -> Adjusted:
        data = sample.data
        gaps = {item: data[item].where(response(data, random)) for item in items or ["y"]}
        return _adjusted(_survey(data.assign(**gaps)).impute(method, seed=seed(random)))

    return steps


def from_another_survey(keep: int | None) -> Steps:
    """The source is an independent sample of 120 units."""

    def steps(sample: Sample, random: Generator) -> Adjusted:
        survey = _survey(sample.data.drop(columns="y"))
        source, drawn = _survey(Design(2, 4).draw(random, graded=False).data), seed(random)
        return lambda replication: replication(survey).impute(
            jsv.MassImputer("y ~ x", source=replication(source), keep=keep), seed=drawn
        )

    return steps


def in_turn(sample: Sample, random: Generator) -> Adjusted:
    """Raking, a response model and the fractional hot deck."""
    data = sample.data
    answered = _answers(1.4 - 0.3 * (data["x"] - 3), random)
    gappy = data.assign(answered=answered, y=data["y"].where(answered & on_x(data, random)))
    raked = _survey(gappy).calibrate(sample.population.totals(), distance="raking")
    weighted = raked.reweight(jsv.Propensity("answered ~ x"))
    return _adjusted(weighted.impute(jsv.FHDI("y", using="x"), seed=seed(random)))


def implicates(sample: Sample, random: Generator) -> Adjusted:
    """Five copies, as an agency would make them: each from a normal regression on a resample."""
    data = sample.data
    x, y, psu = (data[name].to_numpy() for name in ("x", "y", "psu"))
    answered, psus = on_x(data, random), (psu.max() + 1) // STRATA
    copies = []
    for _ in range(5):
        hits = random.multinomial(psus - 1, np.full(psus, 1 / psus), STRATA).ravel()[psu]
        weight = data["weight"].to_numpy() * hits * answered
        fitted = np.polyval(np.polyfit(x, y, 1, w=np.sqrt(weight)), x)
        spread = np.sqrt(np.average((y - fitted) ** 2, weights=weight))
        copies.append(data.assign(y=np.where(answered, y, random.normal(fitted, spread))))
    stack = pd.concat(copies, ignore_index=True).assign(copy=np.repeat(range(1, 6), len(data)))
    return _adjusted(_survey(stack, implicates="copy"))


def _line(params: jax.Array, row: Any) -> jax.Array:
    return params[0] + params[1] * row["x"]


def _inverse_chance(params: jax.Array, row: Any) -> jax.Array:
    return row["answered"] * (1 + jnp.exp(-_line(params, row)))


def _balance(params: jax.Array, row: Any) -> jax.Array:
    return (_inverse_chance(params, row) - 1) * jnp.array([1.0, row["x"]])


def _robust_regression(params: jax.Array, row: Any) -> jax.Array:
    return jnp.tanh((row["y"] - _line(params, row)) / 2) * jnp.array([1.0, row["x"]])


OWN_WEIGHTS = jsv.EquationWeights(_balance, np.array([1.0, 0.0]), factor=_inverse_chance)
OWN_IMPUTER = jsv.EquationImputer("y", _robust_regression, np.array([0.0, 1.0]), value=_line)
