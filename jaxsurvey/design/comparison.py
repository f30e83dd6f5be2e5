"""Comparing a column with the values that a user writes, which may be spelt another way."""

from __future__ import annotations

import contextlib
import datetime
import operator
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._errors import SurveyError, hint, warn
from .codes import Bools
from .column import Column
from .spelling import as_written, in_single, is_number, number_in, numerals, text_of

Sign: TypeAlias = Callable[[Any, Any], Any]  # such as `operator.lt`


class Incomparable(SurveyError):
    """Its message is a cause alone, which the caller puts in a sentence."""


def as_held(column: Column, value: Any) -> Any:
    """What a user's value stands for in the column: one of its levels, or a number.

    1, "1" and "01" stand for each other, and a value label for its code. A value that stands for
    nothing comes back as it is.
    """
    levels = _levels(column)
    if levels is None:
        number = number_in(value)
        return _labelled_code(column, value) if number is None else number
    if _are_dates(levels) and isinstance(value, str | datetime.date | np.datetime64):
        with contextlib.suppress(ValueError, TypeError):
            dates = pd.DatetimeIndex(levels)
            point = pd.Timestamp(value)
            found = levels[dates == (point if point.tz else point.tz_localize(dates.tz))]
            return found[0] if len(found) else point
    if isinstance(value, str) and levels.inferred_type == "string" and value in levels:
        return value
    texts = levels if levels.inferred_type == "string" else pd.Index(map(text_of, levels))
    for candidate in (value, _labelled_code(column, value)):
        found = levels[texts == text_of(candidate)]
        if not len(found) and (number := number_in(candidate)) is not None:
            found = levels[np.array([number_in(x) == number for x in levels], dtype=bool)]
        if len(found) == 1:
            return found[0]
    return value


def as_level(column: Column, value: Any) -> Any:
    """The code that has `value` for its label, or else `value` as it is."""
    is_label = isinstance(value, str) and value in column.value_labels.values()
    return as_held(column, value) if is_label else value


def matches(column: Column, values: Iterable[Any]) -> Bools:
    """The rows that hold one of a user's values."""
    held, levels = [as_held(column, value) for value in values], _levels(column)
    if levels is not None:
        return _by_row(column, levels.isin(held))
    numbers = [number for number in held if is_number(number)]
    numbers += [in_single(number) for number in numbers]
    if column.raw.dtype.kind != "f":  # Long identifiers must not pass through floats.
        numbers = [int(number) for number in numbers if number % 1 == 0]
    if len(numbers) > 16:
        return np.isin(column.raw, numbers)
    return np.any([np.zeros(len(column), bool), *(column.raw == x for x in set(numbers))], axis=0)


def check_values(column: Column, values: Iterable[Any]) -> list[str]:
    """Refuse a value of the wrong kind. Returns a warning for each label that is never held."""
    levels, warnings, values = _levels(column), [], list(values)
    for value in values:
        held = as_held(column, value)
        if levels is None or levels.dtype.kind in "iufb":
            _require_number(column, value, held)
        elif _are_dates(levels):
            _require_date(column, value, held)
        elif not len(levels) or held in levels:
            warnings += [
                f"{column.name!r} also holds {twin!r:.60}, which does not match {value!r:.60}. "
                f"To ignore the spaces, compare {column.name}.str.strip()."
                for twin in _spaced(levels, value)
                if twin not in values
            ][:1]
        elif is_number(value) and not any(number_in(label) is not None for label in levels):
            raise Incomparable(f"{column.name!r} holds text, so {value!r} needs quotes")
        elif isinstance(value, str) and number_in(value) is None:
            warnings.append(
                f"{column.name!r} never holds {value!r:.60}, so no row matches it."
                + hint(value, [str(label) for label in levels[:1000]])
            )
    return warnings


def ordered(column: Column, sign: Sign, value: Any) -> Bools:
    """`sign(row's value, value)`, for `<`, `<=`, `>` and `>=`."""
    held, levels = as_held(column, value), _levels(column)
    if levels is None or column.is_numeric:
        _require_number(column, value, held)
        return sign(as_written(column.raw, held), held)
    is_ordered = getattr(column.levels, "ordered", False)
    if is_ordered and held in levels:
        return sign(column.raw, levels.get_loc(held))
    if (numbers := numerals(levels)) is not None and (number := number_in(held)) is not None:
        return _by_row(column, sign(as_written(numbers, number), number))
    if is_ordered:
        raise Incomparable(
            f"{value!r} is no level of {column.name!r}."
            + hint(value, [str(label) for label in levels]).rstrip(".")
        )
    if _are_dates(levels):
        _require_date(column, value, held)
        return _by_row(column, sign(pd.DatetimeIndex(levels), pd.Timestamp(held)))
    if levels.inferred_type == "string":
        if not isinstance(held, str):
            raise Incomparable(f"{column.name!r} holds text, so {value!r} needs quotes")
        if isinstance(column.levels, pd.CategoricalIndex):
            raise Incomparable(f"the levels of {column.name!r} have no order; list them after `in`")
        if held in levels and len(held) > 1 and not any(map(str.isdigit, held)):
            warn(
                f"{column.name!r} is compared with {held!r:.60} by the alphabet. For another "
                "order, list the labels after `in`, or order them with `Recode`."
            )
    return _by_row(column, sign(levels, held))


def between_columns(left: Column, sign: Sign, right: Column) -> Bools:
    """`sign(left, right)` in each row."""
    if left.levels is None and right.levels is None:
        return sign(left.raw, right.raw)
    is_equality = sign in (operator.eq, operator.ne)
    if left.is_numeric or right.is_numeric:
        try:
            return sign(numbers_of(left), numbers_of(right))
        except Incomparable:  # Zero-padded numerals can still equal other text.
            if not is_equality or (left.padded is None and right.padded is None):
                raise
    known = ~(left.gaps | right.gaps)
    sides = [
        (x.to_series().astype(object) if is_equality else series_of(x))[known]
        for x in (left, right)
    ]
    result = np.zeros(len(left), dtype=bool)
    result[known] = sign(*sides)
    return result


def numbers_of(column: Column) -> Any:
    """A column's values for arithmetic, which labels have if each spells a number."""
    if column.is_numeric:
        return column.values
    assert column.levels is not None
    if (numbers := numerals(column.levels)) is None:
        if column.gaps.all():
            return column.values
        example = column.label(int(np.argmin(column.gaps)))
        raise Incomparable(f"{column.name!r} holds labels such as {example!r:.60}, not numbers")
    return _by_row(column, numbers, np.nan)


def series_of(column: Column) -> pd.Series[Any]:
    """Numbers as float64, so that arithmetic cannot overflow, unless that would round them."""
    if column.levels is None:
        exact = column.raw.dtype.kind == "f" or abs(column.values).max(initial=0) < 2**53
        return pd.Series(column.values if exact else column.raw, name=column.name, copy=False)
    series = column.to_series()
    if column.is_numeric:
        return series.astype("boolean")
    return (
        pd.to_datetime(series) if series.dtype == object and _are_dates(column.levels) else series
    )


def _levels(column: Column) -> pd.Index[Any] | None:
    levels = column.levels
    return levels.categories if isinstance(levels, pd.CategoricalIndex) else levels


def _are_dates(levels: pd.Index[Any]) -> bool:
    return levels.inferred_type in ("date", "datetime", "datetime64")


def _by_row(column: Column, of_levels: Any, at_gap: Any = False) -> Any:
    return np.append(of_levels, at_gap)[np.where(column.gaps, -1, column.raw).astype(np.intp)]


def _labelled_code(column: Column, value: Any) -> Any:
    codes = [code for code, label in column.value_labels.items() if label == str(value)]
    if len(codes) != 1:
        return value
    number = number_in(codes[0]) if column.levels is None else None
    return codes[0] if number is None else number


def _spaced(levels: pd.Index[Any], value: Any) -> list[str]:
    """The labels that are `value` but for spaces around them."""
    is_text = isinstance(value, str) and levels.inferred_type == "string"
    return list(levels[levels.str.strip() == value.strip()]) if is_text else []


def _require_date(column: Column, value: Any, held: Any) -> None:
    if not isinstance(held, datetime.date):
        raise Incomparable(
            f"{column.name!r} holds dates, so write one as '2020-03-01', not {value!r:.60}, or "
            f"compare {column.name}.dt.year"
        )
    parts = re.match(r"(\d\d?)[/.-](\d\d?)[/.-]", str(value))
    if parts and max(map(int, parts.groups())) <= 12 and int(parts[1]) != int(parts[2]):
        warn(f"{value!r} is read month first, as {held:%Y-%m-%d}. Write dates in that form.")


def _require_number(column: Column, value: Any, held: Any) -> None:
    """Text stands for a number only as its label, or in a column that was text itself."""
    is_spelt = isinstance(value, str) and number_in(value) is not None and column.padded is None
    if is_number(held) and not is_spelt:
        return
    labels = list(column.value_labels.values())
    kind = "true and false" if column.levels is not None and column.is_numeric else "numbers"
    cause = f"{column.name!r} holds {kind}, but {value!r:.60} is "
    if labels.count(value) > 1:
        raise Incomparable(f"{cause}the label of several codes, so write the codes")
    if labels and not is_spelt:
        raise Incomparable(f"{cause}not one of their labels.{hint(value, labels)}".rstrip("."))
    raise Incomparable(cause + ("text" if isinstance(value, str) else "not a number"))
