"""From the design flags to the arguments of `Survey`, and to the columns that they read."""

import re
from argparse import Namespace
from typing import Any

from .._errors import SurveyError
from ..design import folded, implicates, numbered, presets
from .checks import given

_COLUMNS = ("weights", "strata", "clusters", "fpc", "zones", "implicates", "unit")
_RULES = ("lonely_psu", "replicate_type", "replicate_factors", "scale", "rscales", "df", "preset")


def is_given(args: Namespace) -> bool:
    return bool(_own(args) or given(args, *_RULES))


def survey_arguments(args: Namespace, names: list[str]) -> dict[str, Any]:
    """For a table that has these columns. With --replicate, --fay and --center are its own."""
    found = _own(args) | given(args, *_RULES)
    if "strata" in found:
        found["strata"] = [_crossed(entry, names) for entry in args.strata]
    if "replicate_weights" in found:
        found["replicate_weights"] = _list_or_pattern(args.replicate_weights, "--replicate-weights")
    if "plausible_values" in found:
        found["plausible_values"] = _own_sets(args)
    return found if given(args, "replicate") else found | given(args, "fay", "center")


def named_columns(args: Namespace, names: list[str]) -> list[str]:
    """The design's columns that the flags spell out."""
    found = survey_arguments(args, names)
    return _flat([found.get(flag) for flag in (*_COLUMNS, "replicate_weights")])


def found_columns(args: Namespace, names: list[str]) -> list[str]:
    """Those of `names` that a pattern or the preset picks out, or that `Survey` would warn of."""
    pattern = survey_arguments(args, names).get("replicate_weights")
    runs = []
    if isinstance(pattern, re.Pattern):
        runs = [list(filter(pattern.fullmatch, names)) or numbered.meant_run(pattern, names)]
    found = [name for name in names if folded(name) in implicates.USUAL_NAMES]
    found += [name for name in names if name.removeprefix("v") in ("_fraction", "_weight")]
    if args.preset is not None:
        preset = presets.PRESETS[presets.known(args.preset, names)]
        overridden = [*_own(args), *["zones"] * bool(args.replicate_weights)]
        runs += [presets.columns_of(args.preset, names, overridden).get("replicate_weights", [])]
        found += preset.reads(names, overridden)
    return found + [name for run in runs for name in _whole_run(run, names)]


def plausible_columns(args: Namespace, names: list[str]) -> dict[str, list[str]]:
    """For each set of plausible values, the columns to read."""
    if args.plausible_values is None:
        return presets.PRESETS[args.preset].sets(names) if args.preset else {}
    return {
        name: x if isinstance(x, list) else _whole_run(list(filter(x.fullmatch, names)), names)
        for name, x in _own_sets(args).items()
    }


def _own(args: Namespace) -> dict[str, Any]:
    return given(args, *_COLUMNS, "replicate_weights", "plausible_values")


def _own_sets(args: Namespace) -> dict[str, list[str] | re.Pattern[str]]:
    return {name: _list_or_pattern(x, "--plausible-values") for name, x in args.plausible_values}


def _whole_run(matches: list[str], names: list[str]) -> list[str]:
    """With the other columns of their run, so that `Survey` sees what a pattern leaves out."""
    return [*matches, *numbered.run_of(matches, names)]


def _crossed(entry: str, names: list[str]) -> str | list[str]:
    if "+" not in entry or folded(entry) in map(folded, names):
        return entry
    return [part.strip() for part in entry.split("+")]


def _list_or_pattern(text: str, flag: str) -> list[str] | re.Pattern[str]:
    if "," in re.sub(r"\{\d*,\d*\}", "", text):  # A pattern may hold \d{1,2}.
        return [name.strip() for name in text.split(",") if name.strip()]
    try:
        return re.compile(text, re.IGNORECASE)
    except re.error as error:
        raise SurveyError(
            f"{flag} is not a regular expression ({error}). Correct it, or give a list of columns."
        ) from error


def _flat(value: Any) -> list[str]:
    if isinstance(value, list):
        return [name for part in value for name in _flat(part)]
    return [value] if isinstance(value, str) else []
