"""The columns of margins and slopes, and their values, as the user chooses them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ... import _arguments as arguments
from ..._errors import SurveyError, hint
from ...design import Column, firsts
from ...models import unit_of
from .likelihood import Regression
from .predict import like

_MOST_VALUES = 20  # of a numeric column that is taken level by level


def chosen_predictors(regression: Regression, column: object) -> tuple[str, ...]:
    names, formula = arguments.distinct_names(column, "column", required=True), regression.formula
    for name in names:
        if name in regression.domains.labels:
            raise SurveyError(
                f"{name!r} is a `by` column, so each of its levels has a fit of its own. Put it in "
                "the formula instead, with its interactions."
            )
        if name not in formula.predictors:
            raise SurveyError(
                f"The model {formula.text!r} has no predictor {name!r}."
                + (hint(name, formula.predictors) if formula.predictors else "")
            )
    return names


def chosen_values(regression: Regression, column: object, at: object) -> list[Column]:
    """For each column of some margins, the values that it is set to."""
    names = chosen_predictors(regression, column)
    return [_values(regression, name, given) for name, given in _by_column(at, names).items()]


def _by_column(at: object, names: Sequence[str]) -> dict[str, object]:
    if isinstance(at, Mapping) and at.keys() <= set(names):
        return {name: at.get(name) for name in names}
    if isinstance(at, Mapping) or (at is not None and len(names) > 1):
        raise SurveyError(
            f"`at` takes values of the columns that are named first, not {at!r:.60}. Write it like "
            'margins(["sex", "age"], at={"age": [30, 60]}).'
        )
    return dict.fromkeys(names, at)


def _values(regression: Regression, name: str, at: object) -> Column:
    domains = regression.domains
    column = domains.table.column(name)
    if at is None:
        column = column.take(np.flatnonzero(domains.visible))
        codes, labels = column.classes
        bases = [basis for part in regression.right.parts for basis in part.bases if basis]
        reading = [x for basis in bases for f, x in basis.codings.items() if name in f.columns]
        is_amount = (column.is_numeric or unit_of(column)) and not any(
            len(coding.levels or ()) == len(labels) for coding in reading
        )
        if is_amount and len(labels) > _MOST_VALUES:
            raise SurveyError(
                f"{name!r} has {len(labels):,} values. Choose some with `at`, or use `slopes`."
            )
        return column.take(firsts(codes, len(labels)))
    if isinstance(at, dict | set) or np.ndim(at) > 1 or not np.size(at):  # type: ignore[arg-type]
        raise SurveyError(f"`at` takes a value of {name!r} or a list of them, not {at!r:.60}.")
    values = like(column, pd.Series(list(at) if np.ndim(at) else [at]), "`at`")  # type: ignore[arg-type,call-overload]
    if len(values.classes[1]) < len(values):
        raise SurveyError(f"`at` has a value of {name!r} twice. Give each once.")
    return values
