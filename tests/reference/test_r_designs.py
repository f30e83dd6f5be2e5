"""Lonely PSUs in domains, zones, implicates and two phases, as `r_designs.R` stored them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

HERE = Path(__file__).parent
R = json.loads((HERE / "r_designs.json").read_text())
DATA = pd.read_csv(HERE / "made_up.csv").assign(
    inner=lambda d: np.where((d.stratum == 1) & (d.id % 20 == 0), 0, 1 + d.id % 2),
    zone=lambda d: d.id // 40,
    half=lambda d: d.id // 20 % 2,
)
ONE = DATA.query("stratum > 0 or psu == 0").assign(
    side=lambda d: np.where((d.stratum < 2) | (d.stratum == 2) & (d.sex == "f"), "near", "far")
)
MOVED = DATA.id % 4 == 0
COPIES = [
    DATA.assign(
        y=DATA.y + MOVED * (k - 1) * (DATA.id % 7) / 3,
        sex=DATA.sex.mask(MOVED & (DATA.id % 3 == k), "f"),
    )
    for k in range(3)
]


def assert_agrees(found, expected, rows=slice(None)):
    frame = found.to_frame().rename(columns={"estimate": "value"})
    for key, values in expected.items():
        assert_allclose(frame[key], np.array(values)[rows], rtol=1e-7, err_msg=key)


@pytest.mark.parametrize("rule", ["certainty", "adjust", "average"])
def test_lonely_psus_are_handled_within_the_domain(rule):
    survey, expected = samples.survey(ONE, fpc="psus", lonely_psu=rule), R["lonely"][rule]
    assert_agrees(survey.total("y", by="side"), expected["total"])
    assert_agrees(survey.mean("y", by="side"), expected["mean"])
    near = survey.subset("side == 'near'")
    assert_agrees(near.total("y"), expected["total"], [1])
    assert_agrees(near.glm("y ~ x"), expected["fit"])
    calibrated = survey.calibrate({"g": dict.fromkeys("abc", 700)})
    assert_agrees(calibrated.subset("side == 'far'").mean("y"), expected["poststratified"])
    stages = {"strata": ["stratum", "inner"], "clusters": ["psu", "id"], "fpc": ["psus", "persons"]}
    two_stages = samples.survey(DATA, **stages, lonely_psu=rule)
    assert_agrees(two_stages.total("y", by="g"), expected["two_stages"])


def test_a_lonely_stratum_fails_only_the_domains_that_lie_in_it():
    survey = samples.survey(ONE, fpc="psus")
    assert_agrees(survey.subset("side == 'far'").mean("y"), R["beside_a_lonely_stratum"])
    with pytest.raises(jsv.SurveyError, match="stratum=0"):
        survey.mean("y", by="side")


def test_crossed_strata():
    assert_agrees(samples.survey(DATA, strata=[["stratum", "sex"]]).total("y"), R["crossed"])


def test_zones():
    survey = jsv.Survey(DATA, weights="w", zones=("zone", "half"))
    assert_agrees(survey.mean("y", by="g"), R["zones"] | {"df": [6] * 3})


@pytest.mark.filterwarnings("ignore:.*nearly all of its variance lies between")
def test_implicates():
    survey = samples.survey(COPIES)
    means = survey.mean("y", by="sex")
    assert_agrees(means, R["implicates"])
    assert_agrees(means.differences(), R["difference"])
    assert_agrees(survey.glm("y ~ x + sex"), R["regression"])


def test_plausible_values():
    data = DATA.assign(**{f"pv{k + 1}": copy.y for k, copy in enumerate(COPIES)})
    sets = {"score": r"pv\d"}
    survey = jsv.Survey(data, weights="w", zones=("zone", "half"), plausible_values=sets)
    assert_agrees(survey.mean("score"), R["plausible_values"])


@pytest.mark.parametrize(
    ("name", "design"), [("simple", {}), ("fpc", {"fpc": "N"}), ("clustered", {"clusters": "four"})]
)
def test_the_recipe_for_two_phases(name, design):
    first = jsv.Survey(DATA.assign(four=DATA.id // 4, N=1000), **design)
    found, expected = (
        first.reweight(jsv.Propensity("responded ~ g")).mean("y"),
        R["two_phase"][name],
    )
    assert_allclose(found.value, expected["value"], rtol=1e-9)
    # R has a factor n/(n − 1) in each stratum of the second phase, which is 1.017 here.
    assert_allclose(found.se, expected["se"], rtol=0.01)
