"""Trimming, standardization and calibration to shares, against their rules in NumPy."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
W, Y = DATA.w.to_numpy(), DATA.y.to_numpy()
SURVEY = samples.survey()
G = {"a": 0.5, "b": 0.3, "c": 0.2}


def weights(survey):
    return survey.to_frame()["_weight"].to_numpy()


def assert_total_follows(survey, new_weights):
    """The weights, and the standard error of a total by the complex step."""
    assert_allclose(weights(survey), new_weights(W))
    z = [(new_weights(W * (1 + 1e-20j * unit)) @ Y).imag / 1e-20 for unit in np.eye(len(W))]
    assert_allclose(survey.total("y").se, samples.design_se(np.array(z), DATA))


def shared_out(w, classes):
    sums = classes.T @ (classes @ w)
    levels = pd.get_dummies(DATA.g).to_numpy().T
    cells = (classes[:, None] & levels).reshape(-1, len(w))
    return w * DATA.g.map(G).to_numpy() * sums / (cells.T @ (cells @ w))


def test_trimmed_units_keep_their_factor_and_the_others_make_up_the_sum():
    trimmed = SURVEY.trim(12)
    at_bound = np.isclose(weights(trimmed), 12)
    assert at_bound.sum() == trimmed.weighting.trimmed > (W > 12).sum()
    assert weights(trimmed).max() <= 12 + 1e-12

    def rule(w):
        own = w * at_bound * 12 / W
        return own + w * ~at_bound * (w.sum() - own.sum()) / (w @ ~at_bound)

    assert_total_follows(trimmed, rule)


@pytest.mark.parametrize(
    ("old", "arguments", "new"),
    [
        ([0, 1, 4, 5, 10], {"lower": 3, "upper": 8}, [0, 3, 4, 5, 8]),
        (
            [0, 1, 2, 3, 14],
            {"upper": 0.75, "quantiles": True},
            [0, 2.8333333333, 5.6666666667, 5.75, 5.75],
        ),
        ([1, 1, 1, 1, 16], {"lower": 2, "upper": 6}, [3.5, 3.5, 3.5, 3.5, 6]),
        ([1, 2, 3, 4, 5], {"upper": 3}, [3] * 5),
        ([1, 2, 3, 4, 5], {"upper": np.inf, "lower": 0.5}, [1, 2, 3, 4, 5]),
    ],
)
def test_trimmed_weights_by_hand(old, arguments, new):
    assert_allclose(
        weights(jsv.Survey(pd.DataFrame({"w": old}), weights="w").trim(**arguments)), new
    )


def test_the_rows_of_an_imputed_unit_are_trimmed_together():
    rows = SURVEY.impute(jsv.FEFI("y_gaps", cells="g")).trim(12).to_frame()
    assert_allclose(rows.groupby("_unit")["_weight"].sum(), weights(SURVEY.trim(12)))


def test_standardized_classes_keep_their_sum():
    sexes = pd.get_dummies(DATA.sex).to_numpy().T
    counts = {"g": {level: 70 * share for level, share in G.items()}}
    assert_total_follows(SURVEY.standardize(counts, within="sex"), lambda w: shared_out(w, sexes))


def test_a_level_that_a_replicate_empties_gives_its_share_to_the_others():
    data = DATA.assign(g=np.where(DATA.id < 5, "c", DATA.g.replace("c", "a")))
    with pytest.warns(jsv.SurveyWarning, match="replicate 1 .*no unit left in a level of 'g'"):
        found = samples.survey(data).replicate().standardize({"g": G}).mean("g")
    assert_allclose(found.replicates[:2], [[5 / 8, 3 / 8, 0], [0.5, 0.3, 0.2]], atol=1e-12)


def test_shares_are_scaled_to_the_population_or_to_the_estimated_sum():
    percent = {"g": {level: 99.5 * share for level, share in G.items()}}
    everyone = np.ones((1, len(W)), dtype=bool)
    assert_total_follows(SURVEY.calibrate(percent, shares=True), lambda w: shared_out(w, everyone))
    known = weights(SURVEY.calibrate(percent | {"x": 0.05}, shares=True, population=3000))
    assert_allclose([known @ (DATA.g == "a"), known @ DATA.x, known.sum()], [1500, 150, 3000])


def test_shares_that_are_given_as_totals_get_a_warning():
    with pytest.warns(jsv.SurveyWarning, match="pass shares=True"):
        SURVEY.calibrate({"g": G})


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda s: s.trim(), "needs `upper` or `lower`"),
        (lambda s: s.trim(6, 12), "`upper` comes first"),
        (lambda s: s.trim(3), "`upper`=3 cannot keep the sum.*not a multiple"),
        (lambda s: s.trim(lower=11), "`lower`=11 cannot keep the sum"),
        (lambda s: s.trim(0.99), "pass quantiles=True"),
        (lambda s: s.trim(99, quantiles=True), "from 0 to 1"),
        (lambda s: s.trim((6, 12)), "one number"),
        (lambda s: s.calibrate({"g": G | {"a": 0.4}}, shares=True), "'g' sum to 0.9"),
        (lambda s: s.calibrate({"g": G, "y": 25000}, shares=True), "'y' is its mean"),
        (lambda s: s.standardize(G), "names a column"),
        (lambda s: s.standardize({"g": G, "sex": {"f": 1, "m": 1}}), "cross them"),
        (lambda s: s.standardize({"g": {"a": 1, "b": 1}}), "'c' of 'g' is in the sample but"),
        (lambda s: s.standardize({"g": G | {"a": -1}}), "cannot be -1"),
        (lambda s: s.standardize({"g": G}, within="g"), "both `shares` and `within`"),
        (lambda s: s.standardize({"g": G}, within="event_gaps"), "'event_gaps'.*gaps"),
        (lambda s: s.standardize({"g": G}, within="count"), r"No unit is in \(count=\d+, g="),
    ],
)
def test_bad_input_is_refused_in_plain_words(step, words):
    with pytest.raises(jsv.SurveyError, match=words):
        step(SURVEY)
