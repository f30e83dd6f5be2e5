"""The operators of a formula, which turn its text into terms (Wilkinson and Rogers, 1973)."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterable

from .._limits import require_within
from .expression import Factor, factor_of

Term = tuple[Factor, ...]  # The intercept has no factor.
Terms = tuple[Term, ...]
Token = Factor | str  # a factor, or an operator or a number

_QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_BRACKETS = re.compile(rf"{_QUOTED}|[()\[\]{{}}]")
_TOKEN = re.compile(r"\s*(?:`([^`]+)`|((?:\w+::)?[\w.]+)|(\*\*|%in%|\S))")
_GOES_ON = re.compile(r"(?:\.\w+)*\s*(?=[(\[])|(?:\.\w+)+")  # a call, an index or an attribute
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_OPERATORS = ("~", "+", "-", "*", "/", ":", "**", "^", "%in%", "(", ")")
_NOT_OPERATORS = {
    ".": (
        "a survey's other columns include its weights and ids, so `.` does not stand for them. "
        """Name the predictors, as in "y ~ " + " + ".join(columns)"""
    ),
    "|": (
        "there are no random effects or instruments after a |. Name the clusters in `Survey`, "
        "fit groups apart with `by`, or write an interaction as a * b"
    ),
    "#": "for Stata's a#b write a:b, for a##b write a * b, and for i.a write C(a)",
    ",": "join the terms with +",
    "$": "name a column without its table",
    **dict.fromkeys("<>=!&%", "a comparison or arithmetic goes inside I(), as in I(age >= 65)"),
}


class Unreadable(ValueError):
    """Its message gives the way on."""


def split_sides(text: str) -> list[str]:
    """The text before and after each ~ that is outside brackets and quotes.

    >>> split_sides("y ~ I(~a) + `b~`")
    ['y ', ' I(~a) + `b~`']
    """
    depth, cuts = 0, [-1]
    for match in re.finditer(rf"{_BRACKETS.pattern}|~", text):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] == "~" and not depth:
            cuts.append(match.start())
    return [text[start + 1 : end] for start, end in itertools.pairwise([*cuts, len(text)])]


def read_response(text: str) -> Factor:
    """The left side. As in R, its operators are those of arithmetic."""
    tokens = list(_tokens(text))
    if len(tokens) == 1 and isinstance(tokens[0], Factor):
        return tokens[0]
    if "+" in tokens and not {"(", "-", "*", "/"} & set(tokens):
        raise Unreadable(f"it takes one response. Make a call for each, or write I({text.strip()})")
    response = factor_of(f"I({text.strip()})")
    if not response.columns:
        raise ValueError("its response names no column")
    return response


class RightSide:
    """The `terms` in order of their number of factors, and what may not be as it was meant."""

    def __init__(self, text: str) -> None:
        self._pending = list(_tokens(text))[::-1]
        self.not_removed: list[Term] = []  # after a minus, but not among the terms
        self.nested: list[Term] = []  # the two factors of each a / b
        for token in self._pending:
            if token in _NOT_OPERATORS:
                raise Unreadable(_NOT_OPERATORS[str(token)])
        self.terms = tuple(sorted(self._sum(((),)), key=len))
        if self._pending:
            raise _unexpected(self._pending[-1])

    def _takes(self, *operators: str) -> Token | None:
        return self._pending.pop() if self._pending and self._pending[-1] in operators else None

    def _sum(self, terms: Terms) -> Terms:
        while True:
            removes = False
            while sign := self._takes("+", "-"):
                removes ^= sign == "-"
            is_zero = self._takes("0") is not None
            part = ((),) if is_zero else self._product()
            if removes ^ is_zero:
                kept = tuple(term for term in terms if set(term) not in map(set, part))
                self.not_removed += filter(None, part if kept == terms else ())
                terms = kept
            else:
                terms = _distinct((*terms, *part))
            if not self._pending or self._pending[-1] not in ("+", "-"):
                return terms

    def _product(self) -> Terms:
        terms = self._interaction()
        while operator := self._takes("*", "/", "%in%"):
            other = self._interaction()
            if operator == "*":
                terms = _distinct((*terms, *other, *_crossed(terms, other)))
                continue
            outer, inner = (terms, other) if operator == "/" else (other, terms)
            if operator == "/" and _is_one_factor(outer) and _is_one_factor(inner):
                self.nested.append(outer[0] + inner[0])
            terms = _distinct((*outer, *_crossed((sum(outer, ()),), inner)))
        return terms

    def _interaction(self) -> Terms:
        terms = self._power()
        while self._takes(":"):
            terms = _crossed(terms, self._power())
        return terms

    def _power(self) -> Terms:
        base = self._pending[-1] if self._pending else None
        terms = self._atom()
        if not self._takes("**", "^"):
            return terms
        power = "-" * bool(self._takes("-")) + str(self._pending.pop() if self._pending else "")
        if isinstance(base, Factor) and _NUMBER.fullmatch(power.removeprefix("-")):
            return ((_raised(base, power),),)  # Crossed with itself, it would stay as it is.
        if len(terms) < 2 or not power.isdigit() or not int(power):
            named = " + ".join(":".join(factor.expr for factor in term) for term in terms)
            raise Unreadable(
                f"a power of ({named}) goes inside I(), as in I((age - 50) ** 2). Outside it, "
                "(a + b) ** 2 is a + b + a:b"
            )
        return functools.reduce(_crossed, [terms] * min(int(power), len(terms)))

    def _atom(self) -> Terms:
        if not self._pending:
            raise ValueError("a term is missing at its end")
        token = self._pending.pop()
        if isinstance(token, Factor):
            return ((token,),)
        if token == "1":
            return ((),)
        if token != "(":
            raise _unexpected(token)
        terms = self._sum(())
        if not self._takes(")"):
            raise _unexpected(self._pending[-1]) if self._pending else ValueError("a ( is open")
        return terms


def _tokens(text: str) -> Iterable[Token]:
    at = 0
    while match := _TOKEN.match(text, at):
        quoted, word, sign = match.groups()
        start, at = match.start(match.lastindex or 0), match.end()
        if quoted:
            yield Factor(quoted, True)
        elif sign == "{":
            at = _closing(text, start)
            yield factor_of(text[start + 1 : at - 1])
        elif sign or word == "." or _NUMBER.fullmatch(word):
            yield sign or word
        else:
            while more := _GOES_ON.match(text, at):
                is_open = text[more.end() : more.end() + 1] in ("(", "[")
                at = _closing(text, more.end()) if is_open else more.end()
            is_column = at == match.end() and ".dt." not in word
            yield Factor(word, True) if is_column else factor_of(text[start:at])


def _closing(text: str, start: int) -> int:
    """Just past the bracket that closes the one at `start`."""
    depth = 0
    for match in _BRACKETS.finditer(text, start):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if not depth:
            return match.end()
    raise ValueError(f"a {text[start]} is open")


def _unexpected(token: Token) -> ValueError:
    if isinstance(token, Factor):
        return ValueError(f"an operator such as + is missing before {token.expr}")
    if _NUMBER.fullmatch(token):
        return _holds_number(token)
    return ValueError(f"{token!r} is {'out of place' if token in _OPERATORS else 'no operator'}")


def _holds_number(number: str) -> Unreadable:
    return Unreadable(
        f"a term holds the number {number}. Put arithmetic inside I(), as in I(age / 10), and "
        "backticks around a column's name that is a number"
    )


def _is_one_factor(terms: Terms) -> bool:
    return [len(term) for term in terms] == [1]


def _raised(factor: Factor, power: str) -> Factor:
    return factor if power == "1" else factor_of(f"I({factor.source} ** {power})")


def _crossed(left: Terms, right: Terms) -> Terms:
    if () in left + right:
        raise _holds_number("1")
    if left == right and _is_one_factor(left):
        return ((_raised(left[0][0], "2"),),)
    require_within("model_columns", len(left) * len(right) // 2, "Cross fewer terms.")
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> Terms:
    found: dict[frozenset[Factor], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return tuple(found.values())
