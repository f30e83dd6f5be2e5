import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurvey as jsv

DATA = samples.made_up()


def test_rows_go_by_domain_then_by_term_as_asked():
    data = DATA.assign(g=pd.Categorical(DATA.g, ["c", "unused", "a", "b"]))
    frame = samples.survey(data).mean(["y", "sex"], by="g").to_frame()
    assert list(frame) == ["g", "term", "estimate", "se", "ci_low", "ci_high", "df", "n"]
    assert frame.g.tolist() == list("cccaaabbb")
    assert frame.term.tolist() == ["y", "sex=f", "sex=m"] * 3
    assert frame.n.tolist()[::3] == [(DATA.g == level).sum() for level in "cab"]


def test_a_domain_mean_is_a_ratio_and_a_subsets_mean():
    data = DATA.assign(inside=1.0 * (DATA.g == "a"), part=DATA.y * (DATA.g == "a"))
    survey = samples.survey(data)
    by = survey.mean("y", by="g")
    for other in (survey.ratio("part", "inside"), survey.subset("g == 'a'").mean("y")):
        assert_allclose([other.value[0], other.se[0]], [by.value[0], by.se[0]])


def test_correlation_has_the_closed_form_influence():
    found = samples.survey().correlation("x", "y")
    share = (DATA.w / DATA.w.sum()).to_numpy()
    centred = DATA[["x", "y"]].to_numpy() - share @ DATA[["x", "y"]].to_numpy()
    x, y = (centred / np.sqrt(share @ centred**2)).T
    rho = share @ (x * y)
    assert_allclose(found.value, rho)
    assert_allclose(found.influence[:, 0], share * (x * y - rho * (x**2 + y**2) / 2), atol=1e-14)


@pytest.mark.parametrize("call", ["mean", "variance"])
def test_a_large_offset_leaves_the_standard_error_alone(call):
    near, far = (getattr(samples.survey(DATA.assign(y=DATA.y + k)), call)("y") for k in (0, 1e9))
    assert_allclose(far.se, near.se, rtol=1e-6)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 999),
    distinct=st.integers(1, 50),
    q=st.floats(0, 1).map(lambda q: round(q, 3)),
)
@pytest.mark.filterwarnings("ignore:There is no standard error")
def test_a_quantile_is_the_smallest_value_whose_cdf_reaches_q(seed, distinct, q):
    random = np.random.default_rng(seed)
    data = DATA.assign(y=random.integers(distinct, size=240) - 5.0, w=random.integers(3, size=240))
    values = np.unique(data.y[data.w > 0])
    reached = np.array([data.w[data.y <= value].sum() for value in values]) / data.w.sum()
    assert samples.survey(data).quantile("y", q).value == values[reached >= q - 1e-12][0]


def test_an_extreme_quantile_has_no_standard_error_and_says_so():
    with pytest.warns(jsv.SurveyWarning, match="reaches past"):
        found = samples.survey().quantile("y", [0.001, 0.5])
    assert_array_equal(np.isnan(found.se), [True, False])


def test_wilson_solves_the_score_equation():
    from scipy import stats

    found = samples.survey().proportion("event", interval="wilson")
    p, se, limits = found.value[1], found.se[1], found.ci()[1]
    size = p * (1 - p) / se**2
    assert_allclose((limits - p) ** 2, stats.t.ppf(0.975, 8) ** 2 * limits * (1 - limits) / size)


def test_a_level_that_a_domain_lacks_gets_0_and_the_exact_interval():
    data = DATA.assign(event=DATA.event * (DATA.sex == "m"))
    frame = samples.survey(data).proportion("event", by="sex", interval="korn-graubard").to_frame()
    assert frame.estimate.tolist()[:2] == [1, 0]
    assert_allclose(frame.ci_high[1], 1 - 0.025 ** (1 / frame.n[1]))


def test_chisq_by_domain_equals_each_subset():
    survey = samples.survey()
    by, one = survey.chisq("g", "grade", by="sex"), survey.subset("sex == 'm'").chisq("g", "grade")
    assert_allclose(
        [by.statistic[1], *by.df[1], by.p_value[1]], [one.statistic, *one.df, one.p_value]
    )


@pytest.mark.parametrize("calibrated", [False, True])
def test_an_undefined_domain_is_nan_and_the_others_stand(calibrated):
    survey = samples.survey(DATA.assign(size=DATA["size"] * (DATA.g != "b")))
    survey = survey.calibrate({"sex": {"f": 1300, "m": 1100}}) if calibrated else survey
    with pytest.warns(jsv.SurveyWarning, match=r"\(g=b\) cannot be estimated.*'size'"):
        found = survey.ratio("y", "size", by="g")
    assert np.isnan([found.value[1], found.se[1]]).all()
    assert_allclose(found.se[2], survey.subset("g == 'c'").ratio("y", "size").se)
    assert_allclose(found.transform(lambda v: 2 * v[2]).se, 2 * found.se[2])


def test_a_users_statistic_names_its_rows_and_needs_only_what_it_reads():
    def statistic(columns, weights):
        return {
            "men": weights @ (columns["sex"] == 1),
            "mean": jnp.average(columns["y"], weights=weights),
        }

    survey = samples.survey()
    found = survey.estimate(statistic)
    assert found.to_frame().term.tolist() == ["mean", "men"]
    assert_allclose(found.se, [survey.mean("y").se[0], survey.total("sex").se[1]])


def test_transform_acts_on_each_replicate_and_by_the_delta_method():
    for survey in (samples.survey(), samples.survey().replicate()):
        found = survey.total(["y", "size"]).transform(lambda v: v[0] / v[1])
        assert_allclose(found.se, survey.ratio("y", "size").se)


def test_a_gap_outside_the_domain_or_of_weight_0_is_no_error():
    expected = samples.survey().mean("y_gaps", missing="drop").se
    zeroed = DATA.assign(w=DATA.w * DATA.y_gaps.notna())
    assert_allclose(samples.survey(zeroed).mean("y_gaps").se, expected)
    assert_allclose(samples.survey().subset("y_gaps.notna()").mean("y_gaps").se, expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.mean("y_gaps"), r"'y_gaps' .* \d+ gaps.*impute.*drop"),
        (lambda s: s.mean("y", by="event_gaps"), "'event_gaps'"),
        (lambda s: s.mean("Y"), "Did you mean 'y'"),
        (lambda s: s.mean([]), "names no column"),
        (lambda s: s.mean("huge", missing="drop"), "'huge' has 240 infinite"),
        (lambda s: s.mean("none", missing="drop"), "'none' has only gaps"),
        (lambda s: s.mean("y", missing="omit"), "`missing`"),
        (lambda s: s.variance("g"), "'g' holds labels"),
        (lambda s: s.quantile("y", 50), "`q`"),
        (lambda s: s.cdf("y", np.nan), "`at`"),
        (lambda s: s.proportion("g", interval="exact"), "`interval`"),
        (lambda s: s.ratio("y", "zero"), "'zero' must not be 0"),
        (lambda s: s.correlation("y", "zero"), "must vary"),
        (lambda s: s.chisq("g", "zero"), "two values"),
        (lambda s: s.mean("y").replicates, "replicate"),
        (lambda s: s.weighting, "no weighting step"),
        (lambda s: s.impute("fhdi"), "takes a method"),
    ],
)
def test_bad_input_is_refused_in_plain_words(call, words):
    with pytest.raises(jsv.SurveyError, match=words):
        call(samples.survey(DATA.assign(huge=np.inf, none=np.nan, zero=0.0)))


def test_amounts_are_refused_as_classes_before_they_fill_the_memory():
    survey = jsv.Survey(pd.DataFrame({"id": np.arange(20_000), "class": np.arange(20_000) % 50}))
    with pytest.raises(jsv.SurveyError, match=r"20,000 levels.*'id' holds classes"):
        survey.proportion("id")
    with pytest.raises(jsv.SurveyError, match=r"5,000 model columns.*'id' or 'class'"):
        survey.subset("id < 100").chisq("id", "class")


def test_the_mean_of_durations_says_how_to_get_an_amount():
    survey = jsv.Survey(pd.DataFrame({"worked": pd.to_timedelta([1, 25, 25, 1], unit="h")}))
    with pytest.warns(jsv.SurveyWarning, match=r"durations.*worked\.dt\.total_seconds\(\)"):
        assert_allclose(survey.mean("worked").value, [0.5, 0.5])
    assert_allclose(survey.assign(s="worked.dt.total_seconds()").mean("s").value, 13 * 3600)
