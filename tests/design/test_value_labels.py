"""A value label stands for its code, wherever a user names a value."""

import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
DATA["digit"] = DATA.grade.astype(str).where(DATA.grade < 2, "2+")
DATA.attrs["value_labels"] = {
    "grade": {0: "Low", 1: "Middle", 2: "High"},
    "g": {"a": "North", "b": "South", "c": "West"},
}
SURVEY = samples.survey(DATA)


@pytest.mark.parametrize(
    ("term", "rows"),
    [
        ("I(grade == 'High' | z > 1)", (DATA.grade == 2) | (DATA.z > 1)),
        ("I('High' != grade)", DATA.grade != 2),
        ("I(grade <= 'Middle')", DATA.grade <= 1),
        ("I(grade %in% c('Low', 2))", DATA.grade != 1),
        ("I(g in ['North', 'c'])", DATA.g != "b"),
        ("I(digit == 1 | z > 1)", (DATA.grade == 1) | (DATA.z > 1)),
    ],
)
def test_a_formula_compares_a_column_with_a_label(term, rows):
    expected = SURVEY.assign(made=1.0 * rows).glm("y ~ x + made")
    assert_allclose(SURVEY.glm(f"y ~ x + {term}").value, expected.value)


def test_a_formula_refuses_text_that_no_number_can_equal():
    with pytest.raises(jsv.SurveyError, match=r"'Hihg' is not one of their labels.*'High'\?$"):
        SURVEY.glm("y ~ I(grade == 'Hihg' | z > 1)")
    with pytest.raises(jsv.SurveyError, match="'count' holds numbers, but 'many' is text"):
        SURVEY.glm("y ~ I(count == 'many' | z > 1)")
    with pytest.warns(jsv.SurveyWarning, match="'g' is never 'Nort'. Did you mean 'North'"):
        SURVEY.glm("y ~ x + I(g == 'Nort' | z > 1)")


@pytest.mark.parametrize(
    ("term", "by_code"),
    [
        ("relevel(factor(g), ref='West')", "relevel(g, 'c')"),
        ("C(grade, Treatment('High'))", "relevel(grade, 2)"),
        ("C(grade, levels=['High', 'Low', 1])", "relevel(grade, 2)"),
        ("factor(grade, c('High', 'Low', 'Middle'), c('h', 'l', 'm'))", "relevel(grade, 2)"),
    ],
)
def test_a_label_names_a_reference_level(term, by_code):
    assert_allclose(SURVEY.glm(f"y ~ x + {term}").value, SURVEY.glm(f"y ~ x + {by_code}").value)


def test_predictions_and_margins_take_labels():
    fit = SURVEY.glm("y ~ x + I(grade == 'High') + I(g == 'West')")
    found = fit.predict({"x": 0, "grade": ["High", 0], "g": "West"})
    assert_allclose(found.value, fit.value @ [[1, 1], [0, 0], [1, 0], [1, 1]])
    assert found.to_frame().grade.tolist() == [2, 0]
    assert_allclose(fit.margins("grade", at=["Low", "High"]).differences().value, fit.value[2])
    with pytest.raises(jsv.SurveyError, match="Did you mean 'High'"):
        fit.predict({"x": 0, "grade": "Hihg", "g": "a"})


def test_a_match_is_held_in_a_slope():
    fit = SURVEY.glm("y ~ x + grade + I(grade == 'Middle')")
    assert_allclose(fit.slopes("grade").value, fit.value[2])


def test_a_description_is_kept_for_a_new_column_and_for_the_same_codes():
    data = DATA.copy()
    data.attrs["column_labels"] = {"grade": "Grade", "band": "Band of x", "y": "Income"}
    made = samples.survey(data).assign(
        grade="where(grade == 2, nan, grade)", band=jsv.Cut("x", 0), y="2 * y"
    )
    assert made.to_frame().attrs["column_labels"] == {"grade": "Grade", "band": "Band of x"}
