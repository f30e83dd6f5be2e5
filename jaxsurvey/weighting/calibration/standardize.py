"""Direct standardization: in each class, the weights keep their sum and take given shares."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import final

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ... import _arguments as arguments
from ..._errors import SurveyError, listing
from ..._limits import require_within
from ...design import crossed, firsts, sum_by
from ...rows import AbstractStep, Chain, Description, OnCells, Rows, expand_classes
from ...runtime import Array, divide, index, segment_sum, take
from ...solve import Solver, Status
from ..diagnostics import report_weighting
from .margins import Margin, class_totals, read_classes


@final
class _Standardize(AbstractStep):
    cell: Int[Array, " rows"]  # among classes × levels
    shares: Float[Array, "classes levels"]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        weight = segment_sum(rows.fit_weight, self.cell, self.shares.size)
        weight = weight.reshape(self.shares.shape)
        # Where a replicate empties a level, the other levels of its class take its share.
        is_held = abs(weight) > 1e-9 * abs(solver.frozen(weight))
        shares = jnp.where(is_held, self.shares, 0)
        lost = (shares != self.shares).any(axis=1) & is_held.any(axis=1)
        solver.report(jnp.where(lost.any(), Status.FELL_BACK, Status.OK)[None])
        size = divide(weight.sum(axis=1), shares.sum(axis=1))
        factor = divide(size[:, None] * shares, weight).ravel()
        return rows.scale(take(factor, self.cell)).replace(reported=factor)

    def on_cells(self) -> OnCells | None:
        cells = self.shares.size
        return OnCells(
            dataclasses.replace(self, cell=np.arange(cells)), np.asarray(self.cell), cells
        )


def standardize(chain: Chain, shares: object, within: object) -> Chain:
    margin, within = _margin(shares), arguments.distinct_names(within, "within")
    for name in set(margin.columns) & set(within):
        raise SurveyError(f"{name!r} is in both `shares` and `within`. Leave it out of `within`.")
    chain = expand_classes(chain, [*margin.columns, *within])
    table = chain.table
    for name in (*margin.columns, *within):
        role = "in `within`" if name in within else "in `shares`"
        way_on = f'Impute it first, or leave those rows out with subset("{name}.notna()").'
        table.require_complete(name, table.active, role, way_on)
        if table.moves(name):
            raise SurveyError(
                f"{name!r} was imputed as a number, so it has no classes. Make some with `Cut`."
            )
    rows = np.flatnonzero(table.active)
    seen = abs(table.weight[rows]) * table.shown[rows]
    columns = [table.column(name).take(rows) for name in margin.columns]
    level, known, levels = class_totals(margin, columns, seen, "shares")
    classes = [table.column(name).take(rows) for name in within]
    code, count = crossed([column.raw for column in classes], len(rows))
    require_within("domains", count * len(levels), "Check that `within` names classes.")
    cell = np.full(len(table), -1)
    cell[rows] = np.where(level < 0, -1, code * len(levels) + level)
    held = (
        sum_by(cell[rows][level >= 0], seen[level >= 0], count * len(levels)).reshape(count, -1) > 0
    )
    targets = np.array(known) / sum(known) * held.any(axis=1, keepdims=True)
    names = [
        ", ".join([*(f"{column.name}={column.label(row)}" for column in classes), name])
        for row in firsts(code, count)
        for name in levels
    ]
    if len(empty := np.flatnonzero((targets > 0) & ~held)):
        raise SurveyError(
            f"No unit is in {listing(f'({names[k]})' for k in empty)}, so it cannot take its "
            f"share. Merge levels of {margin.name}, or use fewer `within` columns."
        )
    by = margin.name.replace("'", "")
    about = Description(
        "The standardization",
        note=f"Standardized by {by}{f' within {listing(within)}' * bool(within)}.",
        fallback=f"a class has no unit left in a level of {margin.name}, so its other levels take "
        "that share there. Merge levels, or use replicates that keep every PSU, such as "
        'replicate("brr", fay=0.5).',
    )
    chain = chain.then(_Standardize(index(cell, targets.size), targets), about)
    return report_weighting(chain, "Standardization: factors", names)


def _margin(shares: object) -> Margin:
    entries = list(shares.items()) if isinstance(shares, Mapping) else []
    if not entries or not all(isinstance(given, Mapping | pd.Series) for _, given in entries):
        raise SurveyError(
            "`shares` names a column, and gives a count or share for each of its levels, such as "
            f'{{"ages": {{"young": 0.6, "old": 0.4}}}}, not {shares!r:.60}.'
        )
    if entries[1:]:
        raise SurveyError(
            f"`shares` has {len(entries)} entries, but takes one. To standardize by several "
            'columns, cross them, as in {("ages", "sex"): {("young", "f"): 0.3, …}}; to rake to '
            "each, use calibrate(..., shares=True)."
        )
    columns = arguments.distinct_names(entries[0][0], "shares", required=True)
    given = read_classes(columns, entries[0][1], "shares")
    if not sum(given.values()) > 0:
        raise SurveyError(f"The `shares` of {listing(map(repr, columns))} are all 0. Correct them.")
    return Margin(columns, given)
