"""Tables as an agency publishes them: with labels, and with margins that the weights fix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import jackknife_weights, made_up, survey

import jaxsurvey as jsv

DATA = made_up()
DATA.attrs = {
    "column_labels": {"y": "Pay", "grade": "Grade", "sex": "Sex"},
    "value_labels": {"grade": {0: "low", 1: "middle", 2: "high"}, "event": {0: "No", 1: "1"}},
}


@pytest.fixture
def written(tmp_path):
    def lines(result, **how):
        result.write(tmp_path / "table.md", **how)
        text = (tmp_path / "table.md").read_text(encoding="utf-8")
        return [" ".join(line.split()) for line in text.splitlines()]

    return lines


def test_a_title_has_the_labels_and_names_a_single_term(written):
    title, _, headings, *_ = written(survey(DATA).mean("y", by="grade"))
    assert title == "**Mean of Pay by Grade**"
    assert headings.startswith("| Grade | Estimate | SE |")
    assert written(survey(DATA).mean(["y", "x"], by="grade"))[2].startswith("| Grade | Term |")
    assert written(survey(DATA).chisq("sex", "grade"))[0].endswith("of Sex and Grade**")
    assert written(survey(DATA).glm("y ~ x"))[0].endswith(r": y \~ x**")
    assert written(survey(DATA).mean("y"), title="Table 1")[0] == "**Table 1**"


def test_extra_columns_are_printed_and_written(written, tmp_path):
    means = survey(DATA).mean("y", by="sex")
    cv, size = means.se[0] / means.value[0], DATA.w[DATA.sex == "f"].sum()
    line = means.to_string(extra=["cv", "population"]).splitlines()[4]
    assert line.split()[-4:-2] == [f"{cv:.4f}", f"{size:,.0f}"]
    _, _, headings, _, first, *_ = written(means, extra="cv")
    assert headings.endswith("| RSE (%) | df | n |")
    assert first.split(" | ")[-3] == f"{100 * cv:.1f}"
    means.write(tmp_path / "table.csv", extra=["cv", "t"])
    frame = pd.read_csv(tmp_path / "table.csv")
    assert_allclose(frame.loc[0, ["cv", "t"]].astype(float), [cv, 1 / cv])
    assert " cv " in survey(DATA).crosstab("sex", "g").to_string(extra="cv")
    assert " cv " not in str(means)


def test_totals_in_millions_get_a_warning():
    with pytest.warns(jsv.SurveyWarning, match="population of 2.4, which is smaller"):
        survey(DATA).calibrate({"sex": {"f": 1.1, "m": 1.3}})


def test_a_mean_of_labelled_codes_has_a_note():
    assert "codes of grade are taken as amounts" in str(survey(DATA).mean("grade"))
    assert "amounts" not in str(survey(DATA).mean("event"))
    assert "amounts" not in str(survey(DATA).describe("grade", continuous="grade"))


def test_a_label_that_is_its_code_stands_alone():
    frame = survey(DATA).mean("y", by="event").to_frame(labels=True)
    assert frame.event.tolist() == ["No (0)", "1"]


def test_a_control_total_shows_no_digits_of_rounding():
    weights = np.vstack([DATA.w, jackknife_weights(DATA)])
    full, *others = (5e6 * weights / weights.sum(axis=1, keepdims=True)).round(1)
    design = {"replicate_weights": np.transpose(others), "replicate_type": "jk1"}
    total = jsv.Survey(DATA.assign(w=full, homes=1), weights="w", **design).total("homes")
    assert 0.1 < total.se[0] < 5
    assert str(total).splitlines()[4].split()[1] == f"{full.sum():,.0f}"


def test_all_pairs_of_differences_are_tested_as_those_from_one_level():
    means = survey(DATA).mean("y", by=["grade", "g"])
    for pairs, from_one in (
        (means.differences(), means.differences("b")),
        (means.differences().differences(), means.differences("b").differences(2)),
    ):
        test, expected = pairs.test(), from_one.test()
        assert_allclose([test.statistic, *test.df], [expected.statistic, *expected.df])


def test_a_test_says_what_it_tested():
    test = survey(DATA).mean("y", by="sex").test(null=[-1e4, 0])
    assert test.name == "Wald test that the 2 estimates are -10000 and 0"
    assert str(test).endswith("<1e-16")
    fit = survey(DATA).glm("y ~ C(grade)")
    assert fit.test("grade").name == "Wald test that the 2 estimates of grade are 0"
    assert fit.test("grade").statistic == fit.test("C(grade)").statistic


def test_a_two_way_table_with_one_count_has_it_beneath():
    lines = str(survey(DATA).crosstab("sex", "g", shares=None)).splitlines()
    assert (lines[3].split()[-1], lines[-1]) == ("All", "n = 240 sampled units.")
