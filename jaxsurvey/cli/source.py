"""From the command's file and design flags to a `Survey`, reading only the columns it needs."""

import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .. import Survey, SurveyError, load
from ..design import presets
from ..design.data import folded
from ..io.reading.read import checked_request, read_file
from ..io.reading.request import every_column, spelt_as
from ..io.writing import record
from ..models.formula import formula_columns
from .steps import condition_columns, given, read_totals

_DESIGN_COLUMNS = ("weights", "strata", "clusters", "fpc")
_DESIGN_RULES = ("lonely_psu", "replicate_type", "scale", "rscales", "center", "df", "preset")
_READING = ("sheet", "text", "encoding", "delimiter", "decimal", "header")
_STEP_COLUMNS = ("callbacks", "on", "auxiliary", "impute", "using", "cells")
_ESTIMATE_COLUMNS = ("mean", "total", "proportion", "quantile", "by")


def has_design(args: Namespace) -> bool:
    return bool(given(args, *_DESIGN_COLUMNS, *_DESIGN_RULES, "replicate_weights"))


def was_written_by_us(args: Namespace) -> bool:
    """Whether the file brings its own design, and no flag says otherwise."""
    if has_design(args) or given(args, *_READING, "missing_codes"):
        return False
    return record.describes(Path(args.file))


def survey(args: Namespace, *, whole: bool) -> Survey:
    """With `whole`, the columns that no flag names come along, as text where they are in doubt."""
    if was_written_by_us(args):
        return load(args.file)
    return design(args, frame(args, on_doubt=(lambda _: None) if whole else None))


def frame(args: Namespace, *, on_doubt: Callable[[str], None] | None) -> pd.DataFrame:
    """The needed columns, under the flags' spellings; with `on_doubt`, the others too."""
    wanted = _named(args, *_DESIGN_COLUMNS, *_STEP_COLUMNS, *_ESTIMATE_COLUMNS) + _inside(args)
    replicates = _replicates(args)
    wanted += replicates if isinstance(replicates, list) else []

    def choose(names: list[str]) -> dict[str, str]:
        if args.preset is not None:  # Only now are all the names known, for its advice.
            presets.columns_of(
                args.preset, names, given(args, *_DESIGN_COLUMNS, "replicate_weights")
            )
        needed = {name: name for name in _found_by_design(args, names)} | spelt_as(wanted, names)
        return every_column(names) | needed if on_doubt or not needed else needed

    def is_design(name: str) -> bool:
        named = _named(args, *_DESIGN_COLUMNS) + (
            replicates if isinstance(replicates, list) else []
        )
        return folded(name) in map(folded, named) or bool(_found_by_design(args, [name]))

    def doubt(name: str, error: SurveyError) -> None:
        if on_doubt is None or name in wanted or is_design(name):
            raise error
        on_doubt(str(error))

    missing: dict[str | None, list[str]] = {}
    for name, codes in args.missing_codes or ():
        missing.setdefault(name, []).extend(codes)
    request = checked_request(missing, **given(args, *_READING))
    return read_file(args.file, request(choose, on_doubt=doubt, is_complete=is_design))


def design(args: Namespace, data: pd.DataFrame) -> Survey:
    arguments = given(args, *_DESIGN_COLUMNS, *_DESIGN_RULES)
    replicates = _replicates(args)
    if isinstance(replicates, re.Pattern):
        # With no match, the pattern itself goes on, for the library's message.
        arguments["replicate_weights"] = _matching(replicates, list(data)) or replicates.pattern
    elif replicates:
        arguments["replicate_weights"] = replicates
    if not given(args, "replicate"):
        arguments |= given(args, "fay")
    return Survey(data, **arguments)


def _named(args: Namespace, *flags: str) -> list[str]:
    return _flat(given(args, *flags).values())


def _inside(args: Namespace) -> list[str]:
    """The columns that a condition, a formula or a file of totals names."""
    readers = {"subset": condition_columns, "glm": formula_columns, "calibrate": read_totals}
    return _flat(x for flag, text in given(args, *readers).items() for x in readers[flag](text))


def _flat(values: Any) -> list[str]:
    return [name for value in values for name in ([value] if isinstance(value, str) else value)]


def _replicates(args: Namespace) -> list[str] | re.Pattern[str] | None:
    text = args.replicate_weights
    if text is None:
        return None
    if "," in re.sub(r"\{\d*,\d*\}", "", text):  # A pattern may hold \d{1,2}.
        return [name.strip() for name in text.split(",") if name.strip()]
    try:
        return re.compile(text, re.IGNORECASE)
    except re.error as error:
        raise SurveyError(
            f"--replicate-weights is not a regular expression ({error}). Correct it, or give a "
            "list of columns."
        ) from error


def _matching(pattern: re.Pattern[str], names: list[Any]) -> list[str]:
    return list(filter(pattern.fullmatch, names))


def _found_by_design(args: Namespace, names: list[str]) -> list[str]:
    """Those of `names` that the pattern of replicates or the preset picks out."""
    pattern = _replicates(args)
    found = _matching(pattern, names) if isinstance(pattern, re.Pattern) else []
    if args.preset is not None:
        overridden = given(args, *_DESIGN_COLUMNS, "replicate_weights")
        found += presets.PRESETS[args.preset].reads(names, overridden)
    return found
