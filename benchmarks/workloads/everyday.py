"""An analyst's day: twenty different calls, each made once, on a file of NHANES's shape."""

import numpy as np
import pandas as pd

from . import Workload

LEVELS = {"sex": 2, "region": 5, "schooling": 5, "diabetes": 2, "smoker": 2, "health": 5}
CALLS = [
    *(("mean", f"y{k}", None) for k in range(1, 7)),
    *(("mean", "y1", "sex"), ("mean", "y2", "region"), ("mean", "y3", "schooling")),
    *(("prop", "diabetes", None), ("prop", "smoker", None), ("prop", "health", "sex")),
    *(("total", "y7", None), ("ratio", "y8", "y2")),
    *(("median", "y1", None), ("median", "y2", "sex"), ("median", "y5", "region")),
    ("gaussian", "y3", ["age", "y1", "male"]),
    ("binomial", "ill", ["age", "y1", "male", "y5"]),
    ("binomial", "smokes", ["age", "male", "y5", "y4", "y7"]),
]


def make(rows, seed):
    """29 strata of 2 PSUs, eight skewed numbers and six labels; most have 5% gaps."""
    random = np.random.default_rng(seed)
    psu = random.integers(58, size=rows)
    data = pd.DataFrame({"stratum": psu // 2, "psu": psu % 2, "w": random.lognormal(10, 0.8, rows)})
    for k in range(1, 9):
        data[f"y{k}"] = np.exp(0.05 * random.normal(size=58)[psu] + random.normal(3, 0.3, rows))
    for name, count in LEVELS.items():
        data[name] = np.array(list("abcde"))[random.integers(count, size=rows)]
    for name in data.columns[3:].drop(["sex", "region"]):
        data[name] = data[name].where(random.random(rows) > 0.05)
    flags = {"male": "sex", "ill": "diabetes", "smokes": "smoker"}
    flags = {new: data[old].map({"a": 1.0, "b": 0.0}) for new, old in flags.items()}
    return data.assign(age=random.integers(20, 81, rows).astype(float), **flags)


def ours(data):
    import jaxsurvey as jsv

    survey = jsv.Survey(data, weights="w", strata="stratum", clusters="psu")

    def call(kind, y, x):
        if isinstance(x, list):
            return survey.glm(f"{y} ~ {' + '.join(x)}", family=kind, missing="drop")
        if kind == "ratio":
            return survey.ratio(y, x, missing="drop")
        if kind == "median":
            return survey.quantile(y, 0.5, by=x, missing="drop")
        return getattr(survey, kind.replace("prop", "proportion"))(y, by=x, missing="drop")

    return of_the_means([call(*each).se for each in CALLS])


def svy_side(data):
    import svy

    sample = svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="w"))

    def call(kind, y, x):
        if isinstance(x, list):
            return [c.se for c in sample.glm.fit(y, x=x, family=kind, drop_nulls=True).coefs]
        if kind == "ratio":
            return sample.estimation.ratio(y, x, drop_nulls=True).to_polars()["se"]
        return getattr(sample.estimation, kind)(y, by=x, drop_nulls=True).to_polars()["se"]

    return of_the_means([np.asarray(call(*each)) for each in CALLS])


def of_the_means(errors):
    """The two sides' rules for a median differ, so the means alone are compared."""
    return np.concatenate([se for se, call in zip(errors, CALLS, strict=True) if call[0] == "mean"])


WORKLOADS = [Workload("everyday", 11_378, make, ours, {"svy": svy_side}, grows=False)]
