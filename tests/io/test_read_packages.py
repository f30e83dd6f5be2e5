"""The text, dates and durations of Stata, SPSS and SAS files."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import jaxsurvey as jsv


def stata(frame, file, **arguments):
    frame.to_stata(file, write_index=False, **arguments)


# The first three name no encoding, and the others UTF-8.
WRITERS = {
    "Stata 114": partial(stata, version=114),
    "Stata 117, strL": partial(stata, version=117, convert_strl=["town"]),
    "transport": partial(pyreadstat.write_xport, file_format_version=5),
    "Stata 118": partial(stata, version=118),
    "Stata 118, strL": partial(stata, version=118, convert_strl=["town"]),
    "SPSS": pyreadstat.write_sav,
}


@pytest.fixture
def holding(tmp_path):
    """Makes a file whose column `town` holds these bytes."""

    def write(form, *texts):
        file, stand_ins = (
            tmp_path / "data",
            [x * len(t) for x, t in zip("QZJ", texts, strict=False)],
        )
        WRITERS[form](pd.DataFrame({"town": stand_ins, "y": 1.5}), str(file))
        content = file.read_bytes()
        for stand_in, text in zip(stand_ins, texts, strict=True):
            content = content.replace(stand_in.encode(), text)
        file.write_bytes(content)
        return file

    return write


@pytest.mark.parametrize("form", WRITERS)
def test_one_string_in_another_encoding_spoils_nothing(holding, form):
    towns = ["Zürich", "fine 👍", "Genève"]
    file = holding(form, towns[0].encode(), towns[1].encode(), towns[2].encode("cp1252"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert jsv.read(file).to_dict("list") == {"town": towns, "y": [1.5] * 3}
    assert ["'Genève'" in str(x.message) for x in caught] == [True] * (form in [*WRITERS][3:])
    assert jsv.read(file, columns="y")["y"].sum() == 4.5


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    ("encoding", "town"),
    [("latin_1", "Genève"), ("mac_roman", "Genève"), ("utf_8_sig", "Łódź"), ("sjis", "東京都")],
)
def test_each_of_pythons_names_for_an_encoding_works(holding, form, encoding, town):
    file = holding(form, town.encode(encoding.removesuffix("_sig")))
    assert jsv.read(file, encoding=encoding)["town"].tolist() == [town]


@pytest.mark.parametrize("form", WRITERS)
def test_a_letter_cut_by_the_fields_end_is_dropped(holding, form):
    assert jsv.read(holding(form, "Москва".encode()[:-1]))["town"].tolist() == ["Москв"]


def test_another_code_page_is_guessed_with_a_warning(holding):
    file = holding(
        "Stata 114", "Москва".encode("cp1251"), "Нижний Новгород и его область".encode("cp1251")
    )
    with pytest.warns(jsv.SurveyWarning, match="code page is a guess"):
        assert jsv.read(file)["town"][0] == "Москва"


def test_names_and_labels_are_decoded_beside_long_strings(tmp_path):
    frame = pd.DataFrame({"âge": [1], "story": ["é" * 3000], "wide": ["я" * 1000]})
    labels = {"âge": {1: "Élevé"}}
    stata(frame, tmp_path / "a.dta", version=118, value_labels=labels, variable_labels={"âge": "Â"})
    found = jsv.read(tmp_path / "a.dta", columns=["âge", "story", "wide"])
    assert found.to_dict() == frame.to_dict()
    assert found.attrs == {"value_labels": labels, "column_labels": {"âge": "Â"}}


def with_format(tmp_path, suffix, display, values):
    write = {
        "dta": pyreadstat.write_dta,
        "sav": pyreadstat.write_sav,
        "xpt": pyreadstat.write_xport,
    }
    file = tmp_path / f"a.{suffix}"
    write[suffix](pd.DataFrame({"x": values}, dtype=float), file, variable_format={"x": display})
    return file


@pytest.mark.parametrize(
    ("suffix", "display", "stored"),
    [
        ("dta", "%td", 21_915),
        ("dta", "%tdCCYY-NN-DD", 21_915),
        ("dta", "%tc", 21_915 * 86_400_000),
        ("sav", "ADATE10", 159_690 * 86_400),
        ("sav", "DATETIME20", 159_690 * 86_400),
        ("xpt", "YYMMDD10.", 21_915),
        ("xpt", "DATETIME20.", 21_915 * 86_400),
    ],
)
def test_an_impossible_date_is_a_gap(tmp_path, suffix, display, stored):
    file = with_format(tmp_path, suffix, display, [stored, 1e15, np.nan])
    with pytest.warns(jsv.SurveyWarning, match="'x' holds 1 number that no date has"):
        found = jsv.read(file)["x"]
    assert found.tolist() == [pd.Timestamp("2020-01-01"), pd.NaT, pd.NaT]
    assert jsv.read(file, missing=[1e15])["x"].equals(found)
    assert jsv.read(file, missing=[1e15, "2020-01-01"])["x"].isna().all()


@pytest.mark.parametrize(
    ("suffix", "display", "per_hour"),
    [
        ("sav", "TIME8", 3600),
        ("sav", "DTIME11", 3600),
        ("xpt", "TIME8.", 3600),
        ("xpt", "HHMM5.", 3600),
        ("dta", "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_durations_stay_durations(tmp_path, suffix, display, per_hour):
    hours = np.array([1, 25, -0.5, np.nan])
    found = jsv.read(with_format(tmp_path, suffix, display, hours * per_hour))["x"]
    np.testing.assert_array_equal(found.dt.total_seconds() / 3600, hours)
