"""One column of the data as numbers."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from .._errors import SurveyError, counted, warn
from .codes import Bools, Floats, Ints, ranks
from .spelling import any_padded, in_single, is_number, numerals, one_spelling


@dataclasses.dataclass(frozen=True)
class Column:
    """A column as numbers, where a label is its position in `levels` and a gap is NaN.

    Integers without gaps stay integers, so that long identifiers stay distinct. Zero-padded
    numerals are numbers, whose `classes` keep their text.
    """

    name: str
    raw: NDArray[Any]
    levels: pd.Index[Any] | None = None
    padded: pd.Series[Any] | None = None  # the text of each number, for zero-padded numerals
    value_labels: Mapping[Any, str] = dataclasses.field(default_factory=dict)  # by code

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def values(self) -> Floats:
        return self.raw.astype(np.float64, copy=False)

    @cached_property
    def gaps(self) -> Bools:
        if self.raw.dtype.kind == "f":
            return np.isnan(self.raw)
        return np.zeros(len(self), dtype=bool)

    @cached_property
    def is_finite(self) -> bool:
        """Whether there is neither a gap nor an infinite value."""
        return self.raw.dtype.kind != "f" or bool(np.isfinite(self.raw).all())

    @cached_property
    def least(self) -> float:
        """NaN if there are only gaps."""
        return float(np.fmin.reduce(self.raw))

    @property
    def is_numeric(self) -> bool:
        """Whether the values are amounts. Booleans count as 0 and 1."""
        return self.levels is None or self.levels.dtype == bool

    @cached_property
    def classes(self) -> tuple[Ints, pd.Index[Any]]:
        """Codes (-1 at a gap) and the labels that occur, in their sorted order."""
        codes, distinct = ranks(self.raw)
        if self.levels is not None:
            return codes, self.levels[distinct.astype(np.intp)]
        if self.padded is not None and (texts := self.padded.reindex(distinct)).notna().all():
            return codes, pd.Index(texts.array)
        if (
            distinct.dtype.kind == "f"
            and (abs(distinct) < 2**53).all()
            and not (distinct % 1).any()
        ):
            distinct = distinct.astype(np.int64)  # Gaps alone made them floats.
        return codes, pd.Index(distinct)

    def label(self, row: int) -> str:
        """The value in one row, for a message."""
        codes, labels = self.classes
        return "(gap)" if codes[row] < 0 else str(labels[codes[row]])

    def take(self, rows: Ints) -> Column:
        return self.with_values(self.raw[rows])

    def with_values(self, values: NDArray[Any]) -> Column:
        return Column(self.name, values, self.levels, self.padded, self.value_labels)

    def cutoffs(self, points: Floats) -> Floats:
        """Points to compare the values with: each as the column holds it, if in single precision.

        >>> Column("bmi", np.array([24.899999618530273, 30.5])).cutoffs(np.array([24.9, 29.9]))[0]
        np.float64(24.899999618530273)
        """
        stored = np.vectorize(in_single, otypes=[float])(points)
        return np.where(
            np.isin(stored, self.raw) if (stored != points).any() else 0, stored, points
        )

    def to_series(self) -> pd.Series[Any]:
        """The labels or numbers again."""
        if self.padded is not None and self.classes[1].dtype.kind == "O":
            codes, texts = self.classes
            return pd.Series(texts.array.take(codes, allow_fill=True), name=self.name)
        if self.levels is None:
            return pd.Series(self.raw, name=self.name)
        codes = np.where(self.gaps, -1, self.raw).astype(np.intp)
        levels = self.levels.array
        if self.is_numeric and self.gaps.any():
            levels = pd.array([False, True], dtype="boolean")
        return pd.Series(levels.take(codes, allow_fill=True), name=self.name)

    def require_numeric(self, purpose: str) -> None:
        if not self.is_numeric:
            self.require_any(np.ones(len(self), dtype=bool))
            raise SurveyError(
                f"{purpose} needs numbers, but {self.name!r} holds labels{self._example()}. "
                "Convert the column to numbers, or choose another."
            )

    def _example(self) -> str:
        """The first label that does not look like a number, with its row."""
        codes, labels = self.classes
        is_text = pd.to_numeric(pd.Series(labels.astype(str)), errors="coerce").isna().to_numpy()
        row = int(np.argmax((codes >= 0) * (1 + is_text[codes])))
        return f" such as {self.label(row)!r} in row {row} (from 0)"

    def require_no_infinite(self, rows: Bools) -> None:
        count = 0 if self.is_finite else int((np.isinf(self.raw) & rows).sum())
        if count:
            raise SurveyError(
                f"{self.name!r} has {counted(count, 'infinite value')}. "
                "Correct them, turn them into gaps, or leave their rows out with `subset`."
            )

    def require_any(self, rows: Bools) -> None:
        """Refuse a column that has only gaps in `rows`."""
        if not self.is_finite and rows.any() and self.gaps[rows].all():
            place = "" if self.gaps.all() else " in the rows that are used"
            raise SurveyError(
                f"{self.name!r} has only gaps{place}. Leave it out, or check who was asked and "
                "how the file was read."
            )

    def require_complete(self, rows: Bools, role: str, way_on: str) -> None:
        """Refuse a gap or an infinite value in `rows`."""
        self.require_no_infinite(rows)
        count = 0 if self.is_finite else int((self.gaps & rows).sum())
        if count and self.gaps.all():
            raise SurveyError(
                f"{self.name!r} ({role}) has only gaps. Leave it out, or check how it was read."
            )
        if count:
            raise SurveyError(f"{self.name!r} ({role}) has {counted(count, 'gap')}. {way_on}")


def encode(
    name: str, series: pd.Series[Any], value_labels: Mapping[Any, str] | None = None
) -> Column:
    """Turn a column of any dtype into numbers."""
    column = _encode(name, series)
    if not value_labels:
        return column
    if column.padded is not None and column.padded.isin(list(value_labels)).all():
        column = Column(name, _with_gaps(column.classes[0]), column.classes[1])  # These are codes.
    return dataclasses.replace(column, value_labels=value_labels)


def _encode(name: str, series: pd.Series[Any]) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return Column(name, series.to_numpy(dtype=np.float64 if dtype.kind == "f" else None))
    if isinstance(dtype, pd.CategoricalDtype):
        codes, labels = series.cat.codes.to_numpy(), dtype.categories
        if _is_mixed(labels):
            codes, labels = _merged(codes, labels, sort=False)
            dtype = pd.CategoricalDtype(labels, dtype.ordered)
        return Column(name, _with_gaps(codes), pd.CategoricalIndex(labels, dtype=dtype))
    content = types.infer_dtype(series, skipna=True)
    if content == "boolean":
        return Column(name, _floats(series), pd.Index([False, True]))
    if content == "integer" and types.is_integer_dtype(dtype) and not series.hasnans:
        return Column(name, series.to_numpy())
    if content in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return Column(name, _floats(series))
    try:
        codes, labels = pd.factorize(series, sort=True)
    except (TypeError, NotImplementedError) as error:
        raise SurveyError(
            f"{name!r} holds values that are neither numbers nor labels ({dtype}). "
            "Convert the column, or choose another."
        ) from error
    if _is_mixed(labels):
        return _of_text(name, *_merged(codes, labels, sort=True), had_numbers=True)
    return _of_text(name, codes, labels, had_numbers=False)


def _is_mixed(labels: pd.Index[Any]) -> bool:
    return labels.inferred_type.startswith("mixed") and (
        any(isinstance(x, str) for x in labels) and any(map(is_number, labels))
    )


def _merged(codes: Any, labels: pd.Index[Any], *, sort: bool) -> tuple[Any, pd.Index[Any]]:
    """1 and "1" as one label. Joining two files leaves both."""
    new, texts = pd.factorize(pd.Index(one_spelling(labels)), sort=sort)
    return np.append(new, -1)[codes], pd.Index(texts)


def _of_text(name: str, codes: Ints, labels: pd.Index[Any], *, had_numbers: bool) -> Column:
    """Numerals are numbers if some were so already, or if padding is why they are text."""
    as_labels = Column(name, _with_gaps(codes), labels)
    numbers = numerals(labels)
    if numbers is None:
        return as_labels
    index = pd.Index(numbers)
    if not index.is_unique:
        first, second = labels[numbers == index[index.duplicated()][0]][:2]
        warn(
            f"{name!r} holds both {first!r} and {second!r}, which count as different labels. If "
            "they are the same, convert the column to numbers; if not, make it a categorical."
        )
        return as_labels
    padded = pd.Series(labels.array, index=index) if any_padded(labels) else None
    if padded is None and not had_numbers:
        return as_labels
    return Column(name, np.append(numbers, np.nan)[codes], padded=padded)


def _floats(series: pd.Series[Any]) -> Floats:
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def _with_gaps(codes: NDArray[Any]) -> NDArray[Any]:
    return np.where(codes < 0, np.nan, codes) if len(codes) and codes.min() < 0 else codes
