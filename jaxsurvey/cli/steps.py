"""From the command's flags to a `Survey` with its steps."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

from .. import Callbacks, Survey, SurveyError
from ..design import Condition
from ..io.reading.read import checked_request, read_file
from . import assignments
from .assignments import Assignment
from .checks import given, imputation_method, method_flags
from .imputers import imputers


def with_steps(args: Namespace, survey: Survey, pending: Sequence[Assignment] = ()) -> Survey:
    """`pending` are the assignments that the design did not need.

    An assignment or a condition that reads an imputed column waits for the imputation.
    """
    method, seed = imputation_method(args), args.seed or 0
    imputed = args.impute or (_with_gaps(survey) if method else [])
    waiting = assignments.following(pending, imputed)
    early, late = _by_time(args.subset or (), waiting)
    needed = {*step_columns(args), *(x for text in early for x in Condition(text).reads)}
    before, after = assignments.split(pending, needed | ({x.name for x in pending} - waiting))
    survey = _weighted(args, _assigned(survey, before))
    for condition in early:
        survey = survey.subset(condition)
    if method:
        for step in imputers(method, args.impute, method_flags(args), survey._chain.table):
            survey = survey.impute(step, seed=seed)
    survey = _assigned(survey, after)
    for condition in late:
        survey = survey.subset(condition)
    if args.replicate:
        how = given(args, "fay", "center")
        survey = survey.replicate(args.replicate, n=args.replicates, seed=seed, **how)
    return survey


def step_columns(args: Namespace) -> list[str]:
    """Those that the weighting and the imputation read."""
    found = list(given(args, "callbacks").values())
    for names in given(args, "on", "auxiliary", "impute", "using", "cells").values():
        found += names
    for item, condition in getattr(args, "asked", None) or ():
        found += [item, *Condition(condition).reads]
    return found + list(_totals(args) if given(args, "calibrate") else ())


def _with_gaps(survey: Survey) -> list[str]:
    data = survey._chain.sample.data
    return [name for name in data.names if data.series(name).hasnans]


def _by_time(conditions: Iterable[str], waiting: set[str]) -> tuple[list[str], list[str]]:
    late = [text for text in conditions if waiting & set(Condition(text).reads)]
    return [text for text in conditions if text not in late], late


def _assigned(survey: Survey, pending: Sequence[Assignment]) -> Survey:
    for name, expression in pending:
        survey = survey.assign(**{name: expression.text})
    return survey


def _weighted(args: Namespace, survey: Survey) -> Survey:
    if args.calibrate is not None:
        how = given(args, "distance", "bounds", "shares", "population")
        survey = survey.calibrate(_totals(args), **how)
    if args.callbacks is not None:
        survey = survey.reweight(Callbacks(args.callbacks, **given(args, "on", "auxiliary")))
    return survey if args.trim is None else survey.trim(**args.trim)


def _totals(args: Namespace) -> dict[str, Any]:
    """A file with the columns column, level and total. A numeric column's level is empty."""
    path = args.calibrate
    request = checked_request(literal="level" if args.literal else None)
    # The levels of several columns may well be numbers with a few words among them.
    frame = read_file(path, request(on_doubt=_raise_unless_level))
    frame = frame.rename(columns=lambda name: str(name).strip().lower())
    if "total" not in frame:
        frame = frame.rename(columns={"share": "total"})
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


def _raise_unless_level(name: str, error: SurveyError) -> None:
    if name.lower() != "level":
        raise error
