"""The simulations of Im (2015): Table 2.1 for callbacks, and Table 3.1 for truncation.

python benchmarks/thesis_simulations.py [SAMPLES]
"""

import contextlib
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import jaxsurvey as jsv


def called_back(random, linear, logistic, n=600):
    """The mean of y is 0.8. The wrong response model is the beta CDF."""
    x = random.uniform(-2, 2, n)
    y = (0.8 + x if linear else 0.4 * x + 0.6 * x**2) + random.normal(size=n) / np.sqrt(2)
    if logistic:
        chance = special.expit(np.array([-1, 0.5]) + y[:, None])
    else:
        chance = special.betainc([1, 0.5], 3, (y**2 / (1 + y**2))[:, None])
    answers = random.random((n, 2)) < chance
    attempt = (answers.argmax(axis=1) + 1) * answers.any(axis=1)
    return jsv.Survey(pd.DataFrame({"x": x, "y": np.where(attempt, y, np.nan), "attempt": attempt}))


def truncated(random, marginal, n=800):
    """The correlation is √(2/3)."""
    x = random.normal(1, size=n) if marginal == "normal" else random.gamma(1, size=n)
    data = pd.DataFrame({"x": x, "y": 1 + x + random.normal(size=n) / np.sqrt(2)})
    limit = jsv.Truncated(upper=1, marginal=marginal)
    return jsv.Survey(data).subset("x <= 1").correlation("x", "y", truncated=limit)


def report(name, estimate, truth, samples):
    random, found = np.random.default_rng(0), []
    for _ in range(samples):
        with contextlib.suppress(jsv.ConvergenceError):
            result = estimate(random)
            low, high = result.ci()[0]
            found.append([result.value[0] - truth, result.se[0], low <= truth <= high])
    error, se, covered = 100 * np.array(found).T
    print(
        f"{name:34} bias {error.mean():6.2f}  SD {error.std():5.2f}  median SE "
        f"{np.median(se):5.2f}  coverage {covered.mean():4.1f}  failed {samples - len(found)}"
    )


def main(samples=300):
    warnings.simplefilter("ignore", jsv.SurveyWarning)
    print(f"From {samples} samples. All but the counts of failed fits are times 100.")
    for logistic in (True, False):
        for linear in (True, False):
            for name in ("calibration", "alho", "chang-kott"):
                method = jsv.Callbacks("attempt", on="y", auxiliary="x", method=name)

                def mean(random, setting=(linear, logistic), method=method):
                    return called_back(random, *setting).reweight(method).mean("y")

                model = f"model {1 if linear else 2}, {'right' if logistic else 'wrong'}"
                report(f"{model}, {name}", mean, 0.8, samples)
    for law in ("normal", "gamma"):
        report(f"truncated {law}", lambda r, law=law: truncated(r, law), (2 / 3) ** 0.5, samples)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
