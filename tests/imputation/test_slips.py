"""Ordinary files and slips that once gave a wrong imputation in silence, or no answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
import samples

import jaxsurvey as jsv
from jaxsurvey.imputation.coding import Coding, coding_of
from jaxsurvey.imputation.unasked import warn_of_unasked

ROW = np.arange(240)
DATA = samples.made_up()
SEEN = DATA.y_gaps.notna()
DATA = DATA.assign(
    smoker=1 * (ROW % 3 == 0),
    age=ROW * 7 % 80,
    per_day=DATA.y_gaps.where(ROW % 3 == 0),
    adults=DATA.y_gaps.where(ROW * 7 % 80 >= 18),
    religion=pd.Series(np.array([1, 2, 3, 4, 5, 6, 96])[ROW % 7]).where(SEEN),
    hours=DATA.y_gaps.round().where(ROW % 11 > 0, 98),
    answer=DATA.g.where(SEEN, "Refused"),
    job=pd.Series(ROW % 60).map("job {}".format).where(SEEN),
    none=np.nan,
)
DATA.attrs["value_labels"] = {
    "religion": dict(zip([1, 2, 3, 4, 5, 6, 96], "ABCDEFO", strict=True)),
    "hours": {98: "Don't know"},
}
SURVEY = samples.survey(DATA)


def first_warning(method):
    """Warnings are errors here, so no fit follows."""
    with pytest.raises(jsv.SurveyWarning) as caught:
        SURVEY.impute(method)
    return str(caught.value)


def methods(item, x):
    formula = f"{item} ~ {x}"
    return [
        jsv.FEFI(item, using=x),
        jsv.FHDI([item, x]),
        jsv.RegressionImputer(formula),
        jsv.RatioImputer(item, on=x),
        jsv.MultipleImputer(formula),
        jsv.PFI(formula),
        jsv.KernelFI(formula),
        jsv.SemiparametricFI(formula),
        jsv.DoublyRobustFI(f"{item} ~ 1", response=f"~ {x}"),
    ]


def test_a_class_or_a_range_that_was_not_asked_is_named():
    for method in methods("per_day", "smoker"):
        assert "'per_day' among those with smoker=0 (160 units)" in first_warning(method)
    for method in methods("adults", "age"):
        assert "'adults' among those with age below 18 (54 units)" in first_warning(method)


def test_response_that_fades_by_degrees_is_no_skip():
    table, random = SURVEY._chain.table, np.random.default_rng(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for slope in np.linspace(-2.5, 2.5, 100):
            gap = random.logistic(size=240) < slope * DATA.x.to_numpy()
            warn_of_unasked(table, {"y": gap}, ["x", "g", "id", "age"])
    assert not caught


def test_a_column_with_only_gaps_is_named_alone():
    more = jsv.HotDeck(["y_gaps", "none"]), jsv.MassImputer("y ~ x + none", source=SURVEY)
    for method in (*methods("y_gaps", "none"), *more):
        with pytest.raises(jsv.SurveyError, match=r"^'none' has only gaps"):
            SURVEY.impute(method)


def test_labelled_codes_are_not_averaged_in_silence():
    source = SURVEY.subset(SEEN)
    for method in (
        jsv.MeanImputer("religion"),
        jsv.RatioImputer("religion", on="size"),
        jsv.RegressionImputer("religion ~ x", random=True),
        jsv.MultipleImputer("religion ~ x"),
        jsv.HotDeck("religion", adjusted=True),
        jsv.PFI(jsv.Model("religion ~ x", family="gaussian")),
        jsv.MassImputer("np.log(religion) ~ x", source=source),
    ):
        assert "'religion' holds labelled codes (1 'A'" in first_warning(method)


def test_labelled_codes_are_classes():
    shares = DATA.groupby("religion").w.sum() / DATA.w[SEEN].sum()
    rows = SURVEY.impute(jsv.PFI("religion ~ 1")).to_frame()
    np.testing.assert_allclose(rows.groupby("religion")["_weight"].sum() / DATA.w.sum(), shares)
    table = SURVEY._chain.table
    assert jsv.FEFI("y_gaps", using="religion", bins=2).bins_for(table, "religion") is None
    assert jsv.FEFI("religion", bins={"religion": 2}).bins_for(table, "religion") == 2


@pytest.mark.parametrize(
    ("labels", "coding", "family"),
    [
        ({1: "Agree", 2: "Neither", 3: "Disagree"}, Coding.RATING, "ordinal"),
        ({1: "Under 10", 2: "10 to 24", 3: "25 or more"}, Coding.RATING, "ordinal"),
        ({1: "Very good", 2: "Bad", 8: "Don't know"}, Coding.CLASSES, "multinomial"),
        ({1: "Male", 2: "Female"}, Coding.CLASSES, "multinomial"),
        ({0: "No", 1: "Yes"}, Coding.CLASSES, "binomial"),
        ({0: "Left", 1: "1", 2: "2", 3: "3", 4: "Right"}, Coding.AMOUNT, "gaussian"),
    ],
)
def test_labels_choose_the_family(labels, coding, family):
    data = pd.DataFrame({"y": list(labels)})
    data.attrs["value_labels"] = {"y": labels}
    table = jsv.Survey(data)._chain.table
    assert (coding_of(table, "y"), jsv.Model("y ~ 1").family_for(table).name) == (coding, family)


def test_a_code_for_no_answer_is_no_amount():
    for method in (
        jsv.MeanImputer("hours"),
        jsv.FEFI("hours"),
        jsv.PFI("hours ~ x"),
    ):
        assert "'hours' holds 1 code for no answer" in first_warning(method)
    assert "nothing is imputed, but it holds 'Refused'" in first_warning(jsv.HotDeck("answer"))


def test_an_argument_without_effect_is_named():
    assert "no effect on 'g'" in first_warning(jsv.FEFI("y_gaps", using="g", bins={"g": 2}))
    assert "`bandwidth` has no effect" in first_warning(jsv.KernelFI("y_gaps ~ g", bandwidth=1))
    with pytest.warns(jsv.SurveyWarning, match="no effect on 'x'"):
        jsv.FEFI("y_gaps", cells="x", bins={"x": 3})
    with pytest.warns(jsv.SurveyWarning, match="is no seed"):
        jsv.RegressionImputer("y_gaps ~ x", random=1234)


def test_pfi_refuses_or_announces_a_job_before_it_starts(monkeypatch):
    with pytest.raises(jsv.ConvergenceError, match=r"'job'.* levels need .*`Impute`"):
        SURVEY.impute(jsv.PFI("job ~ x + g"))
    with pytest.raises(jsv.ConvergenceError, match="192 levels"):
        SURVEY.impute(jsv.PFI(jsv.Model("y_gaps ~ x", family="ordinal")))
    large = jsv.PFI(["religion ~ x", "z_gaps ~ x + C(religion)"], draws=100_000, keep=5)
    monkeypatch.setenv("JAXSURVEY_MAX_MEMORY", "1e11")
    assert "will take minutes" in first_warning(large)
    monkeypatch.setenv("JAXSURVEY_MAX_MEMORY", "1e9")
    with pytest.raises(jsv.SurveyError, match=r"draws in all .* GB of memory.*`Impute`"):
        SURVEY.impute(large)
