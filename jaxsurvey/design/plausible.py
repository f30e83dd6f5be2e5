"""Plausible values: several columns, each a version of one that nobody observed."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, TypeAlias, final

import pandas as pd

from .._errors import SurveyError, counted, listing, warn
from . import numbered
from .column import Column
from .data import Data

Sets: TypeAlias = Mapping[str, tuple[str, ...]]


@dataclasses.dataclass
class Reads:
    """How often a survey's plausible values were read. Work that reads none is done only once."""

    count: int = 0


@final
class Version(Data):
    """The data, with the name of each set standing for its kth column. Nothing is copied."""

    def __init__(self, data: Data, sets: Sets, number: int, copies: int, reads: Reads) -> None:
        self.base, self.sets, self.reads = data, sets, reads
        self.number, self.copies = number, copies
        self._source = {name: columns[number] for name, columns in sets.items()}
        self.names, self.attrs, self.index = [*data.names, *sets], data.attrs, data.index
        labels = data.value_labels
        self.value_labels = labels | {x: labels[y] for x, y in self._source.items() if y in labels}

    def __len__(self) -> int:
        return len(self.base)

    def __contains__(self, name: str) -> bool:
        return name in self.sets or name in self.base

    @property
    def frame(self) -> pd.DataFrame:  # type: ignore[override]
        return pd.DataFrame({name: self.series(name) for name in self.names}, copy=False)

    def at(self, number: int) -> Version:
        return Version(self.base, self.sets, number, self.copies, self.reads)

    def series(self, name: str) -> pd.Series[Any]:
        if name not in self.sets:
            return self.base.series(name) if name in self else super().series(name)
        self.reads.count += 1
        return self.base.series(self._source[name]).rename(name)

    def column(self, name: str) -> Column:
        if name not in self:
            self.series(name)  # for its error
        if name not in self.sets:
            return self.base.column(name)
        self.reads.count += 1
        return dataclasses.replace(self.base.column(self._source[name]), name=name)

    def with_column(self, column: Column, series: pd.Series[Any] | None = None) -> Version:
        sets = {name: columns for name, columns in self.sets.items() if name != column.name}
        base = self.base.with_column(column, series)
        return Version(base, sets, self.number, self.copies, self.reads)


def checked_sets(data: Data, given: object) -> Sets:
    """Check the argument `plausible_values`."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise SurveyError(
            "`plausible_values` takes a name for each set of columns, such as "
            rf'{{"math": r"PV\d+MATH"}}, not {given!r:.60}.'
        )
    sets = {}
    for name, columns in given.items():
        subject = f"plausible_values[{name!r}]"
        if name in data:
            raise SurveyError(
                f"`plausible_values` would add {name!r}, which is a column already. Give the set "
                "another name."
            )
        if isinstance(columns, set | frozenset):
            raise SurveyError(f"The order of the columns in `{subject}` matters. Give a list.")
        sets[name] = found = numbered.chosen(columns, data.names, subject)
        for column in found:
            data.series(column)
        if len(found) < 2:
            raise SurveyError(
                f"`{subject}` has {counted(len(found), 'column')}, and Rubin's rules need two or "
                "more. Name all the plausible values."
            )
    if len({len(columns) for columns in sets.values()}) > 1:
        sizes = (f"{name!r} has {len(columns)}" for name, columns in sets.items())
        raise SurveyError(
            f"All sets of `plausible_values` need the same number of columns, but "
            f"{listing(sizes, 20)}. Check the patterns, and that the data has every column."
        )
    for name, columns in sets.items():
        if isinstance(given[name], str | re.Pattern):
            _check_pattern(data, name, columns)
    return sets


def _check_pattern(data: Data, name: str, columns: tuple[str, ...]) -> None:
    run = numbered.run_of(columns, data.names)
    if left := [column for column in run if column not in columns]:
        warn(
            f"The pattern for {name!r} in `plausible_values` takes {len(columns)} of the "
            f"{len(run)} numbered columns, and leaves out {listing(map(repr, left), 3)}. Widen "
            "it, or give a list to use just these."
        )
    elif len({"".join(filter(str.isalpha, column)) for column in columns}) not in (1, len(columns)):
        warn(
            f"The pattern for {name!r} in `plausible_values` matches columns of more than one "
            f"run: {listing(map(repr, columns), 12)}. Give each scale a set of its own."
        )
