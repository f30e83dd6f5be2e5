import jax
import jax.numpy as jnp
import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()


def test_classes_give_the_closed_form_and_nonrespondents_gaps_do_not_count():
    w, r = DATA.w, DATA.responded
    rate = (w * r).groupby(DATA.g).transform("sum") / w.groupby(DATA.g).transform("sum")
    mean = (w * r * DATA.y).groupby(DATA.g).transform("sum") / (w * r).groupby(DATA.g).transform(
        "sum"
    )
    survey = samples.survey(DATA.assign(y=DATA.y.where(r == 1)))
    total = survey.reweight(jsv.Propensity("responded ~ g")).total("y")
    assert_allclose(total.value, w @ mean)
    assert_allclose(total.se, samples.design_se(w * (mean + r / rate * (DATA.y - mean)), DATA))
    assert total.to_frame().n.item() == r.sum()


@pytest.mark.parametrize(
    ("formula", "full", "terms"),
    [("g", "g == 'a'", 2), ("g * sex", "g == 'b' and sex == 'm'", 5)],
)
def test_a_class_in_which_everyone_responded_keeps_its_weights(formula, full, terms):
    data = DATA.assign(responded=DATA.responded | DATA.eval(full))
    w, r, classes = data.w, data.responded, [data[name] for name in formula.split(" * ")]
    size, answers, sums = (x.groupby(classes).transform("sum") for x in (w, w * r, w * r * data.y))
    mean, survey = sums / answers, samples.survey(data)
    survey = survey.reweight(jsv.Propensity(f"responded ~ {formula}"))
    total = survey.total("y")
    assert_allclose(total.value, w @ mean)
    z = w * (mean + r * size / answers * (data.y - mean))
    assert_allclose(total.se, samples.design_se(z, data))
    assert f"everyone responded ({data.eval(full).sum()} units)" in repr(total)
    assert len(survey._chain.reports["weighting"].terms) == terms


def test_logistic_scores_equal_propensity_also_before_calibration():
    def x(row):
        return jnp.array([1.0, row["x"], row["sex"]])

    own = jsv.EquationWeights(
        lambda p, row: (row["responded"] - jax.nn.sigmoid(p @ x(row))) * x(row),
        np.zeros(3),
        factor=lambda p, row: row["responded"] / jax.nn.sigmoid(p @ x(row)),
    )
    ours, theirs = (
        samples.survey().reweight(m) for m in (jsv.Propensity("responded ~ x + sex"), own)
    )
    assert_allclose(ours.weighting.cov, theirs.weighting.cov, rtol=1e-8)
    totals = {"sex": {"f": 1300, "m": 1100}}
    assert_allclose(ours.calibrate(totals).mean("y").se, theirs.calibrate(totals).mean("y").se)


def test_full_response_keeps_the_weights():
    with pytest.warns(jsv.SurveyWarning, match="Every unit responded"):
        survey = samples.survey(DATA.assign(responded=1)).reweight(jsv.Propensity("responded ~ x"))
    assert_allclose(survey.to_frame()["_weight"], DATA.w)


def test_own_weights_warn_of_an_fpc_and_refuse_a_nan_factor():
    def method(factor):
        return jsv.EquationWeights(lambda p, row: row["responded"] - p, 0.5, factor=factor)

    with pytest.warns(jsv.SurveyWarning, match="fpc"):
        samples.survey(fpc="psus").reweight(method(lambda p, row: row["responded"] / p))
    with pytest.raises(jsv.SurveyError, match=r"`factor` is NaN or infinite in \d+ rows"):
        samples.survey().reweight(method(lambda p, row: jnp.sqrt(row["x"])))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("responded ~ y_gaps", "'y_gaps'.*nonrespondents"),
        ("count ~ x", "from 0 to 1"),
        ("I(responded / 2) ~ x", "1 for a respondent"),
        ("I(g == 'a') ~ g", "separation"),
    ],
)
def test_a_bad_response_model_is_refused(formula, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey().reweight(jsv.Propensity(formula))


def responding(labels):
    data = samples.made_up()
    survey = samples.survey(data.assign(outcome=np.array(labels)[data.responded]))
    return survey.reweight(jsv.Propensity("outcome ~ x + sex")).to_frame()


def test_a_text_response_weights_the_label_that_reads_as_a_respondent():
    rows = responding(["nonrespondent", "respondent"])
    assert ((rows["_weight"] > 0) == rows.responded).all()
    for labels in (["refused", "complete"], ["no", "Yes"]):
        with pytest.raises(jsv.SurveyError, match=f"would take 'outcome' = '{labels[0]}'"):
            responding(labels)
    with pytest.warns(jsv.SurveyWarning, match="takes 'outcome' = 'B' for the respondents"):
        responding(["A", "B"])


def test_a_factor_that_holds_the_weight_gets_a_warning():
    method = jsv.EquationWeights(
        lambda rate, row: row["responded"] - rate, 0.5, factor=lambda rate, row: row["w"] / rate
    )
    with pytest.warns(jsv.SurveyWarning, match="`factor` reads 'w', the weights"):
        samples.survey().reweight(method)


def test_attempts_that_are_numbered_from_0_get_a_warning():
    data = samples.made_up()
    data["attempt"] = data.grade.where(data.y_gaps.notna())
    with pytest.raises(jsv.SurveyWarning, match="number the attempts from 1"):
        samples.survey(data).reweight(jsv.Callbacks("attempt", on="y_gaps"))
