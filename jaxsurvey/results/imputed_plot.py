"""Imputed values beside the reported ones, for one item or a panel for each of several."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _arguments as arguments
from .._errors import SurveyError, counted
from ..design import Bools, Floats, encode, sum_by
from ..rows import Chain, Role, Table, completed_chains, differing_units, expand
from . import canvas
from .canvas import BLUE, LITERAL, ORANGE
from .labels import labelled

_MOST_PANELS, _PANELS_ACROSS = 60, 3
_MOST_LEVELS, _MOST_LEVELS_IN_A_PANEL = 40, 12
_FEW_VALUES = 12


def imputed(chain: Chain, column: object, ax: Any) -> Any:
    """The axes of one column, or an array of them for a list or for all that were imputed."""
    chains = completed_chains(chain)
    tables = [expand(one, lambda table: table.shown, [Role.FILL]).table for one in chains]
    if isinstance(column, str | int):
        return _single(_Values(chain, tables, arguments.name(column, "column")), ax)
    names = arguments.distinct_names(column, "column", required=column is not None)
    # A file that comes in copies has no record of what was filled in it.
    columns = tables[0].data.names if chain.copies else tables[0].filled
    names = names or tuple(
        name for name in columns if name in tables[0].data and _was_filled(chain, tables, name)
    )
    if not names:
        raise SurveyError("No value of this survey was imputed. Call `impute` first.")
    if len(names) > _MOST_PANELS:
        raise SurveyError(
            f"{len(names):,} items are too many to read in one figure, which takes "
            f"{_MOST_PANELS}. Name some of them in each call."
        )
    if len(names) == 1 and column is not None and (ax is None or hasattr(ax, "errorbar")):
        return _single(_Values(chain, tables, names[0]), ax)
    return _panels([_Values(chain, tables, name) for name in names], ax)


def _unreported(chain: Chain, tables: Sequence[Table], name: str) -> list[Bools]:
    """The gaps in the data, and the units whose value differs among the copies of a file."""
    differs = differing_units(chain, name)
    return [table.reported(name).gaps | differs(table.unit) for table in tables]


def _was_filled(chain: Chain, tables: Sequence[Table], name: str) -> bool:
    pairs = zip(tables, _unreported(chain, tables, name), strict=True)
    return any((table.visible & rows & ~table.column(name).gaps).any() for table, rows in pairs)


class _Values:
    """A column's visible rows in all completed samples, as reported and as imputed."""

    def __init__(self, chain: Chain, tables: Sequence[Table], name: str) -> None:
        if not _was_filled(chain, tables, name):
            raise SurveyError(
                f"No value of {name!r} was imputed. Name a column that `impute` filled."
            )
        first, self.name, known = tables[0], name, tables[0].column(name)
        self.values = np.concatenate([x.column(name).values[x.visible] for x in tables])
        if any(x.column(name).levels is not known.levels for x in tables):
            # Each implicate numbers its own labels.
            known = encode(name, pd.concat(x.column(name).to_series()[x.visible] for x in tables))
            self.values = known.values
        self.weight = np.concatenate([x.weight[x.visible] for x in tables])
        gaps = _unreported(chain, tables, name)
        lacked = np.concatenate([gap[x.visible] for gap, x in zip(gaps, tables, strict=True)])
        kinds = {"Reported": ~gaps[0], "Imputed": gaps[0] & ~first.column(name).gaps}
        self.counts = {word: first.count_units(first.visible & x) for word, x in kinds.items()}
        sides = (("Reported", ~lacked, BLUE), ("Imputed", lacked & ~np.isnan(self.values), ORANGE))
        self.sides = [side for side in sides if side[1].any()]
        self.codes, self.levels = known.with_values(self.values).classes
        is_coded = known.levels is not None or set(self.levels) <= set(known.value_labels)
        self.is_discrete = is_coded or len(self.levels) <= _FEW_VALUES
        self.labels = first.data.value_labels

    def bars(self, ax: Any, most: int, width: int) -> dict[str, Any]:
        """The commonest levels, with labels of at most `width` characters."""
        sizes = np.bincount(self.codes[self.codes >= 0])
        common, handles = np.sort(np.argsort(-sizes, kind="stable")[:most]), {}
        for at, (word, rows, colour) in enumerate(self.sides):
            share = (
                sum_by(self.codes[rows], self.weight[rows], len(sizes)) / self.weight[rows].sum()
            )
            y = np.arange(len(common)) + 0.38 * (at - (len(self.sides) - 1) / 2)
            handles[word] = ax.barh(y, share[common], 0.36, color=colour)
        names = (labelled(self.labels, self.name, level) for level in self.levels[common])
        canvas.name_rows(ax, [canvas.short(name, width) for name in names])
        return handles

    def histograms(self, ax: Any) -> dict[str, Any]:
        edges, handles = _edges(self.values[np.isfinite(self.values)]), {}
        for word, rows, colour in self.sides:
            totals = np.histogram(self.values[rows], edges, weights=self.weight[rows])[0]
            handles[word] = ax.stairs(totals / self.weight[rows].sum(), edges, color=colour, lw=1.8)
        return handles

    def shown(self, most: int) -> str:
        """Says so if levels are left out."""
        return f"the top {most} of {counted(len(self.levels), 'level')}" * (len(self.levels) > most)


def _single(item: _Values, ax: Any) -> Any:
    if item.is_discrete:
        ax = canvas.axes(ax, 7.5, 1.6 + 0.45 * min(len(item.levels), _MOST_LEVELS))
        handles = item.bars(ax, _MOST_LEVELS, 48)
        names = ("Weighted share", item.shown(_MOST_LEVELS) or item.name)
    else:
        ax = canvas.axes(ax, 7.5)
        handles, names = item.histograms(ax), (item.name, "Weighted share")
    canvas.name(ax, f"Reported and imputed values of {item.name}", *names)
    canvas.legend(ax, [*handles.values()], [f"{x} (n = {item.counts[x]:,})" for x in handles])
    return ax


def _panels(items: Sequence[_Values], given: Any) -> Any:
    if given is None:
        across = min(len(items), _PANELS_ACROSS)
        down = -(-len(items) // across)
        size = (max(4 * across, 6), 0.6 + 2.5 * down)
        figure = canvas.pyplot().figure(figsize=size, layout="constrained")
        panels = [figure.add_subplot(down, across, place + 1) for place in range(len(items))]
    else:
        panels = [canvas.axes(ax) for ax in np.ravel(given)]
        if len(panels) < len(items):
            raise SurveyError(
                f"`ax` must hold a matplotlib Axes for each of the {len(items)} items, not "
                f"{len(panels)}. Leave it out for a new figure."
            )
    handles: dict[str, Any] = {}
    for item, ax in zip(items, panels, strict=False):
        if item.is_discrete:
            handles |= item.bars(ax, _MOST_LEVELS_IN_A_PANEL, 24)
            ax.set_xlabel(", ".join(filter(None, ["Share", item.shown(_MOST_LEVELS_IN_A_PANEL)])))
        else:
            handles = item.histograms(ax) | handles
            ax.set_ylabel("Share")
        title = f"{canvas.short(item.name, 30)}: {item.counts['Imputed']:,} imputed"
        ax.set_title(textwrap.fill(title, 30), loc="left", fontsize="medium", **LITERAL)
        ax.spines[["top", "right"]].set_visible(False)
    if given is None:
        where = {"loc": "outside upper center", "ncols": 2, "frameon": False}
        figure.legend(handles.values(), [f"{word} values, weighted" for word in handles], **where)
    else:
        panels[0].legend(handles.values(), handles.keys(), frameon=False)
    return np.array(panels[: len(items)])


def _edges(values: Floats) -> Sequence[float]:
    """About 30 bins. For whole numbers each bin takes equally many of them."""
    low, high = values.min(), values.max()
    if (values % 1).any():
        return list(np.linspace(low, high, 31))
    width = np.ceil((high - low + 1) / 30)
    return list(np.arange(low - 0.5, high + width, width))
