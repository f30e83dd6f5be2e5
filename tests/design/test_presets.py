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
    "cps-asec-household": ("ASECWTH", "REPWT", 160, 4 / 160),
    "recs-2015": ("NWEIGHT", "BRRWT", 96, 1 / (96 * 0.25)),
    "recs-2020": ("NWEIGHT", "NWEIGHT", 60, 59 / 60),
    "pisa": ("W_FSTUWT", "W_FSTURWT", 80, 1 / 20),
}
CLUSTERED = {
    "nhanes-interview": ("WTINT2YR", "SDMVSTRA", "SDMVPSU"),
    "nhanes-exam": ("WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
    "brfss": ("_LLCPWT", "_STSTR", "_PSU"),
    "nhis": ("WTFA_A", "PSTRAT", "PPSU"),
    "meps": ("PERWT22F", "VARSTR", "VARPSU"),
    "dhs-women": ("v005", "v022", "v021"),
    "dhs-men": ("MV005", "MV022", "MV021"),
    "dhs-household": ("hv005", "hv022", "hv021"),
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
    assert presets.fitting(list(with_replicates("HHWT", "REPWT", 80))) == ["acs-household"]
    assert presets.fitting(list(with_replicates("ASECWT", "REPWTP", 160))) == ["cps-asec-person"]
    assert presets.fitting(list(with_replicates("W_FSTUWT", "W_FSTR", 80))) == ["pisa"]
    assert presets.fitting(["WTMECPRP", "SDMVSTRA", "SDMVPSU"]) == ["nhanes-exam"]
    assert presets.fitting(["WTDPER97", "VARSTR97", "VARPSU97"]) == ["meps"]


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


DATA = made_up()
SCORES = np.array([made_up(k)["y"] for k in range(10)]).T


def with_scores(frame, pattern, count):
    scores = pd.DataFrame(SCORES[:, :count], columns=[pattern % (k + 1) for k in range(count)])
    return pd.concat([frame, scores], axis=1)


def assert_rubin(found, values, weight, replicates, scale):
    """`values` has a column for each copy."""
    means = weight @ values / weight.sum()
    moves = replicates.T @ values / replicates.sum(axis=0)[:, None] - means
    between = (1 + 1 / len(means)) * means.var(ddof=1)
    expected = [means.mean(), scale * (moves**2).sum(axis=0).mean() + between]
    assert [found.value[0], found.se[0] ** 2] == pytest.approx(expected, rel=1e-9)


def test_pisa_adds_the_whole_sets_that_have_no_column_of_their_name():
    weights = with_replicates("W_FSTUWT", "W_FSTURWT", 80)
    data = with_scores(with_scores(weights, "PV%dMATH", 10), "PV%dSCIE", 10)
    data = with_scores(data.assign(science=1), "PV%dREAD", 1)
    found, w = jsv.Survey(data[sorted(data)], preset="pisa"), weights.to_numpy()
    assert_rubin(found.mean("math"), SCORES, w[:, 0], w[:, 1:], 1 / 20)
    assert found._chain.table.data.sets == {"math": tuple(f"PV{k + 1}MATH" for k in range(10))}
    before = jsv.Survey(data[sorted(data)], preset="pisa", plausible_values={})
    pd.testing.assert_frame_equal(found.to_frame(), before.to_frame())


@pytest.mark.parametrize(
    ("preset", "name", "stem"),
    [
        ("timss-4", "science", "ASSSCI"),
        ("timss-8", "math", "BSMMAT"),
        ("pirls", "reading", "ASRREA"),
    ],
)
def test_presets_with_zones(preset, name, stem):
    zone, half, w = DATA.id.to_numpy() // 20, DATA.id.to_numpy() % 2, DATA.w.to_numpy()
    data = with_scores(pd.DataFrame({"TOTWGT": w, "JKZONE": zone, "JKREP": half}), stem + "0%d", 5)
    each = [w * np.where(zone == z, 2 * (half == h), 1) for z in range(12) for h in range(2)]
    found = jsv.Survey(data, preset=preset).mean(name)
    assert_rubin(found, SCORES[:, :5], w, np.array(each).T, 0.5)
    assert presets.fitting(list(data)) == [preset]


@pytest.mark.parametrize(
    ("method", "scale", "df"),
    [
        ({"VEMETHOD": "JK1", "VENREPS": 60}, 59 / 60, 59),
        ({"VEMETHODN": 2.0, "VENREPS": 45}, 1, 45),
        ({"VEMETHODN": 4, "VENREPS": 80, "VEFAYFAC": 0.3}, 1 / (80 * 0.49), 79),
    ],
)
def test_piaac_reads_its_method_from_the_file(method, scale, df):
    weights = with_replicates("SPFWT0", "SPFWT", 80)
    data = with_scores(weights.assign(**method), "PVAPS%d", 10)
    found, w = jsv.Survey(data, preset="piaac"), weights.to_numpy()
    used = w[:, 1 : method["VENREPS"] + 1]
    assert_rubin(found.mean("problem_solving"), SCORES, w[:, 0], used, scale)
    assert found.mean("PVAPS1").to_frame().df.item() == df
    with pytest.raises(jsv.SurveyError, match="mix replication methods"):
        jsv.Survey(pd.concat([data, data.replace({"JK1": "JK2", 45: 80, 4: 2})]), preset="piaac")


def test_scf_multiplies_its_replicates_and_numbers_its_implicates():
    times = np.random.default_rng(0).poisson(1, (40, 999))
    w, family = DATA.w.to_numpy()[:40], np.arange(1, 41)
    gaps = np.where(times > 0, 1, np.nan)
    columns = [f"{stem}{r + 1}" for stem in ("wt1b", "mm") for r in range(999)]
    replicates = pd.DataFrame(np.hstack([w[:, None] * gaps, times * gaps]), family, columns)
    rows = {"yy1": family.repeat(5), "wgt": w.repeat(5) / 5, "y": SCORES[:40, :5].ravel()}
    data = pd.DataFrame(rows).eval("y1 = 10 * yy1 + index % 5 + 1").join(replicates, on="yy1")
    found = jsv.Survey(data, preset="scf").total("y")
    totals, each = w @ SCORES[:40, :5], (w[:, None] * times).T @ SCORES[:40, :5]
    variance = each.var(axis=0, ddof=1).mean() + 1.2 * totals.var(ddof=1)
    assert [found.value[0], found.se[0] ** 2] == pytest.approx([totals.mean(), variance])
    with pytest.raises(jsv.SurveyError, match="join it to every implicate"):
        jsv.Survey(data[[*rows, "y1"]].join(data[columns][::5]), preset="scf")


def test_meps():
    marks = np.random.default_rng(0).integers(2, size=(240, 128))
    data = DATA.join(pd.DataFrame(marks, columns=[f"BRR{r + 1}" for r in range(128)]))
    found = jsv.Survey(data.assign(PERWT19F=DATA.w), preset="meps-brr").total("y")
    assert found.se**2 == pytest.approx((((DATA.w * DATA.y) @ (2 * marks - 1)) ** 2).mean())
    with pytest.raises(jsv.SurveyError, match="'PERWT22F' and 'PERWT21F'"):
        jsv.Survey(with_design(CLUSTERED["meps"]).assign(PERWT21F=1), preset="meps")


def test_dhs_weights_have_six_implied_decimals():
    total = jsv.Survey(with_design(CLUSTERED["dhs-women"]), preset="dhs-women").total("y")
    assert total.value == pytest.approx(DATA.w @ DATA.y / 1e6)


def test_pooled_files_are_not_taken_in_part():
    cycles = with_design(CLUSTERED["nhanes-exam"]).assign(WTMECPRP=1, WTMEC2YR=DATA.y_gaps)
    with pytest.raises(jsv.SurveyError, match="pools cycles"):
        jsv.Survey(cycles, preset="nhanes-exam")
    with pytest.warns(jsv.SurveyWarning, match="80 of the 160"):
        jsv.Survey(with_replicates("PERWT", "REPWTP", 160), preset="acs-person")
    homes = with_replicates("ASECWTH", "REPWT", 160).assign(SERIAL=DATA.id // 2)
    jsv.Survey(homes.assign(YEAR=DATA.id % 2), preset="cps-asec-household")
    with pytest.warns(jsv.SurveyWarning, match="one row for each 'SERIAL'"):
        jsv.Survey(homes.assign(YEAR=2020), preset="cps-asec-household")
