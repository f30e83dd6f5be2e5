"""The command, run in this process."""

import io
import json
import shlex
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
import pytest
from samples import made_up, survey

import jaxsurvey as jsv
from jaxsurvey.cli import commands, parser, source
from jaxsurvey.design import likely_missing_codes
from jaxsurvey.design.column import encode

DESIGN = "--weights w --strata stratum --clusters psu"
IMPUTE = "--impute y_gaps --using g --donors 3 --bins 3 --seed 1"


def table(text):
    return pyarrow.csv.read_csv(io.BytesIO(text.encode())).to_pandas()


def test_csv_and_json_hold_the_frame_at_full_precision(run):
    expected = survey().mean("y", by="sex").to_frame()
    line = f"estimate data.csv {DESIGN} --mean y --by sex --format"
    status, out, err = run(f"{line} csv")
    assert (status, err) == (0, "")
    pd.testing.assert_frame_equal(table(out), expected, check_exact=True)
    assert json.loads(run(f"{line} json")[1]) == expected.to_dict("records")


def test_names_match_in_any_case_and_other_columns_are_not_read(run):
    data = made_up().rename(columns={"w": "WTMEC2YR", "stratum": "SDMVSTRA", "psu": "SDMVPSU"})
    data["z"] = ["oops", *data["z"][1:]]
    data.rename(columns=str.swapcase).to_csv("data.csv", index=False, sep=";", decimal=",")
    line = "estimate data.csv --preset nhanes-exam --subset 'x > 0' --format csv --by sex --mean"
    expected = survey().subset("x > 0").mean("y", by="sex")
    assert table(run(f"{line} y")[1])["se"].tolist() == expected.se.tolist()
    status, out, err = run(f"{line} z")
    assert (status, out) == (2, "")
    assert "Column 'z', row 2, holds 'oops'" in err
    assert "--missing-codes" in err


def test_the_columns_of_formulas_totals_and_patterns_are_read(run):
    Path("totals.csv").write_text("column,level,total\nsex,f,1\nsex,m,1\n")
    made_up().assign(R1=1, R2=1, R3x=1).to_csv("data.csv", index=False)
    line = r"estimate data.csv --replicate-weights 'r\d' --calibrate totals.csv "
    line += "--glm 'y ~ np.log(size)'"
    found = source.frame(parser.parse(shlex.split(line)), on_doubt=None)
    assert set(found) == {"R1", "R2", "sex", "y", "size"}


def test_missing_codes_spare_the_design(run):
    data = made_up()
    data.assign(y=data.y.mask(data.id < 9, -9).mask(data.id == 9, 2)).to_csv(
        "data.csv", index=False
    )
    for codes in ("-9,2", "y=-9 --missing-codes Y=2"):
        line = f"estimate data.csv {DESIGN} --mean y --missing-codes {codes} --format csv"
        assert "10 gaps" in run(line)[2]
        assert table(run(f"{line} --drop-missing")[1])["n"].tolist() == [230]


def test_impute_then_estimate_from_the_written_pair(run):
    made_up().assign(odd=["x", *range(239)]).to_csv("data.csv", index=False)
    status, _, err = run(
        f"impute data.csv {DESIGN} {IMPUTE} --replicate jackknife --out o.dta --plot o.svg"
    )
    assert (status, err) == (0, "")
    assert "imputed values of y_gaps" in Path("o.svg").read_text()
    assert "odd" in jsv.read("o.dta")
    method = jsv.FHDI("y_gaps", using="g", donors=3, bins=3)
    expected = survey().impute(method, seed=1).replicate().mean("y_gaps", by="sex").to_frame()
    found = table(run("estimate o.dta --mean y_gaps --by sex --format csv")[1])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10)


@pytest.mark.parametrize("out", ["data.csv", "./link.csv", "totals.csv"])
def test_the_input_is_never_overwritten(run, out):
    Path("link.csv").symlink_to("data.csv")
    Path("totals.csv").write_text("column,level,total\nx,,1\n")
    before = Path(out).read_bytes()
    status, _, err = run(f"impute data.csv --calibrate totals.csv --out {out}")
    assert (status, Path(out).read_bytes()) == (2, before)
    assert "overwrite the input" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate absent.csv --mean y", "no file"),
        ("estimate data.csv --mean sizes", "Did you mean 'size'"),
        ("estimate data.csv --mean y --plot a.gif", ".png"),
        ("estimate data.csv --mean y --plot absent/a.png", "no folder"),
        ("estimate data.csv --mean y --interval wald", "goes with --proportion"),
        ("estimate data.csv --mean y --memory lots", "--memory must"),
        ("estimate data.csv --mean y --replicate-weights '('", "regular expression"),
        ("estimate data.csv --mean y --replicate-weights 'rep.*'", "matches no column"),
        ("estimate data.csv --mean y --preset pisa", "needs 'W_FSTUWT'"),
        ("estimate data.csv --mean y_gaps --impute Y_GAPS", "Spell it one way"),
        ("impute data.csv --impute y_gaps --out a.txt", "names no format"),
    ],
)
def test_bad_input_gives_2_and_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_text_from_the_data_is_harmless(run):
    made_up().replace({"sex": {"f": "=1+1", "m": "\x1b[2J"}}).to_csv("data.csv", index=False)
    line = f"estimate data.csv {DESIGN} --mean y --by sex"
    assert "\x1b" not in run(line)[1] + run("inspect data.csv")[1]
    _, out, err = run(f"{line} --format csv")
    assert "\n'=1+1," in out
    assert "--no-escape-formulas" in err
    assert "\n=1+1," in run(f"{line} --format csv --no-escape-formulas")[1]


def test_flags_and_a_plot(run):
    _, out, _ = run(
        f"estimate data.csv {DESIGN} --proportion event --by responded --nchs --plot a.png"
    )
    assert "nchs_flag" in out
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_inspect(run):
    data = made_up().rename(columns={"w": "anweight"})
    data.assign(grade=data.grade.mask(data.id < 4, 9), x=["?", *data.x[1:]]).to_csv(
        "data.csv", index=False
    )
    status, out, _ = run("inspect data.csv")
    words = " ".join(out.split())
    complete = len(data.dropna())
    assert status == 0
    for part in (
        "240 rows, 18 columns",
        "grade 9 4",
        "row 2, holds '?'",
        "fit --preset ess",
        f"(complete) {complete} ",
    ):
        assert part in words
    words = " ".join(run("inspect data.csv --preset ess")[1].split())
    for part in ("strata 4 PSUs 12", "freedom 8", f"sum of weights {data.anweight.sum():,.0f}"):
        assert part in words


@pytest.mark.parametrize(
    ("values", "labels", "expected"),
    [
        ([1, 2, 3, 4, 5, 7, 9], {}, [7, 9]),
        ([*range(1, 11), 77, 88, 99], {}, [77, 88, 99]),
        ([0.5, 31.2, 999, -9, -8], {}, [-9, -8, 999]),
        ([*range(18, 86), *[99] * 9], {}, [99]),
        ([*range(1, 10)], {}, []),
        ([*range(18, 98), 99], {}, []),
        ([-2, -1, 0, 1, 2], {}, []),
        ([1, 2, 3, 9], {3: "Don't know", 9: "Other"}, [3]),
        (["yes", "None", "Refused"], {}, ["Refused"]),
    ],
)
def test_likely_missing_codes(values, labels, expected):
    assert likely_missing_codes(encode("x", pd.Series(np.array(values))), labels) == expected


@pytest.fixture
def interruptible():
    """A job that a shell starts in the background inherits an ignored Ctrl-C."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_ends_it_cleanly_even_inside_the_garbage_collector(run, monkeypatch):
    class Interrupted:
        def __del__(self):
            raise KeyboardInterrupt

    def work(args):
        Interrupted()
        for _ in range(2000):
            time.sleep(0.01)

    hook = sys.unraisablehook
    monkeypatch.setattr(commands, "inspect", work)
    assert run("inspect data.csv") == (130, "", "jaxsurvey: interrupted\n")
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("command", ["", "estimate", "impute", "inspect"])
def test_the_examples_in_the_help_parse(run, capsys, command):
    with pytest.raises(SystemExit):
        run(f"{command} --help")
    examples = capsys.readouterr().out.split("examples:\n")[1].replace("\\\n", "").splitlines()
    assert examples
    for example in examples:
        assert parser.parse(shlex.split(example)[1:]).command.startswith(command)
