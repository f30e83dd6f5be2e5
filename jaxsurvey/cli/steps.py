"""From the command's flags to a `Survey` with its steps."""

from argparse import Namespace
from typing import Any

from .. import Callbacks, Survey, SurveyError, read
from ..design.condition import Condition
from .imputers import imputers

# Each flag has a meaning only beside the flag that it maps to.
_NEEDS = {
    "distance": "calibrate",
    "bounds": "calibrate",
    "on": "callbacks",
    "auxiliary": "callbacks",
    "callbacks": "on",
    "using": "impute",
    "cells": "impute",
    "method": "impute",
    "donors": "impute",
    "bins": "impute",
    "replicates": "replicate",
    "q": "quantile",
    "family": "glm",
}


def given(args: Namespace, *flags: str) -> dict[str, Any]:
    """The flags that the user set, so that the others keep the library's defaults."""
    return {flag: value for flag in flags if (value := getattr(args, flag, None)) is not None}


def with_steps(args: Namespace, survey: Survey) -> Survey:
    for flag, needed in _NEEDS.items():
        if given(args, flag) and not given(args, needed):
            raise SurveyError(f"--{flag} goes with --{needed}. Add that, or leave --{flag} out.")
    if args.calibrate is not None:
        survey = survey.calibrate(read_totals(args.calibrate), **given(args, "distance", "bounds"))
    if args.callbacks is not None:
        survey = survey.reweight(Callbacks(args.callbacks, **given(args, "on", "auxiliary")))
    condition = args.subset
    if condition is not None and not set(condition_columns(condition)) & set(args.impute or ()):
        survey, condition = survey.subset(condition), None
    if args.impute is not None:
        flags = given(args, "using", "cells", "bins", "donors")
        for method in imputers(args.method or "fhdi", args.impute, flags, survey._chain.table.data):
            survey = survey.impute(method, seed=args.seed)
    if condition is not None:
        survey = survey.subset(condition)
    if args.replicate:
        survey = survey.replicate(
            args.replicate, n=args.replicates, seed=args.seed, **given(args, "fay")
        )
    return survey


def read_totals(path: str) -> dict[str, Any]:
    """A file with the columns column, level and total. A numeric column's level is empty."""
    frame = read(path).rename(columns=lambda name: str(name).strip().lower())
    if not {"column", "level", "total"} <= set(frame.columns):
        raise SurveyError(f"{path!r} (--calibrate) needs the columns column, level and total.")
    totals: dict[str, Any] = {}
    for name, rows in frame.groupby("column", sort=False, dropna=False):
        if len(rows) == 1 and rows["level"].isna().all():
            totals[str(name)] = rows["total"].iloc[0]
        elif rows["level"].isna().any() or rows["level"].duplicated().any():
            raise SurveyError(f"{path!r} (--calibrate) has an empty or repeated level of {name!r}.")
        else:
            totals[str(name)] = dict(zip(rows["level"], rows["total"], strict=True))
    return totals


def condition_columns(condition: str) -> list[str]:
    return [name for _, names in Condition(condition, {}).parts() for name in names]
