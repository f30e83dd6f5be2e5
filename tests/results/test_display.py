"""Tables in a terminal and a notebook, value labels, NCHS flags and the progress bar."""

import time

import numpy as np
import pandas as pd
import pytest
from samples import made_up, survey
from scipy import stats

import jaxsurvey as jsv
from jaxsurvey.results import nchs
from jaxsurvey.results.intervals import Summary
from jaxsurvey.results.text import Display
from jaxsurvey.runtime import progress

HOSTILE = {"a": "<b>[red]", "b": "$10,000-$20,000", "c": "\x1b[2J\u202e\n"}


def test_text_from_the_data_stays_text():
    result = survey(made_up().replace({"g": HOSTILE})).mean("y", by="g")
    text, page = repr(result), result._repr_html_()
    assert all(part in text for part in ("<b>[red]", "$10,000-$20,000", r"\x1b[2J\u202e\n"))
    assert all(line.isprintable() for line in (text + page).split("\n"))
    assert "&lt;b&gt;[red]" in page
    assert "<b>" not in page
    assert "$10" not in page
    assert page.count("<tr>") == 4


def test_wide_characters_line_up():
    lines = Display("T", {"city": ["東京", "Oslo"], "n": ["1", "22"]}, 1).to_text().split("\n")
    assert lines[2:] == ["city   n", "--------", "東京   1", "Oslo  22"]


def test_labels_are_shown_and_the_codes_stay_numbers():
    data = made_up().astype({"event": float})
    data.attrs["value_labels"] = {"event": {0: "No", 1.0: "Yes"}, "responded": {1: "In"}}
    result = survey(data).proportion("event", by="responded")
    shown = result.to_frame(labels=True)
    assert shown["responded"].tolist() == ["0", "0", "In (1)", "In (1)"]
    assert shown["term"].tolist() == ["event=No (0)", "event=Yes (1)"] * 2
    assert "In (1)     event=Yes (1)" in repr(result)
    assert result.to_frame()["responded"].tolist() == [0, 0, 1, 1]
    assert survey(data).mean("event").value == pytest.approx(np.average(data.event, weights=data.w))


def test_a_transformation_of_each_estimate_alone_keeps_the_names():
    means = survey().mean("y", by="g")
    doubled = means.transform(lambda v: 2 * v).to_frame()
    assert doubled[["g", "term"]].to_numpy().tolist() == [["a", "y"], ["b", "y"], ["c", "y"]]
    assert means.transform(lambda v: v[::-1]).to_frame()["term"].tolist()[0] == "f[0]"


def test_whole_codes_in_a_formula_are_named_without_a_decimal_point():
    terms = survey().glm("y ~ C(grade) + x").to_frame()["term"]
    assert terms.tolist() == ["Intercept", "C(grade)[T.1]", "C(grade)[T.2]", "x"]


def test_a_test_shows_in_a_notebook():
    test = jsv.Test("<i>", [2.0], [[1, 8]], [0.2], {"sex": pd.Series([1])}, {"sex": {1: "Male"}})
    assert "&lt;i&gt;" in test._repr_html_()
    assert "Male (1)" in repr(test)


@pytest.mark.parametrize(
    ("p", "effective", "n", "df", "flag"),
    [
        (0.5, 400, 500, 20, "reliable"),
        (0.0, 29, 29, 20, "suppress"),  # n
        (0.5, 29, 500, 20, "suppress"),  # the effective size
        (0.5, 40, 40, 39, "suppress"),  # a width of 0.32
        (0.5, 50, 50, 49, "reliable"),  # a width of 0.29
        (0.05, 100, 100, 99, "suppress"),  # a width of 0.096, twice the share
        (0.005, 1000, 1000, 999, "reliable"),  # as wide for its size, but under 0.05
        (0.95, 100, 100, 99, "complement"),
        (0.5, 400, 500, 7, "review"),
        (0.0, 200, 200, 20, "review"),
        (0.0, 40, 40, 20, "suppress"),
        (1.0, 40, 40, 20, "review"),
        (0.5, 400, 500, 0, "suppress"),  # no interval
    ],
)
def test_nchs_rules(p, effective, n, df, flag):
    found = Summary(*np.array([[p], [np.sqrt(p * (1 - p) / effective)], [df], [n]]))
    assert nchs.flags(found) == [flag]


def test_nchs_brings_its_own_interval_and_leaves_the_estimate_alone():
    plain = survey().proportion("event", by="responded")
    row = plain.nchs().to_frame().iloc[-1]
    p, t = row["estimate"], stats.t.ppf(0.975, [row["n"] - 1, row["df"]])
    size = min(row["n"], p * (1 - p) / row["se"] ** 2 * (t[0] / t[1]) ** 2)
    assert row["ci_low"] == pytest.approx(stats.beta.ppf(0.025, size * p, size * (1 - p) + 1))
    assert "nchs_flag" in repr(plain.nchs())
    assert "nchs_flag" not in plain.to_frame()
    with pytest.raises(jsv.SurveyError, match="for proportions"):
        survey().mean("y").nchs()


@pytest.mark.parametrize(
    ("wanted", "patience", "shown"), [(True, 0, True), (True, 60, False), (None, 0, False)]
)
def test_the_bar_is_for_long_work_and_is_wiped(monkeypatch, capsys, wanted, patience, shown):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(progress, "_TICK", 0.005)
    seen = ""
    with jsv.options(progress=wanted), pytest.raises(KeyboardInterrupt):
        for item in progress.tracked(range(4), "Replicates"):
            if item == 2:
                deadline = time.monotonic() + (20 if shown else 0.1)
                while "50%" not in seen and time.monotonic() < deadline:
                    time.sleep(0.01)
                    seen += capsys.readouterr().err
                raise KeyboardInterrupt
    out, rest = capsys.readouterr()
    assert not out
    assert ("Replicates |" in seen and rest.endswith(" \r")) if shown else not seen + rest
