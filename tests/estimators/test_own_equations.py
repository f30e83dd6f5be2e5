import math

import jax.numpy as jnp
import numpy as np
import pytest
import samples
from catalogue.estimators import instrumented, logistic_score, normal_loglik
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
W = DATA.w.to_numpy()


def test_logistic_scores_equal_glm_and_keys_name_the_rows():
    own = samples.survey().solve(logistic_score, {"a": 0.0, "b": 0.0})
    fit = samples.survey().glm("event ~ x", family="binomial")
    assert_allclose(own.cov, fit.cov, rtol=1e-8)
    assert own.to_frame().term.tolist() == ["a", "b"]


def test_a_normal_likelihood_gives_the_mean_and_spread_from_a_far_start():
    found = samples.survey().maximize(normal_loglik, np.array([-50.0, 3.0]))
    mean = np.average(DATA.y, weights=W)
    assert_allclose(found.value, [mean, np.log(np.average((DATA.y - mean) ** 2, weights=W)) / 2])
    assert_allclose(found.se[0], samples.survey().mean("y").se)


def test_gmm_equals_iterating_its_weight_matrix_and_tests_the_surplus_moment():
    x = np.column_stack([np.ones(240), DATA.x])
    z, y = np.column_stack([x, DATA["size"]]), DATA.y.to_numpy()
    slope, spread = (z.T * W) @ x, np.eye(3)
    for _ in range(100):
        weighed = np.linalg.solve(spread, slope).T
        beta = np.linalg.solve(weighed @ slope, weighed @ (z.T * W) @ y)
        moments = z * (y - x @ beta)[:, None]
        spread = np.cov(moments.T, aweights=W, ddof=0)
    found = samples.survey().solve(instrumented, np.zeros(2))
    assert_allclose(found.value, beta, rtol=1e-9)

    surplus = moments @ np.linalg.svd(slope)[0][:, 2]
    se = samples.design_se(W * (surplus - np.average(surplus, weights=W)), DATA)
    assert_allclose(found.overidentification.statistic, (W @ surplus / se) ** 2, rtol=1e-7)
    assert found.overidentification.df == (1, 8)


def test_a_changed_variable_in_a_closure_is_seen():
    def equation(p, row):
        return row["y"] * multiple - p

    found = []
    for multiple in (1.0, 1.0 + 1e-9):  # noqa: B007
        found.append(samples.survey().solve(equation, 0.0).value)
    assert_allclose(found[1] / found[0] - 1, 1e-9, rtol=1e-4)


@pytest.mark.parametrize(
    ("equation", "words", "has_cause"),
    [
        (lambda p, row: np.exp(p) - row["y"], "jax.numpy", True),
        (lambda p, row: math.log(row["y"]) - p, "jax.numpy", True),
        (lambda p, row: p if row["y"] > 0 else -p, "jnp.where", True),
        (lambda p, row: p @ jnp.ones(3), "raised TypeError", True),
        (lambda p, row: p - row["sise"], "Did you mean 'size'", False),
        (lambda p, row: p - row["y_gaps"], "'y_gaps'.*impute", False),
        (lambda p, row: p[0] - row["y"], "1 moment.*2 parameters", False),
        (lambda p, row: None, "must return a number", False),
    ],
)
def test_a_faulty_function_is_explained(equation, words, has_cause):
    with pytest.raises(jsv.SurveyError, match=words) as caught:
        samples.survey().solve(equation, np.zeros(2))
    assert (caught.value.__cause__ is not None) == has_cause


def test_a_likelihood_must_be_one_number_and_a_start_finite():
    with pytest.raises(jsv.SurveyError, match="one number for a row"):
        samples.survey().maximize(lambda p, row: p * row["y"], np.zeros(2))
    with pytest.raises(jsv.SurveyError, match="`init`"):
        samples.survey().maximize(normal_loglik, [0.0, np.nan])


def test_nan_and_a_singular_jacobian_say_which_domain_and_why():
    def equation(p, row):
        return jnp.log(row["x"] + 10 * (row["g"] > 0)) - p * (row["g"] != 1)

    with pytest.warns(jsv.SurveyWarning) as caught:
        found = samples.survey().solve(equation, 1.0, by="g")
    assert "(g=a)" in str(caught[0].message) and "NaN" in str(caught[0].message)
    assert "(g=b)" in str(caught[1].message) and "singular" in str(caught[1].message)
    last = DATA[DATA.g == "c"]
    assert_allclose(found.value[2], np.average(np.log(last.x + 10), weights=last.w))
