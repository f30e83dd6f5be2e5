"""Random tables in random layouts are read rightly, and random bytes never crash the reader."""

import csv
import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import jaxsurvey as jsv

FUZZ = settings(max_examples=120, deadline=None, derandomize=True, database=None)
WORDS = ["yes", "None", "São Tomé", "a, b", "x; y", 'say "no"', "p|q", "two\nlines", "3 or more"]
VALUES = {
    "whole": st.integers(-(10**7), 10**7),
    "amount": st.integers(-(10**8), 10**8).map(lambda cents: cents / 100),
    "label": st.sampled_from(WORDS),
}


@st.composite
def saved_tables(draw):
    """A table, and its bytes. The first two columns are full, as a design's are."""
    kinds = draw(st.lists(st.sampled_from(list(VALUES)), min_size=2, max_size=5))
    n = draw(st.integers(1, 6))
    table = {}
    for place, kind in enumerate(kinds):
        values = VALUES[kind] if place < 2 else VALUES[kind] | st.none()
        name = draw(st.sampled_from(["v{}", "Question {}", "net, in € {}"])).format(place)
        table[name] = draw(st.lists(values, min_size=n, max_size=n))
    delimiter = draw(st.sampled_from(",;\t|"))
    # Between commas, 1.000 is always one.
    styles = [",.", " ,", "'."] + [".,"] * (delimiter != ",")
    marks = str.maketrans(",.", draw(st.sampled_from(styles)))
    grouping, gap = draw(st.sampled_from(["", ","])), draw(st.sampled_from(["", "NA", "."]))

    def cell(value):
        if value is None or isinstance(value, str):
            return gap if value is None else value
        return format(value, grouping + (".2f" if isinstance(value, float) else "d")).translate(
            marks
        )

    margin = [""] * draw(st.integers(0, 1))
    rows = [list(table), *(list(map(cell, row)) for row in zip(*table.values(), strict=True))]
    rows = [margin + row + margin for row in rows]
    if draw(st.booleans()):
        rows.insert(draw(st.integers(1, n + 1)), [""] * len(rows[0]) * draw(st.integers(0, 1)))
    if title := draw(st.sampled_from(["", "Survey of 2024", "Wave 2; final, revised"])):
        rows = [[title] + [""] * (len(rows[0]) - 1) * draw(st.integers(0, 1)), [], *rows]
    text = io.StringIO()
    csv.writer(
        text, delimiter=delimiter, quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    ).writerows(rows)
    content = text.getvalue().replace("\r\n", draw(st.sampled_from(["\n", "\r\n", "\r"])))
    return table, content.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "survey.csv"


@FUZZ
@given(saved=saved_tables())
def test_a_table_is_read_rightly_or_its_numbers_are_called_ambiguous(file, saved):
    table, content = saved
    file.write_bytes(content)
    try:
        found = jsv.read(file)
    except (jsv.SurveyError, jsv.SurveyWarning) as doubt:
        assert "`decimal`" in str(doubt)
        return
    assert {x: [None if pd.isna(v) else v for v in found[x]] for x in found} == table


@FUZZ
@given(pieces=st.lists(st.sampled_from([*b',;\t"\n\r .-01a#\xe9\xff', "NA", "\n\n", "1,234"])))
def test_any_bytes_give_a_table_or_a_message_of_our_own(file, pieces):
    file.write_bytes(b"".join(x.encode() if isinstance(x, str) else bytes([x]) for x in pieces))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jsv.SurveyWarning)
        try:
            assert len(jsv.read(file))
        except jsv.SurveyError as error:
            assert "seems to be a damaged" not in str(error)
