"""What a regression prints, and its `exp`, `predict`, `margins` and `slopes`."""

import functools

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose
from scipy import special

import jaxsurvey as jsv

DATA = samples.made_up()
NAMES = np.array(["low", "medium", "high"])


@functools.cache
def linear():
    return samples.survey().glm("y ~ x + g")


def test_the_table_names_the_modelled_level_and_the_references():
    data = DATA.assign(status=np.where(DATA.event, "Smoker", "abstainer"))
    data.attrs["value_labels"] = {"grade": dict(enumerate(NAMES))}
    fit = samples.survey(data).glm("status ~ x + relevel(grade, 1)", family="quasibinomial")
    for text in (str(fit), str(fit.exp())):
        assert "probability that status is abstainer, and not Smoker" in text
        assert "Reference level: grade = medium (1)." in text and "[T.high (2)]" in text
        assert {"t", "p_value"} <= set(text.splitlines()[2].split())
    odds = fit.exp()
    assert str(odds).startswith("Odds ratios")
    assert_allclose([odds.se, odds.p_value], [odds.value * fit.se, fit.p_value])
    assert odds.test("x").p_value == pytest.approx(fit.p_value[1])


def test_the_methods_logistic_fits_name_their_level_too():
    data = DATA.assign(
        status=np.where(DATA.responded, "kept", "lost"), sex=DATA.sex.mask(DATA.id % 5 == 0)
    )
    with pytest.warns(jsv.SurveyWarning, match="'lost' for the respondents"):
        weighted = samples.survey(data).reweight(jsv.Propensity("status ~ x"))
    assert "A respondent's status is lost." in repr(weighted)
    assert "sex is m, and not f" in str(samples.survey(data).impute(jsv.PFI("sex ~ x")).imputation)


def test_exp_of_coefficients_that_are_no_logarithms_warns():
    with pytest.warns(jsv.SurveyWarning, match="not logarithms"):
        assert_allclose(linear().exp().value, np.exp(linear().value))


def test_an_order_by_the_alphabet_warns_and_a_given_order_is_used():
    survey = samples.survey(DATA.assign(worry=NAMES[DATA.grade], code=DATA.grade.astype(str)))
    with pytest.warns(jsv.SurveyWarning, match="'worry'.*high < low < medium"):
        survey.glm("worry ~ x", family="ordinal")
    for left in ("code", "ordered(worry, levels=c('low', 'medium', 'high'))"):
        found = survey.glm(f"{left} ~ x", family="ordinal")
        assert_allclose(found.value, survey.glm("grade ~ x", family="ordinal").value)
    below = special.expit(found.value[1:] - 2 * found.value[0])
    assert_allclose(found.predict({"x": 2}).value, np.diff([0, *below, 1]))


def test_a_code_for_no_answer_warns_as_an_amount_and_not_as_a_class():
    data = DATA.assign(grade=DATA.grade.replace(2, 98))
    data.attrs["value_labels"] = {"grade": {0: "No", 1: "Yes", 98: "Don't know"}}
    for formula in ("y ~ x + z + grade", "grade ~ x + g"):
        with pytest.warns(jsv.SurveyWarning, match="'grade' holds 1 code for no answer"):
            samples.survey(data).glm(formula)
    assert "T.Don't know (98)" in str(samples.survey(data).glm("y ~ x + C(grade)"))


def test_too_many_coefficients_are_named_as_the_cause():
    data = DATA.assign(k=DATA.id % 4, stratum=0)
    with pytest.warns(jsv.SurveyWarning, match="4 coefficients use up the design's 2 degrees"):
        fit = samples.survey(data).glm("y ~ C(k)")
    assert np.isfinite(fit.se).all() and np.isnan(fit.p_value).all()


def test_an_exposure_without_its_logarithm_warns():
    survey = samples.survey(DATA.assign(months=1 + DATA.id % 3))
    with pytest.warns(jsv.SurveyWarning, match=r"write log\(months\)"):
        fit = survey.glm("count ~ 1", family="poisson", offset="months")
    rate = DATA.w @ DATA["count"] / (DATA.w @ np.exp(1 + DATA.id % 3))
    assert_allclose(fit.exp().value, rate)


def test_a_linear_models_slope_and_differences_are_its_coefficients():
    found = pd.concat(
        x.to_frame() for x in (linear().margins("g").differences("a"), linear().slopes("x"))
    )
    assert_allclose(
        found[["estimate", "se"]].T, [linear().value[[2, 3, 1]], linear().se[[2, 3, 1]]]
    )


def test_margins_are_means_of_predictions_in_domains_that_lack_levels():
    lacking = DATA.sex == "f"
    data = DATA.assign(
        g=DATA.g.mask(lacking & (DATA.g == "a"), "b"),
        grade=DATA.grade.mask(lacking & (DATA.grade == 0), 1),
    )
    fit = samples.survey(data).glm("grade ~ g", family="multinomial", by="sex")
    margins = fit.margins("g").to_frame()
    assert margins.groupby("sex").size().tolist() == [4, 9]
    assert_allclose(margins.groupby(["sex", "g"]).estimate.sum(), 1)
    predicted = fit.predict(margins[["sex", "g"]].drop_duplicates()).to_frame()
    pd.testing.assert_frame_equal(predicted.loc[:, :"se"], margins.loc[:, :"se"])
    cells = data.groupby(["sex", "g", "grade"]).w.sum()  # The model is saturated.
    assert_allclose(margins.estimate, cells / cells.groupby(["sex", "g"]).transform("sum"))


def test_after_a_pool_of_donors_margins_are_those_of_its_rows():
    imputed = samples.survey().impute(jsv.FEFI("y_gaps", cells="g"))
    fit, rows = imputed.glm("z ~ y_gaps + I(y_gaps * x)"), imputed.to_frame()
    mean = np.average(rows.y_gaps, weights=rows._weight)
    assert_allclose(fit.margins("x", at=2).value, fit.value @ [1, mean, 2 * mean])


def test_the_copies_of_a_multiple_imputation_are_pooled():
    method = jsv.MultipleImputer("z_gaps ~ x", m=3, variance="rubin")
    fit = samples.survey().impute(method).glm("y ~ z_gaps + g")
    slope = fit.slopes("z_gaps").to_frame().iloc[0]
    assert_allclose([slope.estimate, slope.se], [fit.value[1], fit.se[1]])
    origin = fit.predict({"z_gaps": 0, "g": "a"}).to_frame().iloc[0]
    assert_allclose(
        origin[["estimate", "se", "df"]].astype(float),
        fit.to_frame().iloc[0][["estimate", "se", "df"]].astype(float),
    )


def test_a_term_centred_by_hand_is_the_same_model_in_a_second_survey():
    source = jsv.Survey(pd.DataFrame({"years": [3.0, 4, 5, 6], "y": [3.0, 5, 5, 7]}))
    survey = jsv.Survey(pd.DataFrame({"years": [7.0, 8, 9, 10]}))
    imputed = survey.impute(jsv.MassImputer("y ~ I(years - years.mean())", source=source))
    assert_allclose(np.average(imputed.to_frame().y), 5 + 1.2 * 4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.predict({"x": 1, "g": "d"}), "'g' has a level that the fit has not.*'d'"),
        (lambda fit: fit.predict({"X": 1, "g": "a"}), "no column 'x'.*Did you mean 'X'"),
        (lambda fit: fit.predict({"x": [1, None], "g": "a"}), "'x' has 1 gap"),
        (lambda fit: fit.predict({"x": "high", "g": "a"}), "'x' must hold numbers"),
        (lambda fit: fit.predict([1, 2]), "`frame` must be"),
        (lambda fit: fit.margins("z"), "no predictor 'z'"),
        (lambda fit: fit.margins("x"), "`at`"),
        (lambda fit: fit.margins("x", at=[1, 1]), "twice"),
        (lambda fit: fit.margins("x", at={"g": "a"}), "`at` takes"),
        (lambda fit: fit.margins("g", at="d"), "has not seen: 'd'"),
        (lambda fit: fit.slopes("g"), r"margins\('g'\)"),
    ],
)
def test_a_question_that_the_fit_cannot_answer_is_refused(call, words):
    with pytest.raises(jsv.SurveyError, match=words):
        call(linear())


@pytest.mark.parametrize(
    ("formula", "arguments", "words"),
    [
        ("y ~ x", {"offset": DATA.z}, "`offset` takes a column's name"),
        ("y ~ x", {"offset": "log(count)"}, "infinite"),
        ("y ~ x", {"offset": "g"}, "'g' holds labels"),
        ("y ~ x + offset(z)", {"offset": "z"}, "Give it once"),
        ("g ~ x", {"offset": "z", "family": "multinomial"}, "takes no offset"),
        ("y ~ ib1.grade", {}, r"relevel\(grade, 1\)"),
        ("event ~ x", {"family": "logit"}, 'family="binomial"'),
        ("I(event + 1) ~ x", {"family": "binomial"}, "Name the code to model"),
        ("I(y > 100) ~ x", {"family": "binomial"}, "takes one value"),
    ],
)
def test_a_slip_in_the_arguments_is_refused(formula, arguments, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey().glm(formula, **arguments)


def test_margins_cross_several_columns():
    fit = samples.survey().glm("y ~ g * x + I(x * z)")
    found = fit.margins(["g", "x"], at={"x": [2, 0]})
    rows = found.to_frame()
    assert list(zip(rows.g, rows.x, strict=True)) == [(g, x) for g in "abc" for x in (2, 0)]
    means = {"g": rows.g, "x": rows.x, "z": np.average(DATA.z, weights=DATA.w)}
    assert_allclose(found.value, fit.predict(means).value)
    # The slopes in x differ between the groups by the coefficients of their interaction.
    twice = found.differences(0).differences("a")
    own = fit.to_frame().query("term.str.contains(':')")
    assert_allclose([twice.value, twice.se], [2 * own.estimate, 2 * own.se])


def test_slopes_of_several_columns():
    fit = samples.survey().glm("y ~ x + z")
    found = fit.slopes(["z", "x"])
    assert found.to_frame().predictor.tolist() == ["z", "x"]
    assert_allclose(found.cov, fit.cov[:0:-1, :0:-1])
