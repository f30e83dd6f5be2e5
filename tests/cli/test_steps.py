"""Each step's flags give what the library's calls give."""

import shlex

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.cli import parser, steps
from jaxsurvey.cli.imputers import imputers
from jaxsurvey.design.data import Data

DATA = samples.made_up()


def stepped(flags):
    args = parser.parse(shlex.split(f"estimate data.csv --mean y {flags}"))
    return steps.with_steps(args, samples.survey())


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
        ("--method pfi --using x", jsv.PFI("y_gaps ~ x")),
    ],
)
def test_each_method_fills_as_the_library_does(flags, method):
    expected = samples.survey().impute(method, seed=4).to_frame().y_gaps
    assert_allclose(stepped(f"--impute y_gaps --seed 4 {flags}").to_frame().y_gaps, expected)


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
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(flags, words):
    with pytest.raises(jsv.SurveyError, match=words):
        stepped(flags)
