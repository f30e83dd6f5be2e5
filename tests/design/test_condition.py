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
    }
)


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
        ("x = 1", "Cannot use the condition"),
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
