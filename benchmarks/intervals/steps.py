"""Each method, applied to a sample whose nonresponse follows that method's own assumptions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

import jaxsurvey as jsv

from .population import Size, draw, totals

USUAL = Size(psus=4, units=12)
# For the methods whose every replicate visits recipients × donors, or recipients × draws.
SMALL, SMALLEST = Size(psus=2, units=16), Size(psus=2, units=8)

ALL = ("mean", "domain mean", "median", "slope")
NO_MEDIAN = ("mean", "domain mean", "slope")  # Predicted values have too narrow a distribution.

Pair = tuple[jsv.Survey, jsv.Survey]  # One imputation, linearized and with the jackknife.
Steps = Callable[[pd.DataFrame, Generator], Pair]


@dataclass(frozen=True)
class Scenario:
    """`steps` takes a complete sample, removes what goes unanswered, and applies the method."""

    label: str
    steps: Steps
    estimands: tuple[str, ...] = ALL
    graded: bool = False
    size: Size = USUAL
    truncated: jsv.Truncated | None = None


def _survey(data: pd.DataFrame) -> jsv.Survey:
    return jsv.Survey(data, weights="weight", strata="stratum", clusters="psu")


def _pair(survey: jsv.Survey) -> Pair:
    return survey, survey.replicate("jackknife")


def _answers(log_odds: ArrayLike, random: Generator) -> Any:
    return random.logistic(size=np.shape(log_odds)) < np.asarray(log_odds)


def _on_x(data: pd.DataFrame, random: Generator) -> Any:
    """Two thirds answer: 85% at the least x and 44% at the greatest."""
    return _answers(0.75 - 0.5 * (data["x"] - 3), random)


def _on_y(data: pd.DataFrame, random: Generator) -> Any:
    return _answers(0.75 - 0.5 * (data["y"] - 3), random)


def _attempt_on_y(data: pd.DataFrame, random: Generator) -> Any:
    slope = -0.5 * (data["y"].to_numpy() - 3)
    return _first(_answers(np.array([[-0.6], [-0.8], [-1.0]]) + slope, random))


def _attempt_on_class(data: pd.DataFrame, random: Generator) -> Any:
    """A constant chance in each class of y, and 15% who never answer."""
    answers = _answers(np.tile(np.where(data["y"] > 3, 0.0, 1.0), (3, 1)), random)
    return _first(answers & (random.random(len(data)) < 0.85))


def _first(answers: Any) -> Any:
    return (answers.argmax(axis=0) + 1) * answers.any(axis=0)


def _reweighted(method: Any, response: Callable[..., Any] = _on_x) -> Steps:
    def steps(data: pd.DataFrame, random: Generator) -> Pair:
        answered = response(data, random).astype(int)
        y = data["y"].where(answered > 0)
        gappy = data.assign(answered=answered, y=y, high=np.sign(y - 3))
        return _pair(_survey(gappy).reweight(method))

    return steps


def _called_back(method: str, response: Callable[..., Any] = _attempt_on_y) -> Steps:
    return _reweighted(jsv.Callbacks("answered", on="y", auxiliary="x", method=method), response)


def _imputed(method: Any, response: Callable[..., Any] = _on_x) -> Steps:
    def steps(data: pd.DataFrame, random: Generator) -> Pair:
        gappy = data.assign(y=data["y"].where(response(data, random)))
        return _pair(_survey(gappy).impute(method, seed=_seed(random)))

    return steps


def _seed(random: Generator) -> int:
    return int(random.integers(2**31))


def _from_another_survey(data: pd.DataFrame, random: Generator) -> Pair:
    """The source is an independent sample of 120 units."""
    other = _survey(draw(random, graded=False, size=Size(psus=2, units=6)))
    linearized, jackknifed = (
        survey.impute(jsv.MassImputer("y ~ x", source=source))
        for survey, source in zip(_pair(_survey(data.drop(columns="y"))), _pair(other), strict=True)
    )
    return linearized, jackknifed


def _truncated(method: str, limit: float = 0.5) -> Scenario:
    """Only units with a standard normal score up to the limit are measured."""

    def steps(data: pd.DataFrame, _: Generator) -> Pair:
        return _pair(_survey(data).subset((data["score"] <= limit).to_numpy()))

    truncated = jsv.Truncated(upper=limit, method=method)
    return Scenario(f"Truncated, {method}", steps, ("correlation",), truncated=truncated)


def _chain(data: pd.DataFrame, random: Generator) -> Pair:
    answered = _answers(1.4 - 0.3 * (data["x"] - 3), random)
    gappy = data.assign(answered=answered, y=data["y"].where(answered & _on_x(data, random)))
    raked = _survey(gappy).calibrate(totals(graded=True), distance="raking")
    reweighted = raked.reweight(jsv.Propensity("answered ~ x"))
    return _pair(reweighted.impute(jsv.FHDI("y", using="x"), seed=_seed(random)))


def _line(params: jax.Array, row: Any) -> jax.Array:
    return params[0] + params[1] * row["x"]


def _inverse_chance(params: jax.Array, row: Any) -> jax.Array:
    return row["answered"] * (1 + jnp.exp(-_line(params, row)))


def _balance(params: jax.Array, row: Any) -> jax.Array:
    return (_inverse_chance(params, row) - 1) * jnp.array([1.0, row["x"]])


def _robust_regression(params: jax.Array, row: Any) -> jax.Array:
    return jnp.tanh((row["y"] - _line(params, row)) / 2) * jnp.array([1.0, row["x"]])


SCENARIOS = {
    "complete": Scenario("No step, no gaps", lambda data, _: _pair(_survey(data))),
    "calibrate": Scenario("calibrate", lambda data, _: _pair(_survey(data).calibrate(totals()))),
    "propensity": Scenario("Propensity", _reweighted(jsv.Propensity("answered ~ x"))),
    "equation-weights": Scenario(
        "EquationWeights",
        _reweighted(jsv.EquationWeights(_balance, np.array([1.0, 0.0]), factor=_inverse_chance)),
    ),
    "callbacks": Scenario("Callbacks, calibration", _called_back("calibration")),
    "alho": Scenario("Callbacks, alho", _called_back("alho")),
    "conditional": Scenario("Callbacks, conditional", _called_back("conditional")),
    "chang-kott": Scenario("Callbacks, chang-kott", _called_back("chang-kott", _on_y)),
    "drew-fuller": Scenario(
        "Callbacks, drew-fuller",
        _reweighted(jsv.Callbacks("answered", on="high", method="drew-fuller"), _attempt_on_class),
    ),
    "mean": Scenario("MeanImputer", _imputed(jsv.MeanImputer("y", cells="x")), NO_MEDIAN, True),
    "ratio": Scenario("RatioImputer", _imputed(jsv.RatioImputer("y", on="x")), NO_MEDIAN),
    "regression": Scenario(
        "RegressionImputer", _imputed(jsv.RegressionImputer("y ~ x")), NO_MEDIAN
    ),
    "random-regression": Scenario(
        "RegressionImputer, random",
        _imputed(jsv.RegressionImputer("y ~ x", random=True)),
        size=SMALL,
    ),
    "equation-imputer": Scenario(
        "EquationImputer",
        _imputed(jsv.EquationImputer("y", _robust_regression, np.array([0.0, 1.0]), value=_line)),
        NO_MEDIAN,
    ),
    "hot-deck": Scenario("HotDeck", _imputed(jsv.HotDeck("y", cells="x")), graded=True),
    "adjusted-hot-deck": Scenario(
        "HotDeck, adjusted", _imputed(jsv.HotDeck("y", cells="x", adjusted=True)), graded=True
    ),
    "fefi": Scenario("FEFI", _imputed(jsv.FEFI("y", using="x")), graded=True),
    "fhdi": Scenario("FHDI", _imputed(jsv.FHDI("y", using="x")), graded=True),
    "pfi": Scenario("PFI", _imputed(jsv.PFI("y ~ x")), size=SMALL),
    "nonignorable": Scenario(
        "PFI, nonignorable", _imputed(jsv.PFI("y ~ x", response="~ y", draws=50), _on_y), size=SMALL
    ),
    "kernel": Scenario("KernelFI", _imputed(jsv.KernelFI("y ~ x")), size=SMALL),
    "semiparametric": Scenario(
        "SemiparametricFI", _imputed(jsv.SemiparametricFI("y ~ x")), size=SMALLEST
    ),
    "doubly-robust": Scenario(
        "DoublyRobustFI", _imputed(jsv.DoublyRobustFI("y ~ x", response="~ x")), size=SMALL
    ),
    "mass": Scenario("MassImputer", _from_another_survey, size=SMALL),
    "multiple": Scenario("MultipleImputer", _imputed(jsv.MultipleImputer("y ~ x"))),
    "truncated": _truncated("marginal"),
    "truncated-regression": _truncated("regression"),
    "aitkin": _truncated("aitkin"),
    "skew-normal": _truncated("skew-normal", limit=0.0),
    # With 480 units the donors and the recipients would both straddle a size that recompiles.
    "chain": Scenario("calibrate → Propensity → FHDI", _chain, graded=True, size=Size(4, 9)),
}
