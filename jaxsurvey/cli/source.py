"""From the command's file to a `Survey`, reading only the columns that it needs."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from .. import Survey, load
from .._errors import SurveyError, warn
from ..design import Condition, Data, folded, presets
from ..io.reading.read import checked_request, read_file
from ..io.reading.request import every_column, spelt_as
from ..io.writing import record
from . import assignments, design, estimators
from .assignments import Assignment
from .checks import given
from .steps import step_columns

_READING = ("sheet", "text", "literal", "encoding", "delimiter", "decimal", "header")


def was_written_by_us(args: Namespace) -> bool:
    """Whether the file brings its own design, and no flag says otherwise."""
    if not record.describes(Path(args.file)):
        return False
    if not (design.is_given(args) or given(args, *_READING, "missing_codes")):
        return True
    if not given(args, "weights", "preset"):
        warn(
            f"With a reading or design flag, the design in {args.file}.json is not used, and the "
            "rows have no weights. Leave those flags out, or give the whole design."
        )
    return False


def survey(args: Namespace, *, whole: bool) -> tuple[Survey, Sequence[Assignment]]:
    """The survey, and the assignments that its design did not need.

    With `whole`, the columns that no flag names come along, as text where they are in doubt.
    """
    pending = assignments.parsed(args)
    if was_written_by_us(args):
        return load(args.file), pending
    rows = frame(args, on_doubt=(lambda _: None) if whole else None)
    names = list(dict.fromkeys([*rows, *(each.name for each in pending)]))
    used = design.named_columns(args, names) + design.found_columns(args, names)
    first, pending = assignments.split(pending, used)
    for name, expression in first:
        rows[name] = expression.column(name, Data(rows).column, len(rows)).to_series()
    return designed(args, rows), pending


def designed(args: Namespace, rows: pd.DataFrame) -> Survey:
    return Survey(rows, **design.survey_arguments(args, list(rows.columns)))


def frame(args: Namespace, *, on_doubt: Callable[[str], None] | None) -> pd.DataFrame:
    """The needed columns, under the flags' spellings; with `on_doubt`, the others too."""
    pending, analysed = assignments.parsed(args), _analysed(args)
    of_design: set[str] = set()
    needed: dict[str, str] = {}

    def choose(names: list[str]) -> dict[str, str]:
        if args.command != "inspect" and not design.is_given(args):
            _warn_of_public_file(names)
        spelt = design.named_columns(args, names)
        found = design.found_columns(args, list(dict.fromkeys([*names, *dict(pending)])))
        of_design.update(map(folded, assignments.sources(pending, spelt + found)))
        wanted = assignments.from_file(pending, spelt + analysed)
        for name, columns in design.plausible_columns(args, names).items():
            if name in wanted or args.plausible_values:
                wanted = [x for x in wanted if x != name or x in names] + columns
        needed.update({name: name for name in found if name in names} | spelt_as(wanted, names))
        return every_column(names) | needed if on_doubt or not needed else needed

    def doubt(name: str, error: SurveyError) -> None:
        if on_doubt is None or name in needed.values():
            raise error
        if folded(name) in map(folded, getattr(args, "columns", None) or [name]):
            on_doubt(str(error))

    missing: dict[str | None, list[str]] = {}
    for name, codes in args.missing_codes or ():
        missing.setdefault(name, []).extend(codes)
    request = checked_request(missing, **given(args, *_READING))
    return read_file(
        args.file, request(choose, on_doubt=doubt, is_complete=lambda x: folded(x) in of_design)
    )


def _warn_of_public_file(names: list[str]) -> None:
    if keys := presets.fitting(names):
        warn(
            "No design was given, so every row has a weight of 1. The file's columns fit "
            f"{' and '.join(f'--preset {key}' for key in keys)}."
        )


def _analysed(args: Namespace) -> list[str]:
    """The columns that the steps and the estimator name."""
    conditions = getattr(args, "subset", None) or ()
    found = step_columns(args) + estimators.columns(args)
    return found + [name for text in conditions for name in Condition(text).reads]
