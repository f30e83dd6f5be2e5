"""Adding a column. How it is done follows from what the column reads.

| It reads | The new column |
|---|---|
| reported values alone | joins the data; the chain gains no step |
| imputed values that stay put | is filled in the same rows |
| one pool's donor values alone | is donated with them |
| donor values and a recipient's own | is filled once the pool is expanded as far as it needs |
| imputed values that move with a fit | moves with them, and its jumps count as in `boundaries.py` |
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from .._errors import SurveyError, counted, warn
from ..design import (
    Bools,
    Column,
    Floats,
    Sample,
    encode,
    holds_no_answer,
    no_answer_codes,
    sum_by,
    warn_of_no_answer,
)
from ..rows import Chain, Change, Description, Table, expand_classes
from .boundaries import with_crossings
from .coarse import merge_residuals
from .motion import Derive
from .own_function import OwnFunction
from .rule import AbstractRule, Inputs
from .store import as_reported, forget_motion, store, terms_of
from .written import rule_of

_NEGLIGIBLE = 1e-3  # a share of a unit


def assign(chain: Chain, columns: Mapping[str, object], variables: Mapping[str, object]) -> Chain:
    if not columns:
        raise SurveyError('`assign` takes each new column by name, such as obese="bmi >= 30".')
    for name, given in columns.items():
        _require_free_name(chain.sample, name)
        if isinstance(given, str):
            given = rule_of(given, variables)
        elif callable(given) and not isinstance(given, AbstractRule | type):
            given = OwnFunction(given, name, chain.table)
        if isinstance(given, AbstractRule):
            chain = _with_skips(_derive(chain, name, given), name, given.reads)
        else:
            series = _series(chain, name, chain.sample.own(given))
            chain = store(forget_motion(chain, name), encode(name, series), series=series)
            chain = _with_skips(chain, name, ())
    return chain


def _with_skips(chain: Chain, name: str, reads: Sequence[str]) -> Chain:
    """A gap that comes from a question that was not asked was not asked either."""
    table = chain.table
    if not table.skipped:
        return chain
    skipped = {each: rows for each, rows in table.skipped.items() if each != name}
    if sources := [table.skipped[each] for each in reads if each in table.skipped]:
        skipped[name] = np.any(sources, axis=0) & table.column(name).gaps
    return dataclasses.replace(chain, table=dataclasses.replace(table, skipped=skipped))


def _require_free_name(sample: Sample, name: str) -> None:
    """Written rows must still describe their design."""
    given: Any = sample.arguments
    design = [given["weights"], *given["strata"], *given["clusters"], *given["fpc"]]
    design += getattr(sample.replicates, "names", ())
    if name in design or (sample.units is not None and name[:1] == "_" and name in sample.data):
        raise SurveyError(
            f"{name!r} is a column of the design, which `assign` cannot change. Choose another "
            "name, or change the column before making the Survey."
        )


def _series(chain: Chain, name: str, given: Any) -> pd.Series[Any]:
    data = chain.table.data
    if pd.api.types.is_scalar(given):
        return pd.Series(given, index=pd.RangeIndex(len(data)))
    if type(given).__module__.partition(".")[0] in ("polars", "pyarrow"):
        given = given.to_pandas()
    if isinstance(given, Mapping | type) or np.shape(np.asarray(given, dtype=object)) != (
        len(data),
    ):
        size = f" of length {len(given):,}" if isinstance(given, Sized) else ""
        raise SurveyError(
            f'`{name}` takes an expression such as "x + 1", a function of a row, a `Cut`, a '
            f"`Recode`, or a value for each of the {len(data):,} rows of the data, not a "
            f"{'class' if isinstance(given, type) else type(given).__name__}{size}."
        )
    if isinstance(given, pd.Series):
        return data.by_position(given, f"`{name}`")
    is_own_array = hasattr(given, "__array__") and not hasattr(given, "isna")
    return pd.Series(np.asanyarray(given) if is_own_array else given, copy=True)


def _derive(chain: Chain, name: str, rule: AbstractRule) -> Chain:
    table, reads = chain.table, rule.reads
    if not any(each in table.filled for each in reads):
        used = sum_by(table.unit, table.active, len(table.data)) > 0
        inputs = Inputs(table.data.column, used)
        column = _checked(rule, rule.column(name, inputs), inputs)
        return store(forget_motion(chain, name), column)
    donated: dict[int, tuple[Bools, Floats]] = {}
    if found := _from_donors_alone(table, name, rule):
        column, donated = found
    else:
        chain, keys = merge_residuals(chain, reads), rule.keys()
        chain = expand_classes(chain, [each for each in reads if each not in keys], keys)
        if any(map(chain.table.moves, reads)):
            return _derive_moving(chain, name, rule)
        inputs = Inputs(chain.table.column, chain.table.active)
        column = _checked(rule, rule.column(name, inputs), inputs, chain.table)
    reported = as_reported(chain.table, column, reads)
    return store(forget_motion(chain, name), reported, filled=column, donated=donated)


def _from_donors_alone(
    table: Table, name: str, rule: AbstractRule
) -> tuple[Column, dict[int, tuple[Bools, Floats]]] | None:
    """The column and its donor values, if each recipient takes all that it reads from a donor."""
    reads = rule.reads
    pools = {k: x for k, x in enumerate(table.pools) if (x.recipients(reads) & table.active).any()}
    if not pools or any(map(table.moves, reads)):
        return None
    for pool in pools.values():
        is_whole = (
            x in pool.values and (pool.recipients([x]) == pool.recipients(reads)).all()
            for x in reads
        )
        if not all(is_whole):
            return None
    # One evaluation gives the rows and the donor values the same levels.
    takes = {k: pool.donates[reads[0]] for k, pool in pools.items()}
    real = {k: (x.donor_group >= 0) & takes[k][x.donor_group] for k, x in pools.items()}

    def joined(each: str) -> Column:
        own = table.column(each)
        parts = [pool.values[each][real[k]] for k, pool in pools.items()]
        return own.with_values(np.concatenate([own.values, *parts]))

    used = np.append(table.active, np.ones(sum(x.sum() for x in real.values()), dtype=bool))
    inputs = Inputs(joined, used)
    column = rule.column(name, inputs)
    if not np.isfinite(column.values[len(table) :]).all():
        return None  # A pool cannot donate a gap.
    own = column.take(np.arange(len(table)))
    own = _checked(rule, own, Inputs(table.column, table.active), table)
    donated, start = {}, len(table)
    for k, rows in real.items():
        values = np.full(len(rows), column.values[start])
        values[rows] = column.values[start : start + rows.sum()]
        donated[k], start = (takes[k], values), start + rows.sum()
    return own, donated


def _derive_moving(chain: Chain, name: str, rule: AbstractRule) -> Chain:
    chain, inputs = with_crossings(chain, rule)
    table = chain.table
    column = rule.column(name, inputs)
    column = _checked(rule, _without_tails(table, rule, column), inputs, table)
    if inputs.sides or column.levels is not None:
        chain.warn_of_bias(rule.reads, f"the classes of {name!r} are")
    reported = as_reported(table, column, rule.reads)
    term = rule.motion(name, terms_of(table), inputs) if column.is_numeric else None
    if term is None or term.formula is None or term.moves is None:
        return store(forget_motion(chain, name), reported, filled=column)
    step = Derive(term.formula, term.moves, np.where(column.gaps, 0, column.values), name)
    about = Description(distorts=(name,) * bool(chain.distorted(rule.reads)))
    chain = chain.then(step, about, Change(filled={name: column}))
    return store(chain, reported, filled=chain.table.column(name))


def _without_tails(table: Table, rule: AbstractRule, column: Column) -> Column:
    """Where a model's far tail leaves the rule undefined, a row takes its unit's main value.

    That is so for the log of a normal law's last node, and in rows that serve the variance alone.
    """
    share = abs(np.asarray(table.rows.fraction)) * table.shown
    undefined = _undefined(rule, column, Inputs(table.column, table.active))
    if not undefined.any():
        return column
    unit, count = table.unit, len(table.data)
    defined = np.flatnonzero(table.visible & ~column.gaps)
    main = np.full(count, np.nan)
    heaviest_last = defined[np.argsort(share[defined], kind="stable")]
    main[unit[heaviest_last]] = column.values[heaviest_last]
    is_tail = sum_by(unit, share * undefined, count) < _NEGLIGIBLE
    return column.with_values(np.where(undefined & is_tail[unit], main[unit], column.values))


def _undefined(rule: AbstractRule, column: Column, inputs: Inputs) -> Bools:
    rows = inputs.used & column.gaps & (not rule.makes_gaps)
    for name in rule.reads:
        rows = rows & ~inputs.columns(name).gaps
    return rows


def _checked(
    rule: AbstractRule, column: Column, inputs: Inputs, table: Table | None = None
) -> Column:
    """Warn of likely slips. `table` is given if the inputs are its rows, and not the data's."""
    undefined = _undefined(rule, column, inputs)
    if count := int(undefined.sum()) if table is None else table.count_units(undefined):
        warn(
            f"{column.name!r} is undefined in {counted(count, 'unit')}, as the log of a negative "
            "number or 0/0 is, and has gaps there. Give them a value with `where`, or leave them "
            "out with `subset` first."
        )
    known = inputs.used & ~column.gaps
    for name in rule.reads if column.levels is None else ():
        source = inputs.columns(name)
        if (
            source.value_labels
            and source.levels is None
            and (column.raw == source.raw)[known].all()
        ):
            return dataclasses.replace(column, value_labels=source.value_labels)  # the same codes
    for source in map(inputs.columns, rule.as_amounts(inputs)):
        if no_answer_codes(source):
            # A class that holds such codes alone sets them apart, as it is meant to.
            coded = holds_no_answer(source) & known
            if (
                column.levels is None
                or np.isin(column.raw[known & ~coded], column.raw[coded]).any()
            ):
                warn_of_no_answer(source, known)
    return column
