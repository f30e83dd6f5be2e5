"""One factor of a formula: a column, or an expression in Python's spelling or in R's."""

from __future__ import annotations

import ast
import dataclasses
import functools
import re
from collections.abc import Mapping
from types import CodeType
from typing import Any, NamedTuple

from .._errors import SurveyError
from ..design import in_single
from . import functions
from .splines import SPLINES

_TEXT = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_PIECES = re.compile(
    rf"""\bQ\((?P<quote>['"])(?P<named>.+?)(?P=quote)\)
    | [rb]?(?:{_TEXT})
    | `(?P<quoted>[^`]+)`
    | (?P<first>\d+):(?P<last>\d+)(?![\w.\]])
    | (?P<number>(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)L?
    | \.[\w.]+
    | (?:\w+::)?(?P<name>\w[\w.]*)
    | (?P<sign>%in%|%/%|%%|&&?|\|\|?|!(?!=)|\^)""",
    re.VERBOSE,
)
# As in R and in `subset`, & and | bind less tightly than a comparison.
_SIGNS = {"%in%": " in ", "%/%": "//", "%%": "%", "!": " not ", "^": "**"}
_SIGNS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_WORDS = {word: word for word in "and or not in if else None True False".split()}  # noqa: SIM905
_WORDS |= {"TRUE": "True", "FALSE": "False", "Inf": "np.inf"}
_MODULES = {"np": "np", "numpy": "np", "math": "np", "pd": "pd", "contr": "contr"}
_ATTRIBUTE = re.compile(r"\.(?:(?:dt|str|cat|iloc)[.\[]|(?:values|shape)\b)")


class Compared(NamedTuple):
    """A text or a whole number that a column is compared with, and may spell otherwise."""

    column: str
    value: str | int
    is_match: bool  # by equality, and not by order


@dataclasses.dataclass(frozen=True)
class Expression:
    """Code that calls the kth column `_k`, or `_k_` where it takes it as a `Column`.

    Whatever it would learn from the rows, such as a mean, is taken out of it, so that it means
    the same on any other rows.
    """

    columns: tuple[str, ...]
    code: CodeType
    summaries: Mapping[str, CodeType]  # each one's name in the code; inner ones come first
    states: tuple[str, ...]  # the names of the dicts in which splines keep their knots
    compared: Mapping[str, Compared]  # by its name in the code
    is_arithmetic: bool  # It gives one number for a row, and JAX has all its functions.
    is_by_row: bool  # No row's value can depend on another row. If false, that is unknown.


@dataclasses.dataclass(frozen=True)
class Factor:
    """One part of a term, such as `age` or `np.log(income)`."""

    expr: str
    is_column: bool

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.expr,) if self.is_column else self.expression.columns

    @property
    def source(self) -> str:
        """As it would be written inside a larger expression."""
        if self.is_column:
            return self.expr if self.expr.isidentifier() else f"`{self.expr}`"
        return self.expr if re.fullmatch(r"[\w.]+\([^()]*\)", self.expr) else f"({self.expr})"

    @property
    def expression(self) -> Expression:
        if self.is_column:
            return dataclasses.replace(_compiled("x"), columns=(self.expr,))
        return _compiled(self.expr)


def factor_of(text: str) -> Factor:
    """An expression, under the name that formulaic gives it, or as it was typed if it is R's.

    >>> [factor_of(text).expr for text in ("I(x**2)", 'C(`a b`,Treatment("c"))', "I((x/2)^2)")]
    ['I(x ** 2)', "C(`a b`, Treatment('c'))", 'I((x/2)^2)']
    """
    text = text.strip()
    _compiled(text)  # Its faults show here.
    quoted: list[str] = []

    def hide(match: re.Match[str]) -> str:
        quoted.append(match[0])
        return f"quoted_{len(quoted) - 1}_" if match[0].startswith("`") else match[0]

    try:
        tidy = ast.unparse(ast.parse(re.sub(rf"{_TEXT}|`[^`]+`", hide, text), mode="eval"))
        tidy = re.sub(r"quoted_(\d+)_", lambda match: quoted[int(match[1])], tidy)
        is_same = "^" not in text and ast.dump(_parsed(tidy)[0]) == ast.dump(_parsed(text)[0])
    except SyntaxError:
        return Factor(text, False)
    return Factor(tidy if is_same else text, False)


@functools.lru_cache(maxsize=1024)
def _compiled(text: str) -> Expression:
    tree, columns = _parsed(text)
    if isinstance(tree, ast.Call) and _called(tree) == "c":
        raise functions.unknown("c")
    rewriter = _Rewriter(columns)
    tree = rewriter.visit(tree)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    is_arithmetic = _is_arithmetic(tree)
    by_row = functions.CLASSES.keys() | SPLINES.keys()
    is_by_row = is_arithmetic or (
        all(_called(call) in by_row or functions.is_arithmetic(_called(call)) for call in calls)
        and not any(isinstance(node, ast.Subscript) for node in ast.walk(tree))
    )
    summaries = {name: _code(node) for name, node in rewriter.summaries.items()}
    states, compared = tuple(rewriter.states), rewriter.compared
    return Expression(columns, _code(tree), summaries, states, compared, is_arithmetic, is_by_row)


def _parsed(text: str) -> tuple[ast.expr, tuple[str, ...]]:
    columns: dict[str, str] = {}

    def alias(name: str) -> str:
        return columns.setdefault(name, f"_{len(columns)}")

    def translate(match: re.Match[str]) -> str:
        if match["named"] or match["quoted"]:
            return alias(match["named"] or match["quoted"])
        if match["first"] and "{" not in text:  # R's 1:3, and no entry of a dict
            return f"range({match['first']}, {match['last']} + 1)"
        if not match["name"]:
            return match["number"] or _SIGNS.get(match["sign"], match[0])
        name, before, after = match["name"], text[: match.start()], text[match.end() :].lstrip()
        if (word := _not_a_column(name, before.rstrip(), after)) is not None:
            return word
        # R's names have dots, and so have Python's methods.
        end = len(name.rpartition(".")[0] if after.startswith("(") else name)
        attribute = _ATTRIBUTE.search(name + after[:1])
        end = min(end, attribute.start()) if attribute else end
        return alias(name[:end]) + name[end:]

    return ast.parse(f"({_PIECES.sub(translate, text)}\n)", mode="eval").body, tuple(columns)


def _not_a_column(name: str, before: str, after: str) -> str | None:
    root, dot, rest = name.partition(".")
    if name in _WORDS:
        return _WORDS[name]
    if dot and root in _MODULES:
        return f"{_MODULES[root]}.{rest}"
    if re.match(r"=(?!=)", after) or (after.startswith("(") and (not dot or root in ("as", "is"))):
        return name.replace(".", "_")
    if name in ("T", "F") and re.search(r"(raw|right|center|scale|lowest|ordered|rm) *=$", before):
        return str(name == "T")
    if name in functions.CONTRASTS and before.endswith((",", "=")):
        return name
    return name if name in ("int", "float", "str", "bool") else None


class _Rewriter(ast.NodeTransformer):
    """Makes logic work on whole columns, and takes the summaries and the compared values out."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = columns
        self.summaries: dict[str, ast.expr] = {}
        self.states: list[str] = []
        self.compared: dict[str, Compared] = {}

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        name = "_and" if isinstance(node.op, ast.And) else "_or"
        return functools.reduce(functools.partial(_call, name), map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", self.visit(node.operand))
        return self.generic_visit(node)

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        return _call("where", *map(self.visit, (node.test, node.body, node.orelse)))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        parts: list[ast.expr] = []
        for sign, left, right in zip(node.ops, sides, sides[1:], strict=False):
            is_match = isinstance(sign, ast.In | ast.NotIn | ast.Eq | ast.NotEq)
            left, right = self._named(left, right, is_match), self._named(right, left, is_match)
            if isinstance(sign, ast.In | ast.NotIn):
                inside = _call("_in", left, right)
                parts.append(inside if isinstance(sign, ast.In) else _call("_not", inside))
            else:
                parts.append(ast.Compare(_rounded(left, right), [sign], [_rounded(right, left)]))
        return functools.reduce(functools.partial(_call, "_and"), parts)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        is_logic = [isinstance(x, ast.Compare | ast.BoolOp) for x in (node.left, node.right)]
        left, right = self.visit(node.left), self.visit(node.right)
        if all(is_logic) and isinstance(node.op, ast.Pow):  # Python's ^ between two conditions
            return ast.Compare(left, [ast.NotEq()], [right])
        # NumPy would add two conditions up to "true", where R counts them.
        return ast.BinOp(_call("as_numeric", left) if any(is_logic) else left, node.op, right)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = _called(node)
        if isinstance(node.func, ast.Name) and not functions.is_known(name):
            raise functions.unknown(name)
        for keyword in node.keywords:
            if name == "I":
                raise SurveyError(f"To compare {keyword.arg} with a value, write == and not =.")
            if name == "C" and keyword.arg in ("ref", "reference", "base"):
                level = ast.unparse(keyword.value)
                raise SurveyError(f"For a reference level write C(x, Treatment({level})).")
        if name in functions.SCALINGS and node.args:
            centre, size = (ast.Subscript(node, ast.Constant(k), ast.Load()) for k in (0, 1))
            centred = ast.BinOp(_call("as_numeric", node.args[0]), ast.Sub(), self._keep(centre))
            return centred if name == "center" else ast.BinOp(centred, ast.Div(), self._keep(size))
        is_by_row = name == ".len" or any(keyword.arg == "axis" for keyword in node.keywords)
        if name.rpartition(".")[2] in functions.SUMMARIES and not is_by_row:
            return self._keep(node)
        if name in SPLINES:
            self.states.append(f"_state{len(self.states)}")
            node.keywords.append(ast.keyword("_state", ast.Name(self.states[-1], ast.Load())))
        if name in functions.CLASSES and node.args and _is_column(node.args[0]):
            node.args[0] = ast.Name(f"{ast.unparse(node.args[0])}_", ast.Load())
        return node

    def _named(self, side: ast.expr, other: ast.expr, is_match: bool) -> ast.expr:
        """One side of a comparison, with a name for each value if the other side is a column."""
        if not _is_column(other):
            return side
        match side:
            case (
                ast.List(items) | ast.Tuple(items) | ast.Set(items) | ast.Call(ast.Name("c"), items)
            ):
                return _call("c", *(self._named(item, other, is_match) for item in items))
            case ast.Constant(str() | int() as value) if is_match or isinstance(value, str):
                name = f"_{'text' if isinstance(value, str) else 'number'}{len(self.compared)}"
                column = self._columns[int(ast.unparse(other)[1:])]
                self.compared[name] = Compared(column, value, is_match)
                return ast.Name(name, ast.Load())
        return side

    def _keep(self, node: ast.expr) -> ast.expr:
        name = f"_summary{len(self.summaries)}"
        self.summaries[name] = node
        return ast.Name(name, ast.Load())


def _is_column(node: ast.expr) -> bool:
    return isinstance(node, ast.Name) and node.id[1:].isdigit()


def _rounded(side: ast.expr, other: ast.expr) -> ast.expr:
    """A column in single precision holds 24.899999… for the 24.9 that it is compared with."""
    if not (_is_column(side) and re.fullmatch(r"-?\d+\.\d+", text := ast.unparse(other))):
        return side
    stored = in_single(float(text))
    holds = ast.Compare(side, [ast.Eq()], [ast.Constant(stored)])
    return side if stored == float(text) else _call("where", holds, other, side)


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        name, keywords = _called(node), [keyword.value for keyword in node.keywords]
        if name.startswith("."):  # A Series and a JAX array name their arguments differently.
            known = name in (".clip", ".round", ".astype") and not keywords
            return known and all(map(_is_arithmetic, [node.func.value, *node.args]))  # type: ignore[attr-defined]
        if name == "_in":
            listed = not re.search(r"\b_(text)?\d|['\"]", ast.unparse(node.args[1]))
            return listed and _is_arithmetic(node.args[0])
        return functions.is_arithmetic(name) and all(map(_is_arithmetic, node.args + keywords))
    if isinstance(node, ast.Constant):
        return not isinstance(node.value, str)
    if isinstance(node, ast.Name):
        return not node.id.startswith("_text")
    if isinstance(node, ast.Attribute):
        return ast.unparse(node) in ("np.pi", "np.e", "np.inf", "np.float64")
    parts = (part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr))
    is_plain = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare)
    return is_plain and all(map(_is_arithmetic, parts))


def _called(node: ast.Call) -> str:
    """Such as "log" or "np.log", and ".mean" for a method."""
    if isinstance(node.func, ast.Attribute):
        owner = getattr(node.func.value, "id", "")
        return f"{owner if owner in _MODULES else ''}.{node.func.attr}"
    return getattr(node.func, "id", "")


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _code(node: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
