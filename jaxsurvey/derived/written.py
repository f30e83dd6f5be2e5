"""A column from an expression."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from typing import Any, final

import numpy as np

from .._errors import SurveyError, warn
from ..design import (
    Column,
    Expression,
    Forced,
    Incomparable,
    crossed,
    functions,
    is_negation,
    no_answer_codes,
)
from ..rows import Key
from .cut import Cut
from .motion import Named, Term, Terms, applied
from .recode import Recode
from .rule import AbstractRule, Inputs

_STEPS = ("floor", "ceil", "round", "floor_divide")
_CLASSES: dict[str, tuple[Callable[..., AbstractRule], str]] = {
    "Cut": (Cut, "Cut(age, [40, 60], labels=['young', 'middle', 'old'])"),
    "Recode": (Recode, "Recode(health, {'good': [1, 2], 'poor': 3})"),
}


def rule_of(text: str, variables: Mapping[str, object]) -> AbstractRule:
    """An expression, or a `Cut` or a `Recode` as text, which is how the command gives them.

    >>> rule_of("Cut(age, [40, 60], right=True)", {}).labels
    ['up to 40', 'over 40 to 60', 'over 60']
    """
    expression = Expression(text, variables)
    call = expression.tree
    if not (isinstance(call, ast.Call) and getattr(call.func, "id", "") in _CLASSES):
        return Written(expression)
    make, example = _CLASSES[ast.unparse(call.func)]
    form = (
        f"Cannot use {text!r:.200}. Write it like {example}, with a column first and then values."
    )

    def no_column(name: str) -> Column:
        raise SurveyError(f"{form} A label such as {name!r} needs quotes.")

    if not (call.args and isinstance(call.args[0], ast.Name) and expression.reads_of(call.args[0])):
        raise SurveyError(form)
    given = [expression.value(part, no_column, 0) for part in call.args[1:]]
    named = {str(x.arg): expression.value(x.value, no_column, 0) for x in call.keywords}
    try:
        return make(*expression.reads_of(call.args[0]), *given, **named)
    except TypeError:
        raise SurveyError(form) from None


@final
class Written(AbstractRule):
    def __init__(self, expression: Expression) -> None:
        self.expression = expression

    @property
    def reads(self) -> tuple[str, ...]:
        return self.expression.reads

    @property
    def makes_gaps(self) -> bool:
        return any(
            getattr(node, "id", "") == "nan"
            or getattr(node, "value", 0) is None
            or isinstance(node, ast.Attribute)
            for node in ast.walk(self.expression.tree)
        )

    def column(self, name: str, inputs: Inputs) -> Column:
        return self.expression.column(name, inputs.columns, inputs.length, self.forced(inputs))

    def as_amounts(self, inputs: Inputs) -> tuple[str, ...]:
        """Not a column that is only matched, nor one whose codes the expression names."""
        nodes = list(ast.walk(self.expression.tree))
        orderings = set(self.expression.orderings())
        matched = {x.left for x in nodes if isinstance(x, ast.Compare) and x not in orderings}
        matched |= {x.value for x in nodes if isinstance(x, ast.Attribute)}
        named = {x.value for x in nodes if isinstance(x, ast.Constant)}
        return tuple(
            name
            for name in self.reads
            if any(
                isinstance(x, ast.Name) and x not in matched and self._reads(x) == (name,)
                for x in nodes
            )
            and named.isdisjoint(map(abs, no_answer_codes(inputs.columns(name))))
        )

    def keys(self) -> Mapping[str, Key]:
        parts = list(self._parts_of_one_column(self.expression.tree))

        def key(name: str) -> Key:
            def classes(donors: Column) -> Any:
                found = [
                    self.expression.part(node, lambda _: donors, len(donors)).raw
                    for node in parts
                    if self._reads(node) == (name,)
                ]
                return crossed(found, len(donors))[0]

            return classes

        return {name: key(name) for name in self.reads}

    def boundaries(self, terms: Terms, inputs: Inputs) -> list[Term]:
        found = []
        for node in self.expression.orderings():
            left, right = (self._term(x, terms, inputs) for x in (node.left, *node.comparators))
            found.append(applied(Named("subtract"), [left, right], left.settled - right.settled))
        return found

    def motion(self, name: str, terms: Terms, inputs: Inputs) -> Term | None:
        return self._term(self.expression.tree, terms, inputs)

    def _term(self, node: ast.expr, terms: Terms, inputs: Inputs) -> Term:
        reads = self._reads(node)
        if isinstance(node, ast.Name) and reads:
            return terms(reads[0])
        value = self.expression.value(node, inputs.columns, inputs.length, self.forced(inputs))
        try:
            settled = np.asarray(functions.numbers(value), dtype=np.float64)
        except Incomparable:  # Labels and dates do not move.
            return Term(np.nan)
        if _is_truth(node) or all(terms(name).formula is None for name in reads):
            return Term(settled)
        function, parts = _operation(node)
        if function is None or function in _STEPS:
            warn(
                f"In {self.expression.text!r:.80}, a step function of imputed values has no "
                "derivative, so standard errors leave out the imputation model's part in it. Use "
                "comparisons or `Cut`, which count it."
            )
            return Term(settled)
        operands = [self._term(part, terms, inputs) for part in parts]
        if function == "fillna":
            function, operands = "where", [Term(~np.isnan(operands[0].settled)), *operands]
        return applied(Named(function), operands, settled)

    def forced(self, inputs: Inputs) -> Forced:
        return dict(zip(self.expression.orderings(), inputs.sides, strict=False))

    def _reads(self, node: ast.expr) -> tuple[str, ...]:
        return self.expression.reads_of(node)

    def _parts_of_one_column(self, node: ast.expr) -> Iterator[ast.expr]:
        """The largest parts that each read a single column."""
        if len(self._reads(node)) == 1 and not isinstance(node, ast.List | ast.Attribute):
            yield node
            return
        for child in ast.iter_child_nodes(node):
            for part in [child.value] if isinstance(child, ast.keyword) else [child]:
                is_function = isinstance(node, ast.Call) and part is node.func
                if isinstance(part, ast.expr) and not (is_function and isinstance(part, ast.Name)):
                    yield from self._parts_of_one_column(part)


def _is_truth(node: ast.expr) -> bool:
    is_gap_test = getattr(getattr(node, "func", None), "attr", "") in functions.GAP_TESTS
    return isinstance(node, ast.Compare | ast.BoolOp) or is_negation(node) or is_gap_test


def _operation(node: ast.expr) -> tuple[str | None, list[ast.expr]]:
    """The function's name in `jax.numpy`, and its operands."""
    match node:
        case ast.BinOp(left, sign, right):
            return functions.OPERATORS[type(sign)], [left, right]
        case ast.UnaryOp(sign, operand):
            return functions.OPERATORS[type(sign)], [operand]
        case ast.Call(ast.Name(function), operands):
            return function, operands
        case ast.Call(ast.Attribute(owner, "astype")) if _is_truth(owner):
            return "positive", [owner]
    return None, []
