"""Ordered classes of an amount."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, final

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like, is_scalar

from .. import _arguments as arguments
from .._errors import SurveyError, counted, warn
from ..design import Bools, Column, as_written, encode, text_of
from ..rows import Key
from .motion import Named, Term, Terms, applied
from .rule import AbstractRule, Inputs


@final
class Cut(AbstractRule):
    """For `Survey.assign`: ordered classes below, between and above the points `at`.

    Args:
        column: The column of amounts.
        at: The points between the classes, in increasing order. Leave out the outer ends.
        labels: One more than the points. By default, such as "40 to under 60".
        right: Whether a point closes the class below it, instead of opening the one above.

    Examples:
        >>> survey = jsv.Survey(pd.DataFrame({"age": [25, 40, 59, 71]}))
        >>> print(survey.assign(ages=jsv.Cut("age", [40, 60])).to_frame()["ages"].tolist())
        ['under 40', '40 to under 60', '40 to under 60', '60 and over']
    """

    def __init__(
        self,
        column: str,
        at: float | Sequence[float],
        *,
        labels: Sequence[Any] | None = None,
        right: bool = False,
    ) -> None:
        self.source = arguments.name(column, "column")
        self.at = _points(at)
        self.right = arguments.flag(right, "right")
        self._has_own_labels = labels is not None
        self.labels = _default_labels(self.at, self.right) if labels is None else labels
        given = list(self.labels) if is_list_like(self.labels, allow_sets=False) else []
        if len(given) != len(self.at) + 1:
            raise SurveyError(
                f"`labels` must be a list of {len(self.at) + 1}, for the classes below, between "
                f"and above {counted(len(self.at), 'point')}, not {labels!r:.80}. Unlike "
                "pandas.cut's `bins`, `at` leaves out the outer ends."
            )
        if not all(is_scalar(x) and pd.notna(x) for x in given) or (
            len(set(map(text_of, given))) < len(given)
        ):
            raise SurveyError(
                f"`labels` must be distinct texts or numbers, not {labels!r:.80}. To merge "
                "classes, use `Recode` afterwards."
            )
        self.labels = given

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.source,)

    def column(self, name: str, inputs: Inputs) -> Column:
        source = inputs.columns(self.source)
        codes = self._codes(source)
        for place, side in enumerate(inputs.sides):
            codes = np.where(side == 0, codes, place + (side > 0))
        self._warn_of_habits(name, source, inputs.used)
        classes = pd.Categorical.from_codes(codes, pd.Index(self.labels), ordered=True)
        return encode(name, pd.Series(classes))

    def as_amounts(self, inputs: Inputs) -> tuple[str, ...]:
        return self.reads

    def keys(self) -> Mapping[str, Key]:
        return {self.source: self._codes}

    def boundaries(self, terms: Terms, inputs: Inputs) -> list[Term]:
        term = terms(self.source)
        return [applied(Named("subtract"), [term, Term(x)], term.settled - x) for x in self.at]

    def _warn_of_habits(self, name: str, source: Column, used: Bools) -> None:
        """Those from R's `cut` and `pandas.cut`, which take a number of classes or outer ends."""
        first, last, held = self.at[0], self.at[-1], source.values[used & ~source.gaps]
        if not len(held):
            return
        if len(self.at) == 1 and first < held.min() and first in range(2, 11):
            warn(
                f"Every value of {self.source!r} is above {text_of(first)}, so {name!r} has "
                "one class. `at` holds the cut points, not the number of classes."
            )
        if len(self.at) > 2 and not self._has_own_labels:
            ends = np.array([source.least, np.fmax.reduce(source.values)])  # in a subset too
            lowest, highest = self._codes(source.with_values(ends))
            if lowest == 1 and highest == len(self.at) - 1:
                warn(
                    f"The first and last classes of {name!r} are empty. `at` takes no outer ends: "
                    f"leave out {text_of(first)} and {text_of(last)}."
                )

    def _codes(self, source: Column) -> Any:
        source.require_numeric("`Cut`")
        values = source.values
        for point in self.at:
            values = as_written(values, point)
        codes = np.searchsorted(self.at, values, side="left" if self.right else "right")
        return np.where(source.gaps, -1, codes)


def _points(at: object) -> list[float]:
    try:
        points = arguments.finite_numbers(at, "at").ravel().tolist()
    except SurveyError as error:
        raise SurveyError(
            f"{error} Give the points between the classes, such as [40, 60], without outer ends."
        ) from error
    for first, second in itertools.pairwise(points):
        if first >= second:
            raise SurveyError(
                f"`at` must be in increasing order, but {text_of(second)} follows "
                f"{text_of(first)}. Sort the points, and give each once."
            )
    return points


def _default_labels(at: list[float], right: bool) -> list[str]:
    points = [f"{x:.10g}" for x in at]
    points = points if len(set(points)) == len(points) else list(map(repr, at))
    pairs = itertools.pairwise(points)
    if right:
        between = [f"over {low} to {high}" for low, high in pairs]
        return [f"up to {points[0]}", *between, f"over {points[-1]}"]
    between = [f"{low} to under {high}" for low, high in pairs]
    return [f"under {points[0]}", *between, f"{points[-1]} and over"]
