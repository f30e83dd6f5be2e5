"""Two-way tables, first tables, and the test of all shares. R's values are in `reference/`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import made_up, survey
from scipy import stats

import jaxsurvey as jsv


def words(table):
    return " ".join(str(table).split())


@pytest.fixture(scope="module")
def drawn():
    method = jsv.MultipleImputer(jsv.HotDeck("event_gaps"), m=3, variance="rubin")
    return survey().impute(method)


def test_tables_show_labels_in_place_of_names_and_codes():
    data = made_up()
    data.attrs = {
        "value_labels": {"event": {0: "No", 1: "Yes"}, "count": {0: "None"}},
        "column_labels": {"event": "Fell ill", "g": "Region"},
    }
    first = survey(data).describe(["event", "count"], by="g")
    share = 100 * np.average(data.event, weights=data.w)
    for part in ("by Region", "Fell ill, % (SE)", f"Yes {share:.1f} (", "count, mean (SE)"):
        assert part in words(first)
    assert "Fell ill, mean (SE)" in words(survey(data).describe("event", continuous="event"))
    assert first.to_frame(labels=True).level[1] == "Yes"
    assert "Region No Yes n" in words(survey(data).crosstab("g", "event"))
    assert 'colspan="4"' in survey(data).crosstab("g", "event")._repr_html_()


def test_each_column_of_a_first_table_has_its_own_rows_and_gaps():
    data = made_up().assign(empty=pd.Categorical([None] * 240, ["no", "yes"]), same="x")
    data["g"] = data.g.where(data.id % 10 > 0)
    data.loc[data.g == "c", "y_gaps"] = np.nan
    table = survey(data).describe(["y_gaps", "empty", "same"], by="g")
    frame, groups = table.to_frame(), data.groupby("g").y_gaps
    assert frame.n[:4].tolist() == [data.y_gaps.count(), *groups.count()]
    assert frame.gaps[:4].tolist() == [data.y_gaps.isna().sum(), *(groups.size() - groups.count())]
    assert frame.estimate.isna().tolist() == [False] * 3 + [True] * 5 + [False] * 4
    assert list(table.tests) == ["y_gaps"]
    assert "Overall includes 24 units without g." in words(table)
    assert "No test for same: each must take at least two values." in words(table)
    with pytest.raises(jsv.SurveyError, match="gaps"):
        survey(data).describe("y_gaps", missing="raise")


def test_several_by_columns_are_tested_as_one():
    data = made_up().assign(both=lambda d: d.sex + d.g)
    table = survey(data).describe("event", categorical="event", by=["sex", "g"])
    assert_allclose(table.tests["event"].p_value, survey(data).chisq("event", "both").p_value)


def test_imputed_domains_add_up_to_the_sample():
    filled = survey().impute(jsv.FEFI("event_gaps"))
    frame = filled.describe("x", by="event_gaps").to_frame()
    assert frame.n[1:].sum() == frame.n[0] == 240
    assert_allclose(frame.se[1:], filled.mean("x", by="event_gaps").se)
    assert "counts in each row" in words(filled.crosstab("event_gaps", "sex"))
    assert "counts in each row" not in words(filled.crosstab("sex", "event_gaps"))


def test_a_by_column_may_have_the_name_of_a_number():
    test = survey(made_up().assign(p_value=lambda d: d.sex)).chisq("g", "event", by="p_value")
    assert f"{test.p_value[0]:.4g}" in str(test)


def test_differences_over_copies_have_their_own_df(drawn):
    copies = [jsv.Survey._of(one).mean("x", by="event_gaps") for one in drawn._chain.draws]
    gaps = [np.diff(one.value).item() for one in copies]
    added = (1 + 1 / 3) * np.var(gaps, ddof=1)
    total = np.mean([[-1, 1] @ one.cov @ [-1, 1] for one in copies]) + added
    share = added / total
    df = 1 / (share**2 / 2 + 11 / (9 * 8 * (1 - share)))
    found = drawn.mean("x", by="event_gaps").differences()
    assert_allclose([found.value, found.se**2], [[np.mean(gaps)], [total]])
    assert_allclose([found.missing_information, found.to_frame().df], [[share], [df]])
    first = drawn.describe("x", by="event_gaps")
    assert_allclose(first.tests["x"].p_value, 2 * stats.t.sf(abs(found.t), df))


def test_a_crosstab_is_pooled_over_copies(drawn):
    table = drawn.crosstab("event_gaps", "sex", shares="column")
    shares = drawn.proportion("event_gaps", by="sex").to_frame().iloc[[0, 2, 1, 3]]
    assert_allclose(table.to_frame().iloc[:, 2:], shares.iloc[:, 2:])
    assert table.independence.p_value == drawn.chisq("event_gaps", "sex").p_value


def test_a_level_that_only_a_later_implicate_has_is_in_the_tables():
    frames = [made_up(), made_up().assign(g=lambda d: d.g.where(d.id > 0, "A"))]
    copies = survey(frames)
    each = [survey(frame).total("g", by="sex").to_frame() for frame in frames]
    expected = pd.concat(each).groupby(["term", "sex"]).estimate.sum() / 2
    assert_allclose(copies.crosstab("g", "sex", shares=None).value, expected)
    assert_allclose(copies.crosstab("sex", "g").se, copies.proportion("g", by="sex").se)
    first = copies.describe("g", by="sex")
    assert_allclose(first.to_frame().estimate[:4], copies.proportion("g").value)
    assert first.tests["g"].p_value == copies.chisq("g", "sex").p_value


def test_tables_follow_plausible_values():
    data = made_up().assign(v1=lambda d: d.event, v2=lambda d: d.event | (d.id % 20 == 0))
    copies = survey(data, plausible_values={"v": ["v1", "v2"]})
    each = [survey(data).crosstab("g", "sex", shares="all", by=name) for name in ("v1", "v2")]
    table = copies.crosstab("g", "sex", shares="all", by="v")
    assert_allclose(table.value, (each[0].value + each[1].value) / 2)
    frame = copies.describe("x", by="v").to_frame()
    assert_allclose(frame.se[1:], copies.mean("x", by="v").se)
    assert abs(frame.n[2] - (data.v1.sum() + data.v2.sum()) / 2) <= 0.5


def test_a_crosstab_with_absent_rows_and_no_test_still_prints():
    data = made_up().assign(g=lambda d: d.g.where(d.sex == "f", "a"))
    table = survey(data).crosstab("g", "event", by="sex")
    assert table.to_frame().g.tolist() == list("aabbccaa")
    assert "No test for sex=m: each must take at least two values." in words(table)


def test_the_shares_of_each_domain_are_tested_apart():
    shares = survey().proportion("event", by="g")
    tests = shares.test(null=[0.4, 0.6])
    assert_allclose(tests.statistic, ((shares.value - 0.4) / shares.se)[::2] ** 2)
    assert tests.to_frame().g.tolist() == list("abc")
    assert shares.test(null=[0.4, 0.6] * 3).df == (3, 8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.crosstab("g", "sex", shares="rows"), "`shares` must be"),
        (lambda s: s.crosstab("g", "sex", by="g"), "'g' twice"),
        (lambda s: s.describe("x", categorical="g"), "not in `columns`"),
        (lambda s: s.describe("g", continuous="g"), "needs numbers"),
        (lambda s: s.describe(["x", "sexx"]), "Did you mean 'sex'"),
        (lambda s: s.describe("x", missing="keep"), "`missing` must be"),
        (lambda s: s.proportion("g").test(null=[0.5, 0.4, 0.3]), "They sum to 1.2"),
        (lambda s: s.proportion("g").test(null=[0.5, 0.5]), "each of the 3 levels"),
        (lambda s: s.proportion("g").test(null={"a": 0.5, "d": 0.5}), "a, b and c"),
        (lambda s: s.chisq("g", "sex", method="adjWald"), "'wald'"),
        (lambda s: survey(df=3).chisq("g", "grade", method="wald"), "4 terms"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jsv.SurveyError, match=message):
        call(survey())


def test_a_correlation_has_no_limit_past_one():
    data = pd.DataFrame({"x": [1.0, 2, 3, 4, 5], "y": [1.0, 3, 2, 4, 6]})
    r = jsv.Survey(data).correlation("x", "y")
    assert r.value + stats.t.ppf(0.975, 4) * r.se > 1
    z = stats.t.interval(0.95, 4, np.arctanh(r.value), r.se / (1 - r.value**2))
    assert_allclose(r.ci().T, np.tanh(z))
    assert "Fisher" in str(r)
    usual = survey().correlation("x", "y")
    assert_allclose(usual.ci().T, stats.t.interval(0.95, 8, usual.value, usual.se))
    assert usual.ci(1 - 1e-12)[0, 1] == 1
