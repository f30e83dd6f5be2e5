"""Values that look like codes for "not answered"."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .column import Column
from .no_answer import means_no_answer

_HIGH_CODE = re.compile(r"7+|8+|9+|66+|9+[5-8]")
_LOW_CODE = re.compile(r"-([1-9]|66+|77+|88+|9+\d)")
_MOST_CODES, _FEWEST_ROWS = 6, 5


def likely_missing_codes(column: Column, labels: Mapping[Any, str]) -> list[Any]:
    """By their labels if they have any, or else as nines and the like that stand apart."""
    codes, index = column.classes
    values = index.tolist()
    if column.levels is not None or labels:
        return [x for x in values if means_no_answer(labels.get(x, str(x)))]
    values = values if column.padded is None else [float(x) for x in values]
    counts = np.bincount(codes[codes >= 0])
    return _low_codes(values) + _high_codes(values, counts.tolist())


def stray_codes(column: Column) -> list[float]:
    """The unlabelled negative codes of a column that is never negative otherwise.

    This is stricter than `likely_missing_codes`, since it is asked of every estimate: several rows
    must lie below a break, so that neither a scale nor the tail of a difference passes.

    >>> [stray_codes(Column("x", np.repeat([low, 0, 1, 2, 3], 5))) for low in (-2, -1)]
    [[-2.0], []]
    """
    if column.levels is not None or not _LOW_CODE.fullmatch(f"{column.least:.15g}"):
        return []
    codes, counts = np.unique(column.values[column.raw < 0], return_counts=True)
    if len(codes) > _MOST_CODES or not all(_LOW_CODE.fullmatch(f"{x:.15g}") for x in codes):
        return []
    answers = column.classes[1].to_numpy(dtype=float)[len(codes) :]
    if not len(answers) or np.array_equal(-codes[::-1], answers[answers > 0]):
        return []
    step = np.diff(answers).min() if len(answers) > 1 else 1
    breaks = np.diff([*codes, answers[0]]) > 1.5 * step
    if not (breaks & (counts.cumsum() >= _FEWEST_ROWS)).any():
        return []
    return [code for code in codes.tolist() if code not in column.value_labels]


def _low_codes(values: list[float]) -> list[float]:
    negative = [x for x in values if x < 0]
    if not negative or not all(_LOW_CODE.fullmatch(f"{x:.15g}") for x in negative):
        return []
    # A scale such as -2 to 2 runs through 0 without a break.
    is_scale = negative == list(range(-len(negative), 0)) and values[-1] <= 2 * len(negative)
    return [] if (is_scale and 0 in values) or len(negative) == len(values) else negative


def _high_codes(values: list[float], counts: list[int]) -> list[float]:
    start = len(values)
    while start > 1 and _HIGH_CODE.fullmatch(f"{values[start - 1]:.15g}"):
        start -= 1
    for at in range(start, len(values)):
        below, lowest = values[at - 1], values[at]
        heaped = sum(counts[at:]) >= 5 * counts[at - 1]
        if lowest - below >= 2 and (lowest >= 1.4 * below or heaped):
            return values[at:]
    return []
