"""CSV files as people save them."""

import numpy as np
import pandas as pd
import pytest

import jaxsurvey as jsv

CLEAN = """\
id,w,income,town
007,1520.5,41250,Zürich
7,980.25,,None
12,12040.125,-310,"Aix, sud"
13,1100,1250000,
"""
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "7", "12", "13"],
        "w": [1520.5, 980.25, 12040.125, 1100],
        "income": [41250, np.nan, -310, 1250000],
        "town": ["Zürich", "None", "Aix, sud", None],
    }
)
GERMAN = """\
id;w;income;town
007;1.520,5;41.250;Zürich
7;980,25;.;None
12;12.040,125;-310;Aix, sud
13;1.100;1.250.000;NA
"""
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "German": GERMAN,
    "French": GERMAN.replace(";.;", ";;").replace(".", "\u202f"),
    "tabs": GERMAN.replace(";", "\t"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("41250", '"41,250"').replace("1250000", '"1,250,000"'),
    "title": "Household survey, 2024\n\n" + CLEAN,
    "padded title": "Household survey,,,\nSource:,ours,,\n,,,\n" + CLEAN,
    "title as wide as the table": "Survey, wave 2, all towns, final\n\n" + CLEAN,
    "title wider than the table": "a, b, c, d, e, f, g, h, i\n\n" + CLEAN,
    "comments": "# made by, for, with, at\n" + CLEAN,
    "notes below": CLEAN + "\nSource: ours\nAll rights reserved\n",
    "padded notes below": CLEAN + ",,,\nSource: ours,,,\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "delimiter after the rows alone": CLEAN.replace("\n", ",\n").replace("town,", "town"),
    "spaces": CLEAN.replace(",", " , ").replace("Aix ,  sud", "Aix, sud").replace("\n", " \n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "special missing value": CLEAN.replace("980.25,,", "980.25,.a,"),
}


@pytest.fixture
def read(tmp_path):
    def from_text(content, **arguments):
        file = tmp_path / "survey.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return jsv.read(file, **arguments)

    return from_text


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_table(read, way):
    pd.testing.assert_frame_equal(read(SAVED[way]), EXPECTED, check_exact=True)
    pd.testing.assert_frame_equal(read(SAVED[way], columns="income"), EXPECTED[["income"]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n\n3,x\n5,6\n", "Column 'b', row 4, holds 'x'"),
        ("Title\na;b\n1;1.234\n2;5.678\n", "Column 'b', row 3, holds '1.234'.*`decimal`"),
        ("a\tb\n1\t1,234\n2\t5,678\n", "Column 'b', row 2, holds '1,234'.*`decimal`"),
        ("a\tb\n1\t950\n2\t5.678\n", "Column 'b', row 3, holds '5.678'.*`decimal`"),
        ("a;b\n1;1,5\n2;2.5\n", "Column 'b', row [23], holds"),
        ('a,b\n0.5,"2,2"\n1.5,3\n', "Column 'b', row 2, holds '2,2'.*list of codes"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Row 4 has 2 cells.*cut off"),
        ("a,b\n1,x\n2,y,z\n3,x\n", "Row 3 has 3 cells"),
        ("a,b\n1,x\n\n2\n3,x\n", "Row 4 has 1 cell"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Row 3 opens a quote"),
        ('a,b\n1,"x\n2,"y\n3,z\n', "Row 2 opens a quote"),
        ('a,b\n1,x\n2,"cut o', "Row 3 opens a quote"),
        ("1,2.5,x\n2,3.5,y\n", "Row 1 holds numbers"),
        ("a,a\n1,2\n", "More than one column is named 'a'"),
        ("a,b\n", "no rows of data"),
        ("", "empty"),
        ("a,b\n1,2\n3,\0\0\0", "zero byte near line 3"),
        (CLEAN.encode("utf-16")[:-1], "not utf-16 text.*cut off"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
)
def test_a_doubt_is_an_error_that_names_its_place(read, content, message):
    with pytest.raises(jsv.SurveyError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n1,"1,234"\n', "row 2, holds '1,234'.*thousands"),
        ("a\tb\n1\t1.234\n", "row 2, holds '1.234'.*decimal mark"),
        ("a,b\n1,North\n2,NORTH\n", "row 3, holds 'NORTH'"),
        ("town,n\nAix,2\nPau,3\nTotal,5\n", "Row 4 begins with 'Total'"),
        (
            "a,b\n1,Москва\n2,Нижний Новгород и его область\n".encode("cp1251"),
            "in cp1251.*'Москва'",
        ),
        ("a,b\n1,Łódź\n2,Wrocław\n".encode("cp1250"), "code page is a guess"),
        ("a,b\n1,BW\n2,NA\n3,ZA\n", "'b', row 3, holds 'NA'.*`literal`"),
    ],
)
def test_a_likely_reading_comes_with_a_warning(read, content, message):
    with pytest.warns(jsv.SurveyWarning, match=message):
        read(content)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"missing": "-310,7"}, "'-310,7' as one code.*'income' keeps"),
        ({"missing": {"income": "<0"}}, "'<0' as one code"),
        ({"missing": {"income": "41000-42000"}}, "'41000-42000' as one code"),
        ({"missing": ["none"]}, "keeps 'None'"),
        ({"encoding": "latin-1"}, "seems to be in UTF-8.*'ZÃ¼rich'"),
        ({"delimiter": ";"}, "one column.*separated by ','"),
    ],
)
def test_an_argument_that_misses_its_aim_warns(read, arguments, message):
    with pytest.warns(jsv.SurveyWarning, match=message):
        read(CLEAN, **arguments)


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_row_in_another_encoding_does_not_garble_the_rest(read, mark):
    with pytest.warns(jsv.SurveyWarning, match="but for 1 piece of text.*'Genève'"):
        found = read(mark + "a,b\n1,Zürich\n2,Łódź\n".encode() + "3,Genève\n".encode("cp1252"))
    assert found.to_dict("list") == {"a": [1, 2, 3], "b": ["Zürich", "Łódź", "Genève"]}


@pytest.mark.parametrize(
    ("content", "arguments", "expected"),
    [
        ("a;b\n1;1.234\n", {"decimal": ","}, [1234]),
        ("a;b\n1;1.234\n", {"decimal": "."}, [1.234]),
        ("a;b\n0,5;1.234\n", {"columns": "b"}, [1234]),
        ("a,b\n1,2\n3,x\n5,6\n", {"text": "B"}, ["2", "x", "6"]),
        ("a,b\n1,2\n3,x\n5,99\n", {"missing": ["x", 99]}, [2, np.nan, np.nan]),
        ("a,b\n9,9.0\n1,2\n", {"missing": {"B ": 9}}, [np.nan, 2]),
        ("a,b\n9,9\n1,2\n", {"missing": {"a": [9]}}, [9, 2]),
        ("a,b\n1,007\n2,7\n3,08\n", {"missing": [7]}, [None, None, "08"]),
        ("a,b\n1,-09\n2,09\n3,08\n", {"missing": {"b": ["-9", "9"]}}, [None, None, "08"]),
        ("a,b\n1,007\n2,7\n3,08\n", {"missing": ["007"]}, [None, "7", "08"]),
        ("a,b\n1,09.0\n2,x\n", {"missing": [9], "text": "b"}, [None, "x"]),
        ("a,b\n1,TRUE\n2,-9\n", {"missing": [-9]}, pd.array([True, None])),
        ("b,B\n9,9\n1,2\n", {"missing": {"B": [9]}, "text": "B"}, [9, 1]),
        ("a,b\n1,NA\n2,ZA\n3,\n4,.\n", {"literal": "B"}, ["NA", "ZA", None, "."]),
        ("a,b\n1,NA\n2,1\n3,9\n", {"literal": "b", "missing": ["NA", 9]}, ["NA", "1", None]),
        ("a,b\n1,NA\n2,ZA\n", {"missing": {"b": "NA"}}, [None, "ZA"]),
        ("a,b\n1,NA\n2,YES\n3,NO\n", {}, [None, "YES", "NO"]),
        ("a\tb\n1\t2\n", {"delimiter": r"\t"}, [2]),
        ("a,b\n1,x\n2,y\na,b\n3,x\n", {}, ["x", "y", "x"]),
        ("a,b\na,b\n,b\na,b\n", {}, ["b", "b", "b"]),
        ("a,b\n1,Łódź\n".encode("cp1250"), {"encoding": "cp1250"}, ["Łódź"]),
        ("a b\n1 2\n", {"delimiter": " "}, [2]),
        ("x,y\na,b\np,q\n", {"header": 2}, ["q"]),
        ("a,b\n1,0\n2,1\n3,2\n4,3+\n5,3+\n", {}, ["0", "1", "2", "3+", "3+"]),
        ("a,b\n1,null\n2,N/A\n3,nan\n4,x\n", {}, ["null", "N/A", "nan", "x"]),
        ("a,b\n1,TRUE\n2,false\n", {}, [True, False]),
        ("a,b\n1,9007199254740993\n", {}, [9007199254740993]),
        ("a,b\n1,9007199254740993\n2,\n", {}, ["9007199254740993", None]),
        ("a,b\n1,0x1F\n", {}, ["0x1F"]),
        ("a,b\n1,0.30000000000000004\n2,−1e-3\n", {}, [0.1 + 0.2, -0.001]),
        ('a,b\n1,"two\nlines"\n2,5" nail\n', {}, ["two\nlines", '5" nail']),
        ("Wave 2; final\n\na|b\nyes|x; y\n", {}, ["x; y"]),
        ('Wave 2, final\n\na\tb\n"a ""b"""\t"c ""d"""\n', {}, ['c "d"']),
        ("b\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("b\n1\n\n3\n", {}, [1, np.nan, 3]),
        (",b\n0,5\n1,6\n", {}, [5, 6]),
        ("a,b,c\n1,2,3\n,,4\n,,\n", {"columns": "b"}, [2, np.nan]),
    ],
)
def test_a_column_holds(read, content, arguments, expected):
    found = read(content, **arguments)["b"]
    pd.testing.assert_series_equal(found, pd.Series(expected, name="b"), check_exact=True)


def test_names_match_in_any_case_and_come_back_as_asked(read):
    found = read(CLEAN.replace("id,w,income", "id, W ,Net  Income"), columns=["net income", "w"])
    assert list(found) == ["net income", "w"]
    assert found["w"].tolist() == EXPECTED["w"].tolist()


def test_a_fault_in_another_column_is_not_met(read):
    assert read("a,b\n1,2\n3,x\n5,6\n", columns="a")["a"].tolist() == [1, 3, 5]


def test_a_fault_far_below_the_first_rows_is_found(read):
    with pytest.raises(jsv.SurveyError, match="Column 'b', row 1002, holds '1O'"):
        read("a,b\n" + "1,2.5\n" * 1000 + "1,1O\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": "incme"}, "Did you mean 'income'"),
        ({"columns": ["w", "W"]}, "one column"),
        ({"columns": []}, "names no column"),
        ({"missing": {"nothing": [9]}}, "no column 'nothing'"),
        ({"missing": [[9]]}, "`missing` takes"),
        ({"encoding": "hex"}, "`encoding` must"),
        ({"delimiter": ";;"}, "`delimiter` must"),
        ({"decimal": ";"}, "`decimal` must"),
        ({"header": 40}, "row 40, which is empty"),
        ({"sheet": "one"}, "`sheet` goes with"),
        ({"sheet": True}, "`sheet` must"),
        ({"missing": True}, "`missing` takes"),
        ({"header": [1, 3]}, "follow each other"),
        ({"columns": "w, income"}, r"give a list: \['w', 'income'\]"),
        ({"literal": "twon"}, "Did you mean 'town'"),
        ({"decimal": ","}, "'1520.5', which is no number with the decimal mark ','"),
    ],
)
def test_bad_arguments(read, arguments, message):
    with pytest.raises(jsv.SurveyError, match=message):
        read(CLEAN, **arguments)
