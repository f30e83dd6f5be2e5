import jax.numpy as jnp
import numpy as np

import jaxsurvey as jsv

from . import Case


def totals(k):
    return {"sex": {"f": 1300 * k, "m": 1100 * k}, "g": {"a": 900 * k, "b": 800 * k, "c": 700 * k}}


def factor(p, row):
    return row["responded"] * (1 + jnp.exp(-p[0] - p[1] * row["x"]))


def balance(p, row):
    return (factor(p, row) - 1) * jnp.array([1.0, row["x"]])


CASES = {
    "linear": Case(lambda s, k: s.calibrate(totals(k) | {"x": 0}).total("y"), is_total=True),
    "raking": Case(lambda s, k: s.calibrate(totals(k), distance="raking").mean("y", by="sex")),
    "logit": Case(lambda s, k: s.calibrate(totals(k), distance="logit", bounds=(0.2, 4)).weighting),
    "Propensity": Case(lambda s, k: s.reweight(jsv.Propensity("responded ~ x + sex")).mean("y")),
    "EquationWeights": Case(
        lambda s, k: s.reweight(jsv.EquationWeights(balance, np.ones(2), factor=factor)).mean("y")
    ),
}
