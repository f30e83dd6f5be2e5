"""Estimates as a table with a line for each: on a screen, or in a paper's words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .layout import Layout
from .rounding import aligned, decimals, df_cell, number, p_cell
from .text import Cell, Display, Heading

_IN_A_PAPER = {
    "estimate": Heading("Estimate"),
    "se": Heading("SE"),
    "ci_low": Heading("Lower", "95% CI"),
    "ci_high": Heading("Upper", "95% CI"),
    "p_value": Heading("p"),
    "cv": Heading("RSE (%)"),
    "moe": Heading("Margin of error"),
    "deff": Heading("Design effect"),
    "population": Heading("Population"),
}


def on_screen(
    frame: pd.DataFrame, layout: Layout, notes: Sequence[str], max_rows: int | None
) -> Display:
    labels = {Heading(name): texts[:max_rows] for name, texts in layout.shown_columns().items()}
    cells = labels | _numbers(frame, layout, max_rows, digits=3, absent="NaN")
    notes = [*more_rows(len(frame), max_rows), *notes]
    return Display(layout.title, cells, len(labels), notes, ["nchs_flag"])


def in_paper(frame: pd.DataFrame, layout: Layout, notes: Sequence[str], *, ratios: bool) -> Display:
    """Ratios have two decimals, as is the custom, unless their errors need more."""
    digits, least = (1, 2) if ratios else (2, 0)
    title, labels = layout.worded_title, layout.worded_columns()
    term, *others = set(labels[-1][1])
    if layout.by and not others and f" of {term} by " in title:
        labels.pop()  # The title has said it.
    cells: dict[Heading | str, Sequence[Cell]] = {Heading(name): x for name, x in labels}
    for name, column in _numbers(
        frame, layout, None, digits=digits, absent="-", least=least
    ).items():
        if name == "nchs_flag":
            cells["Reliability"] = column
        elif name == "cv":
            cells[_IN_A_PAPER[name]] = [number(100 * x, 1) for x in frame[name]]
        elif name != "t":
            cells[_IN_A_PAPER.get(name, name)] = column
    return Display(title, cells, len(labels), notes, ["Reliability"])


def more_rows(count: int, max_rows: int | None) -> list[str]:
    hidden = count - len(range(count)[:max_rows])
    return [f"{hidden:,} more rows are in to_frame()."] * bool(hidden)


def _numbers(
    frame: pd.DataFrame,
    layout: Layout,
    max_rows: int | None,
    *,
    digits: int,
    absent: str,
    least: int = 0,
) -> dict[str, Sequence[Cell]]:
    """A term is rounded alike in all domains, to `digits` digits of its typical error."""
    typical = frame[["estimate", "se"]].abs().groupby(np.array(layout.terms)).transform("median")
    frame = frame.iloc[:max_rows]
    places = [
        max(least, decimals(value, se, digits)) for value, se in typical.to_numpy()[: len(frame)]
    ]
    cells: dict[str, Sequence[Cell]] = {}
    for name in ("estimate", "se", "ci_low", "ci_high"):
        pairs = zip(frame[name], places, strict=True)
        cells[name] = aligned([number(*pair, absent=absent) for pair in pairs])
    if layout.shows_tests:
        cells["t"] = [number(t, 2, absent=absent) for t in frame["t"]]
        cells["p_value"] = [p_cell(p, absent) for p in frame["p_value"]]
    for name, own in (("cv", 4), ("moe", None), ("deff", 2), ("population", 0)):
        if name in frame:
            pairs = zip(frame[name], places if own is None else [own] * len(frame), strict=True)
            cells[name] = aligned([number(*pair, absent=absent) for pair in pairs])
    cells["df"], cells["n"] = list(map(df_cell, frame["df"])), list(map(number, frame["n"]))
    if "nchs_flag" in frame:
        cells["nchs_flag"] = list(frame["nchs_flag"])
    return cells
