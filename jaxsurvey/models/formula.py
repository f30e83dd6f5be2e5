"""Formulas, with the columns and factors that a method needs to know."""

from __future__ import annotations

import dataclasses
import re

import numpy as np
import pandas as pd

from .._errors import SurveyError, listing, warn
from ..design import Column
from .coding import Columns, settle
from .expression import Factor
from .syntax import RightSide, Term, Terms, Unreadable, read_response, split_sides


@dataclasses.dataclass(frozen=True)
class Formula:
    text: str
    response: Factor | None
    terms: Terms  # of the right side; the intercept has no factor
    offsets: tuple[Factor, ...] = ()
    nested: Terms = ()  # the two factors of each a / b

    @property
    def has_intercept(self) -> bool:
        return () in self.terms

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def predictors(self) -> tuple[str, ...]:
        """The columns that the right side reads."""
        factors = self.factors + self.offsets
        return tuple(dict.fromkeys(name for factor in factors for name in factor.columns))

    @property
    def columns(self) -> tuple[str, ...]:
        left = self.response.columns if self.response else ()
        return tuple(dict.fromkeys(left + self.predictors))


def parse(
    text: object, argument: str = "formula", *, one_sided: bool = False, offsets: bool = False
) -> Formula:
    """Read "y ~ x + z", or with `one_sided` "~ x + z". `offsets` lets it hold `offset(…)`.

    >>> [term_name(term) for term in parse("y ~ a * log(b) + x^2").terms]
    ['Intercept', 'a', 'log(b)', 'I(x ** 2)', 'a:log(b)']
    """
    formula, right = _read(text, argument, one_sided)
    if formula.offsets and not offsets:
        inner = formula.offsets[0].expr.removeprefix("offset(")[:-1]
        raise SurveyError(
            f"This method takes no offset, and {text!r} has {formula.offsets[0].expr}. Make "
            f"{inner} an ordinary term, which a `Model` can hold at 1 with `fixed`."
        )
    if right.not_removed:
        names = listing(map(term_name, right.not_removed))
        warn(
            f"In {text!r}, the minus before {names} does nothing, since that is not among the "
            "terms before it. For a difference write I(a - b)."
        )
    return formula


def formula_columns(text: str) -> list[str]:
    """The columns that a two-sided formula reads."""
    return list(_read(text, "formula", False)[0].columns)


def term_name(term: Term) -> str:
    return ":".join(factor.expr for factor in term) or "Intercept"


def evaluate_factor(factor: Factor, columns: Columns, length: int) -> Column:
    """A factor alone, as a column. Its reference level, if it has one, comes first."""
    if factor.is_column and columns(factor.expr).is_numeric:
        return columns(factor.expr)
    coding, values = settle(factor, columns, length)
    if coding.levels is None:
        if len(values) != 1:
            raise SurveyError(f"{factor.expr!r} must be one column here. Add it to the data.")
        return Column(factor.expr, values[0].astype(np.float64))
    if factor.is_column:
        return columns(factor.expr)
    order = np.argsort(np.arange(len(coding.levels)) != coding.reference, kind="stable")
    levels = pd.Index([coding.levels[place] for place in order], dtype=object)
    name = factor.columns[0] if re.fullmatch(r"C\([^(),]+\)", factor.expr) else factor.expr
    return Column(name, np.argsort(order)[values], levels)


def _read(text: object, argument: str, one_sided: bool) -> tuple[Formula, RightSide]:
    example = f'such as "{"" if one_sided else "y "}~ age + C(region)"'
    if not isinstance(text, str):
        raise SurveyError(f"`{argument}` must be a formula, {example}, not {text!r:.60}.")
    *left, last = split_sides(text)
    if len(left) > 1 or bool(left and left[0].strip()) == one_sided:
        needs = "nothing" if one_sided else "one response"
        raise SurveyError(f"`{argument}` needs {needs} before its ~, {example}, not {text!r}.")
    try:
        response, right = None if one_sided else read_response(left[0]), RightSide(last)
    except SurveyError as error:
        raise SurveyError(f"Cannot evaluate {text!r}: {error}") from error
    except Unreadable as error:
        raise SurveyError(f"Cannot read the formula {text!r}: {error}.") from error
    except (ValueError, SyntaxError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", str(error)).partition(". ")[0] or "it is nested too deeply"
        raise SurveyError(
            f"Cannot read the formula {text!r}: {cause}. Write one {example}, with backticks "
            "around a name that has spaces."
        ) from error
    offsets = [term for term in right.terms if any(map(_is_offset, term))]
    for term in (term for term in offsets if len(term) > 1):
        raise SurveyError(
            f"In {text!r}, an offset is part of the interaction {term_name(term)}. Add it with +."
        )
    terms = tuple(term for term in right.terms if term not in offsets)
    return Formula(text, response, terms, sum(offsets, ()), tuple(right.nested)), right


def _is_offset(factor: Factor) -> bool:
    return not factor.is_column and factor.expr.startswith("offset(")
