"""Plots of estimates, of gaps and of weights. Each returns its axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._errors import SurveyError, counted
from ..design import Floats
from ..rows import Chain
from . import canvas, kish
from .canvas import BLUE, GREY, LITERAL, ORANGE
from .gaps import patterns
from .layout import Layout

_MOST_ESTIMATES, _MOST_SERIES = 150, 6
_MOST_PATTERNS, _MOST_COLUMNS = 15, 40
_MARKERS = "osD^vP"


def estimates(
    layout: Layout, value: Floats, limits: Floats, level: float, ax: Any, *, ratios: bool
) -> Any:
    """A row for each estimate, or for each domain if a few terms can stand side by side.

    With one term, the levels of the last of several `by` columns stand side by side.
    """
    if len(value) > _MOST_ESTIMATES:
        raise SurveyError(
            f"{len(value):,} estimates are too many to read in one plot, which takes "
            f"{_MOST_ESTIMATES}. Use fewer domains, or plot a part of `to_frame()`."
        )
    drawn = np.arange(len(value))
    if ratios and set(layout.terms) > {"Intercept"}:  # It is no ratio, and would dwarf them.
        drawn = drawn[np.array(layout.terms) != "Intercept"]
    layout, value, limits = layout.take(drawn), value[drawn], limits[drawn]
    *shown, (_, terms) = layout.worded_columns()
    across, key = "Estimate", ""
    if len(set(terms)) == 1 and len(shown) > 1 and len(set(shown[-1][1])) <= _MOST_SERIES:
        if terms[0] not in layout.worded_title:
            across = f"{terms[0]}: estimate"
        key, terms = shown.pop()
    by, series = ", ".join(name for name, _ in shown), list(dict.fromkeys(terms))
    if not shown or len(series) > _MOST_SERIES:
        shown, series, terms = [*shown, ("", terms)], [""], [""] * len(terms)
    keys = list(zip(*(texts for _, texts in shown), strict=True))
    rows = list(dict.fromkeys(keys)) if len(series) > 1 else keys
    place = np.array([rows.index(key) for key in keys] if len(series) > 1 else range(len(keys)))
    names = [canvas.short(", ".join(row)) for row in rows]
    # The title starts above the axes, so long names need a wider figure.
    width = max(7.5, 5.9 + 0.085 * (max(map(len, names)) + min(36, max(map(len, series)))))
    ax = canvas.axes(ax, width, 1.5 + len(rows) * (0.2 + 0.1 * len(series)))
    handles = []
    for at, term in enumerate(series):
        own = np.array(terms) == term
        y = place[own] + 0.7 * (at - (len(series) - 1) / 2) / len(series)
        colour = f"C{at}" if len(series) > 1 else BLUE
        ax.hlines(y, *limits[own].T, color=colour)
        handles += ax.plot(value[own], y, _MARKERS[at], color=colour, markersize=5)
    canvas.name_rows(ax, names)
    across += f" and {100 * level:g}% confidence interval"
    canvas.name(ax, layout.worded_title, across + ("" if ratios else canvas.in_large_units(ax)), by)
    if ratios:
        canvas.log_scale(ax)
    if layout.shows_tests:
        ax.axvline(float(ratios), color="black", linewidth=0.8, zorder=1)
    if len(series) > 1:
        canvas.legend(ax, handles, *((series, key) if key else _under_one_name(series)))
    ax.grid(axis="x", color=GREY)
    ax.set_axisbelow(True)
    return ax


def _under_one_name(terms: list[str]) -> tuple[list[str], str]:
    """The levels of one column go under its name, which leaves room for their own."""
    names, signs, levels = zip(*(term.partition("=") for term in terms), strict=True)
    is_one = len(set(names)) == 1 and all(signs) and not names[0].endswith("<")
    return (list(levels), names[0]) if is_one else (terms, "")


def gaps(chain: Chain, columns: object, ax: Any) -> Any:
    """A row for each of the commonest patterns, with its gaps marked."""
    data = chain.table.data
    chosen = arguments.distinct_names(columns, "columns") or data.names
    names, lacks, sizes, empty = patterns(data, chosen)
    apart = f", apart from {counted(len(empty), 'empty column')}" * bool(empty)
    shown = lacks[:_MOST_PATTERNS, :_MOST_COLUMNS]
    ax = canvas.axes(ax, max(6, 2.5 + 0.3 * shown.shape[1]), 2.4 + 0.27 * len(shown))
    if not names:
        ax.set_axis_off()
        canvas.name(ax, f"No gaps in {counted(len(data), 'row')}{apart}")
        return ax
    from matplotlib.colors import ListedColormap

    edges = (np.arange(count + 1) - 0.5 for count in shown.shape[::-1])
    colours = ListedColormap([GREY, ORANGE])
    ax.pcolormesh(*edges, shown, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1.5)
    shares = sizes @ lacks / len(data)
    labels = [f"{canvas.short(x, 24)} ({_percent(p)})" for x, p in zip(names, shares, strict=True)]
    slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(shown.shape[1]), labels[:_MOST_COLUMNS], **slant, **LITERAL)
    canvas.name_rows(ax, [f"{n:,} ({_percent(n / len(data))})" for n in sizes[:_MOST_PATTERNS]])
    ax.spines[:].set_visible(False)
    title = f"Gaps, in orange: {_some(len(shown), len(sizes), 'pattern')}{apart}"
    across = f"{_some(shown.shape[1], len(names), 'column')} with gaps (share of rows)"
    canvas.name(ax, title, across, "Rows")
    return ax


def weights(chain: Chain, ax: Any) -> Any:
    """Each unit's weight after the last weighting step, against its weight before."""
    if "weighting" not in chain.reports:
        return _histogram(kish.unit_weights(chain.table), ax)
    report = chain.reports["weighting"]
    links = chain.links[: report.length]
    step = next((link for link in reversed(links) if link.about.note), links[-1])
    before, after = (kish.unit_weights(table) for table in (step.before, report.table))
    kept, dropped = after != 0, (after == 0) & (before != 0)
    ax = canvas.axes(ax, 7.5, 4.5)
    fade = float(np.clip(30 / np.sqrt(kept.sum()), 0.08, 0.7))
    handles = [ax.axline((before[kept][0],) * 2, slope=1, color="0.4", linewidth=1, linestyle="--")]
    labels = ["Unchanged"]
    for rows, colour, words in ((kept, BLUE, "with a weight"), (dropped, ORANGE, "set to 0")):
        if rows.any():
            ax.scatter(before[rows], after[rows], 12, colour, alpha=fade, lw=0, rasterized=True)
            handles.append(ax.scatter([], [], 20, colour))
            labels.append(f"{counted(int(rows.sum()), 'unit')} {words}")
    ax.locator_params(nbins=5)  # Weights have many digits, and more labels would overlap.
    effects = [np.count_nonzero(w) / kish.effective_size(w) for w in (before, after)]
    title = f"Weights: Kish's design effect goes from {effects[0]:.2f} to {effects[1]:.2f}"
    canvas.name(ax, title, "Weight before the step", "Weight after the step")
    canvas.legend(ax, handles, labels)
    return ax


def _histogram(weights: Floats, ax: Any) -> Any:
    """Without a step to compare, as when one is choosing where to trim."""
    weights, ax = weights[weights != 0], canvas.axes(ax)
    ax.hist(weights, 40, color=BLUE)
    ax.plot(weights.max(), 0, "^", color=ORANGE, clip_on=False, zorder=3)
    title = f"Weights: Kish's design effect is {len(weights) / kish.effective_size(weights):.2f}"
    across = f"Weight{canvas.in_large_units(ax)}; the mark is the largest"
    canvas.name(ax, title, across, "Units")
    return ax


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "<1%"


def _some(shown: int, count: int, noun: str) -> str:
    return counted(count, noun) if shown == count else f"the top {shown} of {counted(count, noun)}"
