"""What survey platforms export: further header rows, and lists of ticked codes."""

import csv
import warnings
import zipfile

import pytest
import xlsxwriter

import jaxsurvey as jsv

ANSWERS = [[100 + k, "abc"[k % 3], 20 + k] for k in range(12)]
WORDING = ["Response ID", "Where do you live,\nmostly?", "Your age"]
IMPORT_IDS = [f'{{"ImportId":"QID{k}","timeZone":"Z"}}' for k in range(3)]
NAMES = ["ResponseId", "Q1", "Q2"]
# For each: the rows of the header, then the second column's name and label.
HEADERS = {
    "Qualtrics": ([NAMES, WORDING, IMPORT_IDS], "Q1", "Where do you live, mostly?"),
    "without import ids": ([NAMES, WORDING], "Q1", "Where do you live, mostly?"),
    "without wording": ([NAMES, IMPORT_IDS], "Q1", None),
    "old Qualtrics": ([["V1", "Q1", "Q2"], ["ResponseID", "Town", "Age"]], "Q1", "Town"),
    "SurveyMonkey": (
        [["id", "Town?", "Age?"], ["", "Response", "Open-Ended Response"]],
        "Town?",
        None,
    ),
    "options": ([["Respondent ID", "You", ""], ["", "Town", "Age"]], "You", "Town"),
    "LimeSurvey": (
        [["Response ID", "Your town", "Your age"], ["id", "town", "age"]],
        "town",
        "Your town",
    ),
    "descriptions": ([["id", "t", "a"], ["Case number", "Town", "Age in years"]], "t", "Town"),
    "SurveyMonkey in German": (
        [["Respondent ID", "Ort?", "Alter?"], ["", "Antwort", "Antwort"]],
        "Ort?",
        "Antwort",
    ),
    "two rows of wording": (
        [["id", "t", "a"], ["Case number", "Town", "Your age"], ["from 100", "now", "in years"]],
        "t",
        "Town now",
    ),
    "hashtags": ([["id", "town", "age"], ["", "#loc +name", "#age"]], "town", "#loc +name"),
    "below a title": (
        [["Wave 2"], [], NAMES, WORDING, IMPORT_IDS],
        "Q1",
        "Where do you live, mostly?",
    ),
}
FORMS = ["csv", "semicolons", "UTF-16 tsv", "xlsx", "zip"]


@pytest.fixture
def read(tmp_path):
    def from_rows(rows, form="csv", **arguments):
        file = tmp_path / "export"
        if form == "xlsx":
            with xlsxwriter.Workbook(file) as book:
                sheet = book.add_worksheet()
                for at, row in enumerate(rows):
                    sheet.write_row(
                        at, 0, [int(x) if str(x).isdigit() and str(x)[0] != "0" else x for x in row]
                    )
            return jsv.read(file, **arguments)
        delimiter = {"semicolons": ";", "UTF-16 tsv": "\t"}.get(form, ",")
        with file.open("w", encoding="utf-16" if "16" in form else "utf-8", newline="") as stream:
            csv.writer(stream, delimiter=delimiter).writerows(rows)
        if form == "zip":
            text = file.read_bytes()
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("export.csv", text)
        return jsv.read(file, **arguments)

    return from_rows


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("platform", HEADERS)
def test_wording_becomes_labels_and_not_respondents(read, platform, form):
    top, name, label = HEADERS[platform]
    found = read(top + ANSWERS, form)
    assert found.to_numpy().tolist() == ANSWERS
    assert found.columns[1] == name
    assert found.attrs.get("column_labels", {}).get(name) == label
    assert read(top + ANSWERS, form, columns=name)[name].tolist() == [*"abc"] * 4


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_options_name_the_columns_of_a_question_with_many(read, form):
    fruit = ["Apple", "Fig", "Kiwi", "Lime", "Pear"]
    top = [["Respondent ID", "Fruit?", "", "", "", ""], ["", *fruit]]
    found = read([*top, [1, *fruit], [2, "", "Fig", "", "", ""]], form)
    assert list(found)[:3] == ["Respondent ID", "Fruit?", "Fruit? - Fig"]
    assert found.notna().sum().tolist() == [2, 1, 2, 1, 1, 1]
    assert found.attrs["column_labels"]["Fruit?"] == "Apple"


def test_redcaps_forms_each_end_in_a_column_of_one_name(read):
    found = read(
        [["Record ID", "Complete?", "Age", "Complete?"], [1, "Complete", 30, "Unverified"]]
    )
    assert found["Complete? (2)"].tolist() == ["Unverified"]


def test_exports_pasted_together_lose_their_later_headers(read):
    export = HEADERS["Qualtrics"][0] + ANSWERS
    assert read(export * 2).to_numpy().tolist() == ANSWERS * 2


def test_a_fault_is_reported_in_the_row_where_it_stands(read):
    with pytest.raises(jsv.SurveyError, match="'Q2', row 16, holds 'x'"):
        read([*HEADERS["Qualtrics"][0], *ANSWERS, [1, "a", "x"]])


@pytest.mark.parametrize(
    "first", [[99, "Response", 30], ["", "Some other town", ""], ["", "Why do you ask?", 30]]
)
def test_an_odd_first_respondent_stays(read, first):
    assert len(read([["id", "town", "age"], first, *ANSWERS])) == 13


def test_header_settles_a_doubt_about_the_second_row(read):
    rows = [["id", "town", "age"], ["no.", "", "years"], *ANSWERS]
    with pytest.warns(jsv.SurveyWarning, match=r"Row 2 holds 'no.' and 'years'.*\[1, 2\]"):
        assert len(read(rows)) == 12
    assert read(rows, header=[1, 2]).attrs["column_labels"] == {"id": "no.", "age": "years"}
    assert len(read(rows, header=[1], text=["id", "age"])) == 13


@pytest.mark.parametrize("form", ["csv", "semicolons", "xlsx"])
@pytest.mark.parametrize(
    ("cells", "warns"),
    [
        ("1/2/1,3/3/2,5/1/4", True),
        ("1/2/3/3,1/2,1", True),
        ("1/2/10/1,10", True),
        ("101/205/310/101,205", True),
        ("101/205/310/101 205", True),
        ("01/02/03/01,03", True),
        ("1001/1002/1001,1002", True),
        ("1/2/3/1,3/1,2,3", False),
        ("1/2/3/1/2/3/1/2/3/1/2/1;3", False),
        ("1/2/1 3/2 3", False),
        ("1/2/1, 3", False),
        ("1,/2,/1,3,", False),
    ],
)
def test_lists_of_codes_stay_labels(read, form, cells, warns):
    rows = [["id", "q"], *enumerate(cells.split("/"))]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert read(rows, form)["q"].tolist() == cells.split("/")
    assert ["Column 'q'" in str(x.message) for x in caught] == [True] * warns


def test_other_columns_and_decimal_settle_a_list(read):
    rows = [["w", "q"], [0.5, "1"], [1.5, "3"], [2.5, "1,3"]]
    assert read(rows)["q"].tolist() == ["1", "3", "1,3"]
    assert read(rows, columns="q", decimal=",")["q"].tolist() == [1, 3, 1.3]
    with pytest.warns(jsv.SurveyWarning, match="'1,3', which is read as a number"):
        read([["id", "q"], [1, "1,3"], [2, "2,4"]])


@pytest.mark.parametrize("cells", ["1 1,3 2 2,2", "1 1,5 2 2,5 3,5 5", "1,65 1,8 1,72", "1,0 2,5"])
def test_decimal_commas_stay_numbers(read, cells):
    found = read([["id", "q"], *enumerate(cells.split())], "semicolons")
    assert found["q"].tolist() == [float(x.replace(",", ".")) for x in cells.split()]
