"""Gini, Lorenz, poverty and survival, against their definitions in NumPy."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import design_se, made_up, survey
from scipy import stats

import jaxsurvey as jsv
from jaxsurvey.rows import keys

DATA = made_up()


def gini(y, w):
    return w @ abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def lorenz(y, w, at):
    order = np.argsort(y)
    x, held = (np.append(0, v[order].cumsum()) / v.sum() for v in (w, w * y))
    return np.interp(at, x, held)


def product_limit(time, event, w, at):
    times = np.unique(time[w > 0])[:, None]
    factors = 1 - ((time == times) * event) @ w / ((time >= times) @ w)
    return np.array([factors[times.ravel() <= t].prod() for t in at])


def assert_is_by_sex(result, statistic, data):
    """`statistic(weights)` gives the values, and its differences in each PSU the errors."""

    def both(w):
        return np.hstack([statistic(w * (data.sex == sex).to_numpy()) for sex in "fm"])

    w, psu = data.w.to_numpy(), data.id.to_numpy() // 20
    z = [both(w + 1e-6 * w * (psu == j)) - both(w - 1e-6 * w * (psu == j)) for j in range(12)]
    assert_allclose(result.value, both(w), rtol=1e-12)
    assert_allclose(result.se, design_se(np.array(z) / 2e-6, data[::20]), rtol=1e-6, atol=1e-12)


def test_gini_and_lorenz_take_ties_zeros_and_losses():
    data = DATA.assign(y=DATA.y.round(1) - 7)
    y, sample = data.y.to_numpy(), survey(data)
    assert_is_by_sex(sample.gini("y", by="sex"), lambda w: gini(y, w), data)
    at, ends = [0.05, 0.8], sample.lorenz("y", [0, 1], by="sex")
    assert_is_by_sex(sample.lorenz("y", at, by="sex"), lambda w: lorenz(y, w, at), data)
    assert (ends.value.tolist(), ends.se.tolist()) == ([0, 1, 0, 1], [0, 0, 0, 0])


def test_gini_and_lorenz_of_several_columns():
    data = DATA.assign(y=DATA.y.round(1))
    columns, sample = data[["y", "size"]].to_numpy().T, survey(data)
    both = sample.gini(["y", "size"], by="sex")
    assert_is_by_sex(both, lambda w: [gini(y, w) for y in columns], data)
    gap = both.transform(lambda v: v[1::2] - v[::2])
    assert_is_by_sex(gap, lambda w: gini(columns[1], w) - gini(columns[0], w), data)
    curves = sample.lorenz(["y", "size"], [0.05, 0.8], by="sex")
    assert_is_by_sex(curves, lambda w: np.ravel([lorenz(y, w, [0.05, 0.8]) for y in columns]), data)
    assert curves.to_frame().term[1:3].tolist() == ["y L(0.8)", "size L(0.05)"]


@pytest.mark.parametrize("alpha", [0, 0.5])
def test_poverty_below_a_fixed_line(alpha):
    data = DATA.assign(y=DATA.y.round())
    gap = np.maximum(9 - data.y.to_numpy(), 0) / 9
    result = survey(data).poverty("y", line=9, alpha=alpha, by="sex")
    assert_is_by_sex(result, lambda w: w @ ((gap > 0) * gap**alpha) / w.sum(), data)


def test_a_unit_on_the_line_is_not_poor():
    sample = survey(DATA.assign(y=np.tile([-1, 0, 55, 100, 100, 100, 100, 200], 30), w=1.0))
    assert 0.55 * 100 > 55
    assert_allclose(sample.poverty("y", line=0).value, 1 / 8)
    result = sample.poverty("y", relative=0.55)
    assert_allclose(result.value, 2 / 8)
    assert "The poverty line is 55: 0.55 times" in repr(result)


@pytest.mark.parametrize(("by", "alpha"), [(None, 0), ("sex", 0), ("sex", 1)])
def test_a_relative_line_carries_the_whole_medians_variance(by, alpha):
    """The rows that have no `sex` count in the median too."""
    data = DATA.assign(sex=DATA.sex.mask(DATA["size"] > 7))
    y, w = data["size"].to_numpy(), data.w.to_numpy()
    median = np.quantile(y, 0.5, weights=w, method="inverted_cdf")
    line, is_below = 0.7 * median, y <= median
    inside = np.array([data.sex == sex for sex in "fm"] if by else [w > 0])
    shares = inside * w / (inside @ w)[:, None]
    terms = (y < line) * (1 - y / line) ** alpha
    fixed = shares * (terms - (shares @ terms)[:, None])
    of_cdf = w * (is_below - np.average(is_below, weights=w)) / w.sum()

    result = survey(data).poverty("size", relative=0.7, alpha=alpha, by=by, missing="drop")
    assert_allclose(result.value, shares @ terms, rtol=1e-12)
    slopes = (result.influence.T - fixed) @ of_cdf / (of_cdf @ of_cdf)
    z = (fixed + np.outer(slopes, of_cdf)).T
    assert_allclose(result.influence, z, atol=1e-14)
    assert_allclose(result.se, design_se(z, data))
    at_line, at_median = (stats.norm.pdf(np.log(y / x), scale=0.17) for x in (line, median))
    growth = shares @ ((y < line) * y / line if alpha else at_line)
    assert_allclose(slopes, -growth / np.average(at_median, weights=w), rtol=0.1)
    if by:
        assert_allclose(result.differences().se, design_se(np.diff(z), data))
        with pytest.raises(jsv.SurveyError, match="share a relative poverty line"):
            _ = result.deff
    else:
        variance = np.cov(z[:, 0] / w * w.sum(), aweights=w, ddof=0)
        assert_allclose(result.deff, result.se**2 / (variance / 239))


def test_survival_with_tied_events_and_censoring():
    data = DATA.assign(size=DATA["size"].round(1))
    time, event = data["size"].to_numpy(), data.event.to_numpy()
    result = survey(data).survival("size", "event", at=[3, 5.05], by="sex")
    assert_is_by_sex(result, lambda w: product_limit(time, event, w, [3, 5.05]), data)
    log_log, reach = np.log(-np.log(result.value)), stats.t.ppf(0.975, 8) * result.se
    reach /= -result.value * np.log(result.value)
    assert_allclose(result.ci().T, np.exp(-np.exp([log_log + reach, log_log - reach])))


def test_survival_past_the_last_time_is_unknown_unless_it_has_reached_0():
    is_last = DATA["size"] == DATA.groupby("sex")["size"].transform("max")
    data = DATA.assign(event=DATA.event.mask(is_last, 1 * (DATA.sex == "f")))
    with pytest.warns(jsv.SurveyWarning, match=r"no estimate for \(sex=m, size > 99\): nobody"):
        result = survey(data).survival("size", "event", at=[0, 99], by="sex")
    np.testing.assert_array_equal(result.value, [1, 0, 1, np.nan])
    np.testing.assert_array_equal(result.se, [0, 0, 0, np.nan])
    np.testing.assert_array_equal(result.ci().T, [result.value] * 2)


@pytest.fixture(scope="module")
def with_residuals():
    """Each imputed value is a prediction, which moves with the weights, plus a residual."""
    data = DATA.assign(y=DATA.y_gaps + 20, always=1)
    return survey(data).impute(jsv.DoublyRobustFI("y ~ x", response="~ z"))


def test_without_censoring_survival_counts_the_imputation_as_the_cdf_does(with_residuals):
    result, cdf = with_residuals.survival("y", "always", at=30), with_residuals.cdf("y", 30)
    assert_allclose(result.value, 1 - cdf.value, rtol=1e-12)
    assert_allclose(result.se, cdf.se, rtol=1e-3)


@pytest.mark.parametrize(
    "how", [{"line": 5, "alpha": 1}, {"relative": 0.8}, {"relative": 0.8, "by": "sex"}]
)
def test_poverty_of_several_columns_is_that_of_each(how):
    both = survey().poverty(["size", "y"], **how)
    each = [survey().poverty(name, **how) for name in ("size", "y")]
    influence = np.stack([one.influence for one in each], axis=2).reshape(240, -1)
    assert_allclose(both.value, np.column_stack([one.value for one in each]).ravel())
    assert_allclose(both.influence, influence, atol=1e-12)
    assert_allclose(both.se, design_se(influence, DATA))
    assert (" for size, " in str(both)) == ("relative" in how)


def test_gini_after_random_regression_ranks_every_residual():
    """Several columns are ranked row by row. At the largest x, some draws would pass all values."""
    data = DATA.assign(y=DATA.y_gaps.where(DATA.x < DATA.x.max()))
    filled = survey(data).impute(jsv.RegressionImputer("y ~ x", random=True))
    assert_allclose(filled.gini("y").se[0], filled.gini(["y", "size"]).se[0], rtol=1e-10)


def test_gini_of_too_many_imputed_values_to_rank_each(with_residuals, monkeypatch):
    rows = with_residuals.to_frame().sort_values("y")
    share = rows["_weight"].cumsum().to_numpy()[:-1] / rows["_weight"].sum()
    exact = share * (1 - share) @ np.diff(rows.y) / np.average(rows.y, weights=rows["_weight"])
    monkeypatch.setattr(keys, "_MOST_SHIFTED", 0)
    assert 0 < abs(with_residuals.gini("y").value[0] / exact - 1) < 1e-6


def test_the_plot_of_survival_is_each_domains_whole_curve():
    data = DATA.assign(size=DATA["size"].round(), event=DATA.event * (DATA["size"] < 7))
    result = survey(data).survival("size", "event", at=[3, 5], by="sex")
    ax = result.plot(ax=Figure().subplots(), level=0.9)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["f", "m"]
    limits = result.ci(0.9)[::2]
    for sex, line, band, at_3 in zip("fm", ax.lines, ax.collections, limits, strict=True):
        x, y = line.get_data()
        time, event, w = data.loc[data.sex == sex, ["size", "event", "w"]].to_numpy().T
        assert set(time) <= set(x) and x[-1] == time.max()
        assert_allclose(y[1:], product_limit(time, event, w, x[1:]))
        corners = band.get_paths()[0].vertices
        assert np.isclose(corners[corners[:, 0] == 3, 1:], at_3).any(axis=0).all()


def test_the_plot_of_a_lorenz_curve_is_pooled_over_plausible_values():
    data = DATA.assign(a=DATA["size"], b=DATA["size"] + 0.1)
    result = survey(data, plausible_values={"v": ["a", "b"]}).lorenz("v", [0.3, 0.8])
    x, y = result.plot(ax=Figure().subplots()).lines[0].get_data()
    assert (x[0], x[-1]) == (0, 1)
    each = [lorenz(data[name].to_numpy(), data.w.to_numpy(), x) for name in "ab"]
    assert_allclose(y, np.mean(each, axis=0))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.lorenz("y", 20), "from 0 to 1"),
        (lambda s: s.lorenz("loss", [0.3, 0.8]), "total of 'loss' must be positive"),
        (lambda s: s.lorenz("g", 0.5), "needs numbers"),
        (lambda s: s.poverty("y"), "exactly one"),
        (lambda s: s.poverty("y", line=5, relative=0.6), "exactly one"),
        (lambda s: s.poverty("y", relative=60), "0.6 for 60%"),
        (lambda s: s.poverty("y", line=5, alpha=-1), "`alpha` must be from 0"),
        (lambda s: s.poverty("y", line=0, alpha=1), "`line` must be positive"),
        (lambda s: s.poverty("loss", relative=0.6), "positive median"),
        (lambda s: s.survival("loss", "event", at=1), "'loss' has 240 negative times"),
        (lambda s: s.survival("size", "grade", at=1), "'grade' must be 1 .* such as 2 in row"),
        (lambda s: s.survival("size", "event", at=-1), "times from 0 up"),
        (lambda s: s.survival("size", "event_gaps", at=1), "'event_gaps' .* gaps"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(jsv.SurveyError, match=words):
        call(survey(DATA.assign(loss=-DATA["size"])))


def test_imputed_values_that_are_no_times_or_events_are_refused():
    data = pd.DataFrame({"t": [None, 1, 3, 5], "x": [0, 2, 3, 4], "died": [1, 0, 1, None]})
    sample = jsv.Survey(data)
    with pytest.raises(jsv.SurveyError, match="'t' was imputed with negative times"):
        sample.impute(jsv.RegressionImputer("t ~ x")).survival("t", "died", at=1, missing="drop")
    with pytest.raises(jsv.SurveyError, match="'died' was imputed with values other than 0 and 1"):
        sample.impute(jsv.MeanImputer("died")).survival("x", "died", at=1)
