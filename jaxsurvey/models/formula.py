"""Formulas: formulaic's syntax, with the columns and factors that a method needs to know."""

from __future__ import annotations

import ast
import builtins
import contextlib
import dataclasses
import functools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._errors import SurveyError, counted
from ..design.codes import Floats
from ..design.column import Column

_NOT_COLUMNS = {"np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff"}
_TRACEABLE = {"np": jnp, "I": jnp.asarray, "abs": abs} | {
    name: getattr(jnp, name) for name in ("log", "log10", "log2", "exp", "exp2")
}
_NAME = r" *[A-Za-z]\w* *"
_CENTRING = ("center", "scale", "standardize")

Columns = Callable[[str], Column]


@dataclasses.dataclass(frozen=True)
class Factor:
    """One part of a term, such as `age` or `np.log(income)`."""

    expr: str
    is_column: bool

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.expr,) if self.is_column else tuple(dict.fromkeys(self._parsed()[1].values()))

    def in_jax(self, state: Mapping[str, Any]) -> Callable[[Mapping[str, Any]], Any]:
        """The factor as a JAX function of one row. `state` holds formulaic's frozen centres."""
        if self.is_column:
            return lambda row: row[self.expr]
        tree, names = self._parsed()
        scope: dict[str, Any] = dict(_TRACEABLE)

        class Freeze(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                text = ast.unparse(node)
                for key, name in names.items():
                    text = text.replace(key, f"`{name}`") if key != name else text
                self.generic_visit(node)
                if getattr(node.func, "id", "") not in _CENTRING:
                    return node
                kept = state.get(text, {})
                centre, scale = kept.get("center", 0.0), kept.get("scale", 1.0)
                frozen = f"frozen_{len(scope)}_"
                scope[frozen] = lambda x: (x - (centre or 0.0)) / (scale or 1.0)
                return ast.Call(ast.Name(frozen, ast.Load()), node.args[:1], [])

        code = compile(ast.fix_missing_locations(Freeze().visit(tree)), "<formula>", "eval")
        return lambda row: eval(code, scope | {key: row[name] for key, name in names.items()})

    def _parsed(self) -> tuple[ast.Expression, dict[str, str]]:
        """The syntax tree, and the column that each of its names stands for."""
        quoted: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            quoted[f"quoted_{len(quoted)}_"] = match[1] or match[3]
            return f"quoted_{len(quoted) - 1}_"

        tree = ast.parse(re.sub(r"`([^`]+)`|\bQ\((['\"])(.+?)\2\)", alias, self.expr), mode="eval")
        called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        return tree, {
            node.id: quoted.get(node.id, node.id)
            for node in ast.walk(tree)
            if isinstance(node, ast.Name)
            and id(node) not in called
            and node.id not in _NOT_COLUMNS
            and getattr(builtins, node.id, None) not in (int, float, str, bool)
        }


Terms = tuple[tuple[Factor, ...], ...]


@dataclasses.dataclass(frozen=True)
class Formula:
    text: str
    response: Factor | None
    terms: Terms  # of the right side; the intercept has no factor

    @property
    def has_intercept(self) -> bool:
        return () in self.terms

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def predictors(self) -> tuple[str, ...]:
        """The columns that the right side reads."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def columns(self) -> tuple[str, ...]:
        left = self.response.columns if self.response else ()
        return tuple(dict.fromkeys(left + self.predictors))

    def to_formulaic(self, as_columns: Sequence[Factor] = ()) -> Any:
        """The right side. The factors `as_columns` are looked up under their own text."""
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor as Part, Term

        def part(factor: Factor) -> Any:
            looked_up = factor.is_column or factor in as_columns
            return Part(factor.expr, eval_method="lookup" if looked_up else "python")

        one = Part("1", eval_method="literal")
        return SimpleFormula([Term([*map(part, term)] or [one]) for term in self.terms])


def parse(text: object, argument: str = "formula", *, one_sided: bool = False) -> Formula:
    """Read "y ~ x + z", or with `one_sided` "~ x + z"."""
    example = f'such as "{"" if one_sided else "y "}~ age + C(region)"'
    if not isinstance(text, str):
        raise SurveyError(f"`{argument}` must be a formula, {example}, not {text!r:.60}.")
    try:
        left, right = _sum_of_columns(text) or _sides(text)
    except Exception as error:  # formulaic and Python's parser raise many types.
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else type(error).__name__
        raise SurveyError(
            f"Cannot read the formula {text!r}: {cause}. Write one {example}, with backticks "
            "around a name that has spaces."
        ) from error
    if [len(term) for term in left] != ([] if one_sided else [1]):
        needs = "nothing" if one_sided else "one response"
        raise SurveyError(f"`{argument}` needs {needs} before its ~, {example}, not {text!r}.")
    return Formula(text, None if one_sided else left[0][0], right)


def _sum_of_columns(text: str) -> tuple[Terms, Terms] | None:
    """Both sides of "y ~ a + b". formulaic takes longer to import than most such fits take."""
    if not re.fullmatch(rf"{_NAME}~{_NAME}(\+{_NAME})*", text, re.ASCII):
        return None
    response, *predictors = ((Factor(name, True),) for name in re.findall(r"\w+", text))
    return (response,), ((), *dict.fromkeys(predictors))


@functools.lru_cache(maxsize=256)
def _sides(text: str) -> tuple[Terms, Terms]:
    import formulaic

    parsed = formulaic.Formula(text)
    left = tuple(map(_term, getattr(parsed, "lhs", None) or ()))
    right = tuple(map(_term, getattr(parsed, "rhs", parsed)))
    for factor in (factor for term in left + right for factor in term):
        _ = factor.columns  # Python's own syntax errors show here.
    return left, right


def formula_columns(text: str) -> list[str]:
    """The columns that a two-sided formula reads."""
    return list(parse(text).columns)


def frame_of(columns: Columns, names: Sequence[str], length: int) -> pd.DataFrame:
    """Columns as formulaic wants them. A text column keeps only the levels that occur."""
    parts: dict[str, Any] = {}
    for name in names:
        column = columns(name)
        if column.is_numeric:
            parts[name] = column.values
        else:
            codes, labels = column.classes
            parts[name] = pd.Categorical.from_codes(codes, pd.Index(list(labels), dtype=object))
    return pd.DataFrame(parts, index=pd.RangeIndex(length), copy=False)


def evaluate_factor(factor: Factor, columns: Columns, length: int) -> Column:
    """A response's values, as a column."""
    if factor.is_column:
        return columns(factor.expr)
    match = re.fullmatch(r"C\((`?)(.+)\1\)", factor.expr)
    if match and (match[2],) == factor.columns:
        codes, labels = columns(match[2]).classes
        return Column(match[2], codes, pd.Index(list(labels), dtype=object))
    alone = Formula(factor.expr, None, ((factor,),))
    with formula_errors(factor.expr):
        frame = frame_of(columns, factor.columns, length)
        values = np.asarray(alone.to_formulaic().get_model_matrix(frame, **MATRIX_OPTIONS), float)
    if values.shape[1] != 1:
        raise SurveyError(f"The response {factor.expr!r} must be one column. Add it to the data.")
    require_finite(values, [factor.expr])
    return Column(factor.expr, values[:, 0])


MATRIX_OPTIONS: dict[str, Any] = {"output": "numpy", "context": {}, "na_action": "ignore"}


def require_finite(matrix: Floats, names: Sequence[str]) -> None:
    finite = np.isfinite(matrix)
    if not finite.all():
        column = int(np.argmin(finite.all(axis=0)))
        raise SurveyError(
            f"The term {names[column]!r} is infinite or undefined in "
            f"{counted(int((~finite[:, column]).sum()), 'row')}, as the log of 0 is. Change the "
            "term, or leave those rows out with `subset`."
        )


@contextlib.contextmanager
def formula_errors(text: str) -> Iterator[None]:
    """Turn what formulaic raises, and its warning of a new level, into a `SurveyError`."""
    from formulaic.errors import DataMismatchWarning

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except SurveyError:
        raise
    except DataMismatchWarning as error:
        levels = re.search(r"\{.*\}", str(error))
        raise SurveyError(
            f"In {text!r}, a factor has a level that none of the rows it was fitted on has"
            f"{f': {levels[0]}' if levels else ''}. Merge that level with another."
        ) from error
    except Exception as error:
        cause = str(error).splitlines()[0].rstrip(".") if str(error) else type(error).__name__
        from_r = re.search(r"\bfactor\(", text)
        way_on = "Write C(x) for R's factor(x)" if from_r else "Correct the formula"
        raise SurveyError(f"Cannot evaluate {text!r}: {cause}. {way_on}.") from error


def _term(term: Any) -> tuple[Factor, ...]:
    numbers = [part.expr for part in term.factors if part.eval_method.value == "literal"]
    if numbers and (numbers != ["1"] or len(term.factors) > 1):
        raise ValueError(f"the term {term} holds a number; put arithmetic inside I()")
    parts = (part for part in term.factors if part.eval_method.value != "literal")
    return tuple(Factor(part.expr, part.eval_method.value == "lookup") for part in parts)
