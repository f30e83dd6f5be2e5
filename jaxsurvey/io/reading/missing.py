"""Turning the codes for "not answered" into gaps."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from ..._errors import SurveyError, listing, warn
from ...design import Bools, folded, means_no_answer
from .notation import matches, tidy
from .request import Wanted

_NUMERAL = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)$"
_ISO_DATE = r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?"


def checked_codes(given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    codes = [code for code in (given if several else [given]) if not _is_gap(code)]
    if not all(isinstance(x, str | numbers.Real) and not isinstance(x, bool) for x in codes):
        raise SurveyError(
            "`missing` takes a list of numbers and words, or a dict of such lists by column, "
            f"not {given!r:.60}."
        )
    codes = [float(str(x)) if isinstance(x, np.floating) else x for x in codes]  # as it prints
    return [tidy(code) if isinstance(code, str) else code for code in codes]


def _is_gap(code: Any) -> bool:
    return code is None or code is pd.NA


def among_text(cells: pa.Array, codes: Sequence[Any], numeral: str = _NUMERAL) -> Bools:
    """Which of some tidy cells hold a code. 9 matches 09 and 9.0, but "09" only itself."""
    words = pa.array([code for code in codes if isinstance(code, str)], cells.type)
    hit = pc.is_in(cells, words).to_numpy(zero_copy_only=False)
    amounts = _amounts(x for x in codes if not (isinstance(x, str) and re.match("-?0[0-9]", x)))
    if amounts:
        numerals = pc.if_else(matches(cells, numeral), pc.utf8_ltrim(cells, "+"), None)
        hit = hit | np.isin(pc.cast(numerals, pa.float64()).to_numpy(zero_copy_only=False), amounts)
    return hit


def without_codes(
    series: pd.Series[Any], column: Wanted, labels: Mapping[Any, str] | None = None
) -> pd.Series[Any]:
    """The column with gaps for its codes. A code may be named by its value label."""
    if not column.codes or types.is_bool_dtype(series):
        return series
    if series.dtype == object and not all(map(types.is_hashable, series.dropna()[:1])):
        return series  # Parquet can hold lists.
    codes = [*column.codes, *(x for x, label in (labels or {}).items() if label in column.codes)]
    distinct = pd.Series(series.dropna().unique().tolist(), dtype=_plain_dtype(series))
    is_code = _among(distinct, codes)
    _warn_of_near_misses(column, distinct[~is_code], labels or {})
    if not is_code.any():
        return series
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories(distinct[is_code].tolist())
    hit = series.isin(distinct[is_code])
    if series.dtype.kind in "iu" and (series.abs() >= 2**53).any():
        series = series.astype("str")  # As floats, long identifiers would merge.
    return series.mask(hit, None) if series.dtype == object else series.mask(hit)


def warn_of_lost_answers(frame: pd.DataFrame, shared: Sequence[Any]) -> None:
    """Codes for every column also hit an age of 77, which has 76 and 78 beside it."""
    codes = {int(x) for x in _amounts(shared) if x % 1 == 0} if shared else set()
    if not codes:
        return
    labels, found = frame.attrs.get("value_labels", {}), dict[Any, int]()
    for name, series in frame.items():
        if series.dtype.kind == "f" and series.hasnans:
            held, own = set(series.unique()), labels.get(name, {})
            for code in sorted(codes):
                below, above = (
                    next(x for x in count(code, by) if x not in codes) for by in (-1, 1)
                )
                if {below, above} <= held and not means_no_answer(own.get(code, "")):
                    found.setdefault(name, code)
    if found:
        named = listing(f"{name!r} ({code})" for name, code in found.items())
        warn(
            f"`missing` applies to every column, and its codes lie among the answers of {named}. "
            "Any such answers are now gaps. To keep them, give the codes column by column."
        )


def _plain_dtype(series: pd.Series[Any]) -> Any:
    dtype = series.dtype
    return dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype


def _among(values: pd.Series[Any], codes: Sequence[Any]) -> Bools:
    content = types.infer_dtype(values)
    if content == "string":
        return among_text(pa.array(map(tidy, values), pa.string()), codes)
    if content in ("datetime64", "datetime", "date"):
        days = [x for x in codes if isinstance(x, str) and re.fullmatch(_ISO_DATE, x)]
        texts = values.astype(str).str
        return texts.startswith(tuple(x.replace("T", " ") for x in days)).to_numpy(dtype=bool)
    if content not in ("integer", "floating", "mixed-integer-float", "decimal"):
        return np.zeros(len(values), dtype=bool)
    amounts = np.array(_amounts(codes))
    # A code such as 99.9 is another number once it has been stored in single precision.
    with np.errstate(over="ignore"):
        single = amounts.astype(np.float32)
    floats = values.to_numpy(dtype=np.float64)
    return np.isin(floats, amounts) | (content == "floating") & np.isin(floats, single)


def _amounts(codes: Iterable[Any]) -> list[float]:
    found = pd.to_numeric(pd.Series(list(codes), dtype=object), errors="coerce")
    return found.dropna().astype(float).tolist()


def _warn_of_near_misses(column: Wanted, kept: pd.Series[Any], labels: Mapping[Any, str]) -> None:
    """A code that was surely meant for some cells, and does not match them."""
    words = [x for x in column.codes if isinstance(x, str) and not re.match(_NUMERAL, x)]
    if not words:
        return
    for word in words if types.is_numeric_dtype(kept) else ():
        if _reaches(word, kept):
            warn(
                f"`missing` has {word!r} as one code, so column {column.name!r} keeps its "
                "numbers. For several codes, list each one."
            )
    spelt = {_loosely(word): word for word in words if _loosely(word)}
    for value in kept:
        text = labels.get(value, value) if labels else value
        if isinstance(text, str) and _loosely(text) in spelt:
            warn(
                f"Column {column.name!r} keeps {text!r}, as `missing` spells it "
                f"{spelt[_loosely(text)]!r}. List this spelling too if it means no answer."
            )
            return


def _reaches(word: str, values: pd.Series[Any]) -> bool:
    """Whether a word such as "7,9", "97-99" or "<0", taken as it was meant, holds a value."""
    if span := re.fullmatch(r"(-?\d+)\s*(?:-|–|:|\.\.|to|thru)\s*(-?\d+)", word):
        low, high = sorted(map(float, span.groups()))
        return bool(values.between(low, high).any())
    if bound := re.fullmatch(r"([<>]=?)\s*(-?\d+)", word):
        compare = {"<": values.lt, "<=": values.le, ">": values.gt, ">=": values.ge}
        return bool(compare[bound[1]](float(bound[2])).any())
    parts = re.split(r"\s*[,;]\s*|\s+", word.strip("[]()"))
    return all(re.match(_NUMERAL, part) for part in parts) and bool(_among(values, parts).any())


def _loosely(text: str) -> str:
    return re.sub("['’´`.]", "", folded(text))
