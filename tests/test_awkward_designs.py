"""Small awkward samples end in an answer, a warning or a `SurveyError`, and never a silent NaN."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsurvey as jsv

ROWS = 24
CALLS = {
    "mean": lambda s, **k: s.mean(["y", "x"], **k),
    "proportion": lambda s, **k: s.proportion("event", interval="korn-graubard", **k),
    "variance": lambda s, **k: s.variance("y", **k),
    "quantile": lambda s, **k: s.quantile("y", 0.5, **k),
    "correlation": lambda s, **k: s.correlation("x", "y", **k),
    "chisq": lambda s, **k: s.chisq("event", "x", **k),
    "glm": lambda s, **k: s.glm("y ~ x", **k),
    "calibrate": lambda s, **k: s.calibrate({"event": {0: 30, 1: 30}}).mean("y", **k),
    "FHDI": lambda s, **k: s.impute(jsv.FHDI("y", using="x", bins=2, donors=2)).mean("y", **k),
}
REPLICATED = {"mean", "quantile", "glm"}


def awkward(seed):
    """Lonely PSUs, zero weights, ties, constant columns, and items with no gaps or only gaps."""
    random = np.random.default_rng(seed)

    def some(shares):
        return random.random(ROWS) < random.choice(shares)

    data = pd.DataFrame(
        {
            "stratum": np.arange(ROWS) // 8,
            "psu": np.where(np.arange(ROWS) < random.choice([0, 0, 8]), 0, np.arange(ROWS) % 2),
            "w": np.where(some([0, 0, 0.3, 0.8]), 0, random.uniform(1, 4, ROWS)),
            "g": np.where(some([0.05, 0.5]), "a", "b"),
            "event": some([0.02, 0.5, 0.5]).astype(int),
            "x": random.integers(random.choice([1, 3, 3]), size=ROWS),
            "y": np.where(
                some([0, 0.3, 0.3, 1]),
                np.nan,
                random.integers(random.choice([1, 4, 50]), size=ROWS),
            ),
        }
    )
    rule = random.choice(["fail", "certainty", "adjust", "average"])
    return data, {"weights": "w", "strata": "stratum", "clusters": "psu", "lonely_psu": rule}


@pytest.mark.parametrize("name", CALLS)
def test_no_other_exception_and_no_silent_nan(name):
    answers = 0
    for seed in range(40):
        data, design = awkward(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jsv.SurveyWarning)
            try:
                survey = jsv.Survey(data, **design)
                survey = (
                    survey.replicate("bootstrap", n=8)
                    if seed % 2 and name in REPLICATED
                    else survey
                )
                frame = CALLS[name](survey, by="g", missing="drop").to_frame()
            except jsv.SurveyError:
                continue
        assert caught or np.isfinite(frame.select_dtypes("number")).all(axis=None), seed
        answers += 1
    assert answers >= 10
