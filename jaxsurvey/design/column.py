"""One column of the data as numbers."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from .._errors import SurveyError, counted
from .codes import Bools, Floats, Ints, ranks


@dataclasses.dataclass(frozen=True)
class Column:
    """A column as numbers, where a label is its position in `levels` and a gap is NaN.

    Integers without gaps stay integers, so that long identifiers stay distinct.
    """

    name: str
    raw: NDArray[Any]
    levels: pd.Index[Any] | None = None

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
        return Column(self.name, self.raw[rows], self.levels)

    def with_values(self, values: NDArray[Any]) -> Column:
        return Column(self.name, values, self.levels)

    def to_series(self) -> pd.Series[Any]:
        """The labels or numbers again."""
        if self.levels is None:
            return pd.Series(self.raw, name=self.name)
        codes = np.where(self.gaps, -1, self.raw).astype(np.intp)
        levels = self.levels.array
        if self.is_numeric and self.gaps.any():
            levels = pd.array([False, True], dtype="boolean")
        return pd.Series(levels.take(codes, allow_fill=True), name=self.name)

    def require_numeric(self, purpose: str) -> None:
        if not self.is_numeric:
            raise SurveyError(
                f"{purpose} needs numbers, but {self.name!r} holds labels{self._example()}. "
                "Convert the column to numbers, or choose another."
            )

    def _example(self) -> str:
        """The first label that does not look like a number, with its row."""
        codes, labels = self.classes
        if not len(labels):
            return ""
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

    def require_complete(self, rows: Bools, role: str, way_on: str) -> None:
        """Refuse a gap or an infinite value in `rows`."""
        self.require_no_infinite(rows)
        count = 0 if self.is_finite else int((self.gaps & rows).sum())
        if count:
            raise SurveyError(f"{self.name!r} ({role}) has {counted(count, 'gap')}. {way_on}")


def encode(name: str, series: pd.Series[Any]) -> Column:
    """Turn a column of any dtype into numbers."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return Column(name, series.to_numpy(dtype=np.float64 if dtype.kind == "f" else None))
    if isinstance(dtype, pd.CategoricalDtype):
        levels = pd.CategoricalIndex(dtype.categories, dtype=dtype)
        return Column(name, _with_gaps(series.cat.codes.to_numpy()), levels)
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
    return Column(name, _with_gaps(codes), labels)


def _floats(series: pd.Series[Any]) -> Floats:
    return series.to_numpy(dtype=np.float64, na_value=np.nan)


def _with_gaps(codes: NDArray[Any]) -> NDArray[Any]:
    return np.where(codes < 0, np.nan, codes) if len(codes) and codes.min() < 0 else codes
