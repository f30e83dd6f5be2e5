"""The values of R's survey package, which `r_survey.R` stored beside this file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "r_survey.json").read_text())
DATA = pd.read_csv(HERE / "made_up.csv")
LONELY = DATA.query("stratum > 0 or psu == 0")
TOTALS = {"sex": {"f": 1300, "m": 1100}, "x": 100}

plain = samples.survey(DATA)
with_fpc = samples.survey(DATA, fpc="psus")
jackknife = with_fpc.replicate("jackknife")


def interval(kind):
    return {"ci": plain.proportion("event", interval=kind).ci()[1]}


CALLS = {
    "mean": lambda: plain.mean(["y", "sex"]),
    "total_with_fpc": lambda: with_fpc.total("y"),
    "two_stages": lambda: samples.survey(
        DATA, clusters=["psu", "id"], fpc=["psus", "persons"]
    ).total("y"),
    "domains": lambda: plain.mean("y", by="g"),
    "dropped": lambda: plain.subset("x > 0").mean("y_gaps", missing="drop"),
    "ratio": lambda: plain.ratio("y", "size"),
    "variance": lambda: plain.variance("y"),
    "quantile": lambda: plain.quantile("y", [0.25, 0.5]),
    "logit": lambda: interval("logit"),
    "korn_graubard": lambda: interval("korn-graubard"),
    "chisq": lambda: plain.chisq("g", "grade"),
    "certainty": lambda: samples.survey(LONELY, lonely_psu="certainty").total("y"),
    "average": lambda: samples.survey(LONELY, lonely_psu="average").total("y"),
    "adjust": lambda: samples.survey(LONELY, lonely_psu="adjust").mean("y"),
    "jackknife": lambda: jackknife.ratio("y", "size"),
    "gaussian": lambda: plain.glm("y ~ g + x"),
    "wald": lambda: plain.glm("y ~ g + x").test("g"),
    "binomial": lambda: plain.glm("event ~ x * sex", family="binomial"),
    "binomial_jackknife": lambda: jackknife.glm("event ~ x * sex", family="binomial"),
    "poisson": lambda: plain.glm("count ~ np.log(size)", family="poisson"),
    "gamma": lambda: plain.glm("size ~ x", family="gamma"),
    "ordinal": lambda: plain.glm("grade ~ x", family="ordinal"),
    "calibrated": lambda: plain.calibrate(TOTALS).total("y"),
    "raked_jackknife": lambda: jackknife.calibrate(TOTALS, distance="raking").total("y"),
}


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "version"])
def test_agrees_with_r(name):
    result = CALLS[name]()
    for key, expected in EXPECTED[name].items():
        found = result[key] if isinstance(result, dict) else getattr(result, key)
        found = found() if callable(found) else found
        assert_allclose(np.ravel(found), expected, rtol=1e-6, err_msg=key)
