"""A factor as columns of numbers, settled on some rows so that it means the same on any."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._errors import SurveyError, counted, listing, suggestion
from .._limits import require_within
from ..design import Column, Floats, Incomparable, Ints, as_held, as_level, check_values, encode
from .amounts import as_series, days, misread, unit_of
from .expression import Factor
from .functions import ON_HOST, Classes
from .splines import Spline

Columns = Callable[[str], Column]

WIDTH_ADVICE = "Check for an identifier or an amount that is read as classes."


class Part(NamedTuple):
    """A factor's columns in a model matrix."""

    names: list[str]
    matrix: Floats | None  # these × its levels or its amounts; None for dummies, or the amounts


class _Amounts(NamedTuple):
    values: Floats  # columns × rows
    suffixes: Sequence[str] = ("",)
    spans_intercept: bool = False
    unit: str | None = None


@dataclasses.dataclass(frozen=True)
class Coding:
    factor: Factor
    settled: Mapping[str, Any]  # the summaries and the splines' states, by their names in the code
    full: Part
    reduced: Part | None = None  # for a term whose margin is there; None if it spans no intercept
    levels: Sequence[Any] | None = None
    reference: int | None = None  # the place of the level without a dummy
    unit: str | None = None  # what dates or durations count
    # If a row's value depends on the other rows, as a rank does: the columns that it is tied to.
    tied_to: Sequence[Column] | None = None

    @property
    def summaries(self) -> dict[str, Any]:
        """What the expression took from the fitted rows and then uses, such as a mean."""
        code, names = self.factor.expression.code, self.factor.expression.summaries
        return {name: self.settled[name] for name in names if name in code.co_names}

    def part(self, is_reduced: bool) -> Part:
        return self.reduced if is_reduced and self.reduced else self.full

    def values(self, columns: Columns, length: int) -> NDArray[Any]:
        """For any rows, the position of each one's level, or else the columns × rows amounts."""
        expr = self.factor.expr
        for column in self.tied_to or ():
            if not column.to_series().equals(columns(column.name).to_series()):
                raise SurveyError(
                    f"The term {expr!r} takes each row's value from the other rows, so it would "
                    "mean something else on rows that it was not fitted on. Add it to the data as "
                    "a column, or write it with fixed numbers."
                )
        found = _evaluate(self.factor, columns, length, self.settled)
        if self.levels is not None:
            if self.factor.is_column or isinstance(found, Classes):
                return self._positions(
                    found.column if isinstance(found, Classes) else columns(expr)
                )
        elif isinstance(found, _Amounts) and found.unit == self.unit:
            return found.values
        kind = "classes" if self.levels is not None else self.unit or "numbers"
        raise SurveyError(
            f"The term {expr!r} held {kind} in the rows that it was fitted on, but not in these. "
            "Code it in the same way in both."
        )

    def coded(self, values: NDArray[Any], is_reduced: bool) -> NDArray[Any]:
        """The columns × rows that `values` stand for."""
        names, matrix = self.part(is_reduced)
        if self.levels is None:
            return values if matrix is None else matrix @ values
        if matrix is not None:
            return matrix[:, values]
        shown = np.arange(len(names))
        if self.reference is not None and len(names) < len(self.levels):
            shown += shown >= self.reference
        return shown[:, None] == values

    def _positions(self, column: Column) -> Ints:
        codes, labels = column.classes
        places = positions(labels, self.levels or ())
        if (places < 0).any():
            raise SurveyError(
                f"{self.factor.expr!r} has a level that none of the rows it was fitted on has: "
                f"{listing(map(_quoted, labels[places < 0]))}. "
                + (
                    (self.factor.is_column and misread(column))
                    or f"Those have {listing(map(_quoted, self.levels or ()))}. Correct it, or "
                    "merge it with another level."
                )
            )
        return places[codes]


def settle(factor: Factor, columns: Columns, length: int) -> tuple[Coding, NDArray[Any]]:
    """Find a factor's levels, centres and knots in these rows. Also gives its `values` there."""
    settled: dict[str, Any] = {}
    if not factor.is_column:
        settled = {name: {} for name in factor.expression.states}
        for name, code in factor.expression.summaries.items():
            settled[name] = _run(code, factor, columns, settled)
    found = _evaluate(factor, columns, length, settled)
    values: NDArray[Any]
    if isinstance(found, Classes):
        coding = _code_classes(factor, settled, found)
        values = coding._positions(found.column)
    else:
        names, values = [factor.expr + suffix for suffix in found.suffixes], found.values
        reduced = Part(names[1:], np.eye(len(names))[1:]) if found.spans_intercept else None
        coding = Coding(factor, settled, Part(names, None), reduced, unit=found.unit)
    is_by_row = factor.expression.is_by_row and not any(map(np.ndim, coding.summaries.values()))
    if not (is_by_row or _holds(coding, columns, values)):
        coding = dataclasses.replace(coding, tied_to=[columns(name) for name in factor.columns])
    return coding, values


def some_rows(columns: Columns, rows: Ints | slice) -> Columns:
    return functools.cache(lambda name: columns(name).take(rows))  # type: ignore[arg-type]


def positions(labels: Sequence[Any] | pd.Index[Any], levels: Sequence[Any]) -> Ints:
    """Each label's place among the levels, or -1. The text "2" finds the level 2, and so back."""
    place = {level_text(level): k for k, level in enumerate(levels)}
    place |= {level: k for k, level in enumerate(levels)}
    return np.array([place.get(x, place.get(level_text(x), -1)) for x in labels], dtype=np.intp)


def level_text(level: Any) -> str:
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)


def _quoted(level: Any) -> str:
    return repr(level) if isinstance(level, str) else level_text(level)


def _holds(coding: Coding, columns: Columns, values: NDArray[Any]) -> bool:
    """Whether a few of the rows, alone and in another order, keep their values."""
    length = values.shape[-1]
    for rows in (np.arange(length)[:: -max(3, length // 64)], np.array([length // 2])):
        try:
            again = coding.values(some_rows(columns, rows), len(rows))
        except SurveyError:
            return False
        if not np.allclose(again, values[..., rows], rtol=1e-10, atol=0):
            return False
    return True


def _evaluate(
    factor: Factor, columns: Columns, length: int, settled: Mapping[str, Any]
) -> Classes | _Amounts:
    if factor.is_column:
        return _of_column(columns(factor.expr))
    value = _run(factor.expression.code, factor, columns, settled)
    with _explained(factor, columns):
        found = _of_value(value)
    undefined: Any
    if isinstance(found, Classes):
        undefined, example = found.column.gaps, "a value outside the breaks of `cut`"
    else:
        undefined, example = ~np.isfinite(found.values).all(axis=0), "the log of 0"
    if undefined.shape != (length,):
        raise SurveyError(
            f"The term {factor.expr!r} must give a value for each row. Correct it, or leave it out."
        )
    if undefined.any():
        raise SurveyError(
            f"The term {factor.expr!r} is infinite or undefined in "
            f"{counted(int(undefined.sum()), 'row')}, as {example} is. Change the term, or leave "
            "those rows out with `subset`."
        )
    return found


def _of_column(column: Column) -> Classes | _Amounts:
    if column.is_numeric:
        return _Amounts(column.raw[None])
    unit = unit_of(column)
    return _Amounts(days(column)[None], unit=unit) if unit else Classes(column)


def _of_value(value: Any) -> Classes | _Amounts:
    if isinstance(value, Classes):
        return value
    about = getattr(value, "__formulaic_metadata__", None)
    if about and about.kind.value == "categorical":
        return Classes(encode("", pd.Series(np.asarray(value))))
    if not isinstance(value, Spline) and np.ndim(value) == 2:
        names = getattr(value, "columns", range(np.shape(value)[1]))
        value = Spline(np.asarray(value, dtype=np.float64).T, list(map(str, names)))
    if isinstance(value, Spline):
        return _Amounts(value.values, [f"[{name}]" for name in value.names], value.spans_intercept)
    return _of_column(encode("", pd.Series(value if np.ndim(value) else [value])))


def _run(code: Any, factor: Factor, columns: Columns, settled: Mapping[str, Any]) -> Any:
    scope, compared = ON_HOST | dict(settled), factor.expression.compared
    with_text = {each.column for each in compared.values() if isinstance(each.value, str)}
    for place, name in enumerate(factor.columns):
        scope[f"_{place}_"] = columns(name)
        if f"_{place}" in code.co_names:
            is_text = columns(name).padded is not None and name in with_text
            scope[f"_{place}"] = columns(name).to_series() if is_text else as_series(columns(name))
    with _explained(factor, columns):
        scope |= {name: held_value(columns(x.column), x.value) for name, x in compared.items()}
        return eval(code, scope)


def held_value(column: Column, value: Any) -> Any:
    """What a formula's value stands for in a column, as a value label does for its code."""
    if column.padded is not None or unit_of(column):
        return value
    held = as_held(column, value)
    if column.is_numeric and isinstance(held, str):
        check_values(column, [value])  # It would equal no row, and nothing would say so.
    return held


@contextlib.contextmanager
def _explained(factor: Factor, columns: Columns | None = None) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", RuntimeWarning
            )  # A value that is not finite is refused.
            yield
    except Incomparable as error:
        end = "" if str(error).endswith("?") else ". Correct the formula."
        raise SurveyError(f"Cannot evaluate {factor.expr!r}: {error}{end}") from None
    except SurveyError:
        raise
    except Exception as error:  # NumPy, pandas and formulaic raise many types.
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else type(error).__name__
        # Python would name the function that stands behind the formula's.
        cause, is_call = re.subn(r"^[\w.<>]+\(\) (?=got|missing|takes)", "a function ", cause)
        way_on = "Correct the formula."
        for column in map(columns, factor.columns) if columns and not is_call else ():
            if unit := unit_of(column):
                way_on = f"For {column.name!r} in {unit}, write as.numeric({column.name})."
            elif not column.is_numeric:
                way_on = f"Note that {column.name!r} holds labels, not numbers."
        raise SurveyError(f"Cannot evaluate {factor.expr!r}: {cause}. {way_on}") from error


def _code_classes(factor: Factor, settled: Mapping[str, Any], classes: Classes) -> Coding:
    labels, expr = classes.column.classes[1], factor.expr
    if classes.order is not None:
        places = positions(labels, [as_level(classes.column, x) for x in classes.order])
        if (places < 0).any():
            raise SurveyError(
                f"The `levels` of {expr!r} leave out {listing(map(_quoted, labels[places < 0]))}. "
                "List every level, or leave its rows out with `subset`."
            )
        labels = labels[np.argsort(places)]
    levels, texts = list(labels), list(map(level_text, labels))
    if classes.contrasts is not None:
        with _explained(factor):
            full, reduced = _contrasts(expr, classes.contrasts, levels)
        return Coding(factor, settled, full, reduced if classes.spans_intercept else None, levels)
    reference = as_level(classes.column, classes.reference)
    base = 0 if reference is None else int(positions([reference], levels)[0])
    if base < 0:
        raise SurveyError(
            f"The reference {classes.reference!r} of {expr!r} is not among its levels in the rows "
            f"that are fitted: {listing(map(_quoted, levels), 12)}. Name one of those."
            + suggestion(reference, [classes.column.value_labels.get(x, "") for x in levels])
        )
    full = Part([f"{expr}[{text}]" for text in texts], None)
    others = [f"{expr}[T.{text}]" for text in texts[:base] + texts[base + 1 :]]
    spans = classes.spans_intercept
    return Coding(factor, settled, full, Part(others, None) if spans else None, levels, base)


def _contrasts(expr: str, contrasts: Any, levels: list[Any]) -> Iterator[Part]:
    """The full and the reduced coding by one of formulaic's contrasts, or by a matrix."""
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    require_within("model_columns", len(levels), WIDTH_ADVICE)
    contrasts = contrasts() if callable(contrasts) else contrasts
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    for is_reduced in (False, True):
        if is_reduced and len(levels) == 1:
            yield Part([], np.zeros((0, 1)))
            continue
        form = contrasts.get_factor_format(levels, reduced_rank=is_reduced)
        matrix = contrasts.get_coding_matrix(levels, reduced_rank=is_reduced)
        fields = contrasts.get_coding_column_names(levels, reduced_rank=is_reduced)
        names = [form.format(name=expr, field=level_text(field)) for field in fields]
        yield Part(names, np.asarray(matrix, dtype=np.float64).T)
