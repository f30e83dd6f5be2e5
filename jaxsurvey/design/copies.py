"""From all the arguments of `Survey` to the copies of the data, each with its design."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from .._errors import SurveyError, each_warning_once, warn
from . import implicates, presets
from .build import build_sample
from .data import Data
from .plausible import Reads, Version, checked_sets
from .replicates import is_matrix
from .sample import Place, Sample


def samples_and_versions(
    table: object, preset: object, **given: Any
) -> tuple[list[Sample], list[Version]]:
    """A sample for each implicate, or just one; and the data of each with its plausible values."""
    given = {key: value for key, value in given.items() if not presets.is_left_out(value)}
    if isinstance(table, list | tuple) and all(map(_is_table, table)):
        data, numbers = implicates.stacked(table)
        given.setdefault("implicates", numbers)
    else:
        data = Data(table)
    given = given if preset is None else presets.settle(data, preset, given)
    column, unit, sets = (given.pop(x, None) for x in ("implicates", "unit", "plausible_values"))
    if column is None:
        _check_unstacked(data, unit)
        samples = [build_sample(data, **given)]
    else:
        with each_warning_once():
            samples = [_copy(data, x, given) for x in implicates.places(data, column, unit)]
        implicates.require_same_design(samples)
    if preset is not None:
        presets.warn_of_repeats(samples[0].data, str(preset))
    return samples, versions_of(samples, sets)


def versions_of(samples: Sequence[Sample], plausible_values: object) -> list[Version]:
    """Beside implicates, the kth plausible value goes with the kth copy."""
    sets = {} if plausible_values is None else checked_sets(samples[0].data, plausible_values)
    count = min(map(len, sets.values()), default=0)
    if count and len(samples) not in (1, count):
        raise SurveyError(
            f"Each of the `implicates` takes one of the `plausible_values`, but there are "
            f"{len(samples)} copies and {count} values. Use as many of one as of the other."
        )
    reads = Reads()
    return [
        Version(sample.data, sets, k, count, reads) for k, sample in enumerate(samples) if count
    ]


def _is_table(value: object) -> bool:
    return hasattr(type(value), "columns")


def _copy(data: Data, place: Place, given: dict[str, Any]) -> Sample:
    if is_matrix(given.get("replicate_weights")):
        given = given | {"replicate_weights": place.own(given["replicate_weights"])}
    sample = build_sample(implicates.rows_of(data, place.rows), **given)
    return dataclasses.replace(sample, place=place)


def _check_unstacked(data: Data, unit: object) -> None:
    if unit is not None:
        raise SurveyError(
            "`unit` matches the rows of `implicates`, but none were given. Name the column that "
            "numbers the copies; units that were sampled together are `clusters`."
        )
    if name := implicates.likely_column(data):
        warn(
            f"{name!r} seems to number the copies of a multiply imputed file. Without "
            f"implicates={name!r}, each unit counts once for every copy."
        )
