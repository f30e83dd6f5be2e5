"""The study's cases: a design, nonresponse and its steps, the estimands and the variances."""

from dataclasses import dataclass, replace
from typing import Any

import jaxsurvey as jsv

from . import steps
from .estimands import (
    INCOME,
    MEAN,
    MODELS,
    NO_MEDIAN,
    SLOPE,
    SMALL_DOMAIN,
    USUAL,
    Estimand,
    correlation,
)
from .population import Design
from .steps import Steps, imputed, reweighted

# At these sizes the counts of donors and of recipients seldom cross a size that compiles again.
PAIRED, LARGER, LARGEST = Design(2, 10), Design(3, 12), Design(2, 100)

LINEARIZED = ("linearized",)
TWO = ("linearized", "jackknife")
# "file" is written with the replicates that stand before it.
EVERY = ("linearized", "jackknife", "bootstrap", "BRR", "Fay", "file")


@dataclass(frozen=True)
class Scenario:
    label: str
    steps: Steps
    estimands: tuple[Estimand, ...] = USUAL
    graded: bool = False
    design: Design = PAIRED
    analyses: tuple[str, ...] = (*TWO, "naive")
    counts_cautions: bool = False  # as warnings; finding them costs another pass


def _all(scenarios: dict[str, Scenario], suffix: str = "", **changes: Any) -> dict[str, Scenario]:
    return {name + suffix: replace(x, **changes) for name, x in scenarios.items()}


def _called_back(method: str, response: steps.Response = steps.attempt_on_y) -> Scenario:
    callbacks = jsv.Callbacks("answered", on="y", auxiliary="x", method=method)
    return Scenario(f"Callbacks, {method}", reweighted(callbacks, response))


def _truncated(method: str, limit: float = 0.5) -> Scenario:
    estimand = correlation(jsv.Truncated(upper=limit, method=method))
    return Scenario(
        f"Truncated, {method}", steps.below(limit), (estimand,), design=LARGER, counts_cautions=True
    )


def _doubly_robust(label: str, outcome: str, response: str) -> Scenario:
    method = jsv.DoublyRobustFI(f"y ~ {outcome}", response=f"~ {response}")
    return Scenario(f"DoublyRobustFI, {label}", imputed(method), (MEAN,))


_KINDS = {
    "complete": Scenario("No step, no gaps", steps.complete),
    "regression": Scenario("RegressionImputer", imputed(jsv.RegressionImputer("y ~ x")), NO_MEDIAN),
    "hot-deck": Scenario("HotDeck", imputed(jsv.HotDeck("y", cells="x")), graded=True),
    "multiple": Scenario("MultipleImputer", imputed(jsv.MultipleImputer("y ~ x")), (MEAN, SLOPE)),
    "fhdi": Scenario("FHDI", imputed(jsv.FHDI("y", using="x")), graded=True),
    "per-class": Scenario(
        "FHDI, per_class=2", imputed(jsv.FHDI("y", using="x", per_class=2)), graded=True
    ),
    "pfi": Scenario("PFI, draws=20", imputed(jsv.PFI("y ~ x", draws=20))),
    "impute": Scenario("Impute", imputed(jsv.Impute(["y", "grade"], using="x"), "y", "grade")),
}
_KEPT = {
    "kernel-kept": Scenario("KernelFI, keep=5", imputed(jsv.KernelFI("y ~ x", keep=5))),
    "doubly-robust-kept": Scenario(
        "DoublyRobustFI, keep=5", imputed(jsv.DoublyRobustFI("y ~ x", response="~ x", keep=5))
    ),
    "mass-kept": Scenario("MassImputer, keep=5", steps.from_another_survey(keep=5)),
}

_WEIGHTING = {
    "calibrate": Scenario("calibrate", steps.calibrated),
    "trim": Scenario("trim", steps.trimmed),
    "propensity": Scenario("Propensity", reweighted(jsv.Propensity("answered ~ x"))),
    "equation-weights": Scenario("EquationWeights", reweighted(steps.OWN_WEIGHTS)),
    "callbacks": _called_back("calibration"),
    "alho": _called_back("alho"),
    "conditional": _called_back("conditional"),
    "chang-kott": _called_back("chang-kott", steps.on_y),
    "drew-fuller": Scenario(
        "Callbacks, drew-fuller",
        reweighted(
            jsv.Callbacks("answered", on="high", method="drew-fuller"), steps.attempt_on_class
        ),
    ),
}

_IMPUTATION = {
    "mean": Scenario("MeanImputer", imputed(jsv.MeanImputer("y", cells="x")), NO_MEDIAN, True),
    "ratio": Scenario("RatioImputer", imputed(jsv.RatioImputer("y", on="x")), NO_MEDIAN),
    "equation-imputer": Scenario("EquationImputer", imputed(steps.OWN_IMPUTER), NO_MEDIAN),
    "adjusted-hot-deck": Scenario(
        "HotDeck, adjusted", imputed(jsv.HotDeck("y", cells="x", adjusted=True)), graded=True
    ),
    "fefi": Scenario("FEFI", imputed(jsv.FEFI("y", using="x")), graded=True),
    "chain": Scenario("calibrate → Propensity → FHDI", steps.in_turn, graded=True),
}
# Each replicate of these would visit recipients × donors, or recipients × draws.
_COSTLY = {
    "random-regression": Scenario(
        "RegressionImputer, random", imputed(jsv.RegressionImputer("y ~ x", random=True))
    ),
    "nonignorable": Scenario(
        "PFI, nonignorable",
        imputed(jsv.PFI("y ~ x", response="~ y", draws=20), response=steps.on_y),
    ),
    "kernel": Scenario("KernelFI", imputed(jsv.KernelFI("y ~ x"))),
    "semiparametric": Scenario(
        "SemiparametricFI", imputed(jsv.SemiparametricFI("y ~ x")), design=Design(2, 5)
    ),
    "doubly-robust": Scenario(
        "DoublyRobustFI", imputed(jsv.DoublyRobustFI("y ~ x", response="~ x"))
    ),
    "mass": Scenario("MassImputer", steps.from_another_survey(keep=None)),
}
_POOLED = {
    "rubin": Scenario(
        "MultipleImputer, Rubin's rules",
        imputed(jsv.MultipleImputer("y ~ x", variance="rubin")),
        analyses=LINEARIZED,
    ),
    "implicates": Scenario("Five implicates", steps.implicates, analyses=LINEARIZED),
}


def _without_replacement(
    percent: int, analyses: tuple[str, ...], *names: str
) -> dict[str, Scenario]:
    known = _KINDS | _WEIGHTING | _IMPUTATION | _COSTLY
    chosen, design = {name: known[name] for name in names}, Design(3, 6, percent / 100)
    return _all(chosen, f"-{percent}", design=design, analyses=(*analyses, "naive"))


def _hard(
    scenarios: dict[str, Scenario],
    suffix: str,
    estimands: tuple[Estimand, ...],
    analyses: tuple[str, ...],
) -> dict[str, Scenario]:
    return _all(scenarios, suffix, estimands=estimands, analyses=analyses, counts_cautions=True)


_COMMON = ("propensity", "regression", "hot-deck", "fhdi")
_ITEMS = ("y", "works", "income")
_SMALL = {
    "complete": _KINDS["complete"],
    "hot-deck": Scenario("HotDeck", imputed(jsv.HotDeck(_ITEMS, cells="x"), *_ITEMS), graded=True),
}
_SKEWED = {
    "complete": _KINDS["complete"],
    "fhdi": Scenario("FHDI", imputed(jsv.FHDI("income", using="x"), "income"), graded=True),
}
_SKEWED_LARGE = {
    name: replace(x, label=f"{x.label}, 3,000 units", design=LARGEST) for name, x in _SKEWED.items()
}
_FITS = {
    "complete": _KINDS["complete"],
    "propensity": _WEIGHTING["propensity"],
    "impute": Scenario(
        "Impute", imputed(jsv.Impute("works", using=["x", "domain", "years", "died"]), "works")
    ),
}

GROUPS = {
    "Every kind of variance": _all(_KINDS, analyses=(*EVERY, "naive"))
    | _all(_KEPT, analyses=("linearized", *EVERY[2:], "naive")),
    "Other weighting steps": _all(_WEIGHTING, design=LARGER),
    "Other imputations": _IMPUTATION | _all(_COSTLY, analyses=(*LINEARIZED, "naive")) | _POOLED,
    "Without replacement, 30%": _without_replacement(30, LINEARIZED, *_COMMON, "impute"),
    "Without replacement, 60%": _without_replacement(60, TWO, *_COMMON)
    | _without_replacement(60, LINEARIZED, "multiple", "pfi", "doubly-robust", "impute", "chain"),
    "Wrong models": {
        "wrong-regression": _doubly_robust("wrong regression", "proxy", "x"),
        "wrong-response": _doubly_robust("wrong response model", "x", "proxy"),
        "both-wrong": _doubly_robust("both wrong", "proxy", "proxy"),
    },
    "Logistic regression and survival": _all(_FITS, "-models", estimands=MODELS, analyses=TWO),
    "A domain of 30 units": _hard(_SMALL, "-small", SMALL_DOMAIN, TWO),
    "A skewed income": _hard(_SKEWED, "-income", INCOME, TWO)
    | _hard(_SKEWED_LARGE, "-income-large", INCOME, LINEARIZED),
    "Truncated correlations": {
        "truncated": _truncated("marginal"),
        "truncated-regression": _truncated("regression"),
        "aitkin": _truncated("aitkin"),
        "skew-normal": _truncated("skew-normal", limit=0.0),
    },
}
SCENARIOS = {name: scenario for group in GROUPS.values() for name, scenario in group.items()}

# Those with 600 had a coverage below 92%, and no warning, in their first 200 samples.
SAMPLES = dict.fromkeys(SCENARIOS, 200)
SAMPLES |= dict.fromkeys([*(f"{name}-60" for name in _COMMON), *GROUPS["Wrong models"]], 400)
SAMPLES |= dict.fromkeys(["complete-small", "complete-income"], 400)
SAMPLES |= dict.fromkeys(["regression", "hot-deck", "mass-kept", "fhdi-income-large"], 600)
SAMPLES |= dict.fromkeys(["callbacks", "conditional", "equation-imputer"], 600)
SAMPLES |= dict.fromkeys(["adjusted-hot-deck", "kernel"], 600)
