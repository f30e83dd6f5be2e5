"""Replicate weights, and how their estimates combine into a variance."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _arguments as arguments
from .._cores import mapped_on_cores
from .._errors import SurveyError, warn
from . import numbered
from .codes import Floats
from .data import Data
from .rank import independent_columns

TYPES = ("brr", "fay", "jk1", "jk2", "jkn", "sdr", "bootstrap", "other")
CENTERS = ("estimate", "mean")
_NUMBERS_A_THREAD = 2**21


@dataclasses.dataclass(frozen=True)
class Scheme:
    """V = scale · Σᵣ rscalesᵣ (θᵣ − centre)²."""

    type: str
    scale: float
    rscales: Floats
    center: str
    fay: float | None = None
    is_scaled_by_user: bool = False  # whether `scale` or `rscales` was given

    @property
    def count(self) -> int:
        return len(self.rscales)

    def deviations(self, replicates: Floats, estimate: Floats) -> Floats:
        """The matrix D with V = DᵀD. A NaN is a replicate that is left out for that term."""
        deviations = replicates - estimate
        undefined = np.isnan(deviations)
        deviations[undefined] = 0
        if self.center == "mean":
            deviations -= deviations.sum(axis=0) / np.maximum((~undefined).sum(axis=0), 1)
            deviations[undefined] = 0
        deviations *= np.sqrt(self.scale * self.rscales)[:, None]
        return deviations

    def describe(self) -> str:
        kind = {"jk1": "jackknife", "jk2": "jackknife", "jkn": "jackknife", "other": "supplied"}
        kind |= {"brr": "BRR", "sdr": "SDR", "fay": f"Fay ({self.fay})"}
        return f"{self.count:,} {kind.get(self.type, self.type)} replicates"


@dataclasses.dataclass(frozen=True)
class Supplied:
    """Replicate weights that came with the data. Each column keeps its stored dtype."""

    scheme: Scheme
    columns: tuple[NDArray[Any], ...]
    names: tuple[str, ...]

    def weights(self, chosen: Iterable[int], rows: slice = slice(None)) -> Floats:
        """A replicates × rows block."""
        return np.array([self.columns[r][rows] for r in chosen], dtype=np.float64)

    def name(self, replicate: int | np.intp) -> str:
        """A column, for a message."""
        return repr(self.names[int(replicate)]) if self.names else f"column {replicate + 1}"

    def times(self, weights: Floats) -> Supplied:
        """Full weights, from columns that are factors."""
        return dataclasses.replace(self, columns=tuple(x * weights for x in self.columns))

    @cached_property
    def totals(self) -> Floats:
        step = 1 + _NUMBERS_A_THREAD // len(self.columns[0])
        groups = (self.columns[k : k + step] for k in range(0, len(self.columns), step))
        sums = mapped_on_cores(lambda group: [x.sum(dtype=np.float64) for x in group], groups)
        return np.concatenate(list(sums))

    @cached_property
    def rank(self) -> int:
        n, everyone = len(self.columns[0]), range(len(self.columns))
        # A few of the rows nearly always show full rank, which saves a pass over all of them.
        some = self.weights(everyone, slice(None, None, max(1, n // (8 * len(everyone)))))
        gram = some @ some.T
        if some.shape[1] < n and not independent_columns(gram).all():
            step = 1 + 2**22 // len(everyone)
            blocks = (self.weights(everyone, slice(at, at + step)) for at in range(0, n, step))
            gram = sum((block @ block.T for block in blocks), start=np.zeros(()))
        return min(n, int(independent_columns(gram).sum()))


def supplied(
    data: Data,
    given: object,
    type: object,
    fay: object,
    scale: object,
    rscales: object,
    center: str,
) -> Supplied:
    """Check the arguments of `Survey` that describe supplied replicate weights."""
    names, columns = _columns(data, given)
    if len(columns) < 2:
        raise SurveyError("`replicate_weights` holds fewer than two replicates. Give all of them.")
    made = Supplied(_scheme(len(columns), type, fay, scale, rscales, center), columns, names)
    for r in np.flatnonzero(~np.isfinite(made.totals)):
        way_on = "Every row needs a weight in every replicate: 0 where the replicate leaves it out."
        if names:
            everyone = np.ones(len(data), dtype=bool)
            data.column(names[r]).require_complete(everyone, "`replicate_weights`", way_on)
        raise SurveyError(
            f"Column {r + 1} of `replicate_weights` has a gap or an infinite value. {way_on}"
        )
    if not made.totals.any():
        raise SurveyError("The `replicate_weights` are all 0. Choose other columns.")
    in_file = [name for name in data.names if name in names] if rscales is not None else ()
    if isinstance(given, str) and np.ptp(made.scheme.rscales) and tuple(in_file) != names:
        warn(
            "The `rscales` are matched to the `replicate_weights` in the order of their numbers, "
            "which is not the data's. To choose the order, give a list of columns."
        )
    return made


def fay_coefficient(fay: object) -> float:
    value = arguments.number(fay, "fay")
    if not 0 <= value < 1:
        raise SurveyError(f"`fay` must be at least 0 and below 1, such as 0.5, not {fay!r}.")
    return value


def _columns(data: Data, given: Any) -> tuple[tuple[str, ...], tuple[NDArray[Any], ...]]:
    if is_matrix(given):
        matrix = np.array(given, order="F")
        if matrix.dtype.kind not in "iuf":
            matrix = arguments.finite_numbers(matrix, "replicate_weights")
        if len(matrix) != len(data):
            raise SurveyError(
                f"`replicate_weights` has {len(matrix):,} rows and the data {len(data):,}. "
                "Give a row for each row of the data, and a column for each replicate."
            )
        return (), tuple(matrix.T)
    names = numbered.chosen(given, data.names, "replicate_weights")
    return names, tuple(stored(data, name) for name in names)


def is_matrix(given: Any) -> bool:
    try:
        return np.ndim(given) == 2
    except ValueError:  # Rows of unequal length.
        return False


def stored(data: Data, name: str, argument: str = "replicate_weights") -> NDArray[Any]:
    """A column of replicate weights, without a copy where its dtype allows."""
    series = data.series(name)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return series.to_numpy()
    column = data.column(name)
    column.require_numeric(f"`{argument}`")
    return column.raw


def _scheme(
    count: int, type: object, fay: object, scale: object, rscales: object, center: str
) -> Scheme:
    if type is None:
        raise SurveyError(
            f"`replicate_weights` need a `replicate_type`, one of {', '.join(map(repr, TYPES))}. "
            "The survey's documentation says which."
        )
    kind = arguments.choice(type, "replicate_type", TYPES)
    needs = {"fay": ("fay", fay), "jkn": ("rscales", rscales), "other": ("scale", scale)}
    if kind in needs and needs[kind][1] is None:
        raise SurveyError(
            f"replicate_type={kind!r} needs `{needs[kind][0]}`. The survey's documentation has it."
        )
    rho = 0.0 if fay is None else fay_coefficient(fay)
    if rho and kind != "fay":
        raise SurveyError(f"`fay` goes with replicate_type='fay', not {kind!r}. Change one.")
    usual = {"brr": 1 / count, "fay": 1 / (count * (1 - rho) ** 2), "jk1": (count - 1) / count}
    usual |= {"sdr": 4 / count, "bootstrap": 1 / (count - 1)}
    factor = usual.get(kind, 1.0) if scale is None else arguments.number(scale, "scale")
    if factor <= 0:
        raise SurveyError(f"`scale` must be above 0, not {scale!r}.")
    each = arguments.finite_numbers(1.0 if rscales is None else rscales, "rscales")
    if each.shape not in ((1,), (count,)) or (each < 0).any() or not each.any():
        raise SurveyError(
            f"`rscales` must hold a number of at least 0 for each of the {count} replicates, "
            f"not all 0, but it has {each.size}, the least {each.min():g}."
        )
    each = np.broadcast_to(each, count).copy()
    by_user = scale is not None or rscales is not None
    return Scheme(kind, factor, each, center, rho if kind == "fay" else None, by_user)
