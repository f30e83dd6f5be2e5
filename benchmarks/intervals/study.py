"""One sample through one scenario, and the summary of many."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import simulation
from numpy.random import Generator
from simulation import Figure, Floats, Results

import jaxsurvey as jsv

from . import outside
from .estimands import Estimand
from .scenarios import SCENARIOS, Scenario
from .steps import seed

_REPLICATES: dict[str, dict[str, Any]] = {
    "jackknife": {"method": "jackknife"},
    "bootstrap": {"method": "bootstrap", "n": 100},
    "BRR": {"method": "brr"},
    "Fay": {"method": "brr", "fay": 0.5},
}
_NUMBERS = ("value", "variance", "low", "high", "failed", "warned")


class Summary(NamedTuple):
    """In percent, as estimands × analyses. An analysis that failed in a sample is left out."""

    scenario: Scenario
    results: Results
    bias: Figure  # of the estimate, as a share of its standard deviation
    variance_bias: Figure
    coverage: Figure
    warned: Floats


def one_sample(scenario: Scenario, random: Generator) -> dict[str, Floats]:
    """Each of the `_NUMBERS` as estimands × analyses, with estimates and limits less the truth."""
    sample = scenario.design.draw(random, scenario.graded)
    with _noticed() as in_steps:
        adjusted = scenario.steps(sample, random)
        survey = linearized = adjusted(lambda survey: survey)
    analyse: Callable[[Estimand], outside.Found]
    found = []
    for analysis in scenario.analyses:
        with _noticed() as in_setup:
            if analysis == "naive":
                rows = linearized.to_frame()
                analyse = lambda x, rows=rows: outside.naive(rows, x.name, scenario.design)  # noqa: E731
            elif analysis == "file":
                analyse = lambda x, file=_written(survey): file.analyse(x.name)  # noqa: B008, E731
            else:
                if analysis in _REPLICATES:
                    survey = adjusted(partial(_replicated, analysis, random))
                analyse = partial(_by_library, survey, scenario.counts_cautions)
        found.append([_attempt(analyse, x, bool(in_steps or in_setup)) for x in scenario.estimands])
    numbers = dict(zip(_NUMBERS, np.transpose(found), strict=True))
    truth = np.array([[estimand.truth(sample.population)] for estimand in scenario.estimands])
    return numbers | {key: numbers[key] - truth for key in ("value", "low", "high")}


@contextmanager
def _noticed() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings, and pass them on."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)


def _replicated(analysis: str, random: Generator, survey: jsv.Survey) -> jsv.Survey:
    return survey.replicate(**_REPLICATES[analysis], seed=seed(random))


def _written(survey: jsv.Survey) -> outside.WrittenFile:
    with tempfile.TemporaryDirectory() as folder:
        survey.write(path := Path(folder) / "sample.parquet")
        return outside.WrittenFile(path)


def _by_library(survey: jsv.Survey, counts_cautions: bool, estimand: Estimand) -> outside.Found:
    estimate = estimand.estimate(survey)
    if counts_cautions and (caution := estimate.cautions[-1]):
        warnings.warn(f"Caution: {caution}", stacklevel=1)
    return estimate.value[-1], estimate.se[-1] ** 2, *estimate.ci()[-1]


def _attempt(
    analyse: Callable[[Estimand], outside.Found], estimand: Estimand, warned: bool
) -> tuple[float, ...]:
    """A failure costs one figure, and not the sample's others."""
    with _noticed() as caught:
        try:
            found = analyse(estimand)
        except jsv.SurveyError as error:
            warnings.warn(f"Failed: {error}", stacklevel=1)
            found = (np.nan,) * 4
    return *np.nan_to_num(found), np.isnan(found).any(), warned or bool(caught)


def study(name: str, samples: int, folder: Path, size: tuple[int, int] | None = None) -> Summary:
    scenario = SCENARIOS[name]
    if size:
        design = replace(scenario.design, psus=size[0], units=size[1])
        scenario, name = replace(scenario, design=design), f"{name}-{size[0]}x{size[1]}"
    results = simulation.run(name, partial(one_sample, scenario), samples, folder=folder)
    shape = results["value"].shape[1:]
    figures = np.array([_figures(results, cell) for cell in np.ndindex(shape)])
    bias, variance_bias, coverage = np.moveaxis(100 * figures, 0, -1).reshape(3, 2, *shape)
    warned = 100 * results["warned"].mean(axis=0)
    return Summary(
        scenario, results, Figure(*bias), Figure(*variance_bias), Figure(*coverage), warned
    )


def _figures(results: Results, cell: tuple[int, ...]) -> tuple[Figure, Figure, Figure]:
    stood = results["failed"][:, *cell] == 0
    error, variance, low, high = (results[key][stood, *cell] for key in _NUMBERS[:4])
    return (
        simulation.mean(error / error.std(ddof=1)),
        simulation.relative_bias(variance, error),
        simulation.coverage(low, high, 0),
    )
