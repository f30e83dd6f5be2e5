"""What an expression can do with its values: each is a constant, or a Series by row.

Numbers are floats with NaN at a gap. True and false are pandas' "boolean", whose `&` and `|` are
three-valued.
"""

from __future__ import annotations

import ast
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .codes import Bools
from .column import encode
from .comparison import Incomparable, numbers_of
from .spelling import is_number

# By the name that NumPy and `jax.numpy` share.
OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "mod",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}
# With the number of arguments that each takes.
FUNCTIONS = (
    dict.fromkeys(["log", "exp", "sqrt", "abs", "log10", "log2", "log1p", "expm1"], 1)
    | dict.fromkeys(["floor", "ceil", "round", "sin", "cos", "tan", "sinh", "cosh", "tanh"], 1)
    | dict.fromkeys(["arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"], 1)
    | {"where": 3, "fillna": 2, "power": 2, "minimum": 2, "maximum": 2, "arctan2": 2}
)
# What to write for functions that other languages have.
INSTEAD = {
    "cut": "for classes write `Cut(x, [40, 60])` as the whole expression, without outer ends",
    "recode": "write `Recode(x, {'low': [1, 2], 'high': 3})` as the whole expression",
    "factor": "for a factor write `Recode(x, {'low': [1, 2], 'high': 3})`, or C(x) in a formula",
    "case_when": "write `where(a, x, where(b, y, z))`",
    **dict.fromkeys(
        ["mean", "rowmeans"], "write `rowmean(a, b, c)` for the mean of a row's answers"
    ),
    **dict.fromkeys(
        ["sum", "rowsums", "rowtotal"], "write `a + b`, or `a.fillna(0) + b.fillna(0)`"
    ),
    "min": "write `minimum(a, b)`",
    "max": "write `maximum(a, b)`",
}
GAP_TESTS = frozenset(["isna", "isnull", "notna", "notnull"])
ACCESSORS = frozenset(["str", "dt", "cat"])
# The methods of a column that see one row at a time, and those that see all.
ROW_METHODS = GAP_TESTS | {"astype", "between", "round", "map", "replace", "isin"}
COLUMN_METHODS = frozenset(
    ["mean", "median", "quantile", "std", "var", "sum", "min", "max", "count", "rank", "duplicated"]
)


def gaps_of(value: Any) -> Any:
    return np.asarray(pd.isna(value))


def truth_values(true: Any, unknown: Any, length: int) -> pd.Series[Any]:
    values, mask = (np.array(np.broadcast_to(x, length), dtype=bool) for x in (true, unknown))
    return pd.Series(pd.arrays.BooleanArray(values, mask), copy=False)


def numbers(value: Any) -> Any:
    """A value for arithmetic."""
    if isinstance(value, pd.Series):
        if isinstance(value.dtype, np.dtype) and value.dtype.kind in "iuf":
            return value.to_numpy()
        return numbers_of(encode(str(value.name or "a part of it"), value))
    if value is None or is_number(value):
        return np.float64(value)
    raise Incomparable(f"{value!r:.60} is not a number")


def apply(function: str, values: list[Any]) -> Any:
    """One of `OPERATORS` or `FUNCTIONS`, but for `where` and `fillna`. A gap in gives a gap out."""
    if function in ("add", "subtract") and all(map(_is_text, values)):
        if function == "add":
            left, right = (x.astype("string") if hasattr(x, "dtype") else x for x in values)
            return left + right
    elif any(map(_is_time, values)):
        times = [pd.Timestamp(x) if isinstance(x, str) else x for x in values]
        return getattr(np, function)(*times)
    operands = [numbers(value) for value in values]
    if function == "mod" and all(isinstance(x, int) or types.is_integer_dtype(x) for x in values):
        operands = values  # Long identifiers stay exact.
    result = np.asarray(getattr(np, function)(*operands), dtype=np.float64)
    if function == "power":  # NumPy has 1 for NaN ** 0.
        result = np.where(np.isnan(operands[0]) | np.isnan(operands[1]), np.nan, result)
    return pd.Series(result, copy=False) if result.ndim else float(result)


def where(condition: pd.Series[Any], yes: Any, no: Any) -> pd.Series[Any]:
    """A gap where the condition is unknown, or where the value that it chooses is one."""
    true: Bools = condition.to_numpy(dtype=bool, na_value=False)
    unknown = gaps_of(condition)
    given = [x for x in (yes, no) if isinstance(x, pd.Series) or not pd.isna(x)]
    if all(is_number(x) or types.is_numeric_dtype(getattr(x, "dtype", str)) for x in given):
        chosen = np.where(unknown, np.nan, np.where(true, numbers(yes), numbers(no)))
        if given and all(isinstance(x, bool) or types.is_bool_dtype(x) for x in given):
            return truth_values(chosen == 1, np.isnan(chosen), len(chosen))
        return pd.Series(chosen, copy=False)
    first, second = (pd.Series(x, index=condition.index).astype(object) for x in (yes, no))
    result = first.where(true, second).mask(unknown).infer_objects()
    for dtype in (getattr(x, "dtype", None) for x in given):
        if isinstance(dtype, pd.CategoricalDtype):  # Its order stays, and new labels come last.
            held = pd.Index(result.dropna().unique())
            old = dtype.categories[dtype.categories.isin(held)]
            return result.astype(pd.CategoricalDtype([*old, *held.difference(old)], dtype.ordered))
    return result


def tidied(result: Any, unknown: Any) -> Any:
    """What one of pandas' methods gave, in our types and with the gaps of what it was given."""
    if not isinstance(result, pd.Series):
        return result
    if types.infer_dtype(result, skipna=True) == "boolean":
        true = result.astype("boolean").to_numpy(dtype=bool, na_value=False)
        return truth_values(true, unknown | gaps_of(result), len(result))
    if types.is_numeric_dtype(result):
        result = pd.Series(result.to_numpy(dtype=np.float64, na_value=np.nan))
    return result.mask(np.broadcast_to(unknown, len(result)))


def _is_text(value: Any) -> bool:
    if isinstance(value, pd.Series):
        labels = getattr(value.dtype, "categories", value)
        return types.infer_dtype(labels, skipna=True) == "string"
    return isinstance(value, str)


def _is_time(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return kind in ("M", "m") or isinstance(value, pd.Timestamp | pd.Timedelta)
