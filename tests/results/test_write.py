"""Results in files. Text from the data stays text in each format."""

import csv
import html
import re
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from python_calamine import CalamineWorkbook
from samples import made_up, survey

import jaxsurvey as jsv
from jaxsurvey.results.text import text_of

LABELS = ["=1+1", "<r>a & b | *c*</r>", "[≥ 5% é_#{}$^~\\"]


@pytest.fixture(scope="module")
def odd():
    data = made_up().replace({"g": dict(zip("abc", LABELS, strict=True))})
    data.attrs["column_labels"] = {"g": "@SUM(A1) <i>"}
    return survey(data)


@pytest.fixture(
    scope="module",
    params=[
        lambda s: s.mean("y", by="g"),
        lambda s: s.chisq("sex", "event", by="g"),
        lambda s: s.crosstab("sex", "g"),
        lambda s: s.describe(["y_gaps", "g"], by="g"),
    ],
    ids=["estimate", "test", "crosstab", "first table"],
)
def result(request, odd):
    return request.param(odd)


def written(result, path):
    result.write(path)
    text = path.read_text(encoding="utf-8-sig")
    assert "Variance by linearization." in text
    return text


def test_csv_has_every_digit_and_no_formula(result, tmp_path):
    rows = list(csv.reader(written(result, tmp_path / "t.csv").splitlines()))
    assert not [cell for row in rows for cell in row if cell.startswith(("=", "@"))]
    assert all(any(label in cell for row in rows for cell in row) for label in LABELS)
    numbers = result.to_frame().select_dtypes("number")
    assert_allclose(pd.read_csv(tmp_path / "t.csv")[list(numbers)], numbers, rtol=1e-14)


def test_a_workbook_has_text_and_whole_numbers(result, tmp_path):
    result.write(tmp_path / "t.xlsx")
    rows = CalamineWorkbook.from_path(tmp_path / "t.xlsx").get_sheet_by_index(0).to_python()
    cells = [cell for row in rows for cell in row]
    assert {*LABELS, "Variance by linearization."} <= set(cells)
    with zipfile.ZipFile(tmp_path / "t.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
    frame = result.to_frame()
    first = frame["se" if "se" in frame else "statistic"][0]
    assert any(x in (pytest.approx(first, 1e-12), pytest.approx(100 * first, 1e-12)) for x in cells)


def test_a_word_table_has_the_printed_cells_as_text(result, tmp_path):
    docx = pytest.importorskip("docx")
    result.write(tmp_path / "t.docx")
    document, paper = docx.Document(tmp_path / "t.docx"), result._paper()
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    body = [list(map(text_of, row)) for row in paper.rows]
    assert rows[-len(body) :] == body
    assert set(LABELS) <= {cell for row in rows for cell in row}
    assert "Variance by linearization." in [line.text for line in document.paragraphs]


def test_word_without_its_extra_says_the_way_on(odd, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(jsv.SurveyError, match=r"jaxsurvey\[word\].*\.html"):
        odd.mean("y", by="g").write(tmp_path / "t.docx")


def test_html_shows_markup_as_text(result, tmp_path):
    page = written(result, tmp_path / "t.html")
    assert not {"r", "i"} & set(re.findall(r"<(\w+)", page))
    assert all(label in html.unescape(re.sub("<[^>]*>", "", page)) for label in LABELS)


def test_markdown_keeps_its_columns(result, tmp_path):
    text = written(result, tmp_path / "t.md")
    lines = [line for line in text.splitlines() if line.startswith("|")]
    assert len({len(re.findall(r"(?<!\\)\|", line)) for line in lines}) == 1
    assert r"&lt;r&gt;a &amp; b \| \*c\*&lt;/r&gt;" in text


def test_latex_escapes_every_sign(result, tmp_path):
    text = written(result, tmp_path / "t.tex")
    assert r"[$\geq$ 5\% é\_\#\{\}\$\textasciicircum{}\textasciitilde{}\textbackslash{}" in re.sub(
        r"\\\\(?=\S)", " ", text
    )
    assert not re.search(r"^\[", text, re.MULTILINE)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_with_the_packages_that_it_names(odd, tmp_path):
    odd.describe(["y_gaps", "g"], by="g").write(tmp_path / "wide.tex")
    odd.mean(["x", "y", "z", "size"], by=["g", "sex", "event"]).write(tmp_path / "long.tex")
    tables = [(tmp_path / name).read_text(encoding="utf-8") for name in ("wide.tex", "long.tex")]
    assert "longtable" in tables[1]
    packages = re.findall(r"\\usepackage\S*\}", "\n".join(tables))
    paper = [r"\documentclass{article}\usepackage{lmodern}", *packages, r"\begin{document}"]
    (tmp_path / "paper.tex").write_text("\n".join([*paper, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    means = survey(made_up().replace({"g": {"a": "x" * 40_000}})).mean("y", by="g")
    (tmp_path / "t.xlsx").write_text("earlier")
    for name, message in [("t.xlsx", "too long"), ("t.odt", r"\.tex"), ("no/t.md", "no folder")]:
        with pytest.raises(jsv.SurveyError, match=message):
            means.write(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
