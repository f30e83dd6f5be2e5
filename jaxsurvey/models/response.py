"""The left side of a formula, as a family of models needs it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import takewhile
from string import ascii_lowercase, digits
from typing import Any

import numpy as np

from .._errors import SurveyError, counted, listing, warn
from ..design import Bools, Column, warn_of_no_answer
from ..rows import Table
from .amounts import unit_of
from .coding import level_text, some_rows
from .expression import Factor
from .families import AbstractFamily, Binomial, Multinomial, Ordinal
from .formula import evaluate_factor


def response_column(table: Table, factor: Factor, family: AbstractFamily, rows: Bools) -> Column:
    """The response in `rows`, checked against the family, and NaN in the other rows.

    For a family with levels, and for two-level text, the values are positions in `levels`.
    """
    chosen = np.flatnonzero(rows)
    columns = table.column if len(chosen) == len(table) else some_rows(table.column, chosen)
    is_plain = factor.is_column
    column = columns(factor.expr) if is_plain else evaluate_factor(factor, columns, len(chosen))
    if not isinstance(family, Multinomial):
        for name in factor.columns:
            warn_of_no_answer(table.reported(name), rows)
    is_binary_text = isinstance(family, Binomial) and not column.is_numeric
    if is_binary_text and column.levels is not None and len(column.levels) == 2:
        pass  # Both levels are known, even if these rows hold one.
    elif family.has_levels or is_binary_text:
        codes, labels = column.classes
        if len(labels) < 2 or (is_binary_text and len(labels) > 2):
            raise SurveyError(
                f"The {family.name} response {column.name!r} has {counted(len(labels), 'level')}: "
                f"{listing(labels)}. It needs two"
                + ('; for more, use family="multinomial".' if is_binary_text else " or more.")
            )
        column = Column(column.name, codes, labels)
        if isinstance(family, Ordinal) and _is_by_alphabet(table, factor, list(labels)):
            warn(
                f"The ordinal response {column.name!r} has no order but the alphabet's: "
                f"{' < '.join(labels[:12])}. Give its order with `Recode` or an ordered "
                "categorical, as in pd.Categorical(values, levels, ordered=True)."
            )
    else:
        if unit := unit_of(column):
            raise SurveyError(
                f"The {family.name} response {column.name!r} holds dates or durations. Turn it "
                f"into {unit} first, as as.numeric({factor.source}) does in `glm`."
            )
        column.require_numeric(f"A {family.name} response")
        wrong = ~family.admits(column.values)
        if wrong.any():
            raise SurveyError(
                f"The {family.name} response {column.name!r} must {family.support}, but it has "
                f"{counted(int(wrong.sum()), 'value')} such as {column.values[wrong][0]:g}. "
                + _way_on(factor, family, column)
            )
    values = np.full(len(table), np.nan)
    values[rows] = column.values
    return column.with_values(values)


def modelled_level(response: Column, value_labels: Mapping[Any, str]) -> str:
    """For a binomial response, what its model gives the probability of.

    >>> modelled_level(Column("ill", np.array([0.0, 1.0])), {1: "Yes"})
    'The model is of the probability that ill is Yes (1), and not 0.'
    """
    if response.levels is None and np.nanmax(response.values % 1):
        return f"The model is of the mean of {response.name}, a share."
    no, yes = (
        f"{value_labels[x]} ({level_text(x)})" if x in value_labels else level_text(x)
        for x in ((0, 1) if response.levels is None else response.levels)
    )
    return f"The model is of the probability that {response.name} is {yes}, and not {no}."


def second_level(response: Column) -> str | None:
    """The label that a binomial response of text takes as 1."""
    return None if response.is_numeric else level_text(response.levels[1])  # type: ignore[index]


def _way_on(factor: Factor, family: AbstractFamily, column: Column) -> str:
    codes = column.classes[1]
    if isinstance(family, Binomial) and (len(codes) == 2 or column.value_labels):
        label = (
            f", for {column.value_labels[codes[0]]!r}" if codes[0] in column.value_labels else ""
        )
        return f"Name the code to model, as in I({factor.source} == {codes[0]}) ~ …{label}."
    return "Recode it, or choose another `family`."


def _is_by_alphabet(table: Table, factor: Factor, labels: list[Any]) -> bool:
    """Whether labels were merely sorted, and neither their numbers nor A, B, C bear that out."""
    if len(labels) < 3 or not all(isinstance(x, str) for x in labels) or labels != sorted(labels):
        return False
    levels = table.column(factor.columns[0]).levels
    if getattr(levels, "ordered", False) or (not factor.is_column and "," in factor.expr):
        return False
    shared = "".join(
        x[0] for x in takewhile(lambda x: len(set(x)) == 1, zip(*labels, strict=False))
    )
    rests = [label.removeprefix(shared.rstrip(digits)) for label in labels]
    numbers = [float(match[0]) for x in rests if (match := re.match(r"\d+(\.\d+)?", x))]
    is_numbered = len(numbers) == len(labels) and bool((np.diff(numbers) > 0).all())
    return not (is_numbered or ascii_lowercase.startswith("".join(x[:2] for x in rests).lower()))
