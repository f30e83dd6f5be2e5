import numpy as np
import pandas as pd
import pytest

import jaxsurvey as jsv

DATA = pd.DataFrame(
    {
        "x": [1, 2, np.nan, 4],
        "small": np.array([100, 1, 1, 100], dtype=np.int8),
        "g": ["a", None, "b", "a&b"],
        "two words": [True, False, True, False],
        "single": np.array([24.9, 29.9, 0.1, 25], dtype=np.float32),
        "widened": np.array([24.9, 29.9, 0.1, 25], dtype=np.float32).astype(float),
        "state": ["06", "10", None, "09"],
        "digits": ["9", "10", "2", "2"],
        "mixed": pd.Series([1, "1", 2.0, "other"], dtype=object),
        "sex": [1, 2, 2, 9],
        "grade": pd.Categorical(["lo", "hi", "mid", None], ["lo", "mid", "hi", "top"], True),
        "day": pd.to_datetime(["2020-01-01", "2021-06-01", None, "2022-01-01"]).date,
        "long": np.array([2**60, 2**60 + 1, 3, 4]),
        "spaced": ["a", "a ", "b", "b"],
        "µg": [1, 2, 3, 4],
    }
)
DATA.attrs["value_labels"] = {"sex": {1: "Male", 2: "Female", 9: "Don't know"}}


def kept(condition):
    return np.flatnonzero(jsv.Survey(DATA).subset(condition).to_frame()["_weight"]).tolist()


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("x != 1", [1, 3]),
        ("~(x == 1)", [1, 3]),
        ("not x > 1", [0]),
        ("x > 1 | `two words`", [0, 1, 2, 3]),
        ("~(x > 1 & g == 'a')", [0, 2, 3]),
        ("1 < x <= 2", [1]),
        ("x not in [1, 2]", [3]),
        ("~x.isin([1])", [1, 3]),
        ("x.isna()", [2]),
        ("~g.str.startswith('a')", [2]),
        ("g == 'a&b'", [3]),
        ("small * 2 > 150", [0, 3]),
        ("~(sqrt(x - 2) > 1)", [1]),
        ("single >= 24.9 and single <= 29.9", [0, 1, 3]),
        ("widened.between(24.9, 29.9)", [0, 1, 3]),
        ("widened > 0.1 and 24.9 != widened", [1, 3]),
        ("single in [0.1, 29.9]", [1, 2]),
        ("single <= 24.999999999", [0, 2]),
        ("state == 6 or state == '09'", [0, 3]),
        ("state in [06, '10']", [0, 1]),
        ("state > 6", [1, 3]),
        ("state.str.startswith('0')", [0, 3]),
        ("state.str[1] == '9'", [3]),
        ("digits > 5", [0, 1]),
        ("digits > '5'", [0, 1]),
        ("digits == x + 8", [0, 1]),
        ("mixed == 1", [0, 1]),
        ("mixed in ['2', 'other']", [2, 3]),
        ("sex == 'Female'", [1, 2]),
        ("sex not in ['Male', 9]", [1, 2]),
        ("sex < 9", [0, 1, 2]),
        ("sex > 2", [3]),
        ("grade >= 'mid'", [1, 2]),
        ("grade != 'top'", [0, 1, 2]),
        ("day == '2021-06-01'", [1]),
        ("day > '2020-05-01' & day.dt.year < 2022", [1]),
        ("long == 1152921504606846977", [1]),
        ("long % 2 == 1", [1, 2]),
        ("µg > 3", [3]),
        ("isna(x) or round(x / 3, 1) == 0.7", [1, 2]),
        ("x > x.median()", [3]),
        ("x.fillna(9) > 3", [2, 3]),
        ("x.astype(int) == 2", [1]),
        ("@DATA.small > 1", [0, 3]),
        ("@np.log(x) > 1", [3]),
        ("x in @DATA.small", [0]),
        (pd.array([True, None, False, True], dtype="boolean"), [0, 3]),
    ],
)
def test_a_row_is_inside_where_the_condition_is_known_to_hold(condition, rows):
    assert kept(condition) == rows


def test_a_condition_can_read_the_callers_variables():
    limit = 2
    rows = jsv.Survey(DATA).subset("x >= @limit").to_frame()
    assert rows.x[rows["_weight"] > 0].min() == limit


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("x = 1", "Cannot use the condition.*write `==`"),
        ("", "empty"),
        ("x == NA", "For a gap write nan"),
        ("x > 1 AND small > 1", "lower case"),
        ("g == b", "A label needs quotes"),
        ("x > DATA", "write @DATA"),
        ("x != x", "isna"),
        ("day == 2020", "holds dates"),
        ("day != 'soon'", "holds dates"),
        ("x == 2 or 1", "1 is not true or false"),
        ("x != None", "isna"),
        ("x in [1, '2']", "holds numbers"),
        ("g not in ['a', 2]", "needs quotes"),
        ("g != x", "'g' holds labels"),
        ("sex != 'male'", "Did you mean 'Male'"),
        ("grade > 'middle'", "no level of 'grade'. Did you mean 'mid'"),
        ("(x > 1) ^ (small > 1)", "is a power, so write `!=` for one condition or the other.$"),
        ("lgo(x) > 1", "no function 'lgo'"),
        ("x.to_csv('a') > 1", "not a part of its language"),
        ("smal > 1", "Did you mean 'small'"),
        ("x != '1'", "holds numbers"),
        ("g != 1", "needs quotes"),
        ("x + 1", "not true or false"),
        ("x > 9", "No row"),
        ("x > @nothing", "no variable"),
        ([0, 1, 2, 3], "True or False"),
        ([True], "each of the 4 rows"),
    ],
)
def test_a_bad_condition_is_refused(condition, words):
    with pytest.raises(jsv.SurveyError, match=words):
        kept(condition)


@pytest.mark.parametrize(
    ("condition", "words", "rows"),
    [
        ("g != 'B'", "'g' never holds 'B'.*Did you mean 'b'", [0, 2, 3]),
        ("g in ['a', 'c']", "never holds 'c'", [0]),
        ("g not in ['a', 'c']", "never holds 'c'", [2, 3]),
        ("~grade.isin(['low'])", "never holds 'low'", [0, 1, 2]),
        ("g == 'A' or x == 2", "never holds 'A'", [1]),
        ("day > '06/01/2021'", "month first", [3]),
        ("spaced == 'a'", "also holds 'a '", [0]),
        ("g >= 'a&b'", "by the alphabet", [2, 3]),
        ("sex >= 2", "'sex' holds 1 code for no answer.* 9 ", [1, 2, 3]),
        ((DATA.small > 1).iloc[[1, 0, 2, 3]], "index in another order", [1, 3]),
    ],
)
def test_a_likely_slip_gets_a_warning(condition, words, rows):
    with pytest.warns(jsv.SurveyWarning, match=words):
        assert kept(condition) == rows
