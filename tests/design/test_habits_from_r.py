"""What a user of R writes either works, or is answered with what to write."""

import pandas as pd
import pytest
import samples

import jaxsurvey as jsv

SMALL = jsv.Survey(pd.DataFrame({"x": [1, 4, None, 9], "g": ["a", "b", "!^", "c"]}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 1", [0, -15, None, -80]),
        ("x %% 2 + x %/% 4", [1, 1, None, 3]),
        ("x %in% 1:4", [True, True, None, False]),
        ("!g %in% c('a', '!^') && x != 9", [False, True, False, False]),
        ("ifelse(is.na(x), 0, pmin(x, 5))", [1, 4, 0, 5]),
        ("!is.na(x) == TRUE", [True, True, False, True]),
    ],
)
def test_an_expression_takes_the_spellings_of_a_formula(text, expected):
    found = SMALL.assign(new=text).to_frame()["new"]
    assert [None if pd.isna(x) else x for x in found] == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [("cut(x, c(0, 5, 10))", r"`Cut\(x"), ("rowMeans(x, x, na_rm=TRUE)", r"`rowmean\(a")],
)
def test_a_function_of_another_language_leads_to_ours(text, words):
    with pytest.raises(jsv.SurveyError, match=words):
        SMALL.assign(new=text)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("~w", r"Write 'w'\.$"),
        ("~x + z", r"Write \['x', 'z'\]\.$"),
        ("w * size", "Make a column of that expression"),
        ("I(g == 'a')", "Make a column of that expression"),
        ("size (cm)", "Did you mean 'size'"),
    ],
)
def test_a_formula_in_place_of_a_name_is_explained(name, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey().mean(name)


def test_lonely_strata_in_a_filtered_frame_point_to_subset():
    with pytest.raises(jsv.SurveyError, match="declare the whole and take a `subset`"):
        samples.survey(samples.made_up().query("stratum > 0 or psu == 0")).mean("y")
