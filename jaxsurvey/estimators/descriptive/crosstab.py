"""A two-way table of shares or totals, with its margins and its test."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import _arguments as arguments
from ..._errors import SurveyError
from ...design import Ints
from ...results import Crosstab, Grid, Layout, Place, logit, notes, wald
from ...rows import RESULT_COLUMNS, Chain, completed_chains
from ..pooling import Found, pooled_outcome
from . import chisq, means
from .cells import CellTable, cell_table


def crosstab(
    chain: Chain, row: object, column: object, shares: object, by: object, missing: object
) -> Crosstab:
    """Shares of a row or a column are `proportion`'s, with that row or column as a domain."""
    names = arguments.name(row, "row"), arguments.name(column, "column")
    outer = arguments.distinct_names(by, "by")
    if shares is not None and not (isinstance(shares, str) and shares in ("row", "column", "all")):
        raise SurveyError(
            f'`shares` must be "row", "column", "all", or None for totals, not {shares!r:.60}.'
        )
    arguments.distinct_names([*names, *outer], "row`, `column` or `by")
    for name in set(names if shares == "column" else names[:1]) & set(RESULT_COLUMNS):
        raise SurveyError(f"{name!r} is a column of every result. Rename it in the data.")

    table = tested = cell_table(chain, names, outer, missing)
    if shares is None:
        table = cell_table(chain, names, outer, missing, totals=True)
    found, places = table.found, table.places()
    if shares in ("row", "column"):
        found, places = _within(chain, names, outer, missing, across=shares == "column")
    order = _order(places, table)
    outcome, layout = found.outcome.take(order), found.layout.take(order)
    places = [places[at] for at in order]

    independence, reasons = chisq.independence(tested, "rao-scott")
    verdicts = [
        f"No test{independence._where(domain)}: {reasons[domain]}."
        if domain in reasons
        else independence._sentence(domain, "Rao-Scott test of independence")
        for domain in range(len(table.domains))
    ]
    errors = np.sqrt(np.maximum(outcome.covariance(diagonal=True), 0))
    errors = np.where(outcome.unknown, np.nan, errors)
    cells = dict(zip(places, zip(outcome.value, errors, strict=True), strict=True))
    cells |= table.margins(rows=shares != "row", columns=shares != "column")
    counts: dict[Place, int] = {
        (place[0], None, None): n
        for place, n in zip(table.places(), table.found.layout.n, strict=True)
    }
    for (domain, down, across), n in zip(places, layout.n, strict=True):
        counts[
            domain, down if shares == "row" else None, across if shares == "column" else None
        ] = n
    grid = Grid(*names, shares, table.rows, table.columns, cells, counts)
    layout = _by_row(layout, outer, names, places, _level_finder(chain, names[0]))
    interval, cautions = logit if shares else wald, notes.of_small_domains(found.layout)
    return Crosstab(outcome, layout, interval, grid, independence, verdicts, cautions)


def _within(
    chain: Chain, names: tuple[str, str], outer: Sequence[str], missing: object, *, across: bool
) -> tuple[Found, list[Place]]:
    """The shares within each row, or within each column if `across`, and each one's cell."""
    given, shared = names[::-1] if across else names

    def shares(one: Chain) -> Found:
        result = means.proportion(one, shared, "logit", [*outer, given], missing)
        return Found(result._outcome, result._layout)

    found = pooled_outcome(chain, shares)
    places: list[Place] = []
    for key, term in zip(found.layout.domain_keys(), found.layout.terms, strict=True):
        levels = str(key[-1]), term.removeprefix(f"{shared}=")
        places.append((key[:-1], levels[across], levels[not across]))
    return found, places


def _order(places: Sequence[Place], table: CellTable) -> Ints:
    """By domain, row and column."""
    rank = {place: at for at, place in enumerate(table.places())}
    return np.argsort([rank[place] for place in places])


def _level_finder(chain: Chain, name: str) -> Callable[[Any], Any]:
    """From a level's text to its value."""
    columns = [one.table.column(name) for one in completed_chains(chain)]
    known = {str(x): x for one in columns if one.levels is not None for x in one.levels}
    return known.__getitem__ if known else pd.to_numeric


def _by_row(
    layout: Layout,
    outer: Sequence[str],
    names: tuple[str, str],
    places: Sequence[Place],
    level: Callable[[Any], Any],
) -> Layout:
    """The table's rows as the last `by` column, and its columns as the terms."""
    lines: dict[tuple[Any, ...], int] = {}
    domain = np.array([lines.setdefault(place[:2], len(lines)) for place in places])
    first = layout.domain[np.unique(domain, return_index=True)[1]]
    by = {name: layout.by[name].iloc[first].reset_index(drop=True) for name in outer}
    by[names[0]] = pd.Series([level(row) for _, row in lines], name=names[0])
    return dataclasses.replace(
        layout,
        title=f"{names[0]} by {names[1]}" + f", within {', '.join(outer)}" * bool(outer),
        by=by,
        domain=domain,
        terms=[f"{names[1]}={column}" for _, _, column in places],
        factors=[names[1]] * len(places),
    )
