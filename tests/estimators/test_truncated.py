"""Each method against SciPy's laws and the formulas of Im (2015), chapter 3."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jaxsurvey as jsv

# x is standard normal, but never above 0.
DATA = samples.made_up().assign(y=lambda d: d.y - 2 * d.x - 2 * abs(d.x), x=lambda d: -abs(d.x))
W, X, Y = (DATA[name].to_numpy() for name in "wxy")
DIRECTION = np.random.default_rng(5).normal(size=len(W))
GRID = (np.random.default_rng(6).permutation(len(W)) + 0.5) / len(W)
VAGUE = pytest.mark.filterwarnings("ignore:The sample says little")


def correlation(data=DATA, y="y", by=None, **arguments):
    return samples.survey(data).correlation("x", y, truncated=jsv.Truncated(**arguments), by=by)


def maximum(loglik, start):
    """The root of the score, which is taken by differences of the fourth order."""

    def score(p):
        steps = 1e-3 * np.eye(len(p))
        near, far = ([loglik(p + k * h) - loglik(p - k * h) for h in steps] for k in (1, 2))
        return 8 * np.array(near) - far

    return optimize.root(score, optimize.minimize(lambda p: -loglik(p), start).x, tol=1e-12).x


def line(w, x, y):
    """The slope, and the variance of the errors."""
    slope, intercept = np.polyfit(x, y, 1, w=np.sqrt(w))
    return slope, np.average((y - intercept - slope * x) ** 2, weights=w)


def rho(w, x, y, variance):
    slope, error = line(w, x, y)
    return slope * np.sqrt(variance / (error + slope**2 * variance))


def normal(p):
    return stats.norm(p[0], np.exp(p[1]))


def fitted(w, x, family=normal, lower=-np.inf, upper=0.0, start=(0.0, 0.0)):
    def loglik(p):
        law = family(p)
        return np.average(law.logpdf(x), weights=w) - np.log(law.cdf(upper) - law.cdf(lower))

    return family(maximum(loglik, np.array(start)))


def along_direction(function):
    return (function(W * (1 + 1e-3 * DIRECTION)) - function(W * (1 - 1e-3 * DIRECTION))) / 2e-3


def assert_follows(result, reference):
    assert_allclose(result.value, reference(W), rtol=1e-7)
    assert_allclose(DIRECTION @ result.influence, along_direction(reference), rtol=1e-4)


def test_the_normal_marginal_and_its_derivative():
    result, law = correlation(upper=0), fitted(W, X)
    assert_follows(result, lambda w: rho(w, X, Y, fitted(w, X).var()))
    assert result.marginal.to_frame().term.tolist() == ["mean", "sd"]
    assert_allclose(result.marginal.value, [law.mean(), law.std()], rtol=1e-6)


def test_a_lower_limit_mirrors_an_upper_in_any_units():
    mirrored, upper = correlation(DATA.assign(x=1e9 - 1e4 * X), lower=1e9), correlation(upper=0)
    assert_allclose([-mirrored.value, mirrored.se], [upper.value, upper.se], rtol=1e-8)


def test_the_standard_error_is_near_the_closed_form_for_a_simple_normal_sample():
    random = np.random.default_rng(0)
    x = 1 - abs(random.normal(size=5000))
    y, n, ones = 1 + x + random.normal(size=5000) * 0.5**0.5, 5000, np.ones(5000)
    data = pd.DataFrame({"x": x, "y": y})
    result = jsv.Survey(data).correlation("x", "y", truncated=jsv.Truncated(upper=1))
    (slope, error), law = line(ones, x, y), fitted(ones, x, upper=1.0)
    mean, vx = law.stats()

    def loglik(p):
        return (
            stats.norm.logpdf(x, p[0], p[1] ** 0.5) - special.log_ndtr((1 - p[0]) / p[1] ** 0.5)
        ).sum()

    hessian = optimize.approx_fprime(
        [mean, vx], lambda p: optimize.approx_fprime(p, loglik, 1e-4), 1e-4
    )
    vy = error + slope**2 * vx
    a = np.sqrt(vx / vy) * error / vy
    b, c = slope * error / (2 * vy**2) * np.sqrt(vy / vx), slope / (2 * vy) * np.sqrt(vx / vy)
    # (3.13), with var(σ²_e) = 2σ⁴_e/n
    variance = a**2 * error / (n * x.var()) - b**2 * np.linalg.inv(hessian)[1, 1]
    assert_allclose(result.se, np.sqrt(variance + c**2 * 2 * error**2 / n), rtol=0.05)


@VAGUE
@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, -12), (9, 10), (-0.5, 1)])
def test_the_fitted_normal_has_the_samples_moments_far_in_the_tails(lower, upper):
    x = stats.truncnorm.ppf(GRID, lower, upper)
    mean, sd = correlation(DATA.assign(x=x, w=1.0), lower=lower, upper=upper).marginal.value
    law = stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
    assert_allclose(law.stats(), [x.mean(), x.var()], rtol=1e-7)


@VAGUE
@pytest.mark.parametrize(
    ("shape", "below", "above"), [(0.1, 0, 0.01), (3, 0.2, 0.3), (1000, 0, 0.99), (200, 0.999, 0)]
)
def test_the_fitted_gamma_has_the_samples_means_of_x_and_its_log(shape, below, above):
    x = stats.gamma.ppf(below + (1 - above - below) * GRID, shape)
    lower, upper = stats.gamma.ppf([below, 1 - above], shape)
    result = correlation(DATA.assign(x=x, w=1.0), lower=lower, upper=upper, marginal="gamma")
    a, rate = result.marginal.value
    law = stats.gamma(a, scale=1 / rate)
    ends = law.cdf([lower, upper])
    means = [
        integrate.quad(lambda q, f=f: f(law.ppf(q)), *ends, epsabs=0)[0] for f in (abs, np.log)
    ]
    assert_allclose(means / np.diff(ends), [x.mean(), np.log(x).mean()], rtol=1e-7)
    assert_allclose(result.value, rho(1 + 0 * W, x, Y, law.var()), rtol=1e-9)


def test_the_gamma_has_a_standard_error():
    x = stats.gamma.ppf(2 * stats.norm.cdf(X) * 0.9, 4)
    upper = stats.gamma.ppf(0.9, 4)

    def reference(w):
        law = fitted(
            w, x, lambda p: stats.gamma(np.exp(p[0]), scale=np.exp(p[1])), 0, upper, (1, 0)
        )
        return rho(w, x, Y, law.var())

    assert_follows(correlation(DATA.assign(x=x), upper=upper, marginal="gamma"), reference)


def test_the_lognormal_is_the_normal_on_logs():
    x, law = np.exp(X / 4), fitted(W, X)
    result = correlation(DATA.assign(x=x), upper=1, marginal="lognormal")
    mu, sigma = law.mean() / 4, law.std() / 4
    assert_allclose(result.marginal.value, [mu, sigma], rtol=1e-6)
    assert_allclose(result.value, rho(W, x, Y, stats.lognorm.var(sigma, scale=np.exp(mu))), 1e-7)


def own_normal(**changes):
    norm = jax.scipy.stats.norm
    parts = {
        "init": {"mean": 0.0, "log_sd": 0.0},
        "logpdf": lambda p, x: norm.logpdf(x, p["mean"], jnp.exp(p["log_sd"])),
        "logcdf": lambda p, x: norm.logcdf(x, p["mean"], jnp.exp(p["log_sd"])),
        "variance": lambda p: jnp.exp(2 * p["log_sd"]),
    }
    return jsv.Distribution(**(parts | changes))


@VAGUE
def test_your_own_law_agrees_with_the_built_in_one():
    own, built_in = (correlation(lower=-4, upper=0, marginal=m) for m in (own_normal(), "normal"))
    assert_allclose([own.value, own.se], [built_in.value, built_in.se], rtol=1e-8)
    mean, sd = built_in.marginal.value
    assert_allclose(own.marginal.value, [np.log(sd), mean], rtol=1e-7)
    assert_allclose(own.goodness_of_fit(3).statistic, built_in.goodness_of_fit(3).statistic, 1e-6)


def test_goodness_of_fit_counts_the_fit():
    def misfit(w):
        law = fitted(w, X)
        return np.average(X[:, None] <= [-1, -0.4], 0, w) - law.cdf([-1, -0.4]) / law.cdf(0)

    psu = np.arange(len(W)) // 20
    z = [
        misfit(W * (1 + 1e-3 * (psu == j))) - misfit(W * (1 - 1e-3 * (psu == j))) for j in range(12)
    ]
    z = np.reshape(z, (4, 3, 2)) / 2e-3
    deviations = (z - z.mean(axis=1, keepdims=True)).reshape(12, 2)
    wald = misfit(W) @ np.linalg.solve(1.5 * deviations.T @ deviations, misfit(W))
    test = correlation(upper=0).goodness_of_fit([-np.inf, -1, -0.4, 0])
    assert test.df == (2, 7)
    assert_allclose(test.statistic, wald * 7 / (8 * 2), rtol=1e-4)


def test_a_number_of_bins_cuts_at_the_quantiles_and_rejects_two_humps():
    x = -abs(np.where(GRID < 0.5, 2, 4) + DATA.z.to_numpy() / 5)
    result = correlation(DATA.assign(x=x, w=1.0), upper=0)
    ordered = np.sort(x)
    at_thirds = result.goodness_of_fit((ordered[[79, 159]] + ordered[[80, 160]]) / 2)
    assert result.goodness_of_fit(3).statistic == at_thirds.statistic
    assert at_thirds.p_value < 0.01


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        (1, "whole number from 2"),
        (2.5, "whole number"),
        ([-1, -2], "edges that rise"),
        ("many", "edges that rise"),
        ([0, 1], "no edge between"),
        ([-50, -1], "no value in 1 of the 3 bins"),
        (10, "needs 9 degrees of freedom, and the design has 8"),
    ],
)
def test_bad_bins_are_named(bins, message):
    with pytest.raises(jsv.SurveyError, match=message):
        correlation(upper=0).goodness_of_fit(bins)


@pytest.mark.parametrize(("sign", "lower", "upper"), [(-1, 0, np.inf), (1, -3.5, 0)])
def test_the_truncated_regression(sign, lower, upper):
    x, y = sign * X, (Y - Y.mean()) / Y.std()

    def reference(w):
        def loglik(p):
            law = stats.norm(p[0] + p[1] * y, np.exp(p[2]))
            return np.average(law.logpdf(x) - np.log(law.cdf(upper) - law.cdf(lower)), weights=w)

        return sign * np.sqrt(maximum(loglik, np.zeros(3))[1] * line(w, x, y)[0])

    result = correlation(DATA.assign(x=x), lower=lower, upper=upper, method="regression")
    assert_follows(result, reference)


@pytest.mark.filterwarnings("ignore:The skew-normal fit for")
def test_the_skew_normal_follows_the_side_of_the_limit():
    y = 2 * X + DATA.z.to_numpy()

    def reference(w):
        def loglik(p):
            return np.average(stats.skewnorm.logpdf(y, -p[0], p[1], np.exp(p[2])), weights=w)

        shape = maximum(loglik, np.array([2.0, 0, 1]))[0]
        return shape / np.sqrt(1 + shape**2)

    assert_follows(correlation(DATA.assign(y=y), upper=0, method="skew-normal"), reference)
    mirrored = correlation(DATA.assign(x=-X, y=y), lower=0, method="skew-normal")
    assert_allclose(mirrored.value, -reference(W), rtol=1e-7)


def test_the_skew_normal_finds_its_top_when_y_is_more_skewed_than_it_can_be():
    random = np.random.default_rng(354)
    x = -abs(random.normal(size=240))
    y = x + random.gamma(1, size=240)
    assert stats.skew(y) > 0.95
    shape = maximum(
        lambda p: stats.skewnorm.logpdf(y, p[0], p[1], np.exp(p[2])).mean(), np.array([2.0, -1, 0])
    )[0]
    result = correlation(DATA.assign(x=x, y=y, w=1.0), upper=0, method="skew-normal")
    assert_allclose(result.value, -shape / np.sqrt(1 + shape**2), rtol=1e-6)


def skew_normal_profile(y, w, rho):
    """The highest mean log-likelihood at this ρ, under an upper limit."""
    shape = -rho / np.sqrt(1 - rho**2)

    def loss(p):
        return -np.average(stats.skewnorm.logpdf(y, shape, p[0], np.exp(p[1])), weights=w)

    return -optimize.minimize(loss, [y.mean(), np.log(y.std())], tol=1e-9).fun


@pytest.mark.filterwarnings("ignore:The skew-normal fit for")
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_skew_normal_interval_is_where_the_scaled_profile_falls_by_t_squared(level):
    y, w = 2 * X + DATA.z.to_numpy(), W / W.sum()
    result = correlation(DATA.assign(y=y), upper=0, method="skew-normal")
    z = (y - w @ y) / np.sqrt(w @ (y - w @ y) ** 2)
    influence = z**3 - 3 * z - (w @ z**3) * (3 * z**2 - 1) / 2
    size = min(240, w @ influence**2 / samples.design_se(w * influence, DATA).item() ** 2)
    top, *limits = (skew_normal_profile(y, W, r) for r in (*result.value, *result.ci(level)[0]))
    assert_allclose(2 * size * (top - np.array(limits)), stats.f.ppf(level, 1, 8), rtol=1e-4)
    assert result.ci(level)[0, 0] < result.value[0] < result.ci(level)[0, 1]
    assert "profile likelihood" in str(result)


@pytest.mark.filterwarnings("ignore:The skew-normal fit for")
def test_a_skew_normal_replicate_may_change_its_sign():
    data, truncated = (
        DATA.assign(y=X + DATA.z / 2 + np.random.default_rng(1).normal(size=240)),
        jsv.Truncated(upper=0, method="skew-normal"),
    )
    result = samples.survey(data).replicate().correlation("x", "y", truncated=truncated)
    assert result.replicates.min() < 0 < result.replicates.max()
    for w, found in zip(samples.jackknife_weights(data), result.replicates[:, 0], strict=True):
        if np.sign(found) != np.sign(result.value[0]):
            nearby = [skew_normal_profile(data.y, w, found + h) for h in (-0.02, 0, 0.02)]
            assert np.argmax(nearby) == 1
    assert result.ci()[0, 0] < -0.5 and result.ci()[0, 1] > np.sqrt(0.5)


def test_the_skew_normal_warns_where_the_skewness_may_be_chance():
    """Both items have ρ > 0, but in this sample the weaker one is skewed the wrong way."""
    x, e = np.random.default_rng(0).normal(size=(2, 2000))
    data = pd.DataFrame({"x": -abs(x), "weak": -0.4 * abs(x) + e, "strong": -3 * abs(x) + e})
    truncated = jsv.Truncated(upper=0, method="skew-normal")
    with pytest.warns(jsv.SurveyWarning, match=r"fit for \(x, weak\) rests on a skewness"):
        result = jsv.Survey(data).correlation("x", ["weak", "strong"], truncated=truncated)
    assert result.value[0] < 0 < 0.4 / np.sqrt(1.16) < result.ci()[0, 1]
    assert result.ci()[1, 0] < 3 / np.sqrt(10) < result.ci()[1, 1]
    assert result.value[1] == pytest.approx(3 / np.sqrt(10), abs=0.02)


@pytest.mark.parametrize(("lower", "upper"), [(-np.inf, 1), (-np.inf, -1), (9, 10)])
def test_aitkin_uses_the_variance_within_the_limits(lower, upper):
    x = stats.truncnorm.ppf(2 * stats.norm.cdf(X), lower, upper)
    result = correlation(DATA.assign(x=x), ["y", "z"], lower=lower, upper=upper, method="aitkin")
    covariance = np.cov([x, Y, DATA.z], aweights=W)
    r = covariance[0, 1:] / np.sqrt(covariance[0, 0] * np.diag(covariance)[1:])
    v = stats.truncnorm.var(lower, upper)
    assert_allclose(result.value, r / np.sqrt(r**2 + v * (1 - r**2)), rtol=1e-8)


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"x": -9 * GRID**4}, {"upper": 0}),
        ({"x": GRID}, {"lower": 0, "upper": 1}),
        ({"x": np.sin(np.pi * GRID / 2) ** 2}, {"lower": 0, "upper": 1}),
        ({"x": 10 - 9 * GRID**4}, {"upper": 10, "marginal": "gamma"}),  # The rate goes to 0.
        ({"x": GRID**-0.5}, {"lower": 1, "marginal": "gamma"}),  # The shape goes to 0.
        ({"x": -9 * GRID**4}, {"upper": 0, "method": "regression"}),
        ({"y": np.log(GRID)}, {"upper": 0, "method": "skew-normal"}),
    ],
)
def test_a_likelihood_without_a_maximum_is_an_error(changes, arguments):
    with pytest.raises(jsv.ConvergenceError, match=r"'x'.*no interior maximum"):
        correlation(DATA.assign(w=1.0, **changes), **arguments)


def test_a_barely_determined_variance_gets_a_warning():
    with pytest.warns(jsv.SurveyWarning, match="says little about the variance of 'x'"):
        correlation(DATA.assign(x=stats.truncnorm.ppf(GRID, -np.inf, -8), w=1.0), upper=-8)


def test_each_domain_is_fitted_alone_and_rows_outside_are_not_checked():
    x = np.select([DATA.g == "b", DATA.g == "c"], [-9 * GRID**4, -1.0], X)
    inside = DATA.id.to_numpy() >= 5
    survey = samples.survey(DATA.assign(x=np.where(inside, x, 7))).subset(inside)
    with pytest.warns(jsv.SurveyWarning) as caught:
        result = survey.correlation("x", "y", truncated=jsv.Truncated(upper=0), by="g")
    messages = " ".join(str(each.message) for each in caught)
    assert "(g=b) cannot be estimated. The fit" in messages
    assert "(g=c) cannot be estimated. 'x' takes one value" in messages
    own = inside & (DATA.g == "a").to_numpy()
    expected = rho(W[own], X[own], Y[own], fitted(W[own], X[own]).var())
    assert_allclose(result.value, [expected, np.nan, np.nan], rtol=1e-7)
    assert result.se[0] > 0


def test_y_may_be_imputed_from_a_pool():
    survey = samples.survey(DATA).impute(jsv.FEFI("y_gaps", using="x"))
    result = survey.correlation("x", "y_gaps", truncated=jsv.Truncated(upper=0))
    w, x, y = survey.to_frame()[["_weight", "x", "y_gaps"]].to_numpy().T
    assert_allclose(result.value, rho(w, x, y, fitted(W, X).var()), rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper": -1}, f"'x' has {(X > -1).sum()} values above the limit `upper`"),
        ({"lower": -1}, f"'x' has {(X < -1).sum()} values below the limit `lower`"),
        ({"upper": 0, "marginal": "lognormal"}, "'x' has 240 values .* positive"),
        ({}, "needs a limit"),
        ({"upper": np.inf}, "needs a limit"),
        ({"upper": np.nan}, "`upper` must hold finite numbers"),
        ({"lower": 0, "upper": 0}, "`lower` .* must be below `upper`"),
        ({"lower": -9, "upper": 0, "method": "skew-normal"}, "takes one limit"),
        ({"upper": 0, "marginal": "gamma", "method": "aitkin"}, "Leave `marginal` out"),
        ({"upper": 0, "marginal": "gama"}, "Did you mean 'gamma'"),
        ({"lower": -9, "upper": 0, "y": "g"}, "needs numbers, but 'g'"),
        ({"upper": 0, "y": "y_gaps"}, "'y_gaps' .* gaps"),
        ({"upper": 0, "marginal": own_normal(variance=lambda p: jnp.ones(2))}, "one number"),
        (
            {"upper": 0, "marginal": own_normal(logcdf=lambda p, x: jax.lax.igamma(p["mean"], x))},
            "`logcdf` raised NotImplementedError",
        ),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(jsv.SurveyError, match=message):
        correlation(**arguments)


def test_aitkin_refuses_a_column_that_is_not_standardized():
    with pytest.raises(jsv.SurveyError, match="'x' to be standard normal"):
        correlation(DATA.assign(x=2000 - X), lower=2000, method="aitkin")


def test_arguments_of_the_wrong_kind_are_named():
    with pytest.raises(jsv.SurveyError, match=r"takes a jaxsurvey\.Truncated"):
        samples.survey(DATA).correlation("x", "y", truncated=0)
    with pytest.raises(jsv.SurveyError, match="`variance` must be a function"):
        own_normal(variance=1.0)
