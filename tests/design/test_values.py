"""Values that are written in more than one way."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.design.data import Data

DATA = samples.made_up()


def half_text(values, form="{}"):
    return pd.Series([form.format(x) if k % 2 else x for k, x in enumerate(values)], dtype=object)


def assert_same(found, expected):
    assert_allclose(found.value, expected.value, rtol=1e-12)
    assert_allclose(found.se, expected.se, rtol=1e-10)


@pytest.mark.parametrize(
    "mix",
    [
        half_text,
        lambda x: half_text(x, "{:02d}"),
        lambda x: half_text(x, "{:.1f}"),
        lambda x: half_text(x).astype("category"),
        lambda x: half_text(x).replace({0: "none", "0": "none"}),
    ],
)
def test_a_number_and_its_text_are_one_class(mix):
    mixed = samples.survey(DATA.assign(psu=mix(DATA.psu), stratum=mix(DATA.stratum)))
    assert_same(mixed.mean("y"), samples.survey().mean("y"))
    found = samples.survey(DATA.assign(grade=mix(DATA.grade))).mean("y", by="grade")
    assert_allclose(np.sort(found.value), np.sort(samples.survey().mean("y", by="grade").value))


def test_amounts_that_are_partly_text_are_amounts():
    found = samples.survey(DATA.assign(count=half_text(DATA["count"]))).mean("count")
    assert_same(found, samples.survey().mean("count"))


def test_two_texts_for_one_number_stay_apart_with_a_warning():
    with pytest.warns(jsv.SurveyWarning, match="'code' holds both '011' and '11'"):
        column = Data(pd.DataFrame({"code": ["011", "11", "12"]})).column("code")
    assert column.classes[1].tolist() == ["011", "11", "12"]


def test_zero_padded_numerals_are_amounts_and_keep_their_text_as_classes():
    plain = DATA.assign(w=DATA.w.round().astype(int))
    names = ["w", "psus", "psu", "count", "grade"]
    padded = plain.assign(**{name: plain[name].map("{:03d}".format) for name in names})
    found, expected = (samples.survey(data, fpc="psus") for data in (padded, plain))
    assert_same(found.mean("count", by="grade"), expected.mean("count", by="grade"))
    assert found.mean("count", by="grade").to_frame().grade.tolist() == ["000", "001", "002"]
    assert found.proportion("grade").to_frame().term[0] == "grade=000"
    totals = {"grade": {0: 800, "001": 900, "2": 700}, "count": 4000}
    rows = found.calibrate(totals).to_frame()
    assert_allclose(rows.groupby("grade")["_weight"].sum(), [800, 900, 700])
    assert_allclose(rows["_weight"] @ plain["count"], 4000)


def test_zero_padded_codes_that_all_have_labels_stay_labels():
    data = pd.DataFrame({"region": ["01", "02", "01"]})
    data.attrs["value_labels"] = {"region": {"01": "North", "02": "South"}}
    assert not Data(data).column("region").is_numeric


def test_the_keys_of_totals_may_be_labels_or_other_spellings():
    data = DATA.assign(dose=np.float32([0.1, 24.9])[DATA.responded], flag=DATA.x > 0)
    data.attrs["value_labels"] = {"event": {0: "No", 1: "Yes"}}
    totals = {"event": {"No": 1300, "1.0": 1100}, "dose": {0.1: 600, 24.9: 1800}}
    rows = samples.survey(data).calibrate(totals | {"flag": {0: 1200, "True": 1200}}).to_frame()
    for name, expected in {"event": [1300, 1100], "dose": [600, 1800], "flag": 1200}.items():
        assert_allclose(rows.groupby(name)["_weight"].sum(), expected)
    with pytest.raises(jsv.SurveyError, match="'1' of 'event' is in `totals` twice"):
        samples.survey(data).calibrate({"event": {0: 5, 1: 5, "Yes": 5}})


def test_later_edits_of_the_frame_do_not_reach_the_survey():
    data = pd.DataFrame(
        {"y": [1.0, 2.0], "g": ["a", "b"], "k": pd.array([1, 2]), "c": pd.Categorical(["u", "v"])}
    )
    data.attrs["value_labels"] = {"k": {1: "one"}}
    private, before = Data(data), data.copy()
    data.loc[0, ["y", "g", "k", "c"]] = [9.0, "z", 9, "v"]
    data.attrs["value_labels"]["k"][1] = "changed"
    assert private.frame.equals(before)
    assert private.value_labels == {"k": {1: "one"}}


def test_memory_that_cannot_be_edited_is_not_copied():
    values = np.arange(5.0)
    values.flags.writeable = False
    assert np.shares_memory(Data(pd.DataFrame({"y": values}, copy=False)).column("y").raw, values)


def test_the_cdf_counts_a_point_that_is_held_in_single_precision():
    data = DATA.assign(bmi=np.float32([22.1, 29.1, 35.2])[DATA.grade].astype(float))
    assert data.bmi[DATA.grade == 1].min() > 29.1
    found = samples.survey(data).cdf("bmi", 29.1)
    assert_allclose(found.value, np.average(DATA.grade <= 1, weights=DATA.w))


@pytest.mark.parametrize(
    "use",
    [
        lambda s: s.mean("count"),
        lambda s: s.total("count"),
        lambda s: s.cdf("count", 2),
        lambda s: s.calibrate({"count": DATA.w @ DATA["count"]}),
    ],
)
def test_a_code_for_no_answer_among_amounts_gets_a_warning(use):
    data = DATA.copy()
    data.attrs["value_labels"] = {"count": {0: "None", 5: "DK/Refused", 98: "Don't know"}}
    with pytest.warns(jsv.SurveyWarning, match=r"'count' holds 1 code .* 5 \('DK/Refused'\)"):
        use(samples.survey(data))
    samples.survey(data).subset("count != 5").mean("count")


@pytest.mark.parametrize("empty", [np.nan, None, pd.Categorical([None] * 240, ["a"])])
@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_column_with_only_gaps_is_named_alone(empty, missing):
    with pytest.raises(jsv.SurveyError, match=r"^'empty'[^']* has only gaps[^']*$"):
        samples.survey(DATA.assign(empty=empty)).mean(["y", "empty"], by="g", missing=missing)


def test_a_few_zero_padded_codes_are_classes_in_a_hot_deck():
    data = DATA.assign(state=(DATA.id % 8).map("{:02d}".format))
    rows = samples.survey(data).impute(jsv.FEFI("event_gaps", using="state", bins=2)).imputation
    assert rows.cuts == {}


def test_a_limit_of_truncation_takes_its_single_precision_values():
    data = DATA.assign(bmi=np.float32([30, *[29.1, 22.1, 25.0] * 80][:240]))
    with pytest.raises(jsv.SurveyError, match="'bmi' has 1 value above"):
        samples.survey(data).correlation("bmi", "y", truncated=jsv.Truncated(upper=29.1))
