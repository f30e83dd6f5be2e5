"""Each method against its formulas, written out row by row in NumPy."""

import numpy as np
import pandas as pd
import pytest
import samples
from catalogue.steps import with_attempts
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxsurvey as jsv
from jaxsurvey.runtime import float64
from jaxsurvey.weighting.callbacks.attempts import block_squares

DATA = with_attempts(samples.made_up())
W, A = DATA.w.to_numpy(), DATA.attempt.to_numpy()
X, Y, Z = (DATA[[name]].fillna(0).to_numpy() for name in "xyz")
ONE = np.ones((len(A), 1))
DIRECTION = np.random.default_rng(5).normal(size=len(A))

# Table 2.2 of Im (2015): the 2009 Korean Local-Area Labor Force Survey.
KOREA = pd.DataFrame(
    {
        "status": [*np.repeat(["employed", "unemployed", "inactive"], 4), None],
        "attempt": [1, 2, 3, 4] * 3 + [0],
        "w": [81685, 46926, 28124, 15992, 1509, 948, 597, 352, 57882, 32308, 19086, 10790, 32350],
    }
)


def reweighted(data=DATA, **arguments):
    return samples.survey(data).reweight(jsv.Callbacks("attempt", **({"on": "y"} | arguments)))


def weights_of(survey):
    return survey.to_frame()["_weight"].to_numpy()


def root(function, start):
    found = optimize.root(function, start, tol=1e-13)
    assert abs(found.fun).max() < 1e-8
    return found.x


def slope(function, at):
    """By complex steps, which are exact."""
    return np.array([function(at + 1e-30j * axis).imag / 1e-30 for axis in np.eye(len(at))]).T


def along_direction(function):
    return (function(W * (1 + 1e-4 * DIRECTION)) - function(W * (1 - 1e-4 * DIRECTION))) / 2e-4


def chances(params, on):
    alpha, phi = np.split(params, [-on.shape[1]])
    return 1 / (1 + np.exp(-alpha - (on @ phi)[:, None]))


def inverse_chance(params, on):
    return (A > 0) / (1 - (1 - chances(params, on)).prod(axis=1))


def moments(params, attempt, x, on):
    t, own = np.arange(1, attempt.max() + 1), attempt[:, None]
    g = ((own > 0) & (own < t)) + (own == t) / chances(params, on)
    u = [(g[:, [k]] - 1) * np.hstack([ONE, x]) for k in t - 1]
    return np.hstack(u + [(g[:, [k]] - g[:, -1:]) * Y for k in t[:-1] - 1]), g[:, -1]


def gmm(w, attempt, x, on=Y):
    """The parameters and the final weights."""

    def total(params):
        return w @ moments(params, attempt, x, on)[0]

    odds = [
        w[attempt == t + 1].sum() / w[(attempt > t + 1) | (attempt == 0)].sum()
        for t in range(attempt.max())
    ]
    params = np.r_[np.log(odds), np.zeros(on.shape[1])]
    for _ in range(70):  # Gauss-Newton steps, with V renewed at each
        u, g = moments(params, attempt, x, on)
        centred = u - w @ u / w.sum()
        whiten = np.linalg.inv(np.linalg.cholesky(centred.T * w @ centred))
        step = np.linalg.lstsq(whiten @ slope(total, params), whiten @ (w @ u))[0]
        while (
            np.linalg.norm(whiten @ total(params - step)) > np.linalg.norm(whiten @ (w @ u)) + 1e-9
        ):
            step /= 2
        params = params - step
    assert abs(step).max() < 1e-8
    solved = whiten.T @ whiten @ (w @ u)
    totals = np.r_[w.sum(), w @ x, (w * g * (1 - centred @ solved)) @ Y]
    base, z = w * inverse_chance(params, on), np.hstack([ONE, x, Y])
    tilt = root(lambda tilt: base * np.exp(z @ tilt) @ z - totals, 0 * totals)
    return params, base * np.exp(z @ tilt)


def with_intercepts(w, phi, on):
    odds = [(w * np.exp(-on @ phi))[t == A].sum() / w[(t < A) | (A == 0)].sum() for t in (1, 2, 3)]
    return np.r_[np.log(odds), phi]


def loglik(w, phi, on):
    p = chances(with_intercepts(w, phi, on), on)
    first = p * np.cumprod(1 - p, axis=1) / (1 - p)
    return (w * (A > 0)) @ np.log(first[np.arange(len(A)), A - 1] / first.sum(axis=1))


def test_calibration_is_the_iterated_gmm_and_its_derivative():
    survey = reweighted(auxiliary="x")
    assert_allclose(weights_of(survey), gmm(W, A, X)[1], rtol=1e-7)
    expected = along_direction(lambda w: gmm(w, A, X)[1] @ Y)
    assert_allclose(DIRECTION @ survey.total("y").influence, expected, rtol=1e-5)


@pytest.mark.parametrize("columns", [3, 9])
def test_a_block_has_the_same_squares_by_either_route(columns):
    z = np.random.default_rng(0).normal(size=(columns, len(W)))
    with float64():
        assert_allclose(block_squares(W, z), np.einsum("n,in,jn->ij", W, z, z))


def test_weighting_has_the_model_and_a_design_based_test():
    weighting, params = reweighted(auxiliary="x").weighting, gmm(W, A, X)[0]
    assert weighting.to_frame().term.tolist() == ["attempt 1", "attempt 2", "attempt 3", "y"]
    assert_allclose(weighting.value, params, rtol=1e-7)
    u, g = moments(params, A, X, Y)[0], slope(lambda p: W @ moments(p, A, X, Y)[0], params)
    unmoved = u @ np.linalg.svd(g)[0][:, 4:]
    z = W[:, None] * (unmoved - W @ unmoved / W.sum())
    psus = z.reshape(4, 3, 20, -1).sum(axis=2)
    deviations = (psus - psus.mean(axis=1, keepdims=True)).reshape(12, -1)
    wald = W @ unmoved @ np.linalg.solve(1.5 * deviations.T @ deviations, W @ unmoved)
    test = weighting.overidentification
    assert test.df == (4, 5)
    assert_allclose(test.statistic, wald * 5 / (8 * 4), rtol=1e-6)
    assert_allclose(test.p_value, stats.f.sf(test.statistic, 4, 5))


def test_units_origins_and_redundant_columns_change_nothing():
    data = DATA.assign(y=1e9 + 1e6 * DATA.y, x=1e-7 * DATA.x, twice=2 * DATA.x + 1, same=3.0)
    found = weights_of(reweighted(data, auxiliary=["x", "twice", "same"]))
    assert_allclose(found, gmm(W, A, X)[1], rtol=1e-7)
    with pytest.warns(jsv.SurveyWarning, match="same is constant or follows"):
        found = weights_of(reweighted(data, on=["y", "same"], auxiliary="x"))
    assert_allclose(found, gmm(W, A, X)[1], rtol=1e-7)


def test_a_gap_in_attempt_is_never_and_what_nonrespondents_hold_is_ignored():
    data = DATA.assign(attempt=DATA.attempt.where(A > 0), y=DATA.y.fillna(np.inf))
    assert_allclose(weights_of(reweighted(data, auxiliary="x")), gmm(W, A, X)[1], rtol=1e-7)


def test_totals_calibrate_first_and_their_columns_are_kept():
    known = {"sex": {"f": 1300, "m": 1100}}
    male = (DATA[["sex"]] == "m").to_numpy() * 1.0
    first = W * np.where(male[:, 0], 1100 / (W @ male), 1300 / (W @ (1 - male)))
    found = weights_of(reweighted(on=["y", "x"], auxiliary="x", totals=known))
    assert_allclose(found, gmm(first, A, np.hstack([X, male]), np.hstack([Y, X]))[1], rtol=1e-7)


@pytest.mark.parametrize("auxiliary", ["x", "xz"])
def test_chang_kott_merges_the_attempts(auxiliary):
    found = weights_of(reweighted(auxiliary=list(auxiliary), method="chang-kott"))
    assert_allclose(found, gmm(W, np.minimum(A, 1), DATA[list(auxiliary)].values)[1], rtol=1e-7)


def test_an_imputed_auxiliary_column_keeps_its_total_and_its_error():
    imputed = samples.survey(DATA).impute(jsv.MeanImputer("z_gaps"))
    method = jsv.Callbacks("attempt", on="z_gaps", auxiliary="z_gaps", method="chang-kott")
    total, z = imputed.reweight(method).total("z_gaps"), DATA.z_gaps
    mean, seen = np.average(z.dropna(), weights=W[z.notna()]), W @ z.notna() / W.sum()
    assert_allclose(total.value, mean * W.sum())
    assert_allclose(total.se, samples.design_se(W * (mean + (z - mean).fillna(0) / seen), DATA))


def test_alho_maximizes_the_profile_likelihood():
    def alho(w):
        phi = root(lambda phi: slope(lambda p: loglik(w, p, Y), phi), np.array([0.3]))
        return w * inverse_chance(with_intercepts(w, phi, Y), Y)

    total = reweighted(method="alho").total("y")
    assert_allclose(total.value, alho(W) @ Y, rtol=1e-8)
    assert_allclose(DIRECTION @ total.influence, along_direction(lambda w: alho(w) @ Y), rtol=1e-5)


def test_the_conditional_likelihood_is_greatest_under_its_constraint():
    on = np.hstack([Y, Z])

    def conditional(w):
        def weights(phi):
            return w * inverse_chance(with_intercepts(w, phi, on), on)

        def lagrangian(both):
            return loglik(w, both[:2], on) + both[2:] @ (weights(both[:2]) @ (X - w @ X / w.sum()))

        phi = root(lambda both: slope(lagrangian, both), np.array([0.3, 0, 0]))[:2]
        return weights(phi) * w.sum() / weights(phi).sum() @ np.hstack([X, Y])

    total = reweighted(on=["y", "z"], auxiliary="x", method="conditional").total(["x", "y"])
    assert_allclose(total.value, [(W @ X)[0], conditional(W)[1]], rtol=1e-7)
    assert_allclose(DIRECTION @ total.influence, along_direction(conditional), rtol=1e-5)


def test_as_many_constraints_as_slopes_fix_them_alone():
    def weights(phi):
        return W * inverse_chance(with_intercepts(W, phi, Y), Y)

    expected = weights(root(lambda phi: weights(phi) @ (X - W @ X / W.sum()), np.array([0.3])))
    found = weights_of(reweighted(auxiliary="x", method="conditional"))
    assert_allclose(found, expected * W.sum() / expected.sum(), rtol=1e-7)


def drew_fuller(counts):
    survey = jsv.Survey(KOREA.assign(w=counts), weights="w")
    return survey.reweight(jsv.Callbacks("attempt", on="status", method="drew-fuller"))


def shares_of(survey):
    weights = weights_of(survey)
    return weights[:-1].reshape(3, 4).sum(axis=1) / weights.sum()


def test_drew_fuller_gives_the_published_shares_on_its_boundary():
    assert_allclose(shares_of(drew_fuller(KOREA.w))[:2], [0.5847, 0.0119], atol=5e-5)


@pytest.mark.parametrize("chance", [[0.5, 0.2, 0.7], [0.5, 0.2, 1.0]])
def test_drew_fuller_recovers_a_population_with_a_hard_core(chance):
    p, f = np.array(chance)[:, None], np.array([[0.5], [0.1], [0.4]])
    counts = (0.8 * f * p * (1 - p) ** np.arange(4)).ravel()
    survey = drew_fuller(1000 * np.append(counts, 1 - counts.sum()))
    assert_allclose(shares_of(survey), f.ravel(), rtol=1e-9)
    order = [0, 2, 1]  # employed, inactive, unemployed
    assert_allclose(survey.weighting.value, [*p[order, 0], *f[order, 0], 0.8], rtol=1e-9)


def test_drew_fuller_is_bounded_where_a_class_answers_ever_more_often():
    counts = np.array([[60, 30, 15, 7], [2, 4, 6, 8], [40, 20, 9, 5.0]])
    answers, tries, missing = counts.sum(axis=1), counts @ [1, 2, 3, 4], np.full(3, 50 / 3)
    for _ in range(2000):  # EM at γ = 1
        odds = (answers + missing) * (1 - answers / (tries + 4 * missing)) ** 4
        missing = 50 * odds / odds.sum()
    found = shares_of(drew_fuller(np.append(counts, 50)))
    assert_allclose(found, (answers + missing) / (counts.sum() + 50), rtol=1e-8)


def test_equations_without_a_root_are_an_error():
    data = DATA.assign(x=np.where(A > 0, special.expit(DATA.x), 5))  # beyond every respondent's
    with pytest.raises(jsv.ConvergenceError, match=r"chang-kott.*no root"):
        reweighted(data, auxiliary="x", method="chang-kott")


def test_without_nonrespondents_the_weights_stay():
    with pytest.warns(jsv.SurveyWarning, match="Every unit answered"):
        survey = reweighted(DATA.assign(attempt=2), on="x", method="alho")
    assert_allclose(weights_of(survey), W)


def test_an_fpc_gets_a_warning():
    with pytest.warns(jsv.SurveyWarning, match="`Callbacks`, the `fpc`"):
        samples.survey(DATA, fpc="psus").reweight(jsv.Callbacks("attempt", on="y", auxiliary="x"))


def first(values, count, value):
    """With `value` in the first respondents' rows."""
    return np.where((A > 0) & (np.cumsum(A > 0) <= count), value, values)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"y": first(DATA.y, 7, np.nan)}, {}, r"'y' \(in `on`\) has 7 gaps"),
        ({}, {"auxiliary": "g"}, rf"'g' \(in `auxiliary`\) has {(A == 0).sum()} gaps"),
        ({"attempt": first(DATA.attempt, 3, -1)}, {}, "'attempt' has 3 negative values"),
        ({"attempt": first(DATA.attempt, 2, 1.5)}, {}, "'attempt' has 2 fractional values"),
        ({"attempt": first(DATA.attempt, 1, np.inf)}, {}, "'attempt' has 1 infinite value"),
        ({"attempt": first(DATA.attempt, 1, 1e30)}, {}, "Nobody answered at attempt 4"),
        ({"attempt": np.where(A == 1, 0, A)}, {}, "Nobody answered at attempt 1"),
        ({"attempt": 0}, {}, "No unit answered"),
        ({"attempt": "first"}, {}, "`attempt` needs numbers"),
        ({"attempt": A > 0}, {}, "single attempt.*`auxiliary`"),
        ({"attempt": A > 0}, {"method": "alho"}, "two or more attempts"),
        ({"attempt": A > 0}, {"method": "drew-fuller"}, "two or more attempts"),
        ({}, {"method": "drew-fuller"}, f"'y' has {(A > 0).sum()} fractional numbers"),
        ({}, {"method": "chang-kott", "on": "g", "auxiliary": "x"}, "`auxiliary` has 1 .* has 2"),
        ({}, {"method": "conditional"}, "at least one column in `auxiliary`"),
        ({}, {"method": "conditional", "auxiliary": ["x", "z"]}, "`auxiliary` has 2"),
        ({"y": 0.1}, {}, "'y' .* takes one value"),
        ({"sex": np.where(A, DATA.sex, "u")}, {"auxiliary": "sex"}, "sex=u .* nobody in a class"),
        ({}, {"method": "aloh"}, "Did you mean 'alho'"),
        ({}, {"on": []}, "`on` names no column"),
        ({}, {"on": "attempt"}, "Leave it out of `on`"),
        ({}, {"totals": [1, 2]}, "`totals` must be a dict"),
    ],
)
def test_bad_input_is_named(changes, arguments, message):
    with pytest.raises(jsv.SurveyError, match=message):
        reweighted(DATA.assign(**changes), **arguments)
