"""Reading the text of an expression into a syntax tree with few kinds of node."""

from __future__ import annotations

import ast
import copy
import functools
import itertools
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._limits import require_within

_PIECES = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`|@(\w+)"""
    r"|(&&?|\|\|?|%in%(?: *\d+:\d+)?|%/?%|!(?!=)|\^(?!=)|\bis\.na(?= *\())"
    r"|(?<![\w.])(?:(0+)(?=\d)|(\w*[^\W\x00-\x7f]\w*))"
)
_CONSTANTS = {"inf": float("inf"), "nan": float("nan")}
_BOUNDS = {"lower": "maximum", "upper": "minimum"}
# R's spellings, which formulas have too. As in pandas, & and | bind less tightly than a comparison.
_R_SIGNS = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "%in%": " in "}
_R_SIGNS |= {"^": "**", "%%": "%", "%/%": "//", "is.na": "isna"}
_R_NAMES = {"ifelse": "where", "pmin": "minimum", "pmax": "maximum", "ceiling": "ceil", "ln": "log"}
# Habits from SAS, SPSS and Stata.
_SLIPS = {
    r"[=<>] *\.(?!\d)": "write `x.isna()` to find gaps",
    r"\b(AND|OR|NOT|IN)\b": "write `and`, `or`, `not` and `in` in lower case",
    r"<>|[~^]=": "write `!=` for unequal",
    r"(?<![=!<>])=(?![=<>])": "write `==` to compare",
    r"\b(class|from|global|return|yield|pass|lambda)\b": "a column that is named like a word of "
    "Python needs backticks",
}
_SIGNS = {"eq": ast.Eq, "ne": ast.NotEq, "lt": ast.Lt, "le": ast.LtE, "gt": ast.Gt, "ge": ast.GtE}


class Unreadable(Exception):
    """Its message is a cause alone, which the caller puts in a sentence."""


class Parsed(NamedTuple):
    tree: ast.expr
    quoted: dict[str, str]  # the column that each stand-in name is for
    variables: dict[str, object]  # the value that each stand-in name is for
    written: dict[str, str]  # how each stand-in name was written


def parse(text: str, variables: Mapping[str, object]) -> Parsed:
    """`@name` is looked up in `variables`, and backticks quote a column."""
    quoted: dict[str, str] = {}
    values: dict[str, object] = dict(_CONSTANTS)
    written: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        string, column, variable, sign, zeros, foreign = match.groups()
        if string is not None or zeros:
            return string or ""
        if sign:
            return _R_SIGNS.get(sign) or _in_range(sign)
        name = f"quoted_{match.start()}_"
        written[name] = match[0]
        if variable is None:  # Python would normalize a foreign name, and so miss its column.
            quoted[name] = foreign or column
        elif variable in variables:
            values[name] = variables[variable]
        else:
            raise Unreadable(f"there is no variable {variable!r}")
        return name

    source = _PIECES.sub(rewrite, text)
    if not source.strip():
        raise Unreadable("it is empty")
    try:
        tree = ast.parse(f"({source}\n)", mode="eval").body
    except SyntaxError as error:
        bare = _PIECES.sub(" _ ", text)
        advice = (way_on for slip, way_on in _SLIPS.items() if re.search(slip, bare))
        raise Unreadable(next(advice, error.msg.partition(". ")[0])) from error
    except (RecursionError, MemoryError, ValueError) as error:  # How Python's parser gives up.
        raise Unreadable("it is nested too deeply, or holds a null character") from error
    require_within("condition_depth", _depth(tree), "Make a column of its parts first.")
    return Parsed(_Simplify(set(values)).visit(tree), quoted, values, written)


def _in_range(sign: str) -> str:
    """
    >>> _in_range("%in% 2:4")
    ' in [2, 3, 4]'
    """
    low, high = sorted(map(int, sign.removeprefix("%in%").split(":")))
    require_within("levels", high - low, "Write `x.between(low, high)`.")
    return f" in {list(range(low, high + 1))}"


class _Simplify(ast.NodeTransformer):
    """Leaves one way to write each thing: a comparison has one sign, and a choice is `where`."""

    def __init__(self, variables: set[str]) -> None:
        self._variables = variables

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        sides = itertools.pairwise([node.left, *node.comparators])
        parts: list[ast.expr] = [
            ast.Compare(left, [sign], [right])
            for sign, (left, right) in zip(node.ops, sides, strict=True)
        ]
        return ast.BoolOp(ast.And(), parts) if parts[1:] else parts[0]

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.generic_visit(node)
        is_constant = _is_module(node.value) and node.attr in _CONSTANTS
        return ast.Name(node.attr, ast.Load()) if is_constant else node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Constant(node.id == "TRUE") if node.id in ("TRUE", "FALSE") else node

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        self.generic_visit(node)
        return _call("where", node.test, node.body, node.orelse)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.Call(ast.Name("c"), items, []):
                return ast.List(items, ast.Load())
            case ast.Call(ast.Name(name), given, []) if name in _R_NAMES:
                return _call(_R_NAMES[name], *given)
            case ast.Call(ast.Name("rowmean"), [_, *_] as items, []):
                return _row_mean(items)
            case ast.Call(ast.Name("Cut" | "Recode"), [ast.Constant(str() as name), *rest]):
                return ast.Call(node.func, [ast.Name(name, ast.Load()), *rest], node.keywords)
            case ast.Call(ast.Name("isna" | "notna" | "round" as name), [first, *rest]) if (
                rest or name != "round"
            ):
                return ast.Call(ast.Attribute(first, name, ast.Load()), rest, node.keywords)
        if not isinstance(node.func, ast.Attribute):
            return node
        owner, method, given = node.func.value, node.func.attr, node.args
        if method == "clip" and not _is_module(owner):
            bounds = dict(zip(_BOUNDS, given, strict=False)) | {
                x.arg: x.value for x in node.keywords
            }
            if bounds.keys() <= _BOUNDS.keys() and not self._is_variable(owner):
                for key, bound in bounds.items():
                    owner = owner if _is_none(bound) else _call(_BOUNDS[str(key)], owner, bound)
                return owner
        if node.keywords:
            return node
        if _is_module(owner):
            return _call(method, *given)
        if self._is_variable(owner):
            return node
        match method, given:
            case "isin", [options]:
                return ast.Compare(owner, [ast.In()], [options])
            case "between", [low, high]:
                return self.visit_Compare(ast.Compare(low, [ast.LtE(), ast.LtE()], [owner, high]))
            case "fillna", [other]:
                return _call("fillna", owner, other)
            case "abs", []:
                return _call("abs", owner)
            case _, [other] if method in _SIGNS:
                return ast.Compare(owner, [_SIGNS[method]()], [other])
        return node

    def _is_variable(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id in self._variables


def _row_mean(items: list[ast.expr]) -> ast.expr:
    """The sum of the values that a row has, over their number."""

    def total(parts: list[ast.expr]) -> ast.expr:
        return functools.reduce(lambda left, right: ast.BinOp(left, ast.Add(), right), parts)

    known = [ast.Attribute(copy.deepcopy(item), "notna", ast.Load()) for item in items]
    values = total([_call("fillna", item, ast.Constant(0)) for item in items])
    return ast.BinOp(values, ast.Div(), total([ast.Call(test, [], []) for test in known]))


def _is_module(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id in ("np", "jnp")


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


def _is_none(node: Any) -> bool:
    return isinstance(node, ast.Constant) and node.value is None


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        level, depth = [child for node in level for child in ast.iter_child_nodes(node)], depth + 1
    return depth
