"""The methods solve the public equations themselves."""

import dataclasses

import jax
import pandas as pd
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.imputation.fractional import equations as hot_deck, joint_em
from jaxsurvey.imputation.parametric import equations as parametric, iterations, likelihood
from jaxsurvey.runtime.settings import float64
from jaxsurvey.solve.solver import Mode, Solver

SURVEY = jsv.Survey(pd.DataFrame({"y": [True, False, False, False, None]}))


@float64()
def run(step):
    """Without the compiled kernel, which would still hold the old equation."""
    return step(SURVEY._chain.table.rows, Solver(Mode.FIT)).reported


def test_fefi_finds_the_fixed_point_of_the_public_update(monkeypatch):
    assert joint_em.fefi_em_update is hot_deck.fefi_em_update
    (step,) = SURVEY.impute(jsv.FEFI("y"))._chain.pipeline.steps

    def with_a_prior(probability, complete, *rest):
        return hot_deck.fefi_em_update(probability, complete + (complete > 0), *rest)

    monkeypatch.setattr(joint_em, "fefi_em_update", with_a_prior)
    step = dataclasses.replace(step, model=dataclasses.replace(step.model, pools_overlap=True))
    assert_allclose(run(step)[:2], [4 / 6, 2 / 6])


def test_pfi_solves_the_public_score_and_takes_the_public_em_steps(monkeypatch):
    assert likelihood.pfi_score is parametric.pfi_score
    assert iterations.pfi_em_update is parametric.pfi_em_update
    step = SURVEY.impute(jsv.PFI("y ~ 1"))._chain.pipeline.steps[0]
    calls = []

    def spy(function):
        return lambda *arguments: calls.append(function) or function(*arguments)

    monkeypatch.setattr(likelihood, "pfi_score", spy(parametric.pfi_score))
    monkeypatch.setattr(iterations, "pfi_em_update", spy(parametric.pfi_em_update))
    with float64():
        jax.eval_shape(lambda: run(dataclasses.replace(step, em_first=True)))
    assert set(calls) == {parametric.pfi_score, parametric.pfi_em_update}
