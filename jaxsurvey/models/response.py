"""The left side of a formula, as a family of models needs it."""

from __future__ import annotations

import numpy as np

from .._errors import SurveyError, counted, listing
from ..design.codes import Bools
from ..design.column import Column
from ..rows.table import Table
from .families import AbstractFamily, Binomial
from .formula import Factor, evaluate_factor
from .predictors import rows_of


def response_column(table: Table, factor: Factor, family: AbstractFamily, rows: Bools) -> Column:
    """The response in `rows`, checked against the family, and NaN in the other rows.

    For a family with levels, and for two-level text, the values are positions in `levels`.
    """
    chosen = np.flatnonzero(rows)
    column = evaluate_factor(factor, rows_of(table, chosen), len(chosen))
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
    else:
        column.require_numeric(f"A {family.name} response")
        wrong = ~family.admits(column.values)
        if wrong.any():
            raise SurveyError(
                f"The {family.name} response {column.name!r} must {family.support}, but it has "
                f"{counted(int(wrong.sum()), 'value')} such as {column.values[wrong][0]:g}. "
                "Recode it, or choose another `family`."
            )
    values = np.full(len(table), np.nan)
    values[chosen] = column.values
    return column.with_values(values)
