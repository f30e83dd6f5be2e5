"""The ways in which one value can be written: 1, 1.0, "1" and "01", or 24.9 in single precision."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .codes import Floats

_NUMERAL = r" *[-+]?[0-9]+(?:\.[0-9]*)? *"
_PADDED = r" *[-+]?0[0-9]"
_EXACT_BELOW = 2**53


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | np.bool_)


def text_of(value: Any) -> str:
    """A value as text, which is the same for equal numbers of any type.

    >>> [text_of(x) for x in (1, 1.0, "1", np.float32(24.9), 24.899999618530273, True)]
    ['1', '1', '1', '24.9', '24.9', 'True']
    """
    if not is_number(value) or isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Integral) or float(value).is_integer():
        return str(int(value))
    short = float(f"{float(value):.7g}")
    return str(short if in_single(short) == float(value) else float(value))


def number_in(value: Any) -> int | float | None:
    """The number that a value is, or that its text spells.

    >>> [number_in(x) for x in ("0044", " 1.5", 2, "1,3")]
    [44, 1.5, 2, None]
    """
    if isinstance(value, str) and len(value) < 400 and re.fullmatch(_NUMERAL, value):
        return float(value) if "." in value else int(value)
    if not is_number(value):
        return None
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def numerals(labels: pd.Index[Any]) -> Floats | None:
    """The labels as numbers, if each is one or spells one that a float holds exactly."""
    if not len(labels) or number_in(labels[0]) is None or number_in(labels[-1]) is None:
        return None
    values = pd.Index(np.asarray(labels))
    if values.dtype.kind not in "iuf" and not values.astype(str).str.fullmatch(_NUMERAL).all():
        return None
    found = np.asarray(values, dtype=np.float64)
    return found if (abs(found) < _EXACT_BELOW).all() else None


def any_padded(labels: pd.Index[Any]) -> bool:
    return bool(labels.astype(str).str.match(_PADDED).any())


def one_spelling(labels: Iterable[Any]) -> list[str]:
    """Labels that mix numbers and text, as text. A number joins the text that spells it.

    >>> one_spelling([1, "01", 2.0, "2", 3, "other"])
    ['01', '01', '2', '2', '3', 'other']
    """
    labels = list(labels)
    texts = sorted((x for x in labels if isinstance(x, str)), key=len, reverse=True)
    spelt = {number_in(text): text for text in texts}
    return [x if isinstance(x, str) else spelt.get(x, text_of(x)) for x in labels]


def in_single(point: float) -> float:
    """What a short decimal becomes when it is stored in single precision, as Stata does.

    >>> in_single(24.9), in_single(25), in_single(0.999999999)
    (24.899999618530273, 25, 0.999999999)
    """
    is_short = abs(point) < 1e6 and point % 1 and float(f"{point:.7g}") == point
    return (float(np.float32(point)) or point) if is_short else point


def as_written(values: NDArray[Any], point: float) -> NDArray[Any]:
    """`values`, with `point` wherever they hold its single-precision form, for comparing the two.

    Readers widen such a column to float64, so its type cannot tell.
    """
    stored = in_single(point)
    return values if stored == point else np.where(values == stored, point, values)
