"""Putting a new column into a chain's table.

What follows from reported values alone goes into the data, and so counts as reported. What
follows from imputed values is a gap there, and is filled in the table as they are.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design import Bools, Column, Floats
from ..rows import Chain, Description, Fitted, Pool, Table
from ..solve import Mode, Solver
from .motion import Forget, Term, Terms, Value


def imputed_rows(table: Table, name: str) -> Bools:
    """The rows in which a column differs from what was reported."""
    if name not in table.filled:
        return np.zeros(len(table), dtype=bool)
    now, then = table.column(name), table.reported(name)
    return (now.values != then.values) & ~(now.gaps & then.gaps) & (table.shown | table.active)


def terms_of(table: Table) -> Terms:
    """Each column, with the rows in which it moves."""

    def term(name: str) -> Term:
        values = table.column(name).values
        moves = imputed_rows(table, name) & table.active
        return (
            Term(values, Value(name), moves) if table.moves(name) and moves.any() else Term(values)
        )

    return term


def as_reported(table: Table, column: Column, reads: Sequence[str]) -> Column:
    """A column of the table's rows by unit, with a gap where it read an imputed value."""
    values, real = np.full(len(table.data), np.nan), table.shown | table.active
    values[table.unit[real]] = column.values[real]
    for name in reads:
        values[table.unit[imputed_rows(table, name)]] = np.nan
    return column.with_values(values)


def forget_motion(chain: Chain, name: str) -> Chain:
    if not chain.table.moves(name):
        return chain
    step = Forget(name)
    return chain.then(Fitted(step, step(chain.table.rows, Solver(Mode.FIT)), (), ()), Description())


def store(
    chain: Chain,
    reported: Column,
    *,
    series: pd.Series[Any] | None = None,
    filled: Column | None = None,
    donated: Mapping[int, tuple[Bools, Floats]] | None = None,
) -> Chain:
    """`donated` has, by the place of a pool, the groups that take the column and its values."""
    table, name = chain.table, reported.name
    others = {key: column for key, column in table.filled.items() if key != name}
    table = dataclasses.replace(
        table,
        data=table.data.with_column(reported, series),
        filled=others if filled is None else others | {name: filled},
        pools=tuple(
            _with_column(pool, name, (donated or {}).get(place))
            for place, pool in enumerate(table.pools)
        ),
    )
    return dataclasses.replace(chain, table=table)


def _with_column(pool: Pool, name: str, donated: tuple[Bools, Floats] | None) -> Pool:
    if donated is None and name not in pool.donates:
        return pool
    donates = {**pool.donates, name: donated[0] if donated else np.zeros(pool.n_groups, bool)}
    values = {key: x for key, x in pool.values.items() if key != name}
    pool = dataclasses.replace(
        pool, donates=donates, values=values | {name: donated[1]} if donated else values
    )
    return dataclasses.replace(pool, group=np.where(pool.recipients(), pool.group, -1))
