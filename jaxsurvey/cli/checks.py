"""Flags that would do nothing where they stand. All are checked before the file is read."""

import itertools
from argparse import Namespace
from typing import Any

from .._errors import SurveyError, warn

# Each flag has a meaning only beside one of the flags that it maps to.
_NEEDS = {
    **dict.fromkeys(("distance", "bounds", "shares", "population"), ("calibrate",)),
    **dict.fromkeys(("on", "auxiliary"), ("callbacks",)),
    "callbacks": ("on",),
    "replicates": ("replicate",),
    "q": ("quantile",),
    **dict.fromkeys(("family", "link", "offset", "margins", "slopes"), ("glm",)),
    "exp": ("glm", "cox"),
    "at": ("cdf", "lorenz", "survival", "margins"),
    "cdf": ("at",),
    "survival": ("at", "cox"),
    "cox": ("survival",),
    "ties": ("cox",),
    "poverty": ("line", "relative"),
    **dict.fromkeys(("line", "relative", "alpha"), ("poverty",)),
    **dict.fromkeys(("differences", "ratios"), ("by", "margins")),
    "reference": ("differences", "ratios"),
    "title": ("out",),
    "percent": ("crosstab",),
    "continuous": ("describe",),
    "interval": ("proportion",),
}
# No two flags of one entry go together.
_RIVALS = (
    ("interval", "nchs"),
    ("describe", "plot"),
    ("describe", "extra"),
    ("describe", "nchs", "differences", "ratios"),
    ("exp", "margins", "slopes"),
    ("line", "relative"),
    ("cox", "at"),
)
# What each method of imputation takes, beside --impute and --using.
_METHODS = {
    "auto": ("asked", "draws"),
    "fhdi": ("cells", "bins", "donors", "per_class"),
    "fefi": ("cells", "bins"),
    **dict.fromkeys(("pfi", "hotdeck", "mean", "regression"), ("cells",)),
}
_RANDOM = ("auto", "fhdi", "pfi", "hotdeck")


def given(args: Namespace, *flags: str) -> dict[str, Any]:
    """The flags that the user set, so that the others keep the library's defaults."""
    return {flag: value for flag in flags if (value := getattr(args, flag, None)) is not None}


def imputation_method(args: Namespace) -> str | None:
    if given(args, "impute"):
        return args.method or "fhdi"
    return "auto" if getattr(args, "method", None) == "auto" else None


def method_flags(args: Namespace) -> dict[str, Any]:
    method = imputation_method(args) or ""
    return given(args, "using", *_METHODS[method], *["categorical"] * (method == "auto"))


def check(args: Namespace) -> None:
    for flag, needed in _NEEDS.items():
        if given(args, flag) and not given(args, *needed):
            raise _goes_with(flag, " or ".join(map(_spelt, needed)))
    method = imputation_method(args)
    for flag in given(args, "method", "using", *(x for own in _METHODS.values() for x in own)):
        if flag in _METHODS["auto"] and method != "auto":
            raise _goes_with(flag, "--method auto")
        if method is None:
            raise _goes_with(flag, "--impute")
        if flag not in ("method", "using", *_METHODS[method]):
            raise SurveyError(f"--method {method} does not use {_spelt(flag)}. Leave it out.")
    if given(args, "categorical") and not (method == "auto" or given(args, "describe")):
        raise _goes_with("categorical", "--method auto or --describe")
    for rivals in _RIVALS:
        for first, second in itertools.pairwise(given(args, *rivals)):
            raise SurveyError(f"--{first} does not go with --{second}. Leave one out.")
    for flag in ("asked", "plausible_values"):
        names = [name for name, _ in getattr(args, flag, None) or ()]
        for name in {name for name in names if names.count(name) > 1}:
            raise SurveyError(f"{_spelt(flag)} names {name!r} twice. Give it once.")
    _warn_of_idle_flags(args, method)


def _warn_of_idle_flags(args: Namespace, method: str | None) -> None:
    """These do no harm, so a script that has them still runs."""
    for flag in dict.fromkeys(args.repeated):
        warn(f"{flag} is given more than once, and the last one counts. Give it once.")
    if given(args, "seed") and method not in _RANDOM and not given(args, "replicate"):
        warn("--seed has no effect, as nothing here is drawn at random. Leave it out.")
    if args.command == "impute" and args.drop_missing:
        warn("--drop-missing has no effect on `impute`, which writes every row. Leave it out.")
    if args.command == "estimate" and not args.escape_formulas and args.format != "csv":
        warn("--no-escape-formulas changes only what --format csv prints. Leave it out.")


def _goes_with(flag: str, needed: str) -> SurveyError:
    return SurveyError(f"{_spelt(flag)} goes with {needed}. Add that, or leave {_spelt(flag)} out.")


def _spelt(flag: str) -> str:
    return "--" + flag.replace("_", "-")
