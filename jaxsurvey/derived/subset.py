"""A domain: the rows outside stay in the design with no weight."""

from collections.abc import Mapping
from typing import Any, final

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .._errors import SurveyError, listing, warn
from ..design import (
    Bools,
    Column,
    Condition,
    Data,
    crossed,
    holds_no_answer,
    no_answer_codes,
    warn_of_no_answer,
)
from ..rows import AbstractStep, Chain, Description, Fitted, Key, Rows, Table, expand_classes
from ..runtime import Array
from ..solve import Solver
from .boundaries import with_crossings
from .coarse import merge_residuals
from .written import Written


@final
class _Keep(AbstractStep):
    kept: Bool[Array, " rows"]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        return rows.scale(self.kept)


def subset(chain: Chain, condition: object, variables: Mapping[str, object]) -> Chain:
    if isinstance(condition, str):
        parsed = Condition(condition, variables)
        if parsed.mixes_rows and chain.table.origin is not None:
            raise SurveyError(
                f"The condition {condition!r:.200} reads a whole column, in which an imputed unit "
                "has several rows. Estimate the number first, and pass it as @name."
            )
        if chain.table.pools:
            chain = _readable(merge_residuals(chain, parsed.reads), parsed)
        chain, kept = _kept(chain, parsed)
        _warn_of_kept_codes(chain.table, parsed, kept)
        note = condition
    else:
        kept = _mask(condition, chain.table.data)[chain.table.unit]
        note = "the rows marked true"
    if not (kept & chain.table.visible).any():
        for name in parsed.reads if isinstance(condition, str) else ():
            chain.table.column(name).require_any(chain.table.visible)
        raise SurveyError(
            f"No row with a weight is in the subset ({note}). Check the condition and its codes."
        )
    step = _Keep(kept)
    fitted = Fitted(step, chain.table.rows.scale(kept), (), ())  # NumPy needs no compiling.
    return chain.then(fitted, Description(note=f"Subset: {note}", moves=False))


def _kept(chain: Chain, condition: Condition) -> tuple[Chain, Bools]:
    """Imputed values that move with a fit cross into the domain and out of it, as in `assign`."""
    table, rule = chain.table, Written(condition)
    kept = condition.holds(table.column, len(table))
    compared = dict.fromkeys(x for node in condition.orderings() for x in condition.reads_of(node))
    if not (moving := list(filter(table.moves, compared))):
        return chain, kept
    if not condition.is_by_row:
        warn(
            f"Standard errors in this subset leave out how the imputation model moves "
            f"{listing(map(repr, moving))} into it. To count that, write the condition with "
            "columns and single numbers alone."
        )
        return chain, kept
    chain, inputs = with_crossings(chain, rule)
    if inputs.sides:
        chain.warn_of_bias(moving, "estimates in this subset are")
    return chain, condition.holds(inputs.columns, inputs.length, rule.forced(inputs))


def _readable(chain: Chain, condition: Condition) -> Chain:
    """Divide the recipients of pools until the condition is the same for all of a row's donors."""
    exact: set[str] = set()
    alone: dict[str, list[Any]] = {}
    for node, names in condition.parts():
        if len(names) == 1:
            alone.setdefault(names[0], []).append(node)
        else:
            exact.update(names)

    def key(nodes: list[Any]) -> Key:
        def truths(donor_values: Column) -> Any:
            found = [
                condition.truth(node, lambda _: donor_values, len(donor_values)) for node in nodes
            ]
            return crossed(found, len(donor_values))[0]

        return truths

    return expand_classes(chain, exact, {name: key(nodes) for name, nodes in alone.items()})


def _warn_of_kept_codes(table: Table, condition: Condition, kept: Bools) -> None:
    """98 for "don't know" passes "children >= 3". Keeping such codes alone is deliberate."""
    for name in {name for node in condition.orderings() for name in condition.reads_of(node)}:
        column, rows = table.column(name), kept & table.visible
        if no_answer_codes(column) and not holds_no_answer(column)[rows].all():
            warn_of_no_answer(column, rows)


def _mask(condition: Any, data: Data) -> Bools:
    n, is_series = len(data), isinstance(condition, pd.Series)
    values = data.by_position(condition, "`condition`") if is_series else np.asarray(condition)
    is_boolean = values.ndim == 1 and pd.api.types.infer_dtype(values, skipna=True) == "boolean"
    if not is_boolean or len(values) != n:
        raise SurveyError(
            f'`subset` takes a condition such as "age >= 20", or True or False for each of the '
            f"{n:,} rows of the data, not {values.dtype} values of shape {values.shape}."
        )
    return pd.Series(values).astype("boolean").to_numpy(dtype=bool, na_value=False, copy=True)
