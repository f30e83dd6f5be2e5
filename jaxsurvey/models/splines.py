"""Factors of several columns. Each keeps in `_state` what it took from the first rows it saw."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._limits import require_within
from ..design import Floats
from .amounts import as_numeric


class Spline(NamedTuple):
    values: Floats  # columns × rows
    names: list[str]
    spans_intercept: bool = False  # If so, its first column goes where there is one.


def natural_spline(
    x: Any, df: int | None = None, knots: Any = None, *, Boundary_knots: Any = None, _state: Any
) -> Spline:
    """R's `ns`: cubic B-splines, projected on those that are straight beyond the outer knots."""
    from scipy.interpolate import BSpline

    x = np.asarray(as_numeric(x))
    if not _state:
        _require_few(df)
        low, high = (x.min(), x.max()) if Boundary_knots is None else sorted(Boundary_knots)
        if knots is None:
            knots = np.quantile(x[(low <= x) & (x <= high)], np.arange(1, df or 1) / (df or 1))
        knots = np.concatenate([[low] * 4, np.sort(np.ravel(knots)), [high] * 4])
        if not (np.diff(knots[3:-3]) > 0).all():
            raise ValueError("its knots are not distinct and within the range; give `knots`")
        splines = np.eye(len(knots) - 4)[:, 1:]
        bends = BSpline(knots, splines, 3)([low, high], nu=2)
        straight = np.linalg.qr(bends.T, mode="complete")[0][:, 2:]
        _state.update(spline=BSpline(knots, splines @ straight, 3), range=(low, high))
    spline, inside = _state["spline"], np.clip(x, *_state["range"])
    values = spline(inside) + (x - inside)[:, None] * spline(inside, nu=1)
    return Spline(values.T, [str(k + 1) for k in range(values.shape[1])])


def _of_formulaic(name: str, **defaults: Any) -> Callable[..., Spline]:
    def spline(x: Any, *arguments: Any, **options: Any) -> Spline:
        _require_few(*arguments[:1], options.get("df"), options.get("degree"))
        transform = importlib.import_module("formulaic.transforms").TRANSFORMS[name]
        found = transform(np.asarray(as_numeric(x)), *arguments, **defaults | options)
        about = getattr(found, "__formulaic_metadata__", None)
        if isinstance(found, dict):
            values, names = np.array(list(found.values())), list(found)
        else:
            values = np.asarray(found).T
            names = list(about.column_names if about else range(len(values)))
        return Spline(values, list(map(str, names)), bool(about and about.spans_intercept))

    return spline


def _require_few(*sizes: Any) -> None:
    for size in sizes:
        require_within("model_columns", int(size or 0), "Give the spline a smaller `df`.")


SPLINES: dict[str, Any] = {name: _of_formulaic(name) for name in ("poly", "cr", "cs", "cc")} | {
    # These go on past the range that they were settled on, where formulaic's would refuse.
    "bs": _of_formulaic("bs", extrapolation="extend"),
    "ns": natural_spline,
}
