"""What a numeric column's value labels say that its numbers are."""

from __future__ import annotations

import enum
import re
from collections.abc import Collection

import numpy as np

from .._errors import listing, warn
from ..rows import Table

_FEW_CODES = 60
_NUMERAL = re.compile(r"[-+]?\d+([.,]\d+)?")
_GRADED = re.compile(
    r"\d|agree|approv|satisf|likel|importan|\b(very|quite|fairly|rather|somewhat|slightly|strongly"
    r"|extremely|completely|hardly|all|little|few|some|many|much|lot|great|more|less|most|least|never"
    r"|rarely|seldom|occasionally|sometimes|often|usually|always|once|every|daily|weekly|monthly"
    r"|poor|bad|fair|good|excellent|low|medium|middle|moderate|high|mild|severe"
    r"|neither|times|average|better|worse)\b",
    re.IGNORECASE,
)


class Coding(enum.Enum):
    AMOUNT = enum.auto()  # Some value has no label, or most labels are the numerals of a scale.
    RATING = enum.auto()  # Evenly spaced codes, most of whose labels are words of degree or ranges.
    CLASSES = enum.auto()


def coding_of(table: Table, name: str) -> Coding:
    """For a column of numbers. One that holds labels already counts as an `AMOUNT`."""
    column, labels = table.column(name), _labels(table, name)
    if column.padded is not None and len(column.padded) <= min(_FEW_CODES, len(table.data) / 10):
        return Coding.CLASSES  # Such as states. A method that needs amounts still gets numbers.
    if len(labels) < 2 or 2 * sum(map(bool, map(_NUMERAL.fullmatch, labels.values()))) > len(
        labels
    ):
        return Coding.AMOUNT
    listed = [x for x in column.value_labels if isinstance(x, int | float)]
    steps = np.diff(sorted(x for x in listed if min(labels) <= x <= max(labels)))
    is_rating = are_graded(labels.values()) and len(labels) > 2 and not np.ptp(steps)
    return Coding.RATING if is_rating else Coding.CLASSES


def are_graded(labels: Collection[object]) -> bool:
    """Whether most of the labels are numbers, ranges or English words of degree."""
    return 2 * sum(bool(_GRADED.search(str(label))) for label in labels) > len(labels)


def warn_of_codes(table: Table, name: str, method: str, way_on: str = "") -> None:
    """Warn before a method that works out amounts fills a column of labelled codes."""
    if _labels(table, name) and coding_of(table, name) is not Coding.AMOUNT:
        shown = listing((f"{code:g} {label!r}" for code, label in _labels(table, name).items()), 3)
        warn(
            f"{name!r} holds labelled codes ({shown}), but {method} takes them as amounts and "
            f"fills in numbers that are no codes. {way_on or 'Use `Impute`, `FHDI` or `HotDeck`.'}"
        )


def is_indicator(table: Table, name: str) -> bool:
    """Whether the column holds 0s and 1s alone, so that its mean is a share."""
    column = table.column(name)
    return bool(np.isin(column.values[table.active & ~column.gaps], (0, 1)).all())


def _labels(table: Table, name: str) -> dict[float, str]:
    """The label of each value that occurs, or nothing unless all have one."""
    column = table.column(name)
    if not (known := column.value_labels) or column.levels is not None:
        return {}
    values = np.unique(column.values[table.active & ~column.gaps]).tolist()
    return {x: known[x].strip() for x in values} if all(x in known for x in values) else {}
