"""The public equations give the methods' own results, because the methods call them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import samples
from catalogue.steps import with_attempts
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurvey as jsv
from jaxsurvey import equations

DATA = with_attempts(samples.made_up()).assign(below_0=lambda d: -abs(d.x + d.z) / 2)


def test_solving_the_callback_moments_gives_the_callback_model():
    def moments(p, row):
        x = jnp.array([1, row["x"]])
        return equations.callback_moments(p[:3] + p[3] * row["y"], row["attempt"], x, row["y"])

    model = samples.survey(DATA).reweight(jsv.Callbacks("attempt", on="y", auxiliary="x")).weighting
    solved = samples.survey(DATA.fillna({"y": 0})).solve(moments, model.value.round(1))
    assert_allclose(solved.value, model.value, rtol=1e-7)
    assert_allclose(solved.se, model.se, rtol=1e-6)


def test_maximizing_the_truncated_likelihood_gives_the_marginal_law():
    def loglik(p, row):
        return equations.truncated_loglik(norm.logpdf(row["below_0"], *p), norm.logcdf(0, *p))

    survey = samples.survey(DATA)
    law = survey.correlation("below_0", "z", truncated=jsv.Truncated(upper=0)).marginal
    fit = survey.maximize(loglik, np.array([-0.3, 0.7]))
    assert_allclose([fit.value, fit.se], [law.value, law.se], rtol=1e-6)


def test_the_densities_are_those_of_scipy():
    with jax.enable_x64(True):
        for lower, upper in [(None, 1.0), (-0.5, None), (-0.5, 1.0), (0.2, 9.0)]:
            ends = (np.array([lower or -np.inf, upper or np.inf]) - 0.1) / 2
            found = equations.truncated_normal_loglik(0.3, 0.1, 2.0, lower, upper)
            assert_allclose(found, stats.truncnorm.logpdf(0.3, *ends, 0.1, 2), rtol=1e-12)
        found = equations.skew_normal_loglik(0.3, 0.1, 2.0, -3.0)
        assert_allclose(found, stats.skewnorm.logpdf(0.3, -3, 0.1, 2), rtol=1e-12)


def callbacks(method):
    return lambda s: s.reweight(jsv.Callbacks("attempt", on="y", auxiliary="x", method=method))


def truncated(method):
    return lambda s: s.correlation("below_0", "z", truncated=jsv.Truncated(0, method=method))


@pytest.mark.parametrize(
    ("name", "run"),
    [
        ("callback_moments", callbacks("calibration")),
        ("callback_loglik", callbacks("alho")),
        ("truncated_loglik", truncated("marginal")),
        ("untruncated_correlation", truncated("marginal")),
        ("truncated_normal_loglik", truncated("regression")),
        ("skew_normal_loglik", truncated("skew-normal")),
    ],
)
def test_a_method_calls_the_public_function(name, run, monkeypatch):
    def called(*_, **__):
        raise LookupError(name)

    monkeypatch.setattr(f"{getattr(equations, name).__module__}.{name}", called)
    with pytest.raises(LookupError, match=name):
        run(samples.survey(DATA[:233]))  # No other test has traced this shape.
