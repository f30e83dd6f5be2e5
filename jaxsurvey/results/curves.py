"""Estimates that are points of a curve, and the plot of all of it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, final

import numpy as np

from .._errors import SurveyError, SurveyWarning
from ..design import Floats
from ..runtime import float64
from ..variance import Outcome
from . import canvas
from .estimate import Estimate
from .intervals import Interval
from .layout import Layout

_MOST_CURVES = 10  # matplotlib has this many colours
_DASHES = ("-", "--", "-.", ":")


class Graph(NamedTuple):
    """How a curve is drawn: as steps down from 1, or else beside the diagonal of equality."""

    points: Callable[[], Floats]
    x: str
    y: str
    is_steps: bool = False


@final
class Curve(Estimate):
    """The result of `lorenz` and `survival`. Its `plot` draws the whole curve."""

    _at: Callable[[Floats], Estimate]

    def __init__(self, outcome: Outcome, layout: Layout, interval: Interval, graph: Graph) -> None:
        super().__init__(outcome, layout, interval)
        self._graph = graph

    def plot(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """Draw each domain's whole curve with its pointwise band. Returns matplotlib's axes."""
        curves = set(zip(self._layout.domain, self._layout.factors, strict=True))
        count, graph = len(curves), self._graph
        if count > _MOST_CURVES:
            raise SurveyError(
                f"{count:,} curves are too many to read in one plot, which takes {_MOST_CURVES}. "
                "Use fewer domains, or `subset` some of them."
            )
        points, whole = self._whole
        layout, limits = whole._layout, whole.ci(level)
        *shown, _ = layout.worded_columns()
        key = ", ".join(name for name, _ in shown)
        if len(set(layout.factors)) > 1:
            shown, key = (
                [*shown, ("", [layout.column_labels.get(x, x) for x in layout.factors])],
                "",
            )
        width = (7.0 if graph.is_steps else 5.2) + 1.5 * bool(shown)
        ax = canvas.axes(ax, width, 4.5 if graph.is_steps else 5.2)
        handles, labels = [], []
        for at, rows in enumerate(np.arange(len(whole.value)).reshape(-1, len(points))):
            colour = f"C{at}" if shown else canvas.BLUE
            curve = np.column_stack([points, whole.value[rows], limits[rows]])
            handles += _draw(ax, curve, colour, _DASHES[at % len(_DASHES)], graph.is_steps)
            labels.append(", ".join(texts[rows[0]] for _, texts in shown))
        if graph.is_steps:
            ax.set(xlim=(0, None), ylim=(0, 1.02))
        else:
            ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
            ax.set_xlim(0, 1)
            ax.margins(y=0)
        bands = f"with {'a ' * (count == 1)}pointwise {100 * level:g}% band{'s' * (count > 1)}"
        canvas.name(ax, f"{layout.worded_title}, {bands}", graph.x, graph.y)
        if shown:
            canvas.legend(ax, handles, labels, key)
        ax.grid(color=canvas.GREY)
        ax.set_axisbelow(True)
        return ax

    @cached_property
    @float64()
    def _whole(self) -> tuple[Floats, Estimate]:
        points = self._graph.points()
        with warnings.catch_warnings():
            # The estimate has given its caveats, and a curve or a band that ends shows itself.
            warnings.simplefilter("ignore", SurveyWarning)
            return points, self._at(points)


def with_whole_curve(at: Callable[[Floats], Estimate], points: Floats) -> Curve:
    """`at(points)`, which keeps `at` for its plot. So a plot is pooled as the estimate is."""
    curve = at(points)
    assert isinstance(curve, Curve)
    curve._at = at
    return curve


def _draw(ax: Any, curve: Floats, colour: str, dashes: str, is_steps: bool) -> Any:
    """`curve` has a row for each point: x, the estimate and its two limits."""
    curve = curve[~np.isnan(curve[:, 1])]
    if is_steps:  # It ends where it reaches 0.
        curve = curve[: np.count_nonzero(curve[:, 1]) + 1]
    x, y, low, high = (np.vstack([[0, 1, 1, 1], curve]) if is_steps else curve).T
    ax.fill_between(x, low, high, step="post" if is_steps else None, color=colour, alpha=0.2, lw=0)
    style = "steps-post" if is_steps else "default"
    return ax.plot(x, y, color=colour, linestyle=dashes, linewidth=1.4, drawstyle=style)
