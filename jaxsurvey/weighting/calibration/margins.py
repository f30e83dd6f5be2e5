"""Known totals as the columns of a matrix, with a row for each distinct cell of the sample."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ... import _arguments as arguments
from ..._errors import SurveyError, listing
from ..._limits import require_within
from ...design import (
    Column,
    Floats,
    Ints,
    as_held,
    crossed,
    firsts,
    independent_columns,
    sum_by,
    text_of,
    warn_of_no_answer,
)
from ...rows import Table

_AGREEMENT = 1e-6


class Margin(NamedTuple):
    """Totals for the classes of some columns, or the one total of a numeric column."""

    columns: tuple[str, ...]
    totals: dict[tuple[Any, ...], float] | float

    @property
    def name(self) -> str:
        return " × ".join(map(repr, self.columns)) or "`population`"


@dataclasses.dataclass(frozen=True)
class Controls:
    """The independent margins. Numeric columns are centred and scaled."""

    cell: Ints  # for each row of the table; -1 if it takes no part
    matrix: Floats
    totals: Floats
    names: list[str]
    to_coefficients: Floats  # undoes the centring and scaling
    moving: dict[str, tuple[int, float]]  # each such column's place and scale; cells are then rows


def read_margins(totals: object, population: object, *, shares: bool = False) -> list[Margin]:
    """Check the form of `totals`. The margins with classes come first.

    With `shares`, they come back as totals of `population`, or else of 1.
    """
    if not isinstance(totals, Mapping) or not (totals or population is not None):
        raise SurveyError(
            '`totals` must be a dict such as {"sex": {"f": 520, "m": 480}, "income": 3.9e7}, '
            f"not {totals!r:.60}."
        )
    classes, amounts = [], []
    for key, given in totals.items():
        columns = arguments.distinct_names(key, "totals", required=True)
        if isinstance(given, Mapping | pd.Series):
            classes.append(Margin(columns, read_classes(columns, given, "totals")))
        elif len(columns) == 1 and not (is_list_like(given) and np.size(given) > 1):
            amounts.append(Margin(columns, arguments.number(given, f"totals[{key!r}]")))
        else:
            raise SurveyError(
                f"`totals[{key!r}]` needs a total for each {'crossed ' * (len(columns) > 1)}class, "
                f"as a dict or a Series by class, not a {type(given).__name__}."
            )
    size = 1.0 if population is None else arguments.number(population, "population")
    if size <= 0:
        raise SurveyError(f"The total of `population` must be above 0, not {size:g}.")
    if shares:
        classes, amounts = ([_scaled(x, size) for x in part] for part in (classes, amounts))
    if population is not None or (shares and not classes):
        classes.append(Margin((), {(): size}))
    sums = [sum(margin.totals.values()) for margin in classes]  # type: ignore[union-attr]
    for margin, total in zip(classes, sums, strict=True):
        if total <= 0:
            raise SurveyError(f"The total of {margin.name} must be above 0, not {total:g}.")
        if abs(total - sums[0]) > _AGREEMENT * total:
            raise SurveyError(
                f"The margins disagree on the population: {classes[0].name} sums to "
                f"{sums[0]:,.10g} and {margin.name} to {total:,.10g}. Scale them to the same sum"
                + (", or pass shares=True." if sum_of_shares(sums[0]) else ".")
            )
    count = len(amounts) + sum(
        len(x) for x in totals.values() if isinstance(x, Mapping | pd.Series)
    )
    require_within("model_columns", count, "Merge classes in `totals`.")
    return classes + amounts


def sum_of_shares(total: float) -> bool:
    """Whether a margin's sum is 1 or 100, but for rounding."""
    return any(abs(total / whole - 1) <= 0.01 + 1e-12 for whole in (1, 100))


def _scaled(margin: Margin, size: float) -> Margin:
    """The totals that shares stand for. A single number is a mean."""
    if not isinstance(margin.totals, dict):
        return margin._replace(totals=margin.totals * size)
    total = sum(margin.totals.values())
    if not sum_of_shares(total):
        raise SurveyError(
            f"The shares of {margin.name} sum to {total:,.6g}, which is neither 1 nor 100. Give a "
            "share for every class; for counts, leave out shares=True."
        )
    return margin._replace(totals={key: x * size / total for key, x in margin.totals.items()})


def plan_controls(table: Table, margins: list[Margin], *, positive: bool) -> Controls:
    """`positive` says that the new weights cannot be 0."""
    rows = np.flatnonzero(table.active)
    names = list(dict.fromkeys(name for margin in margins for name in margin.columns))
    for name in names:
        way_on = "Impute it first, or give its gaps a class of their own."
        table.require_complete(name, table.active, "in `totals`", way_on)
    keys = [table.column(name).raw[rows] for name in names]
    cell = np.full(len(table), -1)
    cell[rows], count = crossed([rows] if any(map(table.moves, names)) else keys, len(rows))
    example = rows[firsts(cell[rows], count)]
    weight = sum_by(cell[rows], abs(table.weight[rows]) * table.shown[rows], count)

    blocks, totals, moving = [], [], {}
    labels: list[str] = []
    rescaled: list[tuple[int, float, float]] = []
    for margin in margins:
        columns = [table.column(name).take(example) for name in margin.columns]
        if isinstance(margin.totals, dict):
            if any(map(table.moves, margin.columns)):
                raise SurveyError(f"{margin.name} was imputed as a number, so it has no classes.")
            code, known, texts = class_totals(margin, columns, weight, positive=positive)
            block = code[:, None] == np.arange(len(known))
        else:
            if not columns[0].is_numeric:
                raise SurveyError(
                    f"A single total in `totals` needs numbers, but {margin.name} holds labels. "
                    f"Give a total for each, as in {{{columns[0].label(0)!r}: 520, …}}."
                )
            warn_of_no_answer(table.reported(margin.columns[0]), table.visible)
            values = columns[0].values
            first = margins[0].totals
            size = sum(first.values()) if isinstance(first, dict) else 0.0
            centre = float(np.average(values, weights=weight)) if size else 0.0
            scale = float(np.sqrt(np.average((values - centre) ** 2, weights=weight)))
            if scale <= 1e-13 * abs(centre):  # A constant, whose total must follow from the size.
                centre, scale = values[0] * bool(size), abs(centre) or 1.0
            block, texts = (values[:, None] - centre) / scale, list(margin.columns)
            known = [(margin.totals - centre * size) / scale]
            rescaled.append((len(labels), centre, scale))
        blocks.append(block)
        totals += known
        labels += texts
    matrix = np.hstack(blocks, dtype=np.float64)
    to_coefficients = np.eye(len(labels))
    for place, centre, scale in rescaled:
        to_coefficients[: blocks[0].shape[1], place] = -centre / scale
        to_coefficients[place, place] = 1 / scale
    kept = _independent(matrix, weight, np.array(totals), labels)
    for place, _, scale in rescaled:
        if table.moves(labels[place]) and kept[place]:
            moving[labels[place]] = (int(kept[:place].sum()), scale)
    return Controls(
        cell,
        matrix[:, kept],
        np.array(totals)[kept],
        [label for label, keep in zip(labels, kept, strict=True) if keep],
        to_coefficients[np.ix_(kept, kept)],
        moving,
    )


def read_classes(columns: tuple[str, ...], given: Any, name: str) -> dict[tuple[Any, ...], float]:
    """A number for each class. `name` is the argument that holds them."""
    totals = {}
    for key, total in given.items():
        parts = key if isinstance(key, tuple) else (key,)
        argument = f"{name}[{', '.join(columns)}][{key!r}]"
        if len(parts) != len(columns) or parts in totals:
            raise SurveyError(f"`{argument}` must name one new class, by a value for each column.")
        totals[parts] = arguments.number(total, argument)
        if totals[parts] < 0:
            raise SurveyError(f"`{argument}` is a count or a share, so it cannot be {total:g}.")
    return totals


def class_totals(
    margin: Margin,
    columns: list[Column],
    weight: Floats,
    argument: str = "totals",
    *,
    positive: bool = False,
) -> tuple[Ints, list[float], list[str]]:
    """Match a margin's keys with the classes that have weight.

    Returns each row's place among those classes or -1, and each class's total and name.
    """
    assert isinstance(margin.totals, dict)

    def texts(key: tuple[Any, ...]) -> tuple[str, ...]:
        return tuple(text_of(as_held(*pair)) for pair in zip(columns, key, strict=True))

    def refuse(keys: list[tuple[str, ...]], problem: str) -> None:
        if keys:
            shown = listing(repr(key[0] if len(key) == 1 else key) for key in keys)
            raise SurveyError(f"The class {shown} of {margin.name} {problem}")

    keys = [texts(key) for key in margin.totals]
    totals = dict(zip(keys, margin.totals.values(), strict=True))
    refuse(
        [key for key, count in Counter(keys).items() if count > 1],
        f"is in `{argument}` twice, in different spellings. Give it once.",
    )
    code, count = crossed([column.raw for column in columns], len(weight))
    is_sampled = sum_by(code, weight, count) > 0
    example = firsts(code, count)[is_sampled]
    labels = [column.classes[1][column.classes[0][example]] for column in columns]
    classes = [texts(key) for key in zip(*labels, strict=True)] or [()]
    strays = sorted({key for key, total in totals.items() if total} - set(classes))
    instead = f" It has {listing(repr(', '.join(key)) for key in strays)} instead." * bool(strays)
    refuse(
        [key for key in classes if key not in totals],
        f"is in the sample but not in `{argument}`.{instead} Add it, or merge it with another.",
    )
    refuse(strays, f"is in `{argument}` but not in the sample. Merge it with another class.")
    refuse(
        [key for key in classes if positive and not totals[key]],
        "has a total of 0, which positive weights cannot reach. Leave it out with `subset`.",
    )
    names = [
        ", ".join(f"{name}={part}" for name, part in zip(margin.columns, key, strict=True))
        or "population"
        for key in classes
    ]
    place = np.where(is_sampled, np.cumsum(is_sampled) - 1, -1)
    return place[code], [totals[key] for key in classes], names


def _independent(matrix: Floats, weight: Floats, totals: Floats, labels: list[str]) -> Any:
    """Drop the columns that follow from others, after checking that their totals follow too."""
    gram = matrix.T @ (weight[:, None] * matrix)
    kept = independent_columns(gram)
    mix = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    off = abs(totals[kept] @ mix - totals[~kept]) > 2 * _AGREEMENT * abs(totals).sum()
    if off.any() or not kept.any():
        names = np.array(labels)[~kept][off | ~kept.any()]
        raise SurveyError(
            f"The sample cannot reach these margins: in it, {listing(names)} follows from the "
            "other columns, but its total does not. Merge classes, or leave a margin out."
        )
    return kept
