"""The columns that `assign` makes from reported values."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurvey as jsv

DATA = pd.DataFrame(
    {
        "w": [1, 2, 3, 4],
        "x": [1, 4, None, 9],
        "y": [0, None, 5, 1],
        "g": ["a", "b", None, "c"],
        "bmi": np.float32([18.5, 24.9, 29.9, 31]),
        "state": ["06", "10", "09", "06"],
        "kids": [0, 3, 98, 1],
        "start": pd.to_datetime(["2020-01-01", "2020-01-11", None, "2020-02-01"]),
    }
)
DATA.attrs["value_labels"] = {"kids": {0: "None", 98: "Don't know"}}
SURVEY = jsv.Survey(DATA, weights="w")
LIMIT = 4


def listed(series):
    return [None if pd.isna(x) else x for x in series]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("sqrt(x) + 2 * y", [1, None, None, 5]),
        ("x ** 0", [1, 1, None, 1]),
        ("x >= @LIMIT", [False, True, None, True]),
        ("x > 2 or y > 2", [False, True, True, True]),
        ("x > 2 and y > 2", [False, None, None, False]),
        ("(x > 2) + (y > 0)", [0, None, None, 2]),
        ("where(x > 2, x, y)", [0, 4, None, 9]),
        ("'big' if x > 2 else g", ["a", "big", None, "big"]),
        ("where(kids == 98, nan, kids)", [0, 3, None, 1]),
        ("kids < 90", [True, True, False, True]),
        ("x.fillna(0).clip(upper=5)", [1, 4, 0, 5]),
        ("abs(np.log(exp(-y)))", [0, None, 5, 1]),
        ("x.isna()", [False, False, True, False]),
        ("g != 'a'", [False, True, None, True]),
        ("g + '!'", ["a!", "b!", None, "c!"]),
        ("bmi >= 24.9", [False, True, True, True]),
        ("state + 1", [7, 11, 10, 7]),
        ("state", ["06", "10", "09", "06"]),
        ("(start - '2020-01-01').dt.days", [0, 10, None, 31]),
        ("2", [2] * 4),
        (2, [2] * 4),
        (["u", None, "v", "u"], ["u", None, "v", "u"]),
        (jnp.arange(4), [0, 1, 2, 3]),
        (lambda row: jnp.where(row["x"] > 2, row["x"], 0), [0, 4, None, 9]),
        (lambda row: row["x"] > 2, [False, True, None, True]),
        (jsv.Cut("x", 4), ["under 4", "4 and over", None, "4 and over"]),
        (jsv.Cut("x", [1, 4], right=True), ["up to 1", "over 1 to 4", None, "over 4"]),
        (jsv.Cut("bmi", [24.9, 29.9], labels=list("lmh")), list("lmhh")),
        (jsv.Recode("g", {"z": ["a", "c"], None: "b"}), ["z", None, None, "z"]),
        (jsv.Recode("g", {"z": list("abc"), "?": None}), ["z", "z", "?", "z"]),
        (jsv.Recode("kids", {0: "None", 1: range(1, 9), None: "Don't know"}), [0, 1, None, 1]),
        (jsv.Recode("state", {True: 6, False: ["09", 10]}), [True, False, False, True]),
    ],
)
def test_values_and_gaps(given, expected):
    rows = SURVEY.assign(new=given).to_frame()
    assert listed(rows["new"]) == pytest.approx(expected)
    assert not rows["_imputed"].any()


def test_columns_are_made_in_order_and_the_old_survey_keeps_its_own():
    values = np.arange(4.0)
    made = SURVEY.assign(x="x * 2", z="x + 1", kids=values)
    values[0] = 99
    rows = made.to_frame()
    assert listed(rows.z) == [3, 9, None, 19]
    assert rows.kids.tolist() == [0, 1, 2, 3]
    assert "kids" not in rows.attrs["value_labels"]
    assert SURVEY.to_frame()[list(DATA)].equals(DATA)


def test_classes_keep_their_order_and_codes_their_labels_in_a_file(tmp_path):
    made = SURVEY.assign(
        g=jsv.Recode("g", {"z": "c", "m": ["a", "b"]}), kids="where(kids > 90, nan, kids)"
    )
    made.write(tmp_path / "rows.csv")
    rows = jsv.load(tmp_path / "rows.csv").to_frame()
    assert rows.g.cat.categories.tolist() == ["z", "m"]
    assert rows.attrs["value_labels"]["kids"][0] == "None"
    with pytest.raises(jsv.SurveyError, match="No value of 'kids' was imputed"):
        made.plot_imputed("kids")


def test_a_value_outside_the_subset_needs_no_label():
    rows = SURVEY.subset("g != 'c'").assign(h=jsv.Recode("g", {"z": ["a", "b"]})).to_frame()
    assert listed(rows.h) == ["z", "z", None, None]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("log(x - 2)", "'new' is undefined in 1 unit"),
        ("g == 'A'", "never holds 'A'"),
        ("kids * 2", "'kids' holds 1 code for no answer"),
        ("kids >= 3", "'kids' holds 1 code for no answer"),
        (jsv.Cut("kids", [1, 3]), "'kids' holds 1 code for no answer"),
        (lambda row: row["g"] == "a", "looks up 'g'.*never equals text"),
        (jsv.Cut("bmi", 4), "not the number of classes"),
        (DATA.x.sort_values(), "index in another order"),
    ],
)
def test_a_likely_slip_gets_a_warning(given, words):
    with pytest.warns(jsv.SurveyWarning, match=words):
        SURVEY.assign(new=given)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (dict, "each new column by name"),
        (lambda: {"w": "w * 2"}, "'w' is a column of the design"),
        (lambda: {"new": "bmj + 1"}, "Did you mean 'bmi'"),
        (lambda: {"new": "g * 2"}, "'g' holds labels such as 'a'"),
        (lambda: {"new": "x - x.mean()"}, "without their weights"),
        (lambda: {"new": "where(x > 1, 2)"}, "takes 3 values"),
        (lambda: {"new": "start - start"}, "dt.days"),
        (lambda: {"new": "__import__('os')"}, "no function '__import__'"),
        (lambda: {"new": "x.__class__"}, "not a part of its language"),
        (lambda: {"new": "@pd.read_csv('a')"}, "variable of its own"),
        (lambda: {"new": [1, 2]}, "each of the 4 rows.*length 2"),
        (lambda: {"new": {"a": 1}}, "a `Recode`"),
        (lambda: {"new": lambda row: jnp.ones(2)}, "one number for a row"),
        (lambda: {"new": lambda row: row["x"] - row["x"].mean()}, "one row at a time"),
        (lambda: {"new": jsv.Cut("g", 1)}, "`Cut` needs numbers"),
        (lambda: jsv.Cut("x", [60, 40]), "40 follows 60"),
        (lambda: jsv.Cut("x", [0, np.inf]), "without outer ends"),
        (lambda: jsv.Cut("x", [1, 2], labels=["a"]), "list of 3"),
        (lambda: jsv.Cut("x", [1, 2], labels="abc"), "list of 3"),
        (lambda: jsv.Cut("x", 1, labels=["a", "a"]), "distinct"),
        (lambda: {"new": jsv.Recode("g", {"z": "a"})}, "does not list 'b' and 'c'"),
        (lambda: {"new": jsv.Recode("y", {0: "no", 1: "a", 5: "b"})}, "new label comes first"),
        (lambda: {"new": jsv.Recode("y", {"a": [0, 1], "b": [1, 5]})}, "both 'a' and 'b'"),
        (lambda: jsv.Recode("y", {(0, 1): "low"}), "each new label and then"),
    ],
)
def test_bad_input_is_refused_in_plain_words(make, words):
    with pytest.raises(jsv.SurveyError, match=words):
        SURVEY.assign(**make())


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("rowmean(x, 10 - y)", [5.5, 4, 5, 9]),
        ("rowmean(x)", [1, 4, None, 9]),
        ("Cut(x, [@LIMIT], labels=['low', 'high'], right=True)", ["low", "low", None, "high"]),
        ("Recode('g', {'first': 'a', 'other': ...})", ["first", "other", None, "other"]),
        (jsv.Recode("kids", {1: ..., 0: "None", None: 98}), [0, 1, None, 1]),
        (jsv.Recode("kids", {1: 3, None: ...}), [None, 1, None, None]),
    ],
)
def test_scales_classes_as_text_and_the_values_not_listed(given, expected):
    assert listed(SURVEY.assign(new=given).to_frame()["new"]) == expected


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (jsv.Recode("kids", {"none": 0, "some": ...}), r"does not list 98 \(\"Don't know\"\)"),
        ("Recode(g, {first: 'a'})", "A label such as 'first' needs quotes"),
        ("Cut(x, 2, 5)", r"Write it like Cut\(age, \[40, 60\]"),
        ("Cut(2 * x, 5)", "with a column first"),
        ("Cut(x, 5) == 1", "as the whole expression"),
    ],
)
def test_classes_that_cannot_be_made_are_explained(given, words):
    with pytest.raises(jsv.SurveyError, match=words):
        SURVEY.assign(new=given)
