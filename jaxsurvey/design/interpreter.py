"""Walking the tree of an expression, over some rows."""

from __future__ import annotations

import ast
import dataclasses
import functools
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_bool_dtype, is_list_like

from .._errors import counted, hint
from . import comparison, functions, syntax
from .column import Column, encode
from .functions import gaps_of, truth_values
from .syntax import Unreadable

Columns: TypeAlias = Callable[[str], Column]
# For a comparison by order: 1 in the rows whose left side counts as above, -1 as below, else 0.
Forced: TypeAlias = Mapping[ast.expr, NDArray[np.int8]]

# Each sign, and the one that says the same of swapped sides.
_SIGNS: dict[type, tuple[comparison.Sign, comparison.Sign]] = {
    ast.Eq: (operator.eq, operator.eq),
    ast.NotEq: (operator.ne, operator.ne),
    ast.Lt: (operator.lt, operator.gt),
    ast.LtE: (operator.le, operator.ge),
    ast.Gt: (operator.gt, operator.lt),
    ast.GtE: (operator.ge, operator.le),
}


def is_negation(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert)


def is_ordering(sign: ast.cmpop) -> bool:
    return isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE)


@dataclasses.dataclass(frozen=True)
class Interpreter:
    """One evaluation. `is_free` lets it call the caller's own objects, and read whole columns."""

    parsed: syntax.Parsed
    columns: Columns
    length: int
    forced: Forced
    is_free: bool
    warnings: list[str]

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return [self.value(item) for item in items]
            case ast.Dict(keys, values) if None not in keys:
                return {self.value(k): self.value(v) for k, v in zip(keys, values, strict=True)}  # type: ignore[arg-type]
            case ast.Name() if (column := self._named(node)) is not None:
                return comparison.series_of(column)
            case ast.Name() | ast.Attribute() | ast.Subscript() | ast.Call() if self._is_own(node):
                return self._by_row(self._own(node), node)
            case ast.BoolOp(sign, parts):
                join = operator.and_ if isinstance(sign, ast.And) else operator.or_
                return functools.reduce(join, map(self.truth, parts))
            case ast.UnaryOp(_, operand) if is_negation(node):
                return ~self.truth(operand)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() as number)):
                return -number
            case ast.UnaryOp(sign, operand):
                return functions.apply(functions.OPERATORS[type(sign)], [self.value(operand)])
            case ast.BinOp(left, sign, right) if type(sign) in functions.OPERATORS:
                sides = [self.value(left), self.value(right)]
                if isinstance(sign, ast.Pow) and all(map(is_bool_dtype, sides)):
                    raise Unreadable("`^` is a power, so write `!=` for one condition or the other")
                return functions.apply(functions.OPERATORS[type(sign)], sides)
            case ast.Compare(left, [sign], [right]):
                return self._force(node, sign, self._compare(left, sign, right))
            case ast.Call(ast.Name(function)) if function.lower() in functions.INSTEAD:
                raise Unreadable(functions.INSTEAD[function.lower()])
            case ast.Call(ast.Name(function), given, []):
                return self._function(function, given)
            case ast.Call(ast.Attribute() as method, given, keywords):
                return self._member(method, lambda x: self._call(x, given, keywords))
            case ast.Attribute():
                return self._member(node, lambda found: found)
            case ast.Subscript(ast.Attribute(owner, "str"), place):
                text = self._owner(owner, "str")
                return functions.tidied(text.str[self._place(place)], gaps_of(text))
        raise Unreadable(f"{self._text(node)} is not a part of its language")

    def truth(self, node: ast.expr) -> pd.Series[Any]:
        value = self.value(node)
        if isinstance(value, pd.Series) and value.dtype == "boolean":
            return value
        if isinstance(value, bool | np.bool_ | pd.Series):
            result = pd.Series(value)
            if result.dropna().isin([0, 1]).all():
                return truth_values(result.isin([1]), gaps_of(result), self.length)
        raise Unreadable(f"{self._text(node)} is not true or false")

    def _named(self, node: ast.expr) -> Column | None:
        if isinstance(node, ast.Name) and node.id not in self.parsed.variables:
            return self.columns(self.parsed.quoted.get(node.id, node.id))
        return None

    def _side(self, node: ast.expr) -> Any:
        """A `Column`, or a constant."""
        if (column := self._named(node)) is not None:
            return column
        value = self.value(node)
        return encode(self._text(node), value) if isinstance(value, pd.Series) else value

    def _compare(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> pd.Series[Any]:
        if isinstance(sign, ast.Is | ast.IsNot):
            raise Unreadable("use `==` to compare, and `x.isna()` to find gaps")
        is_among = isinstance(sign, ast.In | ast.NotIn)
        if isinstance(sign, ast.NotEq) and ast.dump(left) == ast.dump(right):
            raise Unreadable("nothing equals a gap, so use `x.isna()` or `x.notna()`")
        one = self._side(left)
        other = self._own(right) if is_among and self._is_own(right) else self._side(right)
        swapped = isinstance(other, Column) and not isinstance(one, Column)
        one, other = (other, one) if swapped else (one, other)
        if not isinstance(one, Column):
            one = encode(self._text(left), pd.Series([one]))
        if isinstance(other, Column) and not is_among:
            true = comparison.between_columns(one, _SIGNS[type(sign)][0], other)
            return truth_values(true, one.gaps | other.gaps, self.length)
        if isinstance(other, Column):
            self._require_free(right)
            other = other.classes[1]
        elif not is_list_like(other) and pd.isna(other):
            raise Unreadable("nothing equals a gap, so use `x.isna()` or `x.notna()`")
        if not is_ordering(sign):
            options = [x for x in (other if is_list_like(other) else [other]) if not pd.isna(x)]
            self.warnings.extend(comparison.check_values(one, options))
            true = comparison.matches(one, options) ^ isinstance(sign, ast.NotIn | ast.NotEq)
        elif is_list_like(other):
            raise Unreadable("a list goes with `in` or `not in`")
        else:
            true = comparison.ordered(one, _SIGNS[type(sign)][swapped], other)
        return truth_values(true, one.gaps, self.length)

    def _force(self, node: ast.expr, sign: ast.cmpop, truth: pd.Series[Any]) -> pd.Series[Any]:
        if node not in self.forced:
            return truth
        side = self.forced[node] * (1 if isinstance(sign, ast.Gt | ast.GtE) else -1)
        true = np.where(side == 0, truth.to_numpy(dtype=bool, na_value=False), side > 0)
        return truth_values(true, gaps_of(truth), self.length)

    def _function(self, name: str, given: list[ast.expr]) -> Any:
        if name not in functions.FUNCTIONS:
            known = hint(name, list(functions.FUNCTIONS)).replace("It has", "There are")
            raise Unreadable(f"there is no function {name!r}.{known}")
        if len(given) != functions.FUNCTIONS[name]:
            wanted = counted(functions.FUNCTIONS[name], "value")
            raise Unreadable(f"`{name}` takes {wanted}, not {len(given)}")
        if name == "where":
            return functions.where(self.truth(given[0]), *map(self.value, given[1:]))
        values = [self.value(part) for part in given]
        if name == "fillna":
            lacks = truth_values(gaps_of(values[0]), False, self.length)
            return functions.where(lacks, values[1], values[0])
        return functions.apply(name, values)

    def _member(self, node: ast.Attribute, use: Callable[[Any], Any]) -> Any:
        """A method of a column, or anything of its `str`, `dt` and `cat`."""
        owner, name = node.value, node.attr
        if isinstance(owner, ast.Attribute) and owner.attr in functions.ACCESSORS:
            series = self._owner(owner.value, owner.attr)
            holder, is_known = getattr(series, owner.attr), not name.startswith("_")
        else:
            series = holder = self.value(owner)
            is_known = name in functions.ROW_METHODS | functions.COLUMN_METHODS
            if name in functions.COLUMN_METHODS:
                self._require_free(node)
        if not (is_known and isinstance(series, pd.Series)):
            raise Unreadable(f"{self._text(node)} is not a part of its language")
        result = use(getattr(holder, name))
        return functions.tidied(result, name not in functions.GAP_TESTS and gaps_of(series))

    def _owner(self, node: ast.expr, accessor: str) -> Any:
        column = self._named(node) if accessor == "str" else None
        return self.value(node) if column is None else column.to_series()

    def _call(self, function: Any, given: list[ast.expr], keywords: list[ast.keyword]) -> Any:
        if getattr(function, "__name__", "") == "astype" and len(given) == 1:
            kind = given[0].id if isinstance(given[0], ast.Name) else self.value(given[0])
            series = function.__self__
            return series.dropna().astype(kind).reindex(series.index)
        named = {str(x.arg): self.value(x.value) for x in keywords}
        return function(*map(self.value, given), **named)

    def _place(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Slice):
            return slice(*(x and self.value(x) for x in (node.lower, node.upper, node.step)))
        return self.value(node)

    def _is_own(self, node: ast.expr) -> bool:
        """Whether it starts with one of the caller's variables."""
        while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
            node = node.func if isinstance(node, ast.Call) else node.value
        return isinstance(node, ast.Name) and node.id in self.parsed.variables

    def _own(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self.parsed.variables[name]
            case ast.Subscript(owner, place):
                return self._own(owner)[self._place(place)]
            case ast.Attribute(owner, name) if self.is_free and not name.startswith("_"):
                return getattr(self._own(owner), name)
            case ast.Call(function, given, keywords) if self.is_free:
                return self._call(self._own(function), given, keywords)
        raise Unreadable(f"put the value of {self._text(node)} in a variable of its own")

    def _by_row(self, value: Any, node: ast.expr) -> Any:
        if not isinstance(value, pd.Series | np.ndarray) or not value.ndim:
            return value.item() if getattr(value, "ndim", 1) == 0 and np.isreal(value) else value
        if len(value) != self.length:
            raise Unreadable(
                f"{self._text(node)} has {len(value):,} values for {self.length:,} rows, of which "
                "an imputation can make more. Make it a column with `assign` first"
            )
        series = pd.Series(value).reset_index(drop=True)
        return comparison.series_of(encode(self._text(node), series))

    def _require_free(self, node: ast.expr) -> None:
        if not self.is_free:
            raise Unreadable(
                f"{self._text(node)} would read all rows, without their weights. Estimate the "
                "number first, and pass it as @name"
            )

    def _text(self, node: ast.expr) -> str:
        written = self.parsed.written
        return re.sub(r"quoted_\d+_", lambda x: written.get(x[0], x[0]), ast.unparse(node))[:80]
