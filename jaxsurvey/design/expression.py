"""Expressions on columns, in `DataFrame.eval`'s language and with SQL's three truth values.

`syntax.py` parses the text and `interpreter.py` walks the tree. None of it is run as Python.
"""

from __future__ import annotations

import ast
import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._errors import SurveyError, warn
from . import syntax
from .column import Column, encode
from .comparison import Incomparable
from .interpreter import Columns, Forced, Interpreter, is_ordering
from .syntax import Unreadable


class Expression:
    """A parsed expression. `@name` is looked up in `variables`, and backticks quote a column.

    `reads` names its columns. A gap in gives a gap out, except that `and`, `or` and `where` give
    what they can know.

    >>> x = encode("x", pd.Series([1.0, 4.0, None]))
    >>> Expression("where(x > 2, sqrt(x), 0)").column("root", lambda name: x, 3).values
    array([ 0.,  2., nan])
    """

    _NOUN: ClassVar[str] = "expression"
    _EXAMPLE: ClassVar[str] = "weight / (height / 100) ** 2"
    _IS_FREE: ClassVar[bool] = False  # see `Interpreter`

    def __init__(self, text: str, variables: Mapping[str, object] | None = None) -> None:
        self.text = text
        self._warned: set[str] = set()
        self._variables = variables or {}
        try:
            self._parsed = syntax.parse(text, self._variables)
        except Unreadable as error:
            raise self._error(str(error)) from error
        self.tree = self._parsed.tree
        self.reads = self.reads_of(self.tree)

    def reads_of(self, node: ast.expr) -> tuple[str, ...]:
        """The columns that a part of `tree` reads."""
        calls = [part for part in ast.walk(node) if isinstance(part, ast.Call)]
        others = {call.func for call in calls} | {
            part for x in calls if getattr(x.func, "attr", "") == "astype" for part in x.args
        }
        names = (
            self._parsed.quoted.get(part.id, part.id)
            for part in ast.walk(node)
            if isinstance(part, ast.Name)
            and part not in others
            and part.id not in self._parsed.variables
        )
        return tuple(dict.fromkeys(names))

    def column(
        self, name: str, columns: Columns, length: int, forced: Forced | None = None
    ) -> Column:
        """Its value in each of `length` rows, where `columns(name)` gives a column of those."""
        if isinstance(self.tree, ast.Name) and self.reads:
            return dataclasses.replace(self._explaining(columns)(self.reads[0]), name=name)
        value = self.value(self.tree, columns, length, forced)
        if not isinstance(value, pd.Series):
            if not pd.api.types.is_scalar(value):
                raise self._error("it does not give one value for each row")
            value = pd.Series(value, index=pd.RangeIndex(length))
        if value.dtype.kind == "m":
            raise self._error("it gives durations; write (end - start).dt.days for numbers")
        return encode(name, value)

    def value(
        self, node: ast.expr, columns: Columns, length: int, forced: Forced | None = None
    ) -> Any:
        """That of a part of `tree`: a constant or a Series, as in `functions.py`."""
        return self._run(lambda walk: walk.value(node), columns, length, forced)

    def part(self, node: ast.expr, columns: Columns, length: int) -> Column:
        """A part of `tree` that reads a column, as a column."""
        return encode(self.text, self.value(node, columns, length))

    def orderings(self) -> Iterator[ast.Compare]:
        """Its comparisons by `<`, `<=`, `>` and `>=`."""
        for node in dict.fromkeys(ast.walk(self.tree)):
            if isinstance(node, ast.Compare) and is_ordering(node.ops[0]):
                yield node

    def _explaining(self, columns: Columns) -> Columns:
        """`columns`, whose error for an unknown name says what else the name may have meant."""

        def column(name: str) -> Column:
            try:
                return columns(name)
            except SurveyError as error:
                if "no column" not in str(error):
                    raise
                if dotted := re.search(rf"\b{re.escape(name)}\.\w+\b(?![.(])", self.text):
                    way_on = f"A name with a dot needs backticks: `{dotted[0]}`."
                elif name.lower() in ("true", "false"):
                    way_on = f"Write {name.title()}."
                elif name == "NA":
                    way_on = "For a gap write nan, and `x.isna()` to find one."
                elif name in self._variables:
                    way_on = f"For your variable, write @{name}; a label needs quotes."
                else:
                    way_on = "A label needs quotes."
                raise SurveyError(f"{error} {way_on}") from None

        return column

    def _run(
        self,
        read: Callable[[Interpreter], Any],
        columns: Columns,
        length: int,
        forced: Forced | None,
    ) -> Any:
        walk = Interpreter(
            self._parsed, self._explaining(columns), length, forced or {}, self._IS_FREE, []
        )
        try:
            with np.errstate(all="ignore"):
                result = read(walk)
        except Exception as error:  # pandas raises many types for a bad expression.
            if isinstance(error, Warning | SurveyError) and not isinstance(error, Incomparable):
                raise
            raise self._error(str(error).rstrip(".")) from error
        for message in walk.warnings:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)
        return result

    def _error(self, cause: str) -> SurveyError:
        message = f"Cannot use the {self._NOUN} {self.text!r:.200}: {cause}"
        if re.search(r"\b(write|use) |\?$", cause):  # It has its own way on.
            return SurveyError(message + "." * (cause[-1] != "?"))
        return SurveyError(
            f'{message}. Write it like "{self._EXAMPLE}", with backticks around a name that has '
            "spaces."
        )


def evaluate(text: str, columns: Columns, length: int) -> Column:
    """An expression as a column named by its text, such as `evaluate(text, table.column, n)`."""
    return Expression(text).column(text, columns, length)
