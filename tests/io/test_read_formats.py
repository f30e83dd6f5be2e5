"""Workbooks, statistical packages' files, Parquet and archives."""

import copy
import gzip
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

import jaxsurvey as jsv

TABLE = pd.DataFrame(
    {"w": [0.0, 1.5, 2.25] * 40, "sex": [1.0, 2.0, np.nan] * 40, "id": ["007", "7", None] * 40}
)
LABELS = {"sex": {1: "Male", 2: "Female"}}
CSV = TABLE.to_csv(index=False).encode()


def save(file):
    filled = TABLE.fillna({"id": ""})
    match file.suffix:
        case ".dta":
            pyreadstat.write_dta(filled, file, variable_value_labels=LABELS)
        case ".sav":
            pyreadstat.write_sav(filled, file, variable_value_labels=LABELS)
        case ".xpt":
            pyreadstat.write_xport(filled, file, file_format_version=5)
        case ".parquet":
            TABLE.set_axis(TABLE.index[::-1].tolist()).to_parquet(file)
        case ".xlsx":
            TABLE.to_excel(file, index=False, startrow=2, startcol=1, engine="xlsxwriter")
        case ".gz":
            file.write_bytes(gzip.compress(CSV))
        case ".zip":
            archive(file, {"data/a.csv": CSV, "README.pdf": b"%PDF-", "__MACOSX/._a.csv": b"\0"})
    return file


def archive(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file


def workbook(file, **sheets):
    with xlsxwriter.Workbook(file) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return file


SUFFIXES = [".dta", ".sav", ".xpt", ".parquet", ".xlsx", ".csv.gz", ".zip"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_the_table(tmp_path, suffix):
    file = save(tmp_path / f"a{suffix}")
    pd.testing.assert_frame_equal(jsv.read(file), TABLE, check_exact=True)
    part = jsv.read(file, columns=["SEX", "w"], missing={"sex": [2]})
    assert list(part) == ["SEX", "w"]
    assert part["SEX"].isna().sum() == 80
    as_text = jsv.read(file, text="sex", missing={"id": 7})
    assert as_text["sex"].str[0].fillna("gap").tolist()[:3] == ["1", "2", "gap"]
    assert as_text["id"].isna().all()
    if suffix in (".dta", ".sav"):
        assert part.attrs["value_labels"] == {"SEX": LABELS["sex"]}
        assert as_text.attrs["value_labels"] == {"sex": {"1": "Male", "2": "Female"}}
        assert jsv.read(file, missing="Female")["sex"].isna().sum() == 80


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_cut_off_file_is_refused(tmp_path, suffix, share):
    file = save(tmp_path / f"a{suffix}")
    content = file.read_bytes()
    file.write_bytes(content[: int(share * len(content))])
    with pytest.raises(jsv.SurveyError, match=r"cut.off"):
        jsv.read(file)


def test_a_transport_file_cut_at_a_record_is_refused(tmp_path):
    file = save(tmp_path / "a.xpt")
    file.write_bytes(file.read_bytes()[:-160])
    with pytest.raises(jsv.SurveyError, match="middle of a row"):
        jsv.read(file)


def test_a_mislabelled_file_is_named_for_what_it_is(tmp_path):
    with pytest.raises(jsv.SurveyError, match=r"says SPSS, but its content is Stata.*\.dta"):
        jsv.read(save(tmp_path / "a.dta").rename(tmp_path / "a.sav"))
    (tmp_path / "b.xlsx").write_bytes(CSV)
    with pytest.raises(jsv.SurveyError, match=r"says xlsx, but its content is not.*\.csv"):
        jsv.read(tmp_path / "b.xlsx")
    assert len(jsv.read((tmp_path / "a.sav").rename(tmp_path / "download"))) == 120


@pytest.mark.parametrize(
    ("name", "content", "what"),
    [
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", r"\.xls workbook"),
        ("a.rds", gzip.compress(b"X\n\0\0\0\3\0\4"), r"R data file \(\.rds\)"),
        ("a.RData", gzip.compress(b"RDX3\nX\n"), "R workspace"),
        ("a.sas7bcat", bytes(12) + b"\xc2\xea\x81\x63", "SAS catalog"),
        ("a.xpt", b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        ("a.sav", b"\x1c" + bytes(7) + b"ENCRYPTEDSAV", "password"),
        ("a.dta", b"<stata_dta><header><release>120</release>", "format 120"),
        ("a.json", b'[{"a": 1, "b": 2},\n{"a": 3, "b": 4}]', "JSON"),
        ("a.7z", b"7z\xbc\xaf\x27\x1c", "7z"),
        ("a.ods", {"content.xml": b"<x/>"}, "OpenDocument"),
        ("a.xlsb", {"xl/workbook.bin": b"\0"}, "xlsb"),
        ("a.por", pyreadstat.write_por, "SPSS portable"),
        ("a.feather", pd.DataFrame.to_feather, "Feather"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_and_not_called_damaged(tmp_path, name, content, what):
    file = tmp_path / name
    if callable(content):
        content(pd.DataFrame({"X": [1.0]}), str(file))
    elif isinstance(content, dict):
        archive(file, content)
    else:
        file.write_bytes(content)
    with pytest.raises(jsv.SurveyError, match=f"^(?!.*(is|be a) damaged).*'\\. It .*{what}"):
        jsv.read(file)


def test_an_archive_with_a_password_is_not_called_damaged(tmp_path):
    content = bytearray(save(tmp_path / "a.zip").read_bytes())
    content[content.index(b"PK\1\2") + 8] |= 1
    (tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(jsv.SurveyError, match=r"has a password\. Unpack it first\.$"):
        jsv.read(tmp_path / "a.zip")


def test_an_argument_that_the_format_cannot_use_warns(tmp_path):
    with pytest.warns(jsv.SurveyWarning, match="no use for `decimal` and `header`"):
        jsv.read(save(tmp_path / "a.dta"), header=2, decimal=",")


@pytest.mark.parametrize("path", ["absent.csv", ".", 3])
def test_no_file(path):
    with pytest.raises(jsv.SurveyError, match=r"no file|name of a file"):
        jsv.read(path)


def test_spss_user_missing_codes_are_gaps(tmp_path):
    frame, file = pd.DataFrame({"x": [1.0, 77, 88, 99, 5]}), tmp_path / "a.sav"
    pyreadstat.write_sav(frame, file, missing_ranges={"x": [{"lo": 77, "hi": 88}, 99]})
    np.testing.assert_array_equal(jsv.read(file)["x"], [1, np.nan, np.nan, np.nan, 5])
    kept = jsv.read(file, user_missing=True, missing=88)
    np.testing.assert_array_equal(kept["x"], [1, 77, np.nan, 99, 5])


def test_labels_are_copied_by_the_column_and_pickled_as_plain_dicts(tmp_path):
    class Label(str):
        def __deepcopy__(self, memo):
            raise AssertionError("Copying label by label makes pandas slow on a wide file.")

    file = tmp_path / "a.sav"
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0]}), file, variable_value_labels={"x": {1: "Yes"}})
    frame = jsv.read(file)
    assert b"jaxsurvey" not in pickle.dumps(frame)
    frame.attrs["value_labels"]["x"][2] = Label("No")
    copy.deepcopy(frame.attrs)["value_labels"]["x"][1] = "Changed"
    assert frame.attrs["value_labels"] == {"x": {1: "Yes", 2: "No"}}


def test_codes_for_every_column_that_lie_among_answers_get_a_warning(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("age,scale,decile\n76,6,1\n77,7,77\n78,8,10\n40,9,8\n")
    with pytest.warns(jsv.SurveyWarning, match=r"of 'age' \(77\) and 'scale' \(7\)\. Any"):
        assert jsv.read(file, missing=[7, 8, 77]).isna().sum().tolist() == [1, 2, 2]
    assert jsv.read(file, missing={"age": 77})["age"].isna().sum() == 1


def test_stata_special_missing_values_are_gaps(tmp_path):
    frame, file = pd.DataFrame({"x": [1, "a", 2, "z"]}, dtype=object), tmp_path / "a.dta"
    labels = {"x": {1: "Yes", "a": "Refused"}}
    pyreadstat.write_dta(
        frame, file, missing_user_values={"x": ["a", "z"]}, variable_value_labels=labels
    )
    found = jsv.read(file)
    np.testing.assert_array_equal(found["x"].to_numpy(), [1, np.nan, 2, np.nan])
    assert found.attrs["value_labels"] == {"x": {1: "Yes"}}


def test_sas_special_missing_values_are_gaps_and_old_text_is_decoded(tmp_path):
    file = tmp_path / "a.xpt"
    frame = pd.DataFrame({"x": [np.nan, 0, 3], "town": ["Zurich"] * 3})
    pyreadstat.write_xport(frame, file, file_format_version=5)
    head, rows = file.read_bytes().rsplit(b"HEADER RECORD", 1)
    assert b"." + bytes(7) in rows
    rows = rows.replace(b"." + bytes(7), b"A" + bytes(7)).replace(b"Zu", b"Z\xfc")
    file.write_bytes(head + b"HEADER RECORD" + rows)
    found = jsv.read(file)
    np.testing.assert_array_equal(found["x"], [np.nan, 0, 3])
    assert found["town"][0] == "Zürich"


def test_labels_outlast_a_parquet_file_from_pandas(tmp_path):
    jsv.read(save(tmp_path / "a.dta")).to_parquet(tmp_path / "a.parquet")
    assert jsv.Survey(jsv.read(tmp_path / "a.parquet"))._chain.table.data.value_labels == LABELS


def test_sheets(tmp_path):
    first, second = [["Title"], [" A ", "b"], [1, "2,5"], [2, 3]], [["c", "d"], [5, 6]]
    file = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], wave1=first, wave2=second)
    with pytest.warns(jsv.SurveyWarning, match="'wave1' was read, and not 'wave2'"):
        assert jsv.read(file).to_dict("list") == {"A": [1, 2], "b": [2.5, 3]}
    assert list(jsv.read(file, sheet="Wave2")) == list(jsv.read(file, sheet=2)) == ["c", "d"]
    with pytest.raises(jsv.SurveyError, match=r"no sheet 'x'.*'wave1'"):
        jsv.read(file, sheet="x")
    packed = archive(tmp_path / "a.zip", {"a.xlsx": file.read_bytes()})
    for sheet in ("wave2", "a.xlsx/wave2", "2"):
        assert list(jsv.read(packed, sheet=sheet)) == ["c", "d"]


@pytest.mark.parametrize("display", ["[h]:mm:ss", "h:mm"])
def test_a_sheets_durations_do_not_wrap(tmp_path, display):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["id", 1, 2, 3, 4])
        sheet.write(0, 1, "worked")
        sheet.write_column(1, 1, [0.5, None, 1, 70.25], book.add_format({"num_format": display}))
    hours = jsv.read(tmp_path / "a.xlsx")["worked"].dt.total_seconds() / 3600
    np.testing.assert_array_equal(hours, [12, np.nan, 24, 1686])


@pytest.mark.parametrize(
    ("cell", "message"), [("six", "row 4, holds 'six'"), ("1.234", "row 4, holds '1.234'")]
)
def test_text_among_a_sheets_numbers(tmp_path, cell, message):
    rows = [["a", "b"], [0.5, 4], [1.5, 5], [2.5, cell]]
    with pytest.raises(jsv.SurveyError, match=f"Column 'b', {message}"):
        jsv.read(workbook(tmp_path / "a.xlsx", data=rows))


def test_merged_cells_and_failed_formulas(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["stratum", "y"])
        sheet.merge_range("A2:A3", "north")
        sheet.write_formula("B2", "=1+1", None, 2)
        sheet.write_formula("B3", "=1/0", None, "#DIV/0!")
    with pytest.warns(jsv.SurveyWarning, match="B3 holds '#DIV/0!'"):
        found = jsv.read(tmp_path / "a.xlsx")
    assert found["stratum"].tolist() == ["north", "north"]
    np.testing.assert_array_equal(found["y"], [2, np.nan])


def test_a_file_in_an_archive_is_chosen_by_name(tmp_path):
    stata = save(tmp_path / "b.dta").read_bytes()
    file = archive(tmp_path / "a.zip", {"../a.csv": b"x\n1\n", "b.dta": stata})
    with pytest.raises(jsv.SurveyError, match=r"holds '../a.csv' and 'b.dta'.*`sheet`"):
        jsv.read(file)
    assert jsv.read(file, sheet="a.csv")["x"].tolist() == [1]
    assert jsv.read(file, sheet="b.dta").attrs["value_labels"] == LABELS


def test_a_codebook_is_not_taken_for_the_data_in_silence(tmp_path):
    file = archive(tmp_path / "a.zip", {"codebook.csv": CSV, "wave1.dat": CSV * 50})
    with pytest.warns(jsv.SurveyWarning, match=r"'codebook.csv' was read, and not 'wave1.dat'"):
        jsv.read(file)


@pytest.mark.parametrize("suffix", [".csv.gz", ".zip", ".xlsx"])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, suffix):
    file = save(tmp_path / f"a{suffix}")
    monkeypatch.setenv("JAXSURVEY_MAX_UNPACKED_BYTES", "1e3")
    with pytest.raises(jsv.SurveyError, match=r"limit is 1,000.*JAXSURVEY_MAX_UNPACKED_BYTES"):
        jsv.read(file)
    monkeypatch.setenv("JAXSURVEY_MAX_UNPACKED_BYTES", "plenty")
    with pytest.raises(jsv.SurveyError, match="must be a number"):
        jsv.read(file)


def test_a_gzip_bomb_is_refused_long_before_its_end(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0" * 2**22) * 2000)
    with pytest.raises(jsv.SurveyError, match="JAXSURVEY_MAX_UNPACK_RATIO"):
        jsv.read(tmp_path / "a.csv.gz")


def test_a_cell_in_the_far_corner_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        sheet.write("XFD1048576", 1)
    with pytest.raises(jsv.SurveyError, match="JAXSURVEY_MAX_SHEET_CELLS"):
        jsv.read(tmp_path / "a.xlsx")


def test_importing_loads_no_file_terminal_or_plot_library():
    late = {"matplotlib", "rich", "pyreadstat", "xlsxwriter", "python_calamine", "pyarrow.csv"}
    code = f"import sys, jaxsurvey.cli.running; print(sys.modules.keys() & {late})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
