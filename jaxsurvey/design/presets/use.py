"""Which presets fit a file, and the arguments of `Survey` that a preset settles."""

from collections.abc import Collection, Mapping
from typing import Any

from ... import _arguments as arguments
from ..._errors import SurveyError, listing, warn
from ..data import Data
from .catalogue import PRESETS


class _Default(str):
    """A default that can be told from the same word given by the user."""


FAIL, ESTIMATE = _Default("fail"), _Default("estimate")


def is_left_out(value: object) -> bool:
    return value is None or isinstance(value, _Default)


def fitting(names: Collection[str]) -> list[str]:
    """The presets whose columns are all among `names`.

    Those that share their columns are told apart by their plausible values, if there are any.
    """
    found = {
        key: preset
        for key, preset in PRESETS.items()
        if not any(preset.find(argument, names)[1] for argument in preset.columns)
    }
    proven = [preset.columns for preset in found.values() if preset.sets(names)]
    return [key for key, x in found.items() if x.sets(names) or x.columns not in proven]


def known(preset: object, names: Collection[str]) -> str:
    """A preset's key. The columns tell better than its spelling which one was meant."""
    if not (isinstance(preset, str) and preset in PRESETS) and (others := fitting(names)):
        raise SurveyError(
            f"`preset` must be one of {', '.join(map(repr, PRESETS))}, not {preset!r:.60}. Did you "
            f"mean {' or '.join(map(repr, others))}, which the columns fit?"
        )
    return arguments.choice(preset, "preset", PRESETS)


def columns_of(key: str, names: Collection[str], overridden: Collection[str]) -> dict[str, Any]:
    """A preset's columns as the data spells them, by the argument that they settle."""
    chosen = PRESETS[key]
    found = {x: chosen.find(x, names) for x in chosen.columns if x not in overridden}
    if lacking := list(dict.fromkeys(name for _, absent in found.values() for name in absent)):
        others = fitting(names)
        way_on = f"Its columns fit {listing(map(repr, others))}." if others else chosen.hint
        raise SurveyError(
            f"The preset {key!r} needs {listing(map(repr, lacking))}, which the data lacks. "
            + (way_on or "Add the columns, or name others in their place.")
        )
    for argument in ("weights", "strata", "clusters"):
        if argument in found and len(found[argument][0]) > 1:
            raise SurveyError(
                f"The preset {key!r} could take {listing(map(repr, found[argument][0]))} as its "
                f"`{argument}`. Name one; pooled years need a single column that covers them all."
            )
    return {argument: present for argument, (present, _) in found.items()}


def settle(data: Data, preset: object, given: Mapping[str, Any]) -> dict[str, Any]:
    """The user's arguments, with the preset's values for those that were left out."""
    key = known(preset, data.names)
    chosen = PRESETS[key]
    if given.get("replicate_factors") is False:  # It is the default.
        given = {x: value for x, value in given.items() if x != "replicate_factors"}
    found = columns_of(key, data.names, [*given, *["zones"] * ("replicate_weights" in given)])
    settled = {**chosen.rules, **found}
    if given.get("replicate_type", "fay") != "fay":
        settled.pop("fay", None)
    if given.get("replicate_type", "other") != "other":
        settled.pop("scale", None)
    if "replicate_weights" in found:
        settled["df"] = chosen.replicates - 1
    if chosen.plausible_values and "implicates" not in given:
        settled["plausible_values"] = chosen.sets(data.names)
    if chosen.reader:
        settled |= chosen.reader(data, found, given)
    return {**settled, **given}


def warn_of_repeats(data: Data, key: str) -> None:
    """For a file of households that has a row for each person."""
    names = PRESETS[key].identifiers(data.names)
    if names and data.frame[names].duplicated().any():
        warn(
            f"The preset {key!r} needs one row for each {names[0]!r}, but some repeat and are "
            "counted each time. Keep one row for each."
        )
