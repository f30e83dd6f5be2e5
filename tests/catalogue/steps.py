"""Every step. One that imputes fills the item that the estimator after it reads."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import samples

import jaxsurvey as jsv


@dataclasses.dataclass(frozen=True)
class Step:
    """`run(survey, item, scale)` adds the step. Known totals must be multiplied by `scale`."""

    run: Callable[[jsv.Survey, str, float], jsv.Survey]
    prepare: Callable[[pd.DataFrame, str], pd.DataFrame] = lambda data, item: data
    imputes: bool = False
    draws: bool = False  # the order of the rows changes what is drawn
    adds_variance: bool = False  # a part that the influence does not hold, such as B/m


def with_gaps(*others: str) -> Callable[[pd.DataFrame, str], pd.DataFrame]:
    """Blank a quarter of the item, and of these columns."""

    def prepare(data: pd.DataFrame, item: str) -> pd.DataFrame:
        seen = {name: data.get(f"{name}_gaps", data.y_gaps).notna() for name in (item, *others)}
        return data.assign(**{name: data[name].where(rows) for name, rows in seen.items()})

    return prepare


def with_attempts(data: pd.DataFrame) -> pd.DataFrame:
    """Three attempts, at which response depends on y."""
    noise = np.random.default_rng([0, 4]).logistic(size=(3, len(data)))
    answers = noise < 0.3 * data.y.to_numpy() - 3.5
    attempt = (answers.argmax(axis=0) + 1) * answers.any(axis=0)
    return data.assign(attempt=attempt, y=data.y.where(attempt > 0), g=data.g.where(attempt > 0))


def totals(k: float) -> dict[str, Any]:
    return {"sex": {"f": 1300 * k, "m": 1100 * k}, "g": {"a": 900 * k, "b": 800 * k, "c": 700 * k}}


def factor(p: Any, row: Any) -> jax.Array:
    return row["responded"] * (1 + jnp.exp(-p[0] - p[1] * row["x"]))


def balance(p: Any, row: Any) -> jax.Array:
    return (factor(p, row) - 1) * jnp.array([1.0, row["x"]])


def reweighting(method: Any) -> Step:
    return Step(lambda s, item, k: s.reweight(method))


def callbacks(**arguments: Any) -> Step:
    step = reweighting(jsv.Callbacks("attempt", **arguments))
    return dataclasses.replace(step, prepare=lambda data, item: with_attempts(data))


def imputing(method: Callable[[str], Any], *others: str, **kinds: bool) -> Step:
    return Step(
        lambda s, item, k: s.impute(method(item)), with_gaps(*others), imputes=True, **kinds
    )


def regression(item: str, predictors: str = "x", *, random: bool = False) -> jsv.RegressionImputer:
    family = "binomial" if item == "event" else "gaussian"
    return jsv.RegressionImputer(f"{item} ~ {predictors}", family=family, random=random)


def model(item: str, predictors: str) -> jsv.Model:
    return jsv.Model(f"{item} ~ {predictors}", family="binomial" if item == "event" else None)


def log_linear(item: str) -> jsv.EquationImputer:
    def fitted(p: Any, row: Any) -> jax.Array:
        return jnp.exp(p[0] + p[1] * row["x"])

    def score(p: Any, row: Any) -> jax.Array:
        return (row[item] - fitted(p, row)) * jnp.array([1.0, row["x"]])

    return jsv.EquationImputer(item, score, np.ones(2), value=fitted)


def from_second_phase(survey: jsv.Survey, item: str, k: float) -> jsv.Survey:
    source = survey.subset("responded == 1")
    return survey.impute(jsv.MassImputer(model(item, "x + g"), source=source))


def from_another_survey(survey: jsv.Survey, item: str, k: float) -> jsv.Survey:
    source = samples.survey(samples.labelled(seed=1))
    return survey.impute(jsv.MassImputer(model(item, "x + g"), source=source))


def impute_then_calibrate(survey: jsv.Survey, item: str, k: float) -> jsv.Survey:
    imputed = survey.impute(jsv.FEFI(sorted({"event", item}), bins=2))
    return imputed.calibrate({"event": {0: 1300 * k, 1: 1100 * k}})


def impute_then_assign(survey: jsv.Survey, item: str, k: float) -> jsv.Survey:
    """The item gains a smooth part and a jump from an imputed value that moves."""
    made = {"y": "y + log(z + 9) + (z > 0)", "event": "where(z > 1, 1, event)"}
    made |= {"grade": "where(z > 1, 'high', grade)"}
    return survey.impute(jsv.HotDeck("z", adjusted=True)).assign(**{item: made[item]})


def multiply_impute_twice(survey: jsv.Survey, item: str, k: float) -> jsv.Survey:
    second = jsv.HotDeck(item) if item == "grade" else regression(item, "x + z")
    return survey.impute(jsv.MultipleImputer("z ~ x", m=3)).impute(jsv.MultipleImputer(second, m=3))


STEPS = {
    "none": Step(lambda s, item, k: s),
    "subset": Step(lambda s, item, k: s.subset("x > -1 and z_gaps < 2")),
    "calibrate linear": Step(lambda s, item, k: s.calibrate(totals(k) | {"x": 0})),
    "calibrate raking": Step(lambda s, item, k: s.calibrate(totals(k), distance="raking")),
    "calibrate logit": Step(
        lambda s, item, k: s.calibrate(totals(k), distance="logit", bounds=(0.2, 4))
    ),
    "calibrate shares": Step(
        lambda s, item, k: s.calibrate({"sex": {"f": 55, "m": 45}, "x": 0.1}, shares=True)
    ),
    "trim": Step(lambda s, item, k: s.trim(0.9, 0.1, quantiles=True)),
    "standardize": Step(
        lambda s, item, k: s.standardize({"g": {"a": 9, "b": 8, "c": 7}}, within="sex")
    ),
    "assign": Step(
        impute_then_assign, lambda data, item: data.assign(z=data.z_gaps), imputes=True, draws=True
    ),
    "Propensity": reweighting(jsv.Propensity("responded ~ x + sex")),
    "EquationWeights": reweighting(jsv.EquationWeights(balance, np.ones(2), factor=factor)),
    "Callbacks calibration": callbacks(on="y", auxiliary="x"),
    "Callbacks conditional": callbacks(on=["y", "z"], auxiliary="x", method="conditional"),
    "Callbacks drew-fuller": callbacks(on="g", method="drew-fuller"),
    "MeanImputer": imputing(lambda item: jsv.MeanImputer(item, cells="g")),
    "RatioImputer": imputing(lambda item: jsv.RatioImputer(item, on="size")),
    "RegressionImputer random": imputing(lambda item: regression(item, random=True), draws=True),
    "EquationImputer": imputing(log_linear),
    "HotDeck": imputing(lambda item: jsv.HotDeck(item, cells="g"), draws=True),
    "FEFI": imputing(lambda item: jsv.FEFI([item, "z"], bins=2), "z"),
    "FHDI": imputing(lambda item: jsv.FHDI([item, "z"], bins=2), "z", draws=True),
    "FHDI per class": imputing(
        lambda item: jsv.FHDI([item, "z"], bins=2, per_class=2), "z", draws=True
    ),
    "FEFI then calibrate": Step(impute_then_calibrate, with_gaps("event"), imputes=True),
    "PFI": imputing(
        lambda item: jsv.PFI(["z ~ x", model(item, "x + z")], draws=40, keep=8), "z", draws=True
    ),
    "Impute": imputing(lambda item: jsv.Impute([item, "z"], using=["x", "g"]), "z", draws=True),
    "KernelFI": imputing(lambda item: jsv.KernelFI(f"{item} ~ x + sex")),
    "SemiparametricFI": imputing(lambda item: jsv.SemiparametricFI(f"{item} ~ x")),
    "DoublyRobustFI": imputing(
        lambda item: jsv.DoublyRobustFI(f"{item} ~ x", response="~ z", keep=3), draws=True
    ),
    "MassImputer": Step(from_second_phase, imputes=True),
    "MultipleImputer": imputing(
        lambda item: jsv.MultipleImputer(
            regression(item) if item == "y" else jsv.HotDeck(item), m=3
        ),
        draws=True,
        adds_variance=True,
    ),
}

# Other settings of those steps. The whole grid has them, and each method's own tests cover them.
VARIANTS = {
    "Callbacks alho": callbacks(on="y", method="alho"),
    "Callbacks chang-kott": callbacks(on="y", auxiliary="x", method="chang-kott"),
    "RegressionImputer": imputing(regression),
    "HotDeck adjusted": imputing(lambda item: jsv.HotDeck(item, adjusted=True), draws=True),
    "MassImputer two surveys": Step(from_another_survey, imputes=True, adds_variance=True),
    "MultipleImputer rubin": imputing(
        lambda item: jsv.MultipleImputer(regression(item), m=3, variance="rubin"),
        draws=True,
        adds_variance=True,
    ),
    "MultipleImputer twice": Step(
        multiply_impute_twice, with_gaps("z"), imputes=True, draws=True, adds_variance=True
    ),
}
