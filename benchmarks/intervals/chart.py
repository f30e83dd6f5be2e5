"""The coverage study as a chart."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .report import COVERAGE, Groups
from .study import Summary

_LEAST_SHOWN = 74.5  # A lower coverage is written at the chart's edge.
_BAND = "#e5f0e0"
_MARKS: dict[str, dict[str, Any]] = {
    "jaxsurvey": {"marker": "o", "color": "#2171b5", "markersize": 4, "alpha": 0.6},
    "with a warning in most samples": {"marker": "o", "color": "0.2", "markerfacecolor": "none"},
    "naive": {"marker": "x", "color": "#d94801", "markersize": 4},
}


def draw(groups: Groups, path: Path) -> None:
    """A line for each scenario, with a mark for each estimand under each analysis."""
    blocks: list[list[str | Summary]] = [[title, *found] for title, found in groups.items()]
    ends = np.cumsum([len(block) for block in blocks])
    cut = int(abs(ends - ends[-1] / 2).argmin()) + 1
    panels = [[x for block in part for x in block] for part in (blocks[:cut], blocks[cut:]) if part]
    height = max(map(len, panels))
    figure = Figure(figsize=(11, 0.2 * height + 1), layout="constrained")
    for axes, lines in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _panel(axes, lines)
        axes.set(ylim=(height - 0.4, -0.6), xlim=(_LEAST_SHOWN, 100))
    marks = [Line2D([], [], linestyle="", label=label, **style) for label, style in _MARKS.items()]
    band = Patch(color=_BAND, label=f"{COVERAGE[0]}% to {COVERAGE[1]}%")
    figure.legend(handles=[*marks, band], loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel(
        "Coverage of the 95% interval: a mark for each estimand and kind of variance", size="medium"
    )
    figure.savefig(path, dpi=100)


def _panel(axes: Any, lines: list[str | Summary]) -> None:
    axes.axvspan(*COVERAGE, color=_BAND)
    axes.set_yticks(
        range(len(lines)), [x if isinstance(x, str) else x.scenario.label for x in lines], size=9
    )
    for place, (line, label) in enumerate(zip(lines, axes.get_yticklabels(), strict=True)):
        if isinstance(line, str):
            label.set_fontweight("bold")
            continue
        axes.axhline(place, color="0.92", linewidth=0.8, zorder=1)
        is_naive = np.array(line.scenario.analyses) == "naive"
        kind = np.where(is_naive, 2, line.warned > 50)
        for k, style in enumerate(_MARKS.values()):
            values = line.coverage.value[kind == k]
            shown = values[values >= _LEAST_SHOWN]
            if len(shown):  # An empty line that is not clipped would upset the layout.
                axes.plot(shown, np.full(len(shown), place), linestyle="", clip_on=False, **style)
            if (values < _LEAST_SHOWN).any():
                text = f" ← {values.min():.0f}%"
                axes.text(_LEAST_SHOWN, place, text, color=style["color"], va="center", size=8)
    axes.set_xticks(range(75, 101, 5))
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
