"""The regressions of R's survey package, which `r_regression.R` stored beside this file."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "r_regression.json").read_text())
DATA = pd.read_csv(HERE / "made_up.csv").assign(time=lambda data: np.ceil(data["size"]))
NEW = pd.DataFrame({"x": [-1, 5], "z": [0, 1], "size": [2, 1]})

plain = samples.survey(DATA)


@functools.cache
def logistic(survey=plain):
    return survey.glm("event ~ x * sex + g", family="binomial")


@functools.cache
def poisson():
    return plain.glm("count ~ ns(x, 3) + I(x * z)", family="poisson", offset="log(size)")


CALLS = {
    "logistic": logistic,
    "odds_ratios": lambda: logistic().exp(),
    "poisson": poisson,
    "predicted": lambda: poisson().predict(NEW),
    "svypredmeans": lambda: logistic().margins("g"),
    "margins": lambda: logistic().margins("g"),
    "differences": lambda: logistic().margins("g").differences("a"),
    "margins_jackknife": lambda: logistic(plain.replicate()).margins("g"),
    "margins_at": lambda: poisson().margins("x", at=[1, -1]),
    "slope": lambda: poisson().slopes("x"),
    "efron": lambda: plain.cox("~ x + g", time="time", event="event"),
    "breslow": lambda: plain.cox("~ 0 + x + g", time="time", event="event", ties="breslow"),
}


@pytest.mark.parametrize("name", CALLS)
def test_r_agrees(name):
    found = CALLS[name]()
    for member, expected in EXPECTED[name].items():
        value = found.ci() if member == "ci" else getattr(found, member)
        assert_allclose(value, expected, rtol=2e-6, err_msg=member)
