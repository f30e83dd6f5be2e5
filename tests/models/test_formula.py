"""Formulas and their matrices. Nothing here compiles a kernel."""

import datetime
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.design.data import Data
from jaxsurvey.models.basis import fit_basis, settle_basis
from jaxsurvey.models.formula import evaluate_factor, parse

DATA = samples.made_up().assign(**{"a b": lambda d: d.z, "z.score": lambda d: d.z})
DATA["day"] = DATA.id * 7 % 240
DATA["when"] = pd.Timestamp("1970-01-01") + pd.to_timedelta(DATA.day, unit="D")
X, Z, G = DATA.x, DATA.z, DATA.g


def basis_of(text, data=DATA):
    return fit_basis(parse(text), Data(data).column, len(data))


def matrix_of(text, data=DATA, rows=None):
    rows = data if rows is None else rows
    return basis_of(text, data).raw(Data(rows).column, len(rows))


@pytest.mark.parametrize(
    "right",
    [
        "x + g + C(grade)",
        "0 + g + sex",
        "x - 1 + g:sex",
        "g:sex",
        "g:sex:C(grade) + x:g",
        "g * sex * x",
        "g / sex + x",
        "x %in% g",
        "(x + g + sex) ** 2 - x:g",
        "(x+z)^3 + -1",
        "`a b`:g + np.log(size) + I(x**2) + {x*z} + I(x > 0)",
        "np.abs(`a b`) + Q('size') + C(x > 0)",
        "C(g, Treatment('b')) * sex + C(grade, contr.treatment(base=2))",
        "C(g, levels=['c', 'a', 'b']) + C(grade, contr.SAS)",
        "C(g, Sum) * C(grade, contr.poly) + C(sex, Helmert)",
        "0 + C(g, contr.diff):x",
        "C(g, {'first': [1, 0, -1], 'second': [1, -2, 1]})",
        "bs(x, df=4):sex + poly(z, 2) + poly(size, 2, raw=True)",
        "bs(x, df=5, include_intercept=True) + cr(z, df=3, constraints='center') + cc(size, df=3)",
        "center(x) * scale(z) + standardize(size) + I(center(x)**2)",
    ],
)
def test_names_and_numbers_are_formulaics(right):
    data = DATA.astype({"g": object, "sex": object})
    theirs = formulaic.model_matrix(right, data, context={})
    basis, _ = settle_basis(parse(f"y ~ {right}"), Data(DATA).column, 240)
    assert basis.names == list(theirs.columns)
    assert_allclose(basis.raw(Data(DATA).column, 240), theirs.to_numpy(float), atol=1e-12)


def test_columns_classes_and_arithmetic_need_no_formulaic(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("formulaic")]:
        monkeypatch.setitem(sys.modules, name, None)
    assert basis_of("y ~ x * g + C(grade, Treatment(2)) + log(size) + center(z)").size == 10
    with pytest.raises(jsv.SurveyError, match="formulaic"):
        basis_of("y ~ bs(x, df=3)")


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("x + x**2", [X, X**2]),
        ("x + x^2 + x^3", [X, X**2, X**3]),
        ("x * x", [X, X**2]),
        ("log(size)^2 + size^-0.5", [np.log(DATA["size"]) ** 2, DATA["size"] ** -0.5]),
        ("I((x/2)^2 + 1) + I(-z^2)", [(X / 2) ** 2 + 1, -(Z**2)]),
        ("sqrt(size) + log(size, base=2)", [DATA["size"] ** 0.5, np.log2(DATA["size"])]),
        ("factor(grade)", [DATA.grade == 1, DATA.grade == 2]),
        ("relevel(as.factor(grade), ref = '1')", [DATA.grade == 0, DATA.grade == 2]),
        ("factor(g, levels=c('c','b','a'), labels=c('k','k','l'))", [G == "a"]),
        ("I(g %in% c('a', 'c')) + I(count %in% 1:3)", [G != "b", DATA["count"].between(1, 3)]),
        ("I(x > 0 & g == 'a' | !(z < 1))", [(X > 0) & (G == "a") | (Z >= 1)]),
        ("I((x > 0) + (z > 0)) + I(-1 < x < 1)", [1 * (X > 0) + (Z > 0), abs(X) < 1]),
        ("I((x > 0) ^ (z > 0))", [(X > 0) ^ (Z > 0)]),
        ("ifelse(sex == 'm', x, 0) + pmax(z, 0)", [X * (DATA.sex == "m"), Z.clip(0)]),
        ("poly(x, 2, raw=T) + I(id %% 2)", [X, X**2, DATA.id % 2]),
        ("cut(x, c(-Inf, 0, 1, Inf))", [X.between(0, 1), X > 1]),
        ("exp(z.score) + I(z.score - z.score.mean())", [np.exp(Z), Z - Z.mean()]),
    ],
)
def test_powers_and_rs_spellings_mean_what_they_say(right, columns):
    assert_allclose(matrix_of(f"y ~ {right}")[:, 1:], np.array(columns, dtype=float).T, atol=1e-12)


def test_a_cut_off_keeps_the_rows_that_hold_it_in_single_precision():
    data = pd.DataFrame({"bmi": np.float32([24.9, 24.8, 29.9, 29.8, 31])})
    found = matrix_of("y ~ I(bmi >= 24.9) + cut(bmi, c(0, 29.9, 99), right=F)", data)
    assert found[:, 1:].T.tolist() == [[1, 0, 1, 1, 1], [0, 0, 1, 0, 1]]


def test_zero_padded_codes_keep_their_text():
    data = DATA.assign(state=DATA.grade.map("0{}".format))
    assert basis_of("y ~ C(state)", data).names[1:] == ["C(state)[T.01]", "C(state)[T.02]"]
    assert_allclose(matrix_of("y ~ I(state == '01')", data)[:, 1], DATA.grade == 1)


def test_the_left_side_is_arithmetic():
    for left, values in [
        ("y - x", DATA.y - X),
        ("y / size", DATA.y / DATA["size"]),
        ("x > 0", X > 0),
    ]:
        found = evaluate_factor(parse(f"{left} ~ z").response, Data(DATA).column, 240)
        assert_allclose(found.values, values)


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I((x - mean(x)) / sd(x))",
        "I(x / np.max(x))",
        "I(x > x.quantile(0.3))",
        "cut(x, c(-Inf, quantile(x, c(0.3, 0.6)), Inf))",
        "I((x - x[g == 'a'].mean()) ** 2)",
        "scale(x) + poly(z, 2) + ns(size, 3)",
    ],
)
def test_a_term_keeps_its_meaning_on_other_rows(term):
    some = (X > 0).to_numpy()
    assert_allclose(matrix_of(f"y ~ {term}", rows=DATA[some]), matrix_of(f"y ~ {term}")[some])


@pytest.mark.parametrize(
    "term", ["x.rank()", "np.cumsum(x)", "cut(x, 3)", "I(x - x.groupby(g).transform('mean'))"]
)
def test_a_term_that_is_tied_to_its_rows_is_refused_on_others(term):
    assert np.isfinite(matrix_of(f"y ~ {term}")).all()
    with pytest.raises(jsv.SurveyError, match="from the other rows"):
        matrix_of(f"y ~ {term}", rows=DATA[:100])


@pytest.mark.parametrize(
    "column",
    [
        DATA.when,
        DATA.when.dt.date,
        DATA.when.dt.tz_localize("UTC").dt.tz_convert("Asia/Seoul"),
        DATA.when.dt.to_period("D"),
        DATA.when - pd.Timestamp(0),
        pd.Series([datetime.timedelta(days=day) for day in DATA.day], dtype=object),
    ],
)
def test_dates_and_durations_count_days(column):
    data = DATA.assign(when=column)
    assert_allclose(matrix_of("y ~ when", data)[:, 1], DATA.day)
    assert_allclose(matrix_of("y ~ poly(when, 2)", data), matrix_of("y ~ poly(day, 2)"))


def test_dates_in_expressions():
    found = matrix_of("y ~ I(when - when.min()) + I(when >= '1970-03-01') + when.dt.month")
    assert_allclose(found[:, 1:].T, [DATA.day, DATA.day >= 59, DATA.when.dt.month])
    waves = DATA.assign(when=DATA.when[DATA.grade].to_numpy())
    assert_allclose(matrix_of("y ~ C(when)", waves), matrix_of("y ~ C(grade)"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y ~ x - z", "minus before z does nothing"),
        ("y ~ x / size", r"For a ratio write I\(x / size\)"),
        ("y ~ I(g %in% c('a', 'B'))", "'g' is never 'B'. Did you mean 'b'"),
        ("y ~ state", r"zero-padded.*C\(state\)"),
        ("y ~ dates", "dates as text"),
        ("y ~ ages", "numbers as text"),
    ],
)
def test_a_likely_slip_warns(text, words):
    dates = (DATA.when[0] + pd.to_timedelta(DATA.id % 30, unit="D")).dt.strftime("%Y-%m-%d")
    data = DATA.assign(dates=dates, ages=(DATA.id % 30).astype(str).replace("29", "29+"))
    data["state"] = DATA.grade.map("0{}".format)
    with pytest.warns(jsv.SurveyWarning, match=words):
        basis_of(text, data)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y ~ .", "Name the predictors"),
        ("y ~ . - x", "Name the predictors"),
        ("y ~ x + (1 | g)", "random effects"),
        ("y ~ i.g##c.x", "Stata"),
        ("y ~ x, z", r"join the terms with \+"),
        ("y ~ x > 0", r"inside I\(\)"),
        ("y ~ (x - 50)^2", r"holds the number 50"),
        ("y ~ (x - z)^2", r"inside I\(\)"),
        ("y ~ x / 10", r"I\(age / 10\)"),
        ("y ~ x z", "operator such as . is missing before z"),
        ("y ~ (x + z", "is open"),
        ("y ~ log(x", "is open"),
        ("y ~ x ~ z", "one response"),
        ("y + z ~ x", r"one response.*I\(y \+ z\)"),
        ("cbind(count, id) ~ x", "successes and failures"),
        ("Surv(size, event) ~ x", "cox"),
        ("y ~ c(grade)", r"C\(x\)"),
        ("y ~ s(x)", r"ns\(x"),
        ("y ~ arcsinh(x)", "np.arcsinh"),
        ("y ~ max(x, 0)", "pmax"),
        ("y ~ mean(x)", "value for each row"),
        ("y ~ g^2", "'g' holds labels"),
        ("y ~ I(when^2)", r"as.numeric\(when\)"),
        ("y ~ C(g, ref='b')", r"Treatment\('b'\)"),
        ("y ~ I(g = 'a')", "write == and not ="),
        ("y ~ relevel(g)", "a function missing 1 required"),
        ("y ~ C(g, 'b')", r"Treatment\('b'\)"),
        ("y ~ relevel(g, 'B')", "'B'.*not among its levels.*'a', 'b' and 'c'"),
        ("y ~ C(g, levels=['a', 'b'])", "leave out 'c'"),
        ("y ~ cut(x, c(0, 1, 2))", "outside the breaks"),
        ("y ~ I(g == 'A')", "is always 0"),
        ("y ~ bs(x, df=100000)", "model columns"),
        ("y ~ x + offset(log(size))", r"takes no offset.*offset\(log\(size\)\)"),
        ("y ~ x * offset(z)", "part of the interaction"),
    ],
)
def test_a_slip_says_what_to_write(text, words):
    with pytest.raises(jsv.SurveyError, match=words):
        basis_of(text)


@pytest.mark.parametrize(
    "method", [jsv.Propensity, jsv.RegressionImputer, jsv.Model, jsv.KernelFI, jsv.MultipleImputer]
)
def test_a_method_without_offsets_refuses_one_by_name(method):
    with pytest.raises(jsv.SurveyError, match=r"offset\(z\)"):
        method("y ~ x + offset(z)")


def test_a_rare_level_is_fitted_among_many_rows():
    data = pd.DataFrame({"x": np.arange(40_000) % 7, "g": ["a", "b"] + ["a"] * 39_998})
    basis = basis_of("y ~ x + g", data)
    assert basis.names == ["Intercept", "x", "g[T.b]"]
    assert np.linalg.cond(basis.whiten(basis.raw(Data(data).column, len(data)))) < 3
