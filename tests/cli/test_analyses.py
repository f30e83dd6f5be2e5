"""The flags of designs, estimators and tables give what the library's calls give."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import made_up, survey

import jaxsurvey as jsv
from jaxsurvey.cli import flags
from jaxsurvey.results.intervals import FOR_PROPORTIONS

DESIGN = "--weights w --strata stratum --clusters psu"
DATA = made_up()


def assert_gives(run, line, expected):
    status, out, err = run(f"estimate data.csv {line} --format json")
    assert (status, err) == (0, "")
    columns = ["estimate", "se"]
    assert_allclose(pd.DataFrame(json.loads(out))[columns], expected.to_frame()[columns])


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("--ratio y,size", lambda s: s.ratio("y", "size")),
        ("--gini size", lambda s: s.gini("size")),
        ("--gini size,y", lambda s: s.gini(["size", "y"])),
        ("--lorenz y --at 5%,0.8", lambda s: s.lorenz("y", [0.05, 0.8])),
        (
            "--poverty size,y --line 3 --alpha 1",
            lambda s: s.poverty(["size", "y"], line=3, alpha=1),
        ),
        ("--survival size,event --at 2,4", lambda s: s.survival("size", "event", at=[2, 4])),
        (
            "--survival size,event --cox '~ x' --exp",
            lambda s: s.cox("~ x", time="size", event="event").exp(),
        ),
        ("--cdf y --at 10", lambda s: s.cdf("y", 10)),
        ("--correlation x,y", lambda s: s.correlation("x", "y")),
        (
            "--mean y --by grade --ratios --reference 1",
            lambda s: s.mean("y", by="grade").differences(1, ratio=True),
        ),
        (
            "--glm 'y ~ x' --margins x --at -1,1 --differences",
            lambda s: s.glm("y ~ x").margins("x", [-1, 1]).differences(),
        ),
        ("--mean y --mean x", lambda s: s.mean(["y", "x"])),
        (
            "--crosstab sex,event --percent column",
            lambda s: s.crosstab("sex", "event", shares="column"),
        ),
        (
            "--describe y,event --categorical event",
            lambda s: s.describe(["y", "event"], categorical="event"),
        ),
        (
            "--glm 'event ~ x' --family poisson --offset 'log(size)' --exp",
            lambda s: s.glm("event ~ x", family="poisson", offset="log(size)").exp(),
        ),
        ("--assign 'big=Y > 10' --mean big", lambda s: s.assign(big="y > 10").mean("big")),
    ],
)
def test_estimators(run, line, call):
    assert_gives(run, f"{DESIGN} {line}", call(survey()))


def test_a_design_column_can_be_assigned(run):
    _, out, _ = run(f"estimate data.csv {DESIGN} --assign w=w/2 --total y --format json")
    assert_allclose(json.loads(out)[0]["estimate"], DATA.w @ DATA.y / 2)


def test_crossed_strata_zones_and_factors(run):
    factors = {f"F{r}": 1 + (-1.0) ** (DATA.id // r) for r in range(1, 5)}
    data = DATA.assign(half=DATA.id % 2, **factors)
    data.to_csv("data.csv", index=False)
    for line, arguments in {
        "--strata Stratum+sex --clusters id": {"strata": [["stratum", "sex"]], "clusters": "id"},
        "--zones stratum,half": {"zones": ("stratum", "half")},
        r"--replicate-weights 'f\d' --replicate-type brr --replicate-factors": {
            "replicate_weights": list(factors),
            "replicate_type": "brr",
            "replicate_factors": True,
        },
    }.items():
        expected = jsv.Survey(data, weights="w", **arguments).mean("y")
        assert_gives(run, f"--weights w {line} --mean y", expected)
    line = "--replicate-weights 'F[1-3]' --replicate-type brr --replicate-factors"
    assert "'F4'" in run(f"estimate data.csv --weights w {line} --mean y")[2]


def test_a_stacked_file(run):
    copies = [DATA.assign(y=DATA.y + k * (DATA.id % 5 == 0)) for k in range(3)]
    stack = pd.concat(copies, keys=[1, 2, 3], names=["copy"]).reset_index(level=0)
    stack.to_csv("data.csv", index=False)
    assert "--implicates copy" in " ".join(run("inspect data.csv")[1].split())
    assert_gives(run, f"{DESIGN} --implicates copy --unit id --mean y", survey(copies).mean("y"))
    stack.rename(columns={"copy": ".imp"}).to_csv("data.csv", index=False)
    assert "--implicates .imp" in run(f"estimate data.csv {DESIGN} --mean y")[2]


def test_plausible_values_by_flag_and_by_preset(run):
    assert "look" not in run("inspect data.csv")[1]
    values = {f"ASMMAT0{k}": DATA.y + np.sin(k * DATA.id) for k in range(1, 6)}
    data = DATA.assign(TOTWGT=DATA.w, JKZONE=DATA.stratum, JKREP=DATA.id % 2, **values)
    data.to_csv("data.csv", index=False)
    said = " ".join(run("inspect data.csv")[1].split())
    assert "fit --preset timss-4" in said
    assert r"--plausible-values 'asmmat=ASMMAT\d+'" in said
    expected = jsv.Survey(data, preset="timss-4").mean("math")
    assert_gives(run, "--preset timss-4 --mean math", expected)
    line = r"--weights w --zones JKZONE,JKREP --plausible-values 'score=asmmat\d+' --mean score"
    assert_gives(run, line, expected)


def test_literal(run):
    DATA.replace({"sex": {"f": "NA", "m": "ZA"}}).to_csv("data.csv", index=False)
    assert "--literal" in run(f"estimate data.csv {DESIGN} --mean y --by sex")[2]
    assert_gives(run, f"{DESIGN} --literal sex --mean y --by sex", survey().mean("y", by="sex"))


def test_inspect_shows_some_columns_alone(run):
    status, out, _ = run(f"inspect data.csv {DESIGN} --columns Y_GAPS,sex")
    title, _, _, _, first, second, end = out.splitlines()[:7]
    assert (status, title) == (0, f"240 rows, 2 of {DATA.shape[1]} columns")
    assert [first.split()[0], second.split()[0], end] == ["y_gaps", "sex", ""]
    assert "2 patterns" in out and "z_gaps" not in out and "PSUs" in out
    assert "no column 'sexx'" in run("inspect data.csv --columns sexx")[2]


def test_continuous_shows_labelled_codes_by_their_mean(run):
    DATA[["grade"]].to_stata("data.dta", value_labels={"grade": dict(enumerate("abc"))})
    assert "% (SE)" in run("estimate data.dta --describe grade")[1]
    assert "mean (SE)" in run("estimate data.dta --describe grade --continuous grade")[1]


def test_out_writes_the_table_and_spares_the_input(run):
    line = f"estimate data.csv {DESIGN} --mean y --by sex --out"
    survey().mean("y", by="sex").write("expected.md")
    assert run(f"{line} table.md")[0] == 0
    assert Path("table.md").read_text() == Path("expected.md").read_text()
    assert "overwrite the input" in run(f"{line} data.csv")[2]
    assert "suffix" in run(f"{line} table.odt")[2]


def test_a_flag_that_sets_a_written_design_aside_warns(run):
    survey().write("ours.csv")
    assert "ours.csv.json is not used" in run("estimate ours.csv --mean y --missing-codes 99")[2]


@pytest.mark.parametrize(
    "words",
    [
        "--trim 1,2,3",
        "--trim 9,1",
        "--trim 1%,5",
        "--assign 'x >= 1'",
        "--assign x==1",
        "--zones x",
    ],
)
def test_a_malformed_value_is_refused(run, capsys, words):
    with pytest.raises(SystemExit):
        run(f"estimate data.csv --mean y {words}")
    assert f"argument {words.split()[0]}" in capsys.readouterr().err


def test_the_flags_know_every_interval():
    assert list(flags.INTERVALS) == list(FOR_PROPORTIONS)


@pytest.mark.parametrize(
    "start",
    [
        ["-m", "jaxsurvey", "--help"],
        ["-c", "import _jaxsurvey_command as c; c.main()", "estimate", "--help"],
    ],
)
def test_help_imports_neither_jax_nor_pandas(start):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *start], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "usage: jaxsurvey" in done.stdout
    assert "argparse" in imported
    assert not imported & {"jax", "pandas", "numpy"}
