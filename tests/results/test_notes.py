"""What a result says beside its numbers: of skipped questions, small domains and codes."""

import numpy as np
import pandas as pd
import pytest
import samples

import jaxsurvey as jsv
from jaxsurvey.design import encode, stray_codes

DATA = samples.made_up()


def counts(table):
    """Each column's n, gaps and those not asked, overall and then by domain."""
    frame = table.to_frame().drop_duplicates(["sex", "column"])
    return frame[["n", "gaps", "not_asked"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def skipping():
    """`event_gaps` is no item, so where it is lacking, nobody knows who was asked `pay`."""
    data = DATA.assign(pay=DATA.y_gaps.where(DATA.event_gaps == 1))
    method = jsv.Impute("pay", using="x", asked={"pay": "event_gaps == 1"})
    return samples.survey(data).impute(method)


def test_describe_tells_those_not_asked_from_the_missing(skipping):
    groups = [DATA.event_gaps, *(x for _, x in DATA.groupby("sex").event_gaps)]
    expected = [[(x == 1).sum(), (x != 1).sum(), (x == 0).sum()] for x in groups]
    table = skipping.assign(high="pay > 10").describe(["pay", "high"], by="sex")
    assert counts(table) == 2 * expected
    lines = [line.split() for line in str(table).splitlines()]
    assert ["Not", "asked,", "n", *(str(x[2]) for x in expected)] in lines
    assert ["Missing,", "n", *(str(x[1] - x[2]) for x in expected)] in lines


def test_a_replaced_column_has_no_skips(skipping):
    table = skipping.assign(pay=DATA.z_gaps).describe("pay")
    assert "Not asked" not in str(table) and "not_asked" not in table.to_frame()


def test_those_who_skipped_a_gate_skipped_its_follow_up():
    data = DATA.assign(gate=DATA.event_gaps.where(DATA.g != "a"))
    data["pay"] = DATA.y_gaps.where(data.gate == 1)
    method = jsv.Impute(["gate", "pay"], asked={"gate": "g != 'a'", "pay": "gate == 1"})
    filled = samples.survey(data).impute(method)
    table, rows = filled.describe("pay", by="sex"), filled.to_frame()
    assert counts(table)[0][2] == pytest.approx(rows._fraction[rows.gate != 1].sum(), abs=0.51)
    assert "Missing" not in str(table)


def test_a_scale_with_numerals_as_labels_is_described_by_its_mean():
    scale = {0: "Unhappy", **{k: str(k) for k in range(1, 10)}, 10: "Happy", 88: "Don't know"}
    data = DATA.assign(happy=DATA.id % 11, unsure=np.where(DATA.id, DATA.id % 2, 88))
    data["wave"] = DATA.grade
    data.attrs["value_labels"] = {"happy": scale, "unsure": scale, "wave": dict(enumerate("012"))}
    frame = samples.survey(data).describe(["happy", "unsure", "wave"]).to_frame()
    assert frame["column"].tolist() == ["happy", *["unsure"] * 3, *["wave"] * 3]
    assert frame["estimate"][0] == pytest.approx(np.average(data.happy, weights=data.w))


def test_every_table_and_test_names_a_small_domain_that_borrows_its_df():
    data = DATA.assign(g=DATA.g.where((DATA.g != "a") | (DATA.id % 8 == 0), "b"))
    weights = samples.jackknife_weights(data).T
    survey = jsv.Survey(
        data, weights="w", replicate_weights=weights, replicate_type="other", scale=2 / 3
    )
    means = survey.mean("y", by="g")
    results = [means.test(), survey.crosstab("g", "sex"), survey.describe("y", by="g")]
    results += [survey.chisq("sex", "event", by="g")]
    assert all("overstated for (g=a).\nThe df are the whole" in str(x) for x in results)
    assert "Caution" not in str(means.test(contrast=[0, 1, -1]))
    assert "whole sample" in samples.survey(df=8).subset("id == 0").mean("y").cautions[0]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([-2, 0, 1], [-2]),
        ([-2, 55, 68, 70], [-2]),
        ([-9, -8, -1, 0, 1, 2], [-9, -8, -1]),
        ([-1, 1, 2, 3], [-1]),
        ([-1, 0, 0.25, 7.5], [-1]),
        ([-1, 1], []),
        ([-2, -1, 1, 2], []),
        ([-2, -1, 0, 1, 2, 3, 9], []),
        ([-2, 0, 2, 4], []),
        ([-9, -0.5, 0, 3], []),
        ([-9, -2], []),
    ],
)
def test_stray_codes(values, expected):
    assert stray_codes(encode("x", pd.Series([*np.repeat(values, 5), np.nan]))) == expected


def test_a_sparse_tail_or_a_labelled_value_is_no_stray_code():
    assert stray_codes(encode("x", pd.Series([-7, -4, *np.repeat([-1, 0, 1, 2], 9)]))) == []
    assert stray_codes(encode("x", pd.Series(np.repeat([-2, 0, 1], 9)), {-2: "Against"})) == []


def test_an_unlabelled_code_is_noted_where_it_counts_as_an_amount():
    survey = samples.survey(DATA.assign(size=DATA["size"].where(DATA.id % 8 > 0, -2)))
    results = [survey.mean("size"), survey.quantile("size", 0.5), survey.describe("size")]
    results += [survey.glm("size ~ x + g"), survey.glm("y ~ size + g")]
    assert all("size is -2 in 30 units, taken as an amount" in str(x) for x in results)
    assert "is -2" not in str(survey.subset("size >= 0").mean("size"))


def test_a_paper_words_the_reference_levels_as_it_does_the_terms(tmp_path):
    data = DATA.copy()
    data.attrs = {
        "value_labels": {"grade": {0: "Low", 1: "Mid"}},
        "column_labels": {"grade": "Rank"},
    }
    fit = samples.survey(data).glm("y ~ x + C(grade)")
    for suffix, expected in [("md", "Rank = Low."), ("csv", "grade = Low (0).")]:
        fit.write(tmp_path / f"t.{suffix}")
        assert f"Reference level: {expected}" in (tmp_path / f"t.{suffix}").read_text()


def test_equal_weights_warn_only_in_a_public_file_that_has_others():
    data = DATA.assign(pweight=2.5)
    samples.survey(data, weights="pweight")
    with pytest.warns(jsv.SurveyWarning, match="same in every row.*'ess'.*'anweight'"):
        samples.survey(data.assign(anweight=data.w), weights="pweight")


def test_cut_warns_of_outer_ends():
    survey = samples.survey()
    with pytest.warns(jsv.SurveyWarning, match="leave out 0 and 300"):
        survey.assign(part=jsv.Cut("id", [0, 100, 300]))
    survey.assign(part=jsv.Cut("id", [50, 100, 300]))
    survey.subset("id > 60 and id < 140").assign(part=jsv.Cut("id", [50, 100, 150]))
