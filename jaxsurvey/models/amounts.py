"""Columns as the amounts of a formula. Dates and durations count days."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..design import Column, Floats, encode

DATES, DURATIONS = "days since 1970-01-01", "days"

_UNITS = dict.fromkeys(("date", "datetime", "datetime64", "period"), DATES)
_UNITS |= dict.fromkeys(("timedelta", "timedelta64", "time"), DURATIONS)
_MANY_LEVELS = 20


def unit_of(column: Column) -> str | None:
    """What a column of dates or durations counts. None for any other, and for a categorical."""
    return None if column.levels is None else _UNITS.get(column.levels.inferred_type)


def times_of(column: Column) -> pd.Index[Any]:
    """The levels of such a column, in pandas' own types."""
    levels: Any = column.levels
    if unit_of(column) == DURATIONS:
        return pd.to_timedelta(levels.map(str) if levels.inferred_type == "time" else levels)
    return pd.DatetimeIndex(levels.to_timestamp() if isinstance(levels, pd.PeriodIndex) else levels)


def days(column: Column) -> Floats:
    """A column of dates or durations as numbers.

    >>> days(encode("when", pd.Series(pd.to_datetime(["1970-01-11 12:00", None]))))
    array([10.5,  nan])
    """
    times: Any = times_of(column)
    if unit_of(column) == DATES:
        times = times.tz_convert(None) if times.tz else times
        times = times.to_numpy() - np.datetime64("1970-01-01")
    return _looked_up(np.asarray(times) / np.timedelta64(1, "D"), column)


def as_series(column: Column) -> pd.Series[Any]:
    """A column as an expression sees it. Booleans are 0 and 1."""
    if column.is_numeric:
        return pd.Series(column.values, copy=False)
    if unit_of(column):
        column = Column(column.name, column.raw, times_of(column))
    return column.to_series()


def as_numeric(x: Any) -> Any:
    """R's `as.numeric`. Labels that are numbers give those, and a categorical's others 1, 2, …"""
    if not isinstance(x, pd.Series):
        return np.asarray(x, dtype=np.float64)
    column = encode("", x)
    if column.is_numeric or unit_of(column):
        return pd.Series(column.values if column.is_numeric else days(column))
    levels: Any = column.levels
    numbers = pd.to_numeric(pd.Series(levels.astype(object)), errors="coerce").to_numpy(np.float64)
    if np.isnan(numbers).any() and isinstance(x.dtype, pd.CategoricalDtype):
        return pd.Series(column.values + 1)
    if np.isnan(numbers).any():
        raise ValueError(f"{levels[np.isnan(numbers)][0]!r} is not a number")
    return pd.Series(_looked_up(numbers, column))


def _looked_up(numbers: Floats, column: Column) -> Floats:
    """For each row, the number of its level."""
    return np.append(numbers, np.nan)[np.where(column.gaps, -1, column.raw).astype(np.intp)]


def misread(column: Column) -> str:
    """A sentence for a predictor whose type may not be the one that is meant, or none."""
    levels = column.levels
    if column.padded is not None:
        return (
            f"{column.name!r} holds zero-padded numerals, which are taken as amounts. Write "
            f"C({column.name}) if they are codes, and I({column.name}) if they are not."
        )
    if levels is None or len(levels) <= _MANY_LEVELS or levels.inferred_type != "string":
        return ""
    labels, name = pd.Series(levels), column.name
    if labels.str.match(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{2,4}\b").mean() > 0.9:
        kind, way_on = "dates", "`pd.to_datetime`"
    elif pd.to_numeric(labels, errors="coerce").notna().mean() > 0.8:
        kind, way_on = "numbers", "`pd.to_numeric`"
    else:
        return ""
    return (
        f"{name!r} holds {kind} as text, so each of its {len(levels):,} values is a level. For a "
        f"trend, convert it with {way_on}; for classes, write C({name})."
    )
