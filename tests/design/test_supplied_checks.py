"""Slips in supplied replicate weights and zones. Warnings are errors, so the rest give none."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
W = DATA[["w"]].to_numpy()
FACTORS = samples.jackknife_weights(DATA).T / W
FAY = np.random.default_rng(0).choice([0.5, 1.5], (240, 12))
JKN = {"replicate_type": "jkn", "rscales": 2 / 3}


def survey(columns, weights=W, given=r"rw\d+", first=1, **design):
    frame = pd.DataFrame(columns, columns=[f"rw{r + first}" for r in range(columns.shape[1])])
    data = pd.concat([DATA.assign(w=weights), frame], axis=1)
    return jsv.Survey(data, weights="w", replicate_weights=given, **(design or JKN))


def with_column(columns, values):
    return np.column_stack([columns[:, :4], values, columns[:, 5:]])


def test_factors_multiply_the_weights():
    found = survey(FACTORS, replicate_factors=True, **JKN).total("y")
    assert_allclose(found.se, samples.design_se(DATA.w * DATA.y, DATA))


@pytest.mark.parametrize("method", ["jackknife", "bootstrap", "sdr"])
@pytest.mark.parametrize("weights", [W, W / W.mean(), np.exp(2 * DATA[["x"]].to_numpy())])
def test_right_replicates_give_no_warning(method, weights):
    rows = samples.survey(DATA.assign(w=weights)).replicate(method).to_frame()
    columns = rows.filter(like="_repweight").to_numpy()
    found = survey(columns, weights, replicate_type="other", scale=1)
    assert f"{columns.shape[1]} supplied replicates" in repr(found)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: survey(W * FACTORS, given=r"rw\d"), "9 of the 12 .* 'rw10'"),
        (lambda: survey(W * FACTORS, given=[f"rw{r}" for r in range(1, 12)]), "11 of the 12"),
        (lambda: survey(np.column_stack([W, W * FACTORS]), first=0), "'rw0', which equals"),
        (lambda: survey(W + 0 * FACTORS), "every standard error is 0"),
        (lambda: survey(FACTORS), "replicate_factors=True"),
        (lambda: survey(FACTORS, W / W.mean()), "replicate_factors=True"),
        (lambda: survey(FAY * 1.3 * W), "on their scale"),
        (lambda: survey(W * FACTORS, replicate_factors=True, **JKN), "leave out `replicate_f"),
        (lambda: survey(W / 10 * FACTORS, W / 10, replicate_factors=True, **JKN), "leave out `r"),
        (lambda: survey(with_column(W * FACTORS, 0 * W)), "'rw5' sums to 0"),
        (lambda: survey(with_column(W * FACTORS, 2 * W)), "'rw5' sums to 4"),
        (lambda: survey(with_column(W / 10 * FACTORS, FACTORS[:, 4]), W / 10), "'rw5' seems"),
        (lambda: survey((W * FACTORS)[::-1]), "belong to these `weights` and rows"),
        (lambda: survey(W * FAY, replicate_type="brr"), "fay=0.5, so .* 0.5 times"),
        (lambda: survey(W * FAY, replicate_type="fay", fay=0.3), "fay=0.5"),
        (lambda: survey(W * FACTORS, replicate_type="brr"), "look like a jackknife"),
    ],
)
def test_a_slip_is_warned_of(call, words):
    with pytest.warns(jsv.SurveyWarning, match=words) as caught:
        call()
    assert len(caught) == 1


def test_a_pattern_goes_by_number_and_misses_a_column_that_is_gone():
    frame = survey(W * FACTORS).to_frame()
    frame, rscales = frame[sorted(frame)], np.arange(1, 13) / 12
    design = {"weights": "w", "replicate_weights": r"rw\d+", "replicate_type": "jkn"}
    with pytest.warns(jsv.SurveyWarning, match="order of their numbers"):
        found = jsv.Survey(frame, **design, rscales=rscales).total("y")
    assert_allclose(found.se**2, rscales @ (DATA.y.to_numpy() @ (W * FACTORS - W)) ** 2)
    with pytest.warns(jsv.SurveyWarning, match="lacks number 7"):
        jsv.Survey(frame.drop(columns="rw7"), **design, rscales=1)


def test_a_zone_with_one_half_is_doubled_and_dropped():
    data = DATA.assign(half=(DATA.id % 2).where(DATA.stratum > 0, 1))
    z = (data.w * data.y * (2 * data.half - 1)).groupby(data.stratum).sum()
    zoned = jsv.Survey(data, weights="w", zones=("stratum", "half"))
    assert_allclose(zoned.total("y").se ** 2, z @ z)
    rows = zoned.to_frame()
    assert_allclose(zoned.total("y").replicates[:, 0], data.y @ rows.filter(like="_repweight"))
    with pytest.raises(jsv.SurveyError, match="already has replicates"):
        zoned.replicate()


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"zones": ("stratum", "psu")}, "in stratum=0 the column 'psu' holds 0, 1 and 2"),
        ({"zones": ("stratum", "psus")}, "No zone"),
        ({"zones": "stratum"}, "two columns"),
        ({"zones": ("stratum", "event_gaps")}, "'event_gaps' .* gaps"),
        ({"zones": ("stratum", "event"), "replicate_type": "jk2"}, "settle their own"),
    ],
)
def test_bad_zones_are_refused(design, words):
    with pytest.raises(jsv.SurveyError, match=words):
        jsv.Survey(DATA, weights="w", **design)
