"""Every estimator. Each reads an item, which the step before it may have imputed."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxsurvey as jsv


@dataclasses.dataclass(frozen=True)
class Estimator:
    run: Callable[[jsv.Survey], Any]
    item: str = "y"  # or "event", which is 0 or 1, or "grade", which has three labels
    is_total: bool = False  # it grows with the weights
    smooth: bool = True  # it has a true derivative, and replicates are its values
    on_rows: bool = True  # it is a function of the final rows and their weights, and of `n`
    corrects_for_n: bool = False  # by the factor n/(n − 1)
    after_pooling: bool = False  # it is a nonlinear function of estimates that were pooled first
    is_test: bool = False  # it gives a `Test`, and no `Estimate`


def logistic_score(p: Any, row: Any) -> jax.Array:
    residual = row["event"] - jax.nn.sigmoid(p["a"] + p["b"] * row["x"])
    return residual * jnp.array([1.0, row["x"]])


def instrumented(p: Any, row: Any) -> jax.Array:
    return (row["y"] - p[0] - p[1] * row["x"]) * jnp.array([1.0, row["x"], row["size"]])


def normal_loglik(p: Any, row: Any) -> jax.Array:
    return jax.scipy.stats.norm.logpdf(row["y"], p[0], jnp.exp(p[1]))


def parameters(survey: jsv.Survey) -> jsv.Estimate:
    try:
        return survey.weighting
    except jsv.SurveyError as error:
        if "no weighting step" not in str(error):
            raise
    return survey.imputation


ESTIMATORS = {
    "mean": Estimator(lambda s: s.mean(["y", "sex"], by="g")),
    "mean by the item": Estimator(lambda s: s.mean("x", by="event"), "event"),
    "total": Estimator(lambda s: s.total("y"), is_total=True),
    "proportion": Estimator(lambda s: s.proportion("event"), "event"),
    "ratio": Estimator(lambda s: s.ratio("y", "size")),
    "variance": Estimator(lambda s: s.variance("y", by="sex"), corrects_for_n=True),
    "cdf": Estimator(lambda s: s.cdf("y", [9, 12])),
    "quantile": Estimator(lambda s: s.quantile("y", 0.5), smooth=False),
    "gini": Estimator(lambda s: s.gini("y", by="sex")),
    "lorenz": Estimator(lambda s: s.lorenz("y", [0.3, 0.8], by="sex")),
    "poverty": Estimator(lambda s: s.poverty("y", relative=0.9, alpha=1, by="sex")),
    "survival": Estimator(lambda s: s.survival("size", "event", at=[3, 5], by="sex"), "event"),
    "correlation": Estimator(lambda s: s.correlation("z", "y", by="sex")),
    "truncated correlation": Estimator(
        lambda s: s.correlation("below_0", "y", truncated=jsv.Truncated(upper=0))
    ),
    "glm gaussian": Estimator(lambda s: s.glm("y ~ z")),
    "glm binomial": Estimator(
        lambda s: s.glm("event ~ x + g", family="binomial", by="sex"), "event"
    ),
    "glm poisson": Estimator(lambda s: s.glm("count ~ y", family="poisson")),
    "glm gamma": Estimator(lambda s: s.glm("I(y + 20) ~ x", family="gamma")),
    "glm multinomial": Estimator(lambda s: s.glm("grade ~ x", family="multinomial"), "grade"),
    "margins": Estimator(
        lambda s: s.glm("count ~ y + sex", family="poisson", offset="log(size)").margins("sex")
    ),
    "slopes": Estimator(lambda s: s.glm("event ~ y + y^2", family="binomial").slopes("y")),
    # Efron's rule counts units, which the plain rows of an imputation do not know.
    "cox": Estimator(lambda s: s.cox("~ y + sex", time="count", event="event"), on_rows=False),
    "predict": Estimator(lambda s: s.glm("y ~ z").predict({"z": [0, 1]})),
    "glm ordinal": Estimator(lambda s: s.glm("grade ~ x", family="ordinal"), "grade"),
    "chisq": Estimator(lambda s: s.chisq("event", "g"), "event", is_test=True),
    "chisq wald": Estimator(lambda s: s.chisq("event", "g", method="wald"), "event", is_test=True),
    "test of shares": Estimator(
        lambda s: s.proportion("grade").test(null=[0.3, 0.4, 0.3]), "grade", is_test=True
    ),
    "crosstab": Estimator(lambda s: s.crosstab("event", "g", shares="column"), "event"),
    "describe": Estimator(lambda s: s.describe(["y", "sex"], by="g").tests["y"], is_test=True),
    "differences": Estimator(
        lambda s: s.mean(["y", "size"], by="g").differences(ratio=True), after_pooling=True
    ),
    # Its replicates carry the delta method's standard error, so they are not exp of the fit's.
    "exp": Estimator(
        lambda s: s.glm("count ~ y", family="poisson").exp(), smooth=False, after_pooling=True
    ),
    "solve": Estimator(lambda s: s.solve(logistic_score, {"a": 0.0, "b": 0.0}), "event"),
    "solve by GMM": Estimator(lambda s: s.solve(instrumented, np.zeros(2))),
    "maximize": Estimator(lambda s: s.maximize(normal_loglik, np.zeros(2))),
    "estimate": Estimator(lambda s: s.estimate(lambda c, w: w @ c["y"] ** 3 / w.sum(), by="sex")),
    "parameters": Estimator(parameters, on_rows=False),
}
