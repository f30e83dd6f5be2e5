"""A public file with replicate weights, and the slips that its users make."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import made_up, survey
from scipy.linalg import hadamard

import jaxsurvey as jsv

DATA = made_up()
FAY = 1 + hadamard(128)[1:97, 1:].T[DATA.id % 127] / 2
RECS = DATA[["y", "g"]].assign(NWEIGHT=DATA.w)
RECS = RECS.join(pd.DataFrame(FAY * DATA[["w"]].values, columns=range(1, 97)).add_prefix("BRRWT"))


def test_inspect_gives_replicates_and_empty_columns_one_line_each(run):
    RECS.assign(year=2015, **dict.fromkeys("abcdef", np.nan)).to_csv("data.csv", index=False)
    _, out, _ = run("inspect data.csv --preset recs-2015")
    assert out.startswith("240 rows, 106 columns")
    assert re.findall(r"^BRRWT.{11}", out, re.MULTILINE) == ["BRRWT1 to BRRWT9"]
    assert "6 columns are empty: a, b, c, d, e and f." in out
    assert re.search(r"^year +2015 +1 ", out, re.MULTILINE)
    assert "PSU" not in out


def test_inspect_tells_replicates_from_the_weight(run):
    RECS.iloc[:, :40].to_csv("data.csv", index=False)
    _, out, _ = run("inspect data.csv")
    assert "--weights could be: NWEIGHT." in out
    assert r"--replicate-weights could be: 'BRRWT\d+'." in out


def test_a_public_file_without_its_design_gets_a_warning(run):
    RECS.to_csv("data.csv", index=False)
    assert (
        "weight of 1. The file's columns fit --preset recs-2015"
        in run("estimate data.csv --mean y")[2]
    )
    assert run("estimate data.csv --mean y --preset recs-2015")[2] == ""
    assert "mean 'recs-2015'" in run("estimate data.csv --mean y --preset RECS")[2]


@pytest.mark.parametrize("pattern", ["BRRWT", "^BRRWT", "brrwt*", "BRRWT1-BRRWT96"])
def test_the_pattern_that_was_meant_is_given(run, pattern):
    RECS.to_csv("data.csv", index=False)
    status, _, err = run(f"estimate data.csv --mean y --replicate-weights '{pattern}'")
    assert status == 2
    assert r"'BRRWT\d+' matches BRRWT1 and BRRWT96" in err


def test_a_report_with_relative_standard_errors(run):
    RECS.to_csv("data.csv", index=False)
    flags = "--preset recs-2015 --total y --extra cv --out table.md --title Spending"
    _, out, _ = run(f"estimate data.csv {flags} --format json")
    total, replicates = DATA.w @ DATA.y, (DATA.w * DATA.y) @ FAY
    assert json.loads(out)[0]["cv"] == pytest.approx(
        np.sqrt(((replicates - total) ** 2).sum() / 24) / total
    )
    assert re.match(r"\*\*Spending.*RSE", Path("table.md").read_text(), re.DOTALL)
    assert repr(jsv.Survey(RECS, preset="recs-2015")) == "Survey: 240 rows, 96 Fay (0.5) replicates"


def test_replicates_without_the_weight_ask_for_it():
    with pytest.warns(jsv.SurveyWarning, match="Name the full sample's weight"):
        jsv.Survey(RECS, replicate_weights=r"BRRWT\d+", replicate_type="fay", fay=0.5)


def test_imputed_rows_under_their_first_weights_get_a_warning(run):
    rows = survey().impute(jsv.FEFI("event_gaps", cells="g")).to_frame()
    with pytest.warns(jsv.SurveyWarning, match="count it once for each. Use '_weight'"):
        survey(rows)
    survey(rows.eval("w = w * _fraction / 2"))
    rows.to_csv("data.csv", index=False)
    assert "count it once for each" in run("estimate data.csv --weights w --mean y")[2]
    assert run("estimate data.csv --weights _weight --mean y")[2] == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cdf y", "--cdf goes with --at."),
        ("--survival y,event", "--survival goes with --at or --cox."),
        ("--poverty y --line 1 --relative 0.6", "--line does not go with --relative."),
        ("--glm y~x --exp --margins x", "--exp does not go with --margins."),
        ("--mean y --differences", "--differences goes with --by or --margins."),
    ],
)
def test_flags_that_do_not_fit_together(run, flags, message):
    status, _, err = run(f"estimate data.csv {flags}")
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    ("flags", "hint"),
    [("--mean y x", "Lists take commas"), ("--mean y --weight w", "Did you mean --weights?")],
)
def test_a_stray_word_gets_a_hint(run, capsys, flags, hint):
    with pytest.raises(SystemExit, match="2"):
        run(f"estimate data.csv {flags}")
    assert hint in capsys.readouterr().err
