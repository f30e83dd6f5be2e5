"""Estimates as a printed table, with a line for each."""

from __future__ import annotations

import numpy as np
import pandas as pd

from . import nchs
from .layout import Layout
from .text import Display, aligned, decimals, p_text


def listed(frame: pd.DataFrame, layout: Layout, notes: list[str], max_rows: int | None) -> Display:
    """`frame` has the result's numbers. A term is rounded alike in all domains."""
    typical = frame[["estimate", "se"]].abs().groupby(np.array(layout.terms)).transform("median")
    frame = frame.iloc[:max_rows]
    hidden = len(layout.terms) - len(frame)
    places = list(map(decimals, typical["estimate"], typical["se"]))[: len(frame)]
    cells = {name: texts[:max_rows] for name, texts in layout.shown_columns().items()}
    for name in ("estimate", "se", "ci_low", "ci_high"):
        cells[name] = aligned(list(frame[name]), places)
    if layout.shows_tests:
        cells[_free("t", layout)] = aligned(list(frame["t"]), [2] * len(frame))
        cells[_free("p_value", layout)] = list(map(p_text, frame["p_value"]))
    cells["df"] = [f"{df:,.1f}".removesuffix(".0") for df in frame["df"]]
    cells["n"] = [f"{n:,}" for n in frame["n"]]
    notes = [f"{hidden:,} more rows are in to_frame()."] * bool(hidden) + notes
    if "nchs_flag" in frame:
        cells["nchs_flag"] = flags = list(frame["nchs_flag"])
        notes.append("Korn-Graubard intervals, and the flags of the NCHS standard.")
        notes += [f"{x}: {why}." for x, why in nchs.MEANINGS.items() if x in flags]
    return Display(layout.title, cells, len(layout.by) + 1, notes, ["nchs_flag"])


def _free(name: str, layout: Layout) -> str:
    """A heading that no `by` column has."""
    return f" {name}" if name in layout.by else name
