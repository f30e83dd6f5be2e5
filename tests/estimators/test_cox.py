import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up().assign(time=lambda data: np.ceil(data["size"]))


def cox(formula="~ x + g", data=DATA, **arguments):
    return samples.survey(data).cox(formula, **{"time": "time", "event": "event"} | arguments)


def test_each_domain_has_its_own_levels_risk_sets_and_ties():
    data = DATA.assign(g=DATA.g.mask((DATA.sex == "f") & (DATA.g == "a"), "b"))
    both = cox(data=data, by="sex")
    alone = samples.survey(data).subset("sex == 'm'").cox("~ x + g", time="time", event="event")
    assert_allclose([both.value[2:], both.se[2:]], [alone.value, alone.se], rtol=1e-7)
    assert both.to_frame().df.tolist() == [7, 7, 6, 6, 6]
    assert "For (sex=f): Reference level: g = b." in str(both.exp())


def test_without_ties_the_weighted_score_is_zero():
    data = DATA.assign(time=DATA["size"])
    (slope,) = cox("~ x + offset(z / 2)", data).value
    x, time, w = (data[name].to_numpy() for name in ("x", "time", "w"))
    risk = (time >= time[:, None]) * w * np.exp(slope * x + data.z.to_numpy() / 2)
    assert (w * data.event) @ (x - risk @ x / risk.sum(axis=1)) == pytest.approx(0, abs=1e-8)


def test_a_unit_that_is_split_into_rows_is_one_tie():
    imputed = samples.survey(DATA).impute(jsv.FEFI("event_gaps", cells="g"))
    split = imputed.subset("event_gaps < 2")  # This makes a row for each value of a recipient.
    assert len(split._chain.table) > 240
    assert_allclose(split.cox("~ x + g", time="time", event="event").value, cox().value)


@pytest.mark.parametrize(
    "change",
    [
        {"event": DATA.event * (DATA.g != "c")},
        {"event": DATA.event * (DATA.g == "c")},
        {"x": -DATA.time, "time": DATA.time},
        {"event": 0},
    ],
)
def test_a_fit_with_no_finite_solution_is_refused(change):
    with pytest.raises(jsv.ConvergenceError, match="no finite solution"):
        cox(data=DATA.assign(**change))


@pytest.mark.parametrize(
    ("formula", "arguments", "words"),
    [
        ("~ z", {"time": "x"}, "'x' has .* negative times"),
        ("~ x", {"event": "grade"}, "'grade' must be 1 for an event"),
        ("~ x", {"event": "sex"}, "'sex' holds labels"),
        ("~ x", {"time": "y_gaps"}, "'y_gaps'.*gaps"),
        ("~ x", {"time": "event"}, "both name"),
        ("~ x", {"ties": "exact"}, "`ties`"),
        ("Surv(time, event) ~ x", {}, "nothing before its ~"),
        ("~ x:log(time)", {}, "'time' is part of the outcome"),
        ("~ x + strata(g)", {}, "`by`"),
        ("~ 1", {}, "no predictor"),
    ],
)
def test_bad_input_is_refused_in_plain_words(formula, arguments, words):
    with pytest.raises(jsv.SurveyError, match=words):
        cox(formula, **arguments)
