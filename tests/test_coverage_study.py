"""`benchmarks/check_intervals.py` runs, and judges its figures rightly."""

import importlib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxsurvey as jsv


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    return importlib.import_module


@pytest.fixture
def complete(benchmark_module, monkeypatch):
    """Changes the scenario without gaps, whose population becomes a small one."""
    population = benchmark_module("intervals.population")
    small = population.Population(population.generate(np.random.default_rng(0), 20, 20, False))
    monkeypatch.setattr(population, "large_population", lambda graded: small)
    scenarios = benchmark_module("intervals.scenarios").SCENARIOS
    return lambda **changes: monkeypatch.setitem(
        scenarios, "complete", replace(scenarios["complete"], **changes)
    )


def test_without_a_step_the_outside_analyses_are_the_librarys(
    benchmark_module, complete, tmp_path, capsys
):
    complete(analyses=("linearized", "Fay", "file", "naive"))
    chart = tmp_path / "chart.png"
    arguments = ["complete", "--samples", "3", "--store", str(tmp_path), "--chart", str(chart)]
    benchmark_module("check_intervals").main(arguments)
    assert "| No step, no gaps | 3 | 30 × 10 |" in capsys.readouterr().out
    assert chart.read_bytes().startswith(b"\x89PNG")
    results = benchmark_module("intervals.study").study("complete", 3, tmp_path).results
    assert results["value"].shape == (3, 4, 4)
    for key in ("value", "variance", "low", "high"):
        # The library gives a domain degrees of freedom of its own, and so other limits.
        estimands = [0, 2, 3] if key in ("low", "high") else slice(None)
        linearized, fay, file, naive = np.moveaxis(results[key][:, estimands], 2, 0)
        np.testing.assert_allclose(naive, linearized, rtol=1e-8)
        np.testing.assert_allclose(file, fay, rtol=1e-8)


def test_a_failure_or_a_warning_counts_for_its_own_figure(benchmark_module, complete, tmp_path):
    mean, numbers = benchmark_module("intervals.estimands").MEAN, iter(range(4))

    def fickle(survey):
        if (number := next(numbers)) == 0:
            raise jsv.SurveyError("No.")
        if number == 1:
            warnings.warn("Hardly.", jsv.SurveyWarning, stacklevel=1)
        return survey.mean("x")

    far_off = mean._replace(name="far off", estimate=fickle, true_value=lambda units: -100)
    complete(estimands=(mean, far_off), analyses=("linearized",))
    found = benchmark_module("intervals.study").study("complete", 4, tmp_path)
    assert found.results["failed"].sum(axis=0).tolist() == [[0], [1]]
    assert found.warned.tolist() == [[0], [50]]
    assert found.coverage.value[1, 0] == 0
    assert found.bias.value[1, 0] > 10_000


def test_a_miss_lies_two_errors_beyond_the_tolerance(benchmark_module):
    figure = benchmark_module("simulation").Figure(np.array([90.9, 91.1, 98.9, 99.1]), np.ones(4))
    missed = benchmark_module("intervals.report").misses(figure, (93, 97))
    assert missed.tolist() == [True, False, False, True]
