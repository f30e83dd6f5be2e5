import jax
import jax.numpy as jnp
import numpy as np

from . import Case


def logistic_score(p, row):
    residual = row["event"] - jax.nn.sigmoid(p["a"] + p["b"] * row["x"])
    return residual * jnp.array([1.0, row["x"]])


def instrumented(p, row):
    return (row["y"] - p[0] - p[1] * row["x"]) * jnp.array([1.0, row["x"], row["size"]])


def normal_loglik(p, row):
    return jax.scipy.stats.norm.logpdf(row["y"], p[0], jnp.exp(p[1]))


CASES = {
    "mean": Case(lambda s, k: s.mean(["y", "sex"], by="g")),
    "total": Case(lambda s, k: s.subset("x > -1").total("y_gaps", missing="drop"), is_total=True),
    "proportion": Case(lambda s, k: s.proportion("grade")),
    "ratio": Case(lambda s, k: s.ratio("y", "size")),
    "variance": Case(lambda s, k: s.variance("y", by="sex")),
    "cdf": Case(lambda s, k: s.cdf("y", [9, 12])),
    "quantile": Case(lambda s, k: s.quantile("y", 0.5), smooth=False),
    "correlation": Case(lambda s, k: s.correlation("x", "y")),
    "estimate": Case(lambda s, k: s.estimate(lambda c, w: w @ c["x"] ** 3 / w.sum(), by="sex")),
    "binomial": Case(lambda s, k: s.glm("event ~ x + g", family="binomial", by="sex")),
    "gamma": Case(lambda s, k: s.glm("size ~ x", family="gamma")),
    "multinomial": Case(lambda s, k: s.glm("grade ~ x", family="multinomial")),
    "ordinal": Case(lambda s, k: s.glm("grade ~ x", family="ordinal")),
    "solve": Case(lambda s, k: s.solve(logistic_score, {"a": 0.0, "b": 0.0})),
    "gmm": Case(lambda s, k: s.solve(instrumented, np.zeros(2))),
    "maximize": Case(lambda s, k: s.maximize(normal_loglik, np.zeros(2))),
}
