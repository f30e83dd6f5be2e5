"""Differences and ratios between domains, and each row's own test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import made_up, survey
from scipy import stats

import jaxsurvey as jsv


def test_differences_are_the_coefficients_of_a_regression_on_the_domain():
    found, fit = survey().mean("y", by="g").differences("a"), survey().glm("y ~ g")
    assert found.to_frame()["g"].tolist() == ["b - a", "c - a"]
    assert_allclose([found.value, found.se], [fit.value[1:], fit.se[1:]], rtol=1e-9)
    assert_allclose(found.p_value, 2 * stats.t.sf(abs(fit.value / fit.se)[1:], 8), rtol=1e-8)


def test_a_second_call_gives_differences_in_differences():
    means = survey().mean("y", by=["g", "sex"])
    frame = means.differences().differences("a").to_frame(extra="population")
    contrast, data = np.array([1, -1, -1, 1, 0, 0]), made_up()
    assert frame.iloc[0, :3].tolist() == ["b - a", "m - f", "y"]
    assert_allclose(frame.estimate[0], contrast @ means.value)
    assert_allclose(frame.se[0] ** 2, contrast @ means.cov @ contrast)
    assert frame.n[0] == (data.g != "c").sum()
    assert_allclose(frame.population[0], data.w[data.g != "c"].sum())


def test_a_ratio_is_tested_on_the_log_scale():
    means = survey().mean("y", by="g")
    ratio, slope = means.differences("b", ratio=True), np.array([1, -1, 0]) / means.value
    log, se = np.log(means.value[0] / means.value[1]), np.sqrt(slope @ means.cov @ slope)
    assert_allclose(ratio.t[0], log / se)
    assert_allclose(ratio.ci()[0], np.exp(stats.t.interval(0.95, 8, log, se)))
    assert "log scale" in str(ratio)


def test_a_reference_that_is_no_level_is_refused_with_the_levels():
    with pytest.raises(jsv.SurveyError, match=r"'z' is not\. It has 'a', 'b' and 'c'"):
        survey().mean("y", by="g").differences("z")
    with pytest.raises(jsv.SurveyError, match="by="):
        survey().mean("y").differences()


def test_ratios_are_tested_against_one():
    ratio = survey().mean("y", by="sex").differences(ratio=True)
    assert_allclose(ratio.test().p_value, ratio.p_value)
    assert_allclose(ratio.test(null=ratio.ci()[0, 1]).p_value, 0.05)


def test_a_ratio_to_zero_is_named():
    shares = survey(made_up().assign(y=lambda d: d.y * (d.g != "a"))).mean("y", by="g")
    with pytest.warns(jsv.SurveyWarning, match=r"no ratio to \(g=a, y\)"):
        assert np.isnan(shares.differences(ratio=True).value).tolist() == [True, True, False]
