"""Each preset against its agency's formula, on made-up columns."""

import numpy as np
import pandas as pd
import pytest
from samples import made_up, survey

import jaxsurvey as jsv
from jaxsurvey.design import presets

REPLICATED = {
    "acs-person": ("PWGTP", "PWGTP", 80, 4 / 80),
    "acs-household": ("WGTP", "WGTP", 80, 4 / 80),
    "cps-asec-person": ("PWWGT0", "PWWGT", 160, 4 / 160),
    "recs-2015": ("NWEIGHT", "BRRWT", 96, 1 / (96 * 0.25)),
    "recs-2020": ("NWEIGHT", "NWEIGHT", 60, 59 / 60),
    "pisa": ("W_FSTUWT", "W_FSTURWT", 80, 1 / 20),
}
CLUSTERED = {
    "nhanes-interview": ("WTINT2YR", "SDMVSTRA", "SDMVPSU"),
    "nhanes-exam": ("WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
    "brfss": ("_LLCPWT", "_STSTR", "_PSU"),
    "nhis": ("WTFA_A", "PSTRAT", "PPSU"),
    "ess": ("anweight", "stratum", "psu"),
}


def with_replicates(weight, stem, count, seed=0):
    w = made_up(seed)["w"].to_numpy()
    factors = np.random.default_rng(seed).uniform(0.5, 1.5, (240, count))
    frame = pd.DataFrame(w[:, None] * factors, columns=[f"{stem}{r + 1}" for r in range(count)])
    return pd.concat([pd.DataFrame({weight: w}), frame], axis=1)


def with_design(names):
    return made_up().rename(columns=dict(zip(["w", "stratum", "psu"], names, strict=True)))


@pytest.mark.parametrize("preset", REPLICATED)
def test_replicate_presets(preset):
    weight, stem, count, scale = REPLICATED[preset]
    weights, y = with_replicates(weight, stem, count), made_up()["y"]
    means = y @ weights / weights.sum()
    data = pd.concat([y, weights], axis=1).rename(columns=str.lower)
    found = jsv.Survey(data, preset=preset).mean("y").to_frame().iloc[0]
    se = np.sqrt(scale * ((means.iloc[1:] - means.iloc[0]) ** 2).sum())
    assert found[["estimate", "se", "df"]].tolist() == pytest.approx(
        [means.iloc[0], se, count - 1], rel=1e-10
    )
    assert presets.fitting(list(data)) == [preset]


@pytest.mark.parametrize("preset", CLUSTERED)
def test_cluster_presets(preset):
    data = with_design(CLUSTERED[preset])
    found = jsv.Survey(data, preset=preset).mean("y").to_frame()
    pd.testing.assert_frame_equal(found, survey().mean("y").to_frame())
    assert presets.fitting(list(data)) == [preset]


def test_household_weights_are_not_mixed_with_persons():
    homes = with_replicates("WGTP", "WGTP", 80)
    both = pd.concat([with_replicates("PWGTP", "PWGTP", 80, seed=1), homes], axis=1)
    sample = jsv.Survey(both, preset="acs-household")._chain.sample
    assert list(sample.replicates.names) == list(homes)[1:]
    with pytest.warns(jsv.SurveyWarning, match="one row for each 'serialno'"):
        jsv.Survey(homes.assign(serialno=np.arange(240) // 2), preset="acs-household")


def test_other_spellings():
    assert presets.fitting(list(with_replicates("PERWT", "REPWTP", 80))) == ["acs-person"]
    assert presets.fitting(["X_LLCPWT", "X_STSTR", "X_PSU"]) == ["brfss"]


def test_an_explicit_lonely_rule_overrides_even_when_it_is_the_default():
    data = with_design(CLUSTERED["brfss"])
    data.loc[:19, "_STSTR"] = 9
    expected = survey(
        data, weights="_LLCPWT", strata="_STSTR", clusters="_PSU", lonely_psu="adjust"
    )
    assert jsv.Survey(data, preset="brfss").mean("y").se == expected.mean("y").se
    with pytest.raises(jsv.SurveyError, match="single PSU"):
        jsv.Survey(data, preset="brfss", lonely_psu="fail").mean("y")


def test_other_arguments_override():
    data = with_design(["WTSAF2YR", "SDMVSTRA", "SDMVPSU"])
    assert (
        jsv.Survey(data, preset="nhanes-exam", weights="WTSAF2YR").mean("y").se
        == survey().mean("y").se
    )
    recs = with_replicates("NWEIGHT", "BRRWT", 96)
    sample = jsv.Survey(recs, preset="recs-2015", replicate_type="brr", df=30)._chain.sample
    assert (sample.replicates.scheme.scale, sample.df) == (1 / 96, 30)


def test_errors():
    recs = with_replicates("NWEIGHT", "BRRWT", 96)
    with pytest.raises(jsv.SurveyError, match=r"needs 'NWEIGHT1'.*fit 'recs-2015'"):
        jsv.Survey(recs, preset="recs-2020")
    with pytest.raises(jsv.SurveyError, match="needs 'BRRWT96', which"):
        jsv.Survey(recs.drop(columns="BRRWT96"), preset="recs-2015")
    with pytest.raises(jsv.SurveyError, match="Did you mean 'recs-2015'"):
        jsv.Survey(recs, preset="recs2015")
