"""Multiple imputation: its draws, and both ways of pooling them."""

import numpy as np
import pandas as pd
import pytest
import samples
import written_out as ref
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxsurvey as jsv

DATA = samples.made_up()
SURVEY = samples.survey(DATA)
W, X = DATA.w.to_numpy(), ref.with_intercept(DATA.x)
A, Y = ref.reported(DATA, "y_gaps")
M = 4


def draws(survey, item):
    """Draws × units."""
    rows = survey.to_frame()
    values = np.tile(rows.groupby("_unit")[item].first(), (rows["_imputation"].max(), 1))
    drawn = rows[rows["_imputation"] > 0]
    values[drawn["_imputation"] - 1, drawn["_unit"]] = drawn[item]
    return values


def normal_law(w):
    m = X @ ref.least_squares(X, Y, w * A)
    return m, np.sqrt(w * A @ (Y - m) ** 2 / (w @ A))


def normal_share(w, point):
    m, s = normal_law(w)
    return w @ np.where(A, point >= Y, special.ndtr((point - m) / s)) / w.sum()


@pytest.fixture(scope="module")
def linearized():
    return SURVEY.impute(jsv.MultipleImputer("y_gaps ~ x", m=M), seed=2)


@pytest.fixture(scope="module")
def rubin():
    return SURVEY.impute(jsv.MultipleImputer("y_gaps ~ x", m=M, variance="rubin"), seed=2)


def test_a_cdf_uses_the_normal_cdf(linearized):
    shares = (draws(linearized, "y_gaps") <= 9) @ W / W.sum()
    z = ref.influence(lambda w: normal_share(w, 9), W)
    found = linearized.cdf("y_gaps", 9)
    assert_allclose(found.value, shares.mean())
    assert_allclose(found.se**2, samples.design_se(z, DATA) ** 2 + shares.var(ddof=1) / M)
    assert_allclose(found.to_frame().df, 8)


def test_a_quantile_inverts_the_normal_cdf(linearized):
    def inverse(share):
        return optimize.brentq(lambda t: normal_share(W, t) - share, 0, 20, xtol=1e-13)

    medians = np.quantile(draws(linearized, "y_gaps"), 0.5, 1, weights=W, method="inverted_cdf")
    point, t = inverse(0.5) + 1e-11, stats.t.ppf(0.975, 8)
    reach = t * samples.design_se(ref.influence(lambda w: normal_share(w, point), W), DATA)[0]
    low, high = (inverse(normal_share(W, point) + sign * reach) for sign in (-1, 1))
    se = np.sqrt(((high - low) / (2 * t)) ** 2 + medians.var(ddof=1) / M)
    assert_allclose(
        linearized.quantile("y_gaps", 0.5).ci()[0], medians.mean() + t * se * np.r_[-1, 1]
    )


def test_rubins_rules_for_a_regression(rubin):
    fits = [samples.survey(DATA.assign(y=y)).glm("y ~ z") for y in draws(rubin, "y_gaps")]
    values = np.array([fit.value for fit in fits])
    between = (1 + 1 / M) * np.cov(values.T)
    total = np.mean([fit.cov for fit in fits], axis=0) + between
    share = np.diag(between) / np.diag(total)
    found = rubin.glm("y_gaps ~ z")
    assert_allclose(found.value, values.mean(axis=0))
    assert_allclose(found.cov, total)
    assert_allclose(found.to_frame().df, 1 / (share**2 / (M - 1) + 10 / (8 * 7 * (1 - share))))
    assert_allclose(found.transform(lambda b: b[0] + b[1]).se ** 2, total.sum())
    assert_allclose(found.test("z").statistic, found.value[1] ** 2 / total[1, 1])


def test_rubins_rules_by_replicates(rubin):
    values, weights = draws(rubin, "y_gaps"), samples.jackknife_weights(DATA)
    totals, replicates = values @ W, values @ weights.T
    within = 2 / 3 * ((replicates - totals[:, None]) ** 2).sum(axis=1).mean()
    found = rubin.replicate("jackknife").total("y_gaps")
    assert_allclose(found.se**2, within + (1 + 1 / M) * totals.var(ddof=1))
    assert_allclose(found.replicates[:, 0], replicates.mean(axis=0))
    assert_allclose(found.function(weights[0]), found.replicates[0])
    assert_allclose(found.influence[:, 0], W * values.mean(axis=0))


def test_an_estimate_that_the_draws_do_not_enter_stays_as_it_is(rubin):
    found, plain = (survey.quantile("x", 0.5).to_frame() for survey in (rubin, SURVEY))
    pd.testing.assert_frame_equal(found, plain)


def test_a_table_is_pooled_before_it_is_tested():
    model = jsv.RegressionImputer("event_gaps ~ x", family="binomial")
    imputed, (a, y) = (
        SURVEY.impute(jsv.MultipleImputer(model, m=M)),
        ref.reported(DATA, "event_gaps"),
    )
    sexes = ref.indicators(DATA.sex)

    def shares(w, event):
        return (np.array([1 - event, event]) * w @ sexes).ravel() / w.sum()

    z = ref.influence(
        lambda w: shares(w, np.where(a, y, ref.expit(X @ ref.logistic(X, y, w * a)))), W
    )
    tables = np.array([shares(W, event) for event in draws(imputed, "event_gaps")])
    p = tables.mean(axis=0)
    expected = np.outer(p.reshape(2, 2).sum(axis=1), p.reshape(2, 2).sum(axis=0)).ravel()
    log_odds = np.r_[1, -1, -1, 1] / p
    variance = samples.design_se(z @ log_odds, DATA) ** 2 + (tables @ log_odds).var(ddof=1) / M
    statistic = ((p - expected) ** 2 / expected).sum() * (1 / p).sum() / variance
    assert_allclose(imputed.chisq("event_gaps", "sex").statistic, statistic)


def spread_of_draws(model, item):
    """The variance of the recipients' mean over many draws."""
    completed = SURVEY.impute(jsv.MultipleImputer(model, m=400))._chain.draws
    values = np.array([draw.table.column(item).values for draw in completed])
    return values[:, DATA[item].isna()].mean(axis=1).var(ddof=1)


def test_draws_carry_the_uncertainty_of_their_model():
    r, k, x = A.sum(), (~A).sum(), X[~A].mean(axis=0)
    square = normal_law(W)[1] ** 2 * r / (r - 4)
    normal = square * (1 / k + x @ np.linalg.solve(X[A].T @ X[A], x))
    bootstrap = np.cov(Y[A], aweights=W[A], ddof=0) * (1 / r + (1 - 1 / r) / k)
    # Without the drawn parameters each would be a quarter less.
    assert_allclose(spread_of_draws("y_gaps ~ x", "y_gaps"), normal, rtol=0.17)
    assert_allclose(spread_of_draws(jsv.HotDeck("y_gaps"), "y_gaps"), bootstrap, rtol=0.17)


def test_a_second_multiple_imputation_continues_each_draw():
    data = DATA.assign(copy=DATA.z_gaps * 2 + 1e-9 * DATA.x, again=DATA.y_gaps)
    first = samples.survey(data).impute(jsv.MultipleImputer("z_gaps ~ x", m=M))
    second = first.impute(jsv.MultipleImputer("copy ~ z_gaps", m=M))
    assert_allclose(draws(second, "z_gaps"), draws(first, "z_gaps"))
    assert_allclose(draws(second, "copy"), 2 * draws(first, "z_gaps"), atol=1e-7)
    means = second.mean(["z_gaps", "copy"])
    assert_allclose(means.se[1], 2 * means.se[0])
    with pytest.raises(jsv.SurveyError, match="the same m=4"):
        first.impute(jsv.MultipleImputer("copy ~ z_gaps", m=3))
    # A later single draw is the same in each completed sample, so that B does not count it again.
    assert (np.ptp(draws(first.impute(jsv.HotDeck("again")), "again"), axis=0) == 0).all()


def test_the_variance_after_two_multiple_imputations_holds_both_models():
    twice = composite = SURVEY
    for formula in ("z_gaps ~ x", "y_gaps ~ x + z_gaps"):
        twice = twice.impute(jsv.MultipleImputer(formula, m=M))
        composite = composite.impute(jsv.RegressionImputer(formula))
    means, found = draws(twice, "y_gaps") @ W / W.sum(), twice.mean("y_gaps")
    assert_allclose(found.value, means.mean())
    assert_allclose(found.se**2, composite.mean("y_gaps").se ** 2 + means.var(ddof=1) / M)


def test_a_domain_that_some_draws_lack_is_left_out():
    rare = DATA.sex.mask(DATA.id == np.flatnonzero(A)[0], "rare").where(A)
    method = jsv.MultipleImputer(jsv.HotDeck("rare"), m=12, variance="rubin")
    imputed = samples.survey(DATA.assign(rare=rare, lacks=~A)).impute(method).subset("lacks")
    with pytest.warns(jsv.SurveyWarning) as caught:
        found = imputed.total("x", by="rare")
    assert any("(rare=rare) is left out" in str(each.message) for each in caught)
    women = (draws(imputed, "rare") == "f") * ~A
    assert found.to_frame().rare.tolist() == ["f", "m"]
    assert_allclose(found.value[0], (women @ (W * DATA.x)).mean())
    with pytest.raises(jsv.SurveyError, match=r"some lack \(rare=rare\)"):
        imputed.total("rare")


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda: jsv.MultipleImputer("y_gaps ~ x", m=1), "`m`"),
        (lambda: jsv.MultipleImputer("y_gaps ~ x", m=10**9), "the limit"),
        (lambda: jsv.MultipleImputer("y_gaps ~ x", variance="Rubin"), "Did you mean 'rubin'"),
        (lambda: jsv.MultipleImputer(jsv.MeanImputer("y_gaps")), "not MeanImputer"),
        (lambda: jsv.MultipleImputer(jsv.HotDeck("y_gaps", adjusted=True)), "adjusted"),
        (lambda: jsv.MultipleImputer("pair ~ x"), "more respondents than terms"),
    ],
)
def test_bad_input(method, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey(DATA.assign(pair=DATA.y.where(DATA.id < 2))).impute(method())


def test_asking_for_the_parameters_of_the_draws_says_why_there_are_none():
    imputed = samples.survey().impute(jsv.MultipleImputer("y_gaps ~ x", m=2))
    with pytest.raises(jsv.SurveyError, match="no one fit to show"):
        _ = imputed.imputation
