"""Conditions on rows: expressions that are true, false or, beside a gap, unknown."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pandas.api.types import is_scalar

from .codes import Bools
from .expression import Expression
from .functions import COLUMN_METHODS
from .interpreter import Columns, Forced, is_negation


class Condition(Expression):
    """A parsed condition. `@name` is looked up in `variables`, and backticks quote a column."""

    _NOUN: ClassVar[str] = "condition"
    _EXAMPLE: ClassVar[str] = "age >= 20 and sex == 'f'"
    _IS_FREE: ClassVar[bool] = True

    @property
    def mixes_rows(self) -> bool:
        """Whether it reads a whole column at once, as `x > x.median()` does."""
        return any(
            isinstance(node, ast.Attribute) and node.attr in COLUMN_METHODS and self.reads_of(node)
            for node in ast.walk(self.tree)
        )

    @property
    def is_by_row(self) -> bool:
        """Whether it sees one row at a time, so that it means the same if rows are added."""
        plain = (list, tuple, set, frozenset, range)
        given = self._parsed.variables.values()
        return not self.mixes_rows and all(is_scalar(x) or isinstance(x, plain) for x in given)

    def parts(self) -> Iterator[tuple[ast.expr, list[str]]]:
        """The comparisons that `and`, `or` and `not` join, each with the columns it reads."""
        pending = [self.tree]
        while pending:
            node = pending.pop()
            if isinstance(node, ast.BoolOp):
                pending.extend(node.values)
            elif is_negation(node):
                pending.append(node.operand)  # type: ignore[attr-defined]
            else:
                yield node, list(self.reads_of(node))

    def holds(self, columns: Columns, length: int, forced: Forced | None = None) -> Bools:
        """Where the condition is true. Where a gap leaves it unknown, it is not."""
        return self.truth(self.tree, columns, length, forced) == 1

    def truth(
        self, node: ast.expr, columns: Columns, length: int, forced: Forced | None = None
    ) -> NDArray[np.int8]:
        """1 for true, 0 for unknown and -1 for false, so that `and` is a minimum."""
        found = self._run(lambda walk: walk.truth(node), columns, length, forced)
        true = found.to_numpy(dtype=bool, na_value=False).view(np.int8)
        return 2 * true - found.notna().to_numpy().view(np.int8)
