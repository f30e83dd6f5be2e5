"""Fitted means at rows that the user gives."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..._errors import SurveyError, counted, listing, suggestion, warn
from ..._limits import require_memory
from ...design import Column, Data, Ints, as_level, encode
from ...models import DATES, positions, some_rows, unit_of
from ...results import Estimate
from ...rows import RESULT_COLUMNS
from ...runtime import Array, kernel
from .likelihood import Means, Regression


def read_rows(frame: Any) -> Data:
    """A table, or a dict of columns in which a single value stands for every row."""
    try:
        if isinstance(frame, Mapping):
            is_one_row = not any(map(pd.api.types.is_list_like, frame.values()))
            frame = pd.DataFrame(dict(frame), index=[0] if is_one_row else None)
        return Data(frame)
    except ValueError as error:
        cause = str(error).replace("`data`", "`frame`").partition(". To open")[0].rstrip(".")
        raise SurveyError(f"`predict` cannot use this: {cause}.") from error


def predict(regression: Regression, data: Data) -> Estimate:
    domains, names = regression.domains, regression.formula.predictors
    if absent := [name for name in names if name not in data]:
        raise SurveyError(
            f"`frame` has no column {listing(map(repr, absent))}, which the model "
            f"{regression.formula.text!r} reads. Add it.{suggestion(absent[0], data.names)}"
        )
    columns = {x: like(domains.table.column(x), data.series(x), "`frame`") for x in names}
    domain, row = _pairs(regression, data)
    size = len(regression.outcome.value)
    require_memory(32 * len(row) * size, f"Predicting {len(row):,} means", "Use fewer rows.")
    parts = regression.right.parts
    matrices = [np.zeros((len(row), part.size)) for part in parts]
    usable = np.isin(domain, list(regression.terms))
    for place in regression.terms:
        chosen = np.flatnonzero(domain == place)
        try:
            for part, matrix in zip(parts, matrices, strict=True):
                if (basis := part.bases[place]) and len(chosen):
                    some = some_rows(columns.__getitem__, row[chosen])
                    matrix[chosen, : basis.size] = basis.raw(some, len(chosen))
        except SurveyError as error:
            if not domains.labels:
                raise
            warn(f"There is no prediction in the domain ({domains.name(place)}). {error}")
            usable[chosen] = False
    offset = matrices[1].sum(axis=1) if len(matrices) > 1 else None
    inputs = regression.estimator.means, matrices[0], offset, domain, usable
    outcome, _ = regression.outcome.mapped(lambda coefficients: _means(coefficients, *inputs))

    named = [regression.mean_names(place) for place in range(domains.count)]
    pair = np.repeat(np.arange(len(row)), [len(named[place]) for place in domain])
    level = np.concatenate([np.arange(len(named[place])) for place in domain])
    terms = [name for place in domain for name in named[place]]
    layout = regression.layout("Fitted means", 1).take(domain[pair])
    shown = {name: labels.iloc[domain] for name, labels in domains.labels.items()}
    for name in (name for name in names if name not in shown):
        shown[heading(name)] = _codes(domains.table.column(name), data.series(name)).iloc[row]
    lost = [regression.terms[x].df_lost if x in regression.terms else 0 for x in domain[pair]]
    layout = dataclasses.replace(
        layout,
        by={name: values.reset_index(drop=True) for name, values in shown.items()},
        domain=pair,
        terms=terms,
        factors=terms,
        df=layout.df - lost,
        no_df="the model's coefficients use up the design's degrees of freedom",
    )
    return Estimate(outcome.take(pair * (len(outcome.value) // len(row)) + level), layout)


def heading(name: str) -> str:
    """A column's name in a result, where some names are taken."""
    return f"{name}_" if name in RESULT_COLUMNS else name


def like(column: Column, values: pd.Series[Any], source: str) -> Column:
    """Values that the user gives for a column of the survey, coded as that column is."""
    name, unit = column.name, unit_of(column)
    if gaps := int(values.isna().sum()):
        raise SurveyError(f"In {source}, {name!r} has {counted(gaps, 'gap')}. Give every value.")
    values = _codes(column, values)
    given = encode(name, values)
    if column.is_numeric or unit:
        try:
            if unit and given.is_numeric:
                raise ValueError("they are numbers")
            if unit and not unit_of(given):
                values = pd.to_datetime(values) if unit == DATES else pd.to_timedelta(values)
            elif not unit and not given.is_numeric:
                values = pd.to_numeric(values.astype(object))
        except (TypeError, ValueError) as error:
            kind = "numbers" if not unit else "dates" if unit == DATES else "durations"
            raise SurveyError(
                f"In {source}, {name!r} must hold {kind}, as it does in the survey: {error}."
                + suggestion(values.iloc[0], list(column.value_labels.values()))
            ) from error
        given = encode(name, values, column.value_labels)
        given.require_no_infinite(np.ones(len(given), dtype=bool))
        return given if column.padded is None else column.with_values(given.values)
    codes, labels = given.classes
    places = positions(labels, list(column.levels))  # type: ignore[arg-type]
    if (places < 0).any():
        known = [str(label) for label in column.classes[1]]
        raise SurveyError(
            f"In {source}, {name!r} has a level that the fit has not seen: "
            f"{listing(map(repr, labels[places < 0]))}. Its levels are "
            f"{listing(map(repr, known), 12)}.{suggestion(labels[places < 0][0], known)}"
        )
    return column.with_values(places[codes])


def _codes(column: Column, values: pd.Series[Any]) -> pd.Series[Any]:
    """`values`, with its code for each value label among them."""
    if not values.isin(list(column.value_labels.values())).any():
        return values
    return pd.Series([as_level(column, value) for value in values])


def _pairs(regression: Regression, data: Data) -> tuple[Ints, Ints]:
    """Each prediction's domain and row."""
    domains = regression.domains
    given = [name for name in domains.labels if name in data]
    matches = np.ones((domains.count, len(data)), dtype=bool)
    for name in given:
        own, levels = list(domains.labels[name]), list(dict.fromkeys(domains.labels[name]))
        asked = _codes(domains.table.column(name), data.series(name))
        matches &= positions(own, levels)[:, None] == positions(list(asked), levels)
    for row in np.flatnonzero(~matches.any(axis=0))[:1]:
        named = ", ".join(f"{name}={data.series(name).iloc[row]}" for name in given)
        raise SurveyError(
            f"In `frame`, row {row} (from 0) lies in no domain of the fit: {named}. Correct it, or "
            "leave out the `by` columns to predict in every domain."
        )
    domain, rows = np.nonzero(matches.T)[::-1] if given else np.nonzero(matches)
    return domain, rows


@kernel()
def _means(
    coefficients: Array, means: Means, x: Any, offset: Any, domain: Array, usable: Array
) -> jax.Array:
    own = jnp.reshape(coefficients, (len(means.has_level), -1))[domain]
    return jnp.where(usable[:, None], jax.vmap(means)(own, x, offset, domain), np.nan).ravel()
