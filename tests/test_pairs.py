"""The grid of steps and estimators is whole, and `benchmarks/pairs.py` judges it rightly."""

import importlib
import inspect
import json
import warnings
from pathlib import Path
from unittest import mock

import jax
import pytest
import samples
from catalogue import COVERING, ESTIMATORS, STEPS, TESTED, Pair, pair
from catalogue.awkward import AWKWARD
from catalogue.estimators import Estimator
from catalogue.verdict import equals_its_plain_rows, is_finite, judge

import jaxsurvey as jsv
from jaxsurvey.models.families import FAMILIES
from jaxsurvey.rows.methods import AbstractImputation, AbstractWeighting

# `judge` calls the first, and the estimator "parameters" reads the second and third.
NOT_LISTED = {"replicate", "weighting", "imputation", "to_frame", "write"}


def test_the_grid_holds_every_public_step_and_estimator():
    survey = mock.MagicMock(_chain=samples.survey()._chain)
    survey.subset.return_value = survey.impute.return_value = survey
    for step in STEPS.values():
        step.run(survey, "y", 1)
    for estimator in ESTIMATORS.values():
        estimator.run(survey)
    calls = survey.method_calls
    public = {name for name in vars(jsv.Survey) if not name.startswith(("_", "plot_"))}
    assert {name for name, _, _ in calls} == public - NOT_LISTED

    kinds = (AbstractImputation, AbstractWeighting)
    methods = {x for x in vars(jsv).values() if inspect.isclass(x) and issubclass(x, kinds)}
    assert {type(args[0]) for name, args, _ in calls if name in ("impute", "reweight")} == methods
    families = {options.get("family", "gaussian") for name, _, options in calls if name == "glm"}
    assert families == set(FAMILIES)


@pytest.mark.parametrize(
    "names",
    [pytest.param(x, marks=pytest.mark.xdist_group(x[0]), id=" with ".join(x)) for x in COVERING],
)
def test_an_estimate_equals_that_of_its_plain_rows(names):
    case = pair(*names)
    survey = samples.survey(case.data())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was imputed without its spread")
        result = case.run(survey)
    assert is_finite(result)
    assert equals_its_plain_rows(case, survey, result)


def test_an_estimate_that_skips_the_donors_is_seen():
    case, survey = pair("FEFI", "gini"), samples.survey(pair("FEFI", "gini").data())
    assert not equals_its_plain_rows(case, survey, survey.gini("y", by="sex", missing="drop"))


@pytest.mark.parametrize("names", [x for x in TESTED if ESTIMATORS[x[1]].is_test], ids=" ".join)
def test_a_test_is_alike_with_either_variance(names):
    """`test_properties.py` takes the pairs that give estimates."""
    case = pair(*names)
    assert judge(case, samples.survey(case.data())).kind == "works"


@pytest.mark.parametrize("step", [name for name, step in STEPS.items() if step.imputes])
def test_an_item_that_nobody_reported_is_refused(step):
    case = pair(step, "mean")
    data = AWKWARD["only gaps"](case.data(), "y")
    assert judge(case, samples.survey(data)).kind == "refused"


def twice_as_steep(value):
    """The same value, and twice its standard error if that is linearized."""
    return 2 * value - jax.lax.stop_gradient(value)


@pytest.mark.parametrize(
    ("run", "reason"),
    [
        (lambda s: {}["key"], "KeyError"),
        (lambda s: jsv.Test("Test", float("nan"), (1, 8), 0.5), "not finite"),
        (lambda s: s.mean("y" if "linearization" in repr(s) else "x"), "depends on the kind"),
        (lambda s: s.mean("y").transform(twice_as_steep), "disagree"),
    ],
)
def test_faults_are_seen(run, reason):
    verdict = judge(Pair(STEPS["none"], Estimator(run)), samples.survey())
    assert verdict.kind == "fault"
    assert reason in verdict.reason


def test_the_command_goes_on_where_it_stopped(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    monkeypatch.setattr("jax.clear_caches", lambda: None)
    main, file = importlib.import_module("pairs").main, tmp_path / "verdicts.jsonl"
    arguments = ["--out", str(tmp_path), "--steps", "none", "--with", "parameters"]
    assert main(arguments) == 0
    file.write_text(file.read_text() + '\n{"step": "none", "col')
    assert main([*arguments, "mean"]) == 0
    first, _, last = file.read_text().strip().splitlines()
    assert [json.loads(line)["column"] for line in (first, last)] == ["parameters", "mean"]
    assert "## Pairs: refused 1, works 1" in capsys.readouterr().out
