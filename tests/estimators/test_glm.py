import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import optimize, special

import jaxsurvey as jsv

DATA = samples.made_up()
X, W = np.column_stack([np.ones(240), DATA.x]), DATA.w.to_numpy()


@pytest.mark.parametrize(
    ("link", "mean"), [("probit", special.ndtr), ("cloglog", lambda eta: 1 - np.exp(-np.exp(eta)))]
)
def test_other_links_maximize_the_likelihood(link, mean):
    def loss(beta):
        return -W @ np.log(np.where(DATA.event, mean(X @ beta), 1 - mean(X @ beta)))

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-9}).x
    found = samples.survey().glm("event ~ x", family="binomial", link=link)
    assert_allclose(found.value, best, atol=1e-6)


def test_a_multinomial_of_one_factor_gives_the_log_odds():
    found = samples.survey().glm("grade ~ sex", family="multinomial")
    table = np.log(DATA.pivot_table("w", "grade", "sex", aggfunc="sum").to_numpy())
    odds = table[1:] - table[0]
    assert_allclose(found.value, np.column_stack([odds[:, 0], odds[:, 1] - odds[:, 0]]).ravel())
    assert found.to_frame().term[1] == "1: sex[T.m]"


@pytest.mark.parametrize("family", ["gaussian", "multinomial", "ordinal"])
def test_each_domain_has_its_own_levels(family):
    lacking = DATA.sex == "f"
    data = DATA.assign(
        g=DATA.g.mask(lacking & (DATA.g == "a"), "b"),
        grade=DATA.grade.mask(lacking & (DATA.grade == 0), 1),
    )
    survey = samples.survey(data)
    by = survey.glm("grade ~ g", family=family, by="sex").to_frame()
    alone = survey.subset("sex == 'f'").glm("grade ~ g", family=family).to_frame()
    pd.testing.assert_frame_equal(by[by.sex == "f"].drop(columns="sex"), alone, rtol=1e-7)
    assert not alone.term.str.contains("T.b").any() and by.term.str.contains("T.b").any()


def test_a_large_offset_is_not_collinear():
    near, far = (samples.survey(DATA.assign(x=DATA.x + k)).glm("y ~ sex * x") for k in (0, 1e8))
    assert_allclose(far.value[2:], near.value[2:], rtol=1e-5)
    assert_allclose(far.se[2:], near.se[2:], rtol=1e-5)


def test_a_separated_domain_is_nan_and_the_other_stands():
    data = DATA.assign(event=DATA.event.where(DATA.sex == "m", DATA.x > 0).astype(int))
    with pytest.warns(jsv.SurveyWarning, match=r"\(sex=f\).*separation"):
        found = samples.survey(data).glm("event ~ x + g", family="binomial", by="sex")
    assert np.isnan(found.value[:4]).all()
    unharmed = samples.survey().glm("event ~ x + g", family="binomial", by="sex")
    assert_allclose(found.se[4:], unharmed.se[4:])


@pytest.mark.parametrize("event", [DATA.x > 0, DATA.event * (DATA.sex == "m")])
def test_separation_has_no_fit(event):
    with pytest.raises(jsv.ConvergenceError, match="separation"):
        samples.survey(DATA.assign(event=event)).glm("event ~ x * sex", family="binomial")


def test_a_term_of_a_lent_column_equals_the_users_own_equation():
    imputed = samples.survey().impute(jsv.FEFI("y_gaps", cells="g"))
    found = imputed.glm("z ~ np.log(y_gaps + 5)")

    def normal(p, row):
        x = jnp.array([1.0, jnp.log(row["y_gaps"] + 5)])
        return (row["z"] - p @ x) * x

    own = imputed.solve(normal, np.zeros(2))
    assert_allclose([found.value, found.se], [own.value, own.se], rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "arguments", "words"),
    [
        ("y ~ x + I(2 * x + 1)", {}, r"collinear.*'I\(2 \* x \+ 1\)'"),
        ("y ~ np.log(count)", {}, r"'np.log\(count\)' is infinite"),
        ("np.log(count) ~ x", {}, "infinite"),
        ("y ~ bs(sise, df=4)", {}, "Did you mean 'size'"),
        ("y ~ z_gaps", {}, "'z_gaps'.*impute"),
        ("y ~ x +", {}, "Cannot read the formula"),
        ("x + z", {}, "one response"),
        ("y ~ nothing(x)", {}, "Cannot evaluate"),
        ("y ~ x", {"family": "binomial"}, "from 0 to 1"),
        ("g ~ x", {"family": "binomial"}, "multinomial"),
        ("g ~ x", {}, "'g' holds labels"),
        ("x ~ z", {"family": "gamma"}, "positive"),
        ("y ~ x", {"family": "normal"}, "`family`"),
        ("y ~ x", {"link": "probit"}, "`link`"),
    ],
)
def test_bad_input_is_refused_in_plain_words(formula, arguments, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey().glm(formula, **arguments)
