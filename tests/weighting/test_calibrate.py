import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
SEX, G = {"f": 1300, "m": 1100}, {"a": 900, "b": 800, "c": 700}
TOTALS = {"sex": SEX, "g": G, "x": 150}
X = np.column_stack([pd.get_dummies(DATA.g), DATA.sex == "f", DATA.x]).astype(float)


@pytest.mark.parametrize(
    ("arguments", "slope"),
    [
        ({}, lambda g: 1 + 0 * g),
        ({"distance": "raking"}, lambda g: g),
        ({"bounds": (0.75, 1.3)}, lambda g: 1.0 * ((g > 0.75 + 1e-9) & (g < 1.3 - 1e-9))),
        ({"distance": "logit", "bounds": (0.5, 1.8)}, lambda g: (g - 0.5) * (1.8 - g)),
    ],
)
def test_margins_are_met_and_the_variance_is_that_of_the_residuals(arguments, slope):
    calibrated = samples.survey().calibrate(TOTALS, **arguments)
    weights = calibrated.to_frame()["_weight"].to_numpy()
    assert_allclose(weights @ X, [900, 800, 700, 1300, 150], rtol=1e-10)
    factors = weights / DATA.w.to_numpy()
    low, high = arguments.get("bounds", (0, 9))
    assert low - 1e-12 <= factors.min() and factors.max() <= high + 1e-12
    scaled = X.T * DATA.w.to_numpy() * slope(factors)
    residuals = DATA.y - X @ np.linalg.solve(scaled @ X, scaled @ DATA.y)
    assert_allclose(calibrated.total("y").se, samples.design_se(weights * residuals, DATA))


def test_weighting_shows_the_fit_the_factors_and_the_effective_size():
    calibrated = samples.survey().calibrate({"x": 150}, population=2400, distance="raking")
    report, weights = calibrated.weighting, calibrated.to_frame()["_weight"]
    factors = weights / DATA.w
    assert report.to_frame().term.tolist() == ["population", "x"]
    assert_allclose(np.exp(report.value[0] + report.value[1] * DATA.x), factors)
    assert_allclose(report.factor_range, [factors.min(), factors.max()])
    assert_allclose(report.effective_size, weights.sum() ** 2 / (weights**2).sum())
    assert "Kish" in str(report)


def test_crossed_classes_have_no_variance_in_any_replicate():
    totals = {(sex, event): 500 + 100 * event for sex in "fm" for event in (0, 1)}
    found = samples.survey().replicate().calibrate({("sex", "event"): totals}).total("event")
    assert_allclose(found.value, 1200)
    assert found.se < 1e-7


def test_a_subset_confines_the_calibration():
    survey = samples.survey().subset("g != 'c'").calibrate({"g": {"a": 900, "b": 800}})
    assert_allclose(survey.to_frame().groupby("g")["_weight"].sum(), [900, 800, 0])


def test_negative_weights_get_a_warning():
    with pytest.warns(jsv.SurveyWarning, match="negative") as caught:
        samples.survey().calibrate({"x": 3000}, population=2400)
    assert caught[0].filename == __file__


def test_a_mean_that_is_given_as_a_total_gets_a_warning():
    with pytest.warns(jsv.SurveyWarning) as caught:
        samples.survey().calibrate({"size": 4.2}, population=2400)
    assert "If 4.2 is its mean" in str(caught[0].message)


def test_a_replicate_that_empties_a_class_is_named():
    data = DATA.assign(sex=np.where(DATA.id < 5, "f", "m"))
    with pytest.raises(jsv.ConvergenceError, match=r"calibration failed in replicate 1 "):
        samples.survey(data).calibrate({"sex": {"f": 50, "m": 2350}}).replicate().mean("y")


@pytest.mark.parametrize(
    ("totals", "arguments", "words"),
    [
        ({"g": {"a": 1, "b": 1}}, {}, "'c' of 'g' is in the sample but not"),
        ({"g": G | {"d": 5}}, {}, "'d' of 'g' is in `totals` but not"),
        ({"g": G | {"a": 0}}, {"distance": "raking"}, "'a' of 'g' has a total of 0"),
        ({"g": G, "sex": {"f": 1, "m": 1}}, {}, "'g' sums to 2,400 and 'sex' to 2"),
        ({"g": G}, {"population": 7}, "`population`"),
        ({"sex": SEX, "twin": {"f": 1200, "m": 1200}}, {}, "twin=f.* follows from"),
        ({"g": 5}, {}, "'g' holds labels"),
        ({"y_gaps": 5}, {}, "'y_gaps'.*gaps"),
        ({"event": [1300, 1100]}, {}, "a total for each class, as a dict"),
        ({"g": G}, {"bounds": (None, 0.9)}, "a pair around 1"),
        ({"sex": {"f": 13e3, "m": 11e3}}, {"bounds": (None, 2)}, "population of 24,000"),
        ([1, 2], {}, "`totals` must be a dict"),
        (TOTALS, {"distance": "logit"}, "`bounds`"),
        (TOTALS, {"bounds": (1.2, 3)}, "`bounds`"),
        (TOTALS, {"bounds": (0.99, 1.01)}, "within the `bounds`"),
        (TOTALS | {"x": 1e5}, {"distance": "raking"}, "cannot reach"),
    ],
)
def test_bad_totals_are_refused_in_plain_words(totals, arguments, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey(DATA.assign(twin=DATA.sex)).calibrate(totals, **arguments)
