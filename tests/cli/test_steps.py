"""Each step's flags give what the library's calls give."""

import shlex

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.cli import assignments, checks, parser, steps
from jaxsurvey.cli.imputers import imputers
from jaxsurvey.design.data import Data

DATA = samples.made_up()


def stepped(flags):
    args = parser.parse(shlex.split(f"estimate data.csv --mean y {flags}"))
    checks.check(args)
    return steps.with_steps(args, samples.survey(), assignments.parsed(args))


def test_totals_come_from_a_file(tmp_path):
    file = tmp_path / "totals.csv"
    file.write_text(
        "column,level,total\nsex,f,1300\nsex,m,1100\nevent,0,1000\nevent,1,1400\nx,,50\n"
    )
    rows = stepped(f"--calibrate {file} --distance raking").to_frame()
    found = rows["_weight"] @ np.column_stack([DATA.sex == "f", DATA.event, DATA.x])
    assert_allclose(found, [1300, 1400, 50])


@pytest.mark.parametrize(("condition", "order"), [("x > 0", [0, 1]), ("y_gaps > 10", [1, 0])])
def test_a_subset_waits_for_the_imputation_that_it_reads(condition, order):
    notes = str(stepped(f"--subset '{condition}' --impute y_gaps --cells g --method fefi"))
    assert np.argsort([notes.index("Subset"), notes.index("Imputed")]).tolist() == order


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--method hotdeck --using g", jsv.HotDeck("y_gaps", cells="g")),
        ("--method mean --cells g", jsv.MeanImputer("y_gaps", cells="g")),
        ("--method regression --using x", jsv.RegressionImputer("y_gaps ~ x")),
        (
            "--method auto --using x --draws 5 --asked 'y_gaps=x > -9'",
            jsv.Impute("y_gaps", using="x", draws=5, asked={"y_gaps": "x > -9"}),
        ),
        ("--using g --per-class 2", jsv.FHDI("y_gaps", using="g", per_class=2)),
        ("--method pfi --using x", jsv.PFI("y_gaps ~ x")),
    ],
)
def test_each_method_fills_as_the_library_does(flags, method):
    expected = samples.survey().impute(method, seed=4).to_frame().y_gaps
    seed = "" if "mean" in flags or "regression" in flags else "--seed 4"
    assert_allclose(stepped(f"--impute y_gaps {seed} {flags}").to_frame().y_gaps, expected)


def test_a_yes_or_no_item_gets_a_binomial_model_and_odd_names_their_quotes():
    data = Data(DATA.rename(columns={"x": "my x"}))
    first, second = imputers("regression", ["event_gaps", "y_gaps"], {"using": ["my x"]}, data)
    assert (first.family.name, second.family.name) == ("binomial", "gaussian")
    assert first.formula.predictors == ("my x",)


def test_callbacks_come_before_the_other_steps():
    data = DATA.assign(attempt=DATA.responded * (1 + DATA.id % 2))
    args = parser.parse(shlex.split("estimate f --mean y --callbacks attempt --on y --auxiliary x"))
    expected = samples.survey(data).reweight(jsv.Callbacks("attempt", on="y", auxiliary="x"))
    found = steps.with_steps(args, samples.survey(data))
    assert_allclose(found.to_frame()["_weight"], expected.to_frame()["_weight"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--using x", "--using goes with --impute"),
        ("--impute y_gaps --method fefi --donors 3", "does not use --donors"),
        ("--impute y_gaps --method auto --cells g", "does not use --cells"),
        ("--impute y_gaps --asked y_gaps=x>0", "--asked goes with --method auto"),
        ("--method auto --asked y=x>0 --asked y=x>1", "names 'y' twice"),
        ("--method fefi", "--method goes with --impute"),
        ("--shares", "--shares goes with --calibrate"),
        ("--exp", "--exp goes with --glm"),
        ("--categorical g", "--categorical goes with"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(flags, words):
    with pytest.raises(jsv.SurveyError, match=words):
        stepped(flags)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--seed 3", "--seed has no effect"),
        ("--weights w --weights x", "--weights is given more than once"),
        ("--no-escape-formulas", "only what --format csv prints"),
    ],
)
def test_a_harmless_idle_flag_warns(flags, words):
    with pytest.warns(jsv.SurveyWarning, match=words):
        stepped(flags)


def test_shares_come_from_a_file_and_trimming_follows_them(tmp_path):
    file = tmp_path / "shares.csv"
    file.write_text("column,level,share\nsex,f,60\nsex,m,40\n")
    flags = f"--calibrate {file} --shares --population 1000"
    weights = stepped(flags).to_frame()["_weight"]
    assert_allclose(weights.groupby(DATA.sex).sum(), [600, 400])
    low, high = np.quantile(weights, [0.1, 0.9])
    for limits in (f"{low},{high}", "10%,90%"):
        trimmed = stepped(f"{flags} --trim {limits}").to_frame()["_weight"]
        assert_allclose([trimmed.min(), trimmed.max(), trimmed.sum()], [low, high, 1000])


def test_an_assignment_waits_for_the_imputation_that_it_reads():
    with pytest.warns(jsv.SurveyWarning, match="'twice' was imputed without its spread"):
        rows = stepped(
            "--assign twice=2*y_gaps --assign 'up = x > 0' --subset 'twice > 20' --subset 'id > 9' "
            "--impute y_gaps --cells up --method mean"
        ).to_frame()
    kept = DATA[DATA.id > 9]
    cells = kept.assign(wy=kept.w * kept.y_gaps, w=kept.w * kept.y_gaps.notna()).groupby(kept.x > 0)
    filled = kept.y_gaps.fillna(cells.wy.transform("sum") / cells.w.transform("sum"))
    assert set(rows.id[rows["_weight"] > 0]) == set(kept.id[filled > 10])
    assert_allclose(rows.set_index("id").twice[kept.id], 2 * filled)
