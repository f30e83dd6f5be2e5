import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import sparse

import jaxsurvey as jsv
from jaxsurvey.variance.fast.segments import Segments

DATA = samples.made_up()
REPLICATES = samples.jackknife_weights(DATA).T


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda data: pl.from_pandas(data).with_columns(pl.col("g").cast(pl.Categorical)),
        pa.Table.from_pandas,
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype({"stratum": "int8", "psu": "category", "g": object}),
        lambda data: data.set_axis(np.zeros(len(data))),
    ],
)
def test_every_kind_of_table_gives_the_same(convert):
    def result(table):
        return samples.survey(table).mean("y_gaps", by="g", missing="drop").to_frame()

    pd.testing.assert_frame_equal(result(convert(DATA)), result(DATA), check_dtype=False)


def test_later_edits_to_the_frame_change_nothing():
    data = DATA.copy()
    survey = samples.survey(data)
    data.loc[:, ["w", "y"]] = 1.0
    assert_allclose(survey.total("y").value, DATA.w @ DATA.y)


def test_long_identifiers_stay_distinct():
    survey = samples.survey(DATA.assign(psu=DATA.psu + 2**60))
    assert_allclose(survey.total("y").se, samples.survey(DATA).total("y").se)


def test_weights_come_from_the_fpc():
    survey = jsv.Survey(DATA, strata="stratum", clusters="psu", fpc="psus")
    assert_allclose(survey.total("y").value, DATA.psus @ DATA.y / 3)


def test_joint_probabilities_of_a_simple_random_sample_give_its_formula():
    n, size = len(DATA), 1000
    joint = np.full((n, n), n * (n - 1) / (size * (size - 1)))
    np.fill_diagonal(joint, n / size)
    total = jsv.Survey(DATA, joint_probabilities=joint).total("y")
    assert_allclose(total.value, size * DATA.y.mean())
    assert_allclose(total.se**2, size**2 * (1 - n / size) * DATA.y.var() / n)


def test_adjust_centres_a_lonely_total_at_the_mean_of_all_psus():
    data = DATA.assign(psu=DATA.psu.where(DATA.stratum > 0, 0))
    z = (data.w * data.y).groupby([data.stratum, data.psu]).sum()
    expected = 3 * z.loc[1:].groupby(level=0).var().sum() + (z.iloc[0] - z.mean()) ** 2
    assert_allclose(samples.survey(data, lonely_psu="adjust").total("y").se ** 2, expected)


@pytest.mark.parametrize(
    ("data", "changes", "words"),
    [
        ("survey.csv", {}, "jaxsurvey.read"),
        (DATA.iloc[:0], {}, "no rows"),
        (pd.concat([DATA, DATA.y], axis=1), {}, "more than one column named 'y'"),
        (DATA, {"strata": "stratun"}, "Did you mean 'stratum'"),
        (DATA, {"weights": DATA.w}, "`weights` takes a column's name"),
        (DATA, {"weights": "x"}, "'x' .* negative"),
        (DATA, {"weights": "g"}, "'g' holds labels"),
        (DATA, {"clusters": "y_gaps"}, "'y_gaps' .* gaps"),
        (DATA.assign(w=np.inf), {}, "'w' has 240 infinite"),
        (DATA.assign(w=0), {}, "0 in every row"),
        (DATA.assign(psus=2), {"fpc": "psus"}, "population of 2 for stratum=0"),
        (DATA, {"fpc": "w"}, "varies within stratum=0"),
        (DATA, {"strata": ["stratum", "sex", "g"]}, r"'sex' and 'g' cannot be used.*\[\['stratum"),
        (DATA, {"clusters": {"psu", "id"}}, "order of the columns"),
        (DATA, {"clusters": [["psu", "id"]]}, "flat list"),
        (DATA, {"replicate_factors": True}, "none were given"),
        (DATA, {"zones": ("stratum", "sex")}, "Leave out `strata` and `clusters`"),
        (DATA, {"unit": "id"}, "`unit` matches"),
        (DATA, {"replicate_weights": r"Y.*", "replicate_type": "brr"}, "letter case"),
        (DATA, {"lonely_psu": "ajust"}, "Did you mean 'adjust'"),
        (DATA, {"joint_probabilities": np.eye(3)}, "240 × 240"),
        (DATA, {"replicate_type": "brr"}, "none were given"),
        (DATA, {"replicate_weights": REPLICATES}, "need a `replicate_type`"),
        (DATA, {"replicate_weights": REPLICATES[1:], "replicate_type": "jk1"}, "239 rows"),
        (DATA, {"replicate_weights": REPLICATES, "replicate_type": "jkn"}, "needs `rscales`"),
        (DATA, {"replicate_weights": REPLICATES, "replicate_type": "fay", "fay": 1}, "`fay`"),
        (DATA, {"replicate_weights": r"rep\d+", "replicate_type": "brr"}, "matches no column"),
        (DATA, {"replicate_weights": ["y", "y_gaps"], "replicate_type": "brr"}, "'y_gaps'"),
    ],
)
def test_a_bad_design_is_refused_in_plain_words(data, changes, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey(data, **changes)


def test_a_lonely_psu_is_named_with_the_way_on():
    with pytest.raises(jsv.SurveyError, match=r"stratum=2.*lonely_psu"):
        samples.survey(DATA.assign(psu=DATA.psu.where(DATA.stratum != 2, 0))).total("y")


def test_strata_are_crossed_and_none_is_ignored_in_silence():
    joined = DATA.assign(both=DATA.stratum.astype(str) + DATA.sex)
    for design in ({"clusters": None}, {"clusters": "psu"}):
        expected = samples.survey(joined, strata="both", **design).total("y").se
        crossed = [["stratum", "sex"]] if design["clusters"] else ["stratum", "sex"]
        assert_allclose(samples.survey(strata=crossed, **design).total("y").se, expected)
    with pytest.warns(jsv.SurveyWarning, match=r"of 'sex' adds no.*\[\['stratum', 'sex'\]\]"):
        staged = samples.survey(strata=["stratum", "sex"])
    assert_allclose(staged.total("y").se, samples.survey().total("y").se)


def test_a_domain_of_lonely_strata_has_no_variance_to_average():
    data = DATA.assign(psu=DATA.psu.where(DATA.stratum > 0, 0), apart=DATA.stratum == 0)
    survey = samples.survey(data, lonely_psu="average")
    with pytest.warns(jsv.SurveyWarning) as caught:
        found = survey.total("y", by="apart")
    assert "(apart=True) has no standard error" in str(caught[0].message)
    rest = DATA.query("stratum > 0")
    assert_allclose(found.se, [*samples.design_se(rest.w * rest.y, rest), np.nan])
    with pytest.raises(jsv.SurveyError, match="single PSU"):
        survey.subset("apart").total("y")


@pytest.mark.parametrize("rule", ["adjust", "average"])
def test_lonely_rules_are_the_same_for_a_sparse_matrix(rule, monkeypatch):
    data = DATA.assign(psu=DATA.psu.where(DATA.stratum > 0, 0), side=DATA.id // 130)
    survey = samples.survey(data, lonely_psu=rule)
    expected = survey.total("y", by="side").cov
    monkeypatch.setattr(Segments, "spread", sparse_spread)
    assert_allclose(survey.total("y", by="side").cov, expected)


def sparse_spread(segments, values, spread=Segments.spread):
    return sparse.csr_array(spread(segments, values))


@pytest.mark.parametrize("divisor", [10, 3])
def test_weights_that_are_no_counts_leave_the_design_effect_alone(divisor):
    def deff(weights):
        data = DATA.assign(w=weights, N=DATA.w.sum() / 4)
        return samples.survey(data, clusters=None, fpc="N").mean("y", by="sex").deff

    assert_allclose(deff(DATA.w / divisor), deff(DATA.w))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: samples.survey(DATA.assign(w=DATA.w.where(DATA.id > 0, 9999))), "holds 9999"),
        (lambda: samples.survey(DATA.assign(prob=1 / DATA.w), weights="prob"), "1 over them"),
        (lambda: samples.survey(strata="psu", clusters="stratum"), "changed places"),
        (lambda: samples.survey(clusters=["id", "psu"]), "lie within 'psu'"),
        (lambda: samples.survey(DATA.assign(n=60), clusters=None, fpc="n"), "not the sample's"),
        (lambda: samples.survey(center="mean"), r"pass it to `replicate\(\)`"),
        (
            lambda: samples.survey(fpc="psus", replicate_weights=REPLICATES, replicate_type="sdr"),
            "`fpc` does not enter",
        ),
        (
            lambda: samples.survey(DATA.assign(people=50), fpc=["psus", "people"]).replicate(),
            "first stage alone",
        ),
    ],
)
def test_a_slip_is_warned_of(call, words):
    with pytest.warns(jsv.SurveyWarning, match=words):
        call()
