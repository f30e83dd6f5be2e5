"""The lines under a table of estimates, and under the tests and tables that are made from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._errors import listing
from ..design import Bools, Ints
from . import intervals, nchs
from .cautions import BORROWED_DF
from .layout import Layout

if TYPE_CHECKING:
    from .estimate import Estimate


def of_estimates(result: Estimate) -> list[str]:
    interval, flags = result._interval, result._flags
    notes = sources(result._layout, result._outcome.method)
    notes.append("95% intervals on df degrees of freedom; n counts the sampled units.")
    if interval is intervals.log:
        notes.append("Intervals and tests are on the log scale: the null value is 1.")
    if not isinstance(interval, intervals.Bounded) or interval.bends(result._summary).any():
        notes += filter(None, [getattr(interval, "note", None)])
    if flags is not None:
        notes.append("Korn-Graubard intervals, and the flags of the NCHS standard.")
        notes += [f"{x}: {why}." for x, why in nchs.MEANINGS.items() if x in flags]
    return [*notes, *(line for caution in cautions(result) for line in caution)]


def of_tests(result: Estimate, rows: Ints | None = None) -> list[str]:
    """For a test of these rows, or of all."""
    layout = result._layout if rows is None else result._layout.take(rows)
    return [*sources(layout, result._outcome.method), *of_small_domains(layout)]


def sources(layout: Layout, method: str) -> list[str]:
    """The steps, and how the variance was found."""
    return [*layout.notes, f"Variance by {method}."]


def of_small_domains(*layouts: Layout) -> list[str]:
    """The caution on borrowed degrees of freedom, for a table that shows no intervals."""
    names = dict.fromkeys(
        layout.name(row, term=False) if layout.by else "these rows"
        for layout in layouts
        for caution in layout.cautions
        if caution.reason == BORROWED_DF
        for row in np.flatnonzero(caution.rows())
    )
    if not names:
        return []
    return [f"Caution: precision may be overstated for {listing(names)}.", BORROWED_DF]


def cautions_among(notes: Sequence[str]) -> list[str]:
    """For output that has no room for the others."""
    return [note for note in notes if note.startswith("Caution:") or note == BORROWED_DF]


def cautions(result: Estimate) -> list[tuple[str, str]]:
    """For each caution, a sentence that names its rows, and its reason."""
    named = (
        (listing(map(result._layout.name, np.flatnonzero(x))), why) for why, x in doubts(result)
    )
    return [(f"Caution: coverage may fall short of 95% for {names}.", why) for names, why in named]


def doubts(result: Estimate) -> list[tuple[str, Bools]]:
    """Each caution's reason, with the rows that it holds for and that have an interval."""
    if result._flags is not None:  # NCHS has its own rules.
        return []
    found = []
    for caution in result._layout.cautions:
        # A domain of one unit has an interval of no width if it borrows its df.
        has_error = result.se >= 0 if caution.reason == BORROWED_DF else result.se > 0
        found.append((caution.reason, caution.rows() & has_error & (result._layout.df >= 1)))
    return [(reason, rows) for reason, rows in found if rows.any()]
