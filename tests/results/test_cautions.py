"""Which intervals are doubted, and that none leaves its range."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsurvey as jsv

DATA = samples.made_up()
# In the domain g=b alone, a few incomes dwarf the rest.
DATA["income"] = np.where(DATA.g == "b", np.exp(2 * DATA.z), 10 + DATA.z)


def doubted(result):
    return [bool(why) for why in result.cautions]


@pytest.mark.parametrize("estimator", ["mean", "total", "variance"])
def test_a_skewed_domain_is_named_under_the_table(estimator):
    result = getattr(samples.survey(DATA.assign(event=DATA.id % 10)), estimator)(
        ["event", "income"], by="g"
    )
    assert doubted(result)[2:4] == [False, True]
    if estimator != "variance":
        assert sum(doubted(result)) == 1
        assert f"95% for (g=b, income).\n{result.cautions[3]}" in str(result)


@pytest.mark.parametrize("events", [10, 15, 19, 25])
def test_equal_weights_follow_cochrans_rule(events):
    y = 1.0 * (np.arange(240) < events)
    result = samples.survey(DATA.assign(y=y, w=1.0)).mean("y")
    assert doubted(result) == [25 * stats.skew(y) ** 2 > 240] == [events < 20]
    assert ("proportion()" in str(result)) == (events < 20)
    assert doubted(result.nchs()) == doubted(result.transform(lambda p: 2 * p)) == [False]


def test_a_caution_follows_its_rows_into_other_results():
    means = samples.survey(DATA).mean("income", by="g")
    assert doubted(means.differences()) == [True, False, True]
    assert doubted(means.transform(lambda v: {"a": v[0], "b": v[1]})) == [False, True]


def test_a_total_that_is_0_in_the_first_copy_takes_no_other_rows_caution():
    first = DATA.assign(g=DATA.g.replace({"a": "d", "b": "a", "c": "d"}))
    second = first.copy()
    second.loc[[0, 20, 40], ["g", "income"]] = [["c", 5.0], ["c", -5.0], ["c", 0.0]]
    assert doubted(samples.survey([first, second]).total("income", by="g")) == [True, False, False]


def test_a_ratio_is_judged_by_its_residuals():
    data = DATA.assign(size=np.exp(2 * DATA.z))
    data = data.assign(near=data["size"] + DATA.x / 10 * (DATA.z < 1), y=np.exp(2 * DATA.x))
    assert doubted(samples.survey(data).ratio(["near", "y"], "size")) == [False, True]


def test_a_unit_that_was_certain_to_be_drawn_is_no_cause_for_doubt():
    data = DATA.assign(y=np.where(DATA.id == 0, 1e4, DATA.y))
    assert doubted(samples.survey(data, fpc="psus").mean("y")) == [True]
    whole = data.assign(
        psus=np.where(DATA.stratum == 0, 3, DATA.psus), y=data.y - 1e4 * (DATA.id == 1)
    )
    assert doubted(samples.survey(whole, fpc="psus").mean("y")) == [False]


def test_a_small_domain_is_doubted_where_its_df_are_not_its_own():
    data = DATA.assign(
        g=np.where(DATA.id % 12 == 0, "a", np.where(DATA.id % 2, "b", "c")), y=DATA.id
    )
    assert doubted(samples.survey(data).mean("y", by="g")) == [False] * 3
    given = samples.survey(data, df=8).mean("y", by="g")
    assert doubted(given) == [True, False, False]
    assert "whole sample" in given.cautions[0]


def test_inequality_and_correlation_need_enough_units():
    survey = samples.survey(DATA)
    assert doubted(survey.gini("y")) == [False]
    assert doubted(survey.gini("y", by="g")) == [True] * 3
    assert doubted(survey.correlation("x", "y")) == [False]
    assert doubted(survey.subset("id % 6 == 0").correlation("x", "y")) == [True]


FEW = pd.DataFrame({"y": [1.0, 1, 1, 2, 40], "x": [1.0, 1, 1, 1, 1.5]})


@pytest.mark.parametrize(
    "estimate",
    [lambda s: s.gini("x"), lambda s: s.lorenz("y", 0.5), lambda s: s.poverty("y", line=3)],
)
def test_a_share_that_would_leave_its_range_takes_the_logit_scale(estimate):
    result = estimate(jsv.Survey(FEW))
    p, se = result.value[0], result.se[0]
    assert abs(p - 0.5) + stats.t.ppf(0.975, 4) * se > 0.5
    logits = stats.t.interval(0.9, 4, special.logit(p), se / (p * (1 - p)))
    assert_allclose(result.ci(0.9)[0], special.expit(logits))
    assert "logit scale" in str(result)


def test_losses_lift_the_bounds():
    result = jsv.Survey(FEW.assign(y=[-9.0, 1, 1, 2, 40])).gini("y")
    assert_allclose(result.ci().T, stats.t.interval(0.95, 4, result.value, result.se))


def test_each_copy_of_a_correlation_stays_within_one():
    x = -abs(np.random.default_rng(3).normal(size=240))
    copies = [DATA.assign(x=x, y=x + DATA.z / scale) for scale in (5, 6)]
    result = samples.survey(copies).correlation("x", "y", truncated=jsv.Truncated(upper=0))
    assert [each.ci(1 - 1e-12)[0, 1] for each in (result, *result.each_copy)] == [1, 1, 1]


def test_recipients_of_a_pool_and_fractional_rows_do_not_hide_or_add_skewness():
    data = DATA.assign(y_gaps=DATA.income.where(DATA.y_gaps.notna() | (DATA.income > 20)))
    for method in (jsv.FEFI("y_gaps", using="g"), jsv.FHDI("y_gaps", using="g")):
        result = samples.survey(data).impute(method).mean("y_gaps", by="g")
        assert doubted(result) == [False, True, False]
