"""A file that comes multiply imputed: its copies, each with the same units in the same order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _arguments as arguments
from .._errors import SurveyError, counted, listing, warn
from .codes import Ints, rows_by_domain
from .column import Column
from .data import Data, folded
from .sample import Place, Sample
from .stages import design_column

# What mice, SAS, SPSS and Stata call the column, and our own name for it.
USUAL_NAMES = (".imp", "_imputation_", "imputation_", "_mi_m", "implicate", "_implicate")
_SAME_UNITS = "All `implicates` must hold the same units, each once."


def stacked(frames: Sequence[Any]) -> tuple[Data, Column]:
    """A list of tables as one, and each row's place in the list."""
    parts = [Data(frame) for frame in frames]
    if len(parts) < 2:
        raise SurveyError(
            f"A list in `data` holds the implicates, so it needs two frames or more, not "
            f"{len(parts)}. Pass a single frame as it is."
        )
    for at, part in enumerate(parts):
        if odd := sorted(set(part.names) ^ set(parts[0].names)):
            raise SurveyError(
                f"The frames of `data` are implicates and need the same columns, but only one of "
                f"data[0] and data[{at}] has {listing(map(repr, odd))}. Add or drop them."
            )
    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    frame.index, frame.attrs = parts[0].index.append([x.index for x in parts[1:]]), parts[0].attrs
    numbers = np.repeat(np.arange(1, len(parts) + 1), [len(part) for part in parts])
    return Data(frame), Column("implicate", numbers)


def likely_column(data: Data) -> str | None:
    """The column that seems to number the copies of a stacked file, if there is one."""
    for name in (name for name in data.names if folded(name) in USUAL_NAMES):
        sizes = data.series(name).astype(str).value_counts()
        if 1 < len(sizes) <= sizes.min() == sizes.max():
            return name
    return None


def places(data: Data, implicates: object, unit: object) -> list[Place]:
    """The copies. `implicates` names a column, or is one."""
    column = implicates
    if not isinstance(column, Column):
        column = design_column(data, arguments.name(implicates, "implicates"), "implicates")
    found = split(column)
    _require_one_size(found, column.name)
    found = _completed(data, found)
    if len(found) < 2:
        raise SurveyError(
            f"{column.name!r} (`implicates`) numbers one completed copy, and Rubin's rules need "
            "two or more. Keep all the copies in the data."
        )
    if unit is not None:
        found = _matched(found, design_column(data, arguments.name(unit, "unit"), "unit"))
    return [place._replace(number=k, copies=len(found)) for k, place in enumerate(found)]


def split(column: Column) -> list[Place]:
    """The rows of each value, as they come."""
    codes, labels = column.classes
    rows = rows_by_domain(codes, len(labels), codes >= 0)
    return [
        Place(k, len(labels), f"{column.name}={label}", rows[k], len(codes))
        for k, label in enumerate(labels)
    ]


def rows_of(data: Data, rows: Ints) -> Data:
    frame = data.frame.take(rows)
    frame.index, frame.attrs = data.index[rows], data.attrs
    return Data(frame)


def require_same_design(samples: Sequence[Sample]) -> None:
    """Units that differ show in the strata and PSUs."""
    first = samples[0]
    for other in samples[1:]:
        assert first.place and other.place
        ours, theirs = first.psus, other.psus
        differs = ours.cluster != theirs.cluster
        differs |= ours.stratum[ours.cluster] != theirs.stratum[theirs.cluster]
        if differs.any():
            raise SurveyError(
                f"The `implicates` ({first.place.label}) and ({other.place.label}) differ in the "
                f"strata or PSUs of their rows. {_SAME_UNITS} If only their order differs, name "
                "the column of ids as `unit`."
            )


def _require_one_size(found: Sequence[Place], name: str) -> None:
    for place in found:
        if len(place.rows) != len(found[0].rows):
            sizes = (f"({x.label}) has {counted(len(x.rows), 'row')}" for x in (found[0], place))
            raise SurveyError(f"{_SAME_UNITS} But {listing(sizes)}. Check the rows, and {name!r}.")
    if len(found) > 20 and len(found) > 2 * len(found[0].rows):
        raise SurveyError(
            f"{name!r} (`implicates`) makes {len(found):,} copies of "
            f"{counted(len(found[0].rows), 'row')}. Name the column that numbers the copies; a "
            "column of ids is the `unit`."
        )


def _completed(data: Data, found: list[Place]) -> list[Place]:
    """Leave out the data before imputation, which software stacks on the copies as number 0."""
    if len(found) < 2:
        return found
    unfilled: list[list[str]] = [[] for _ in found]
    for name in data.names:
        gaps = data.series(name).isna().to_numpy()
        if gaps.any():
            counts = np.array([gaps[place.rows].sum() for place in found])
            others = np.delete(counts, counts.argmax())
            if not others.any() or (counts.argmax() == 0 and counts[0] > others.max()):
                unfilled[counts.argmax()].append(name)
    if unfilled[0] and not found[0].label.rpartition("=")[2].strip("0."):
        warn(
            f"The copy ({found[0].label}) is left out of the `implicates`: it is the data before "
            f"imputation, with gaps in {listing(map(repr, unfilled[0]))}."
        )
        return found[1:]
    for place, names in zip(found, unfilled, strict=True):
        other = found[1 if place is found[0] else 0]
        names = [x for x in names if not data.series(x).take(other.rows).hasnans]
        if names:
            warn(
                f"The copy ({place.label}) has gaps in {listing(map(repr, names))}, which the "
                "other `implicates` fill. If it is the data before imputation, leave it out."
            )
    return found


def _matched(found: list[Place], unit: Column) -> list[Place]:
    """Each copy in the order of the first."""
    codes, labels = unit.classes
    wanted, matched = codes[found[0].rows], []
    for place in found:
        counts = np.bincount(codes[place.rows], minlength=len(labels))
        repeated, lacking = np.flatnonzero(counts > 1), wanted[counts[wanted] == 0]
        if len(repeated) or len(lacking):
            verb, ids = ("repeats", repeated) if len(repeated) else ("lacks", lacking)
            raise SurveyError(
                f"{_SAME_UNITS} But the copy ({place.label}) {verb} {listing(labels[ids])} in "
                f"{unit.name!r} (`unit`). Check the rows, or name an id that the copies share."
            )
        row = np.empty(len(labels), dtype=np.intp)
        row[codes[place.rows]] = place.rows
        matched.append(place._replace(rows=row[wanted]))
    return matched
