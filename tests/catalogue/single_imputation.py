import jax.numpy as jnp
import numpy as np

import jaxsurvey as jsv

from . import Case


def fitted(p, row):
    return jnp.exp(p[0] + p[1] * row["x"])


def score(p, row):
    return (row["y_gaps"] - fitted(p, row)) * jnp.array([1.0, row["x"]])


def mean_after(method, **kinds):
    return Case(lambda s, k: s.impute(method).mean("y_gaps", by="sex"), **kinds)


CASES = {
    "MeanImputer": mean_after(jsv.MeanImputer("y_gaps", cells="g")),
    "RatioImputer": mean_after(jsv.RatioImputer("y_gaps", on="size")),
    "RegressionImputer": mean_after(jsv.RegressionImputer("y_gaps ~ x", random=True), draws=True),
    "EquationImputer": mean_after(jsv.EquationImputer("y_gaps", score, np.ones(2), value=fitted)),
    "HotDeck": Case(
        lambda s, k: s.impute(jsv.HotDeck("y_gaps", cells="g")).cdf("y_gaps", 10), draws=True
    ),
    "MultipleImputer": mean_after(
        jsv.MultipleImputer(jsv.HotDeck("y_gaps"), m=3), draws=True, adds_variance=True
    ),
}
