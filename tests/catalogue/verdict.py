"""Whether a pair works, is refused with a reason, or has a fault."""

import dataclasses
import warnings
from typing import Any

import numpy as np

import jaxsurvey as jsv

from . import Pair

# The two standard errors agree as the PSUs grow in number, and the sample has twelve.
WIDEST_RATIO = 1.5


@dataclasses.dataclass(frozen=True)
class Verdict:
    kind: str  # "works", "refused", "warned" (of a NaN) or "fault"
    reason: str = ""
    warnings: tuple[str, ...] = ()
    ratios: tuple[float, ...] = ()  # the least and greatest of jackknife / linearized error


def judge(pair: Pair, survey: jsv.Survey) -> Verdict:
    """Run the pair linearized and with the jackknife."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", jsv.SurveyWarning)
        try:
            results = pair.run(survey), pair.run(survey.replicate("jackknife"))
            if all(map(is_finite, results)):
                verdict = _compare(*results)
                if not equals_its_plain_rows(pair, survey, results[0]):
                    verdict = Verdict("fault", "The estimate is not that of its plain rows.")
            else:
                verdict = Verdict("warned" if caught else "fault", "A number is not finite.")
        except jsv.SurveyError as error:
            verdict = Verdict("refused", str(error))
        except Exception as error:
            verdict = Verdict("fault", repr(error))
    said = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    return dataclasses.replace(verdict, warnings=said)


def is_finite(result: jsv.Estimate | jsv.Test) -> bool:
    return bool(np.isfinite(result.to_frame().select_dtypes("number").to_numpy(float)).all())


def equals_its_plain_rows(pair: Pair, survey: jsv.Survey, result: Any) -> bool:
    """Whether the rows of `to_frame()`, taken as a sample with no step, give the same estimate."""
    if pair.estimator.is_test or not pair.estimator.on_rows:
        return True
    rows = pair.step.run(survey, pair.estimator.item, 1).to_frame()
    samples = [rows]
    if "_imputation" in rows:  # The estimate is the mean of those of the completed samples.
        if pair.estimator.after_pooling:
            return True
        count = rows["_imputation"].max()
        rows = rows.assign(_weight=rows["_weight"] * np.where(rows["_imputation"], count, 1))
        samples = [rows[rows["_imputation"].isin([0, k + 1])] for k in range(count)] or [rows]

    def values(estimate: jsv.Estimate) -> Any:
        return estimate.value * (1 - pair.estimator.corrects_for_n / estimate.to_frame()["n"])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jsv.SurveyWarning)  # They are about a variance not used.
        plain = [pair.estimator.run(jsv.Survey(x, weights="_weight")) for x in samples]
    return np.allclose(values(result), np.mean([values(x) for x in plain], axis=0), rtol=1e-7)


def _compare(linearized: Any, replicated: Any) -> Verdict:
    if isinstance(linearized, jsv.Test):  # An F statistic is inverse to a variance.
        ratios = np.sqrt(np.atleast_1d(linearized.statistic / replicated.statistic))
    elif not np.allclose(linearized.value, replicated.value, rtol=1e-9):
        return Verdict("fault", "The estimate depends on the kind of variance.")
    else:
        rounding = 1e-9 * (1 + abs(linearized.value))  # A calibrated share has no error.
        ratios = (replicated.se + rounding) / (linearized.se + rounding)
    span = (float(ratios.min()), float(ratios.max()))
    if span[0] < 1 / WIDEST_RATIO or span[1] > WIDEST_RATIO:
        return Verdict("fault", "The two standard errors disagree.", ratios=span)
    return Verdict("works", ratios=span)
