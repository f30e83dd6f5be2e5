"""A domain: the rows outside stay in the design with no weight."""

from collections.abc import Mapping
from typing import Any, final

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .._errors import SurveyError
from ..design.codes import Bools, crossed
from ..design.column import Column
from ..design.condition import Condition
from ..rows.chain import Chain, Description
from ..rows.expand import Key, expand_classes
from ..rows.pipeline import AbstractStep, Fitted
from ..rows.rows import Rows
from ..runtime.arrays import Array
from ..solve.solver import Solver


@final
class _Keep(AbstractStep):
    kept: Bool[Array, " rows"]

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        return rows.scale(self.kept)


def subset(chain: Chain, condition: object, variables: Mapping[str, object]) -> Chain:
    if isinstance(condition, str):
        parsed = Condition(condition, variables)
        chain = _readable(chain, parsed) if chain.table.pools else chain
        kept = parsed.holds(chain.table.column, len(chain.table))
        note = condition
    else:
        kept = _mask(condition, len(chain.table.data))[chain.table.unit]
        note = "the rows marked true"
    if not (kept & chain.table.visible).any():
        raise SurveyError(
            f"No row with a weight is in the subset ({note}). Check the condition and its codes."
        )
    step = _Keep(kept)
    fitted = Fitted(step, chain.table.rows.scale(kept), (), ())  # NumPy needs no compiling.
    return chain.then(fitted, Description(note=f"Subset: {note}", moves=False))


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


def _mask(condition: Any, n: int) -> Bools:
    values = condition if isinstance(condition, pd.Series) else np.asarray(condition)
    is_boolean = values.ndim == 1 and pd.api.types.infer_dtype(values, skipna=True) == "boolean"
    if not is_boolean or len(values) != n:
        raise SurveyError(
            f'`subset` takes a condition such as "age >= 20", or True or False for each of the '
            f"{n:,} rows of the data, not {values.dtype} values of shape {values.shape}."
        )
    return pd.Series(values).astype("boolean").to_numpy(dtype=bool, na_value=False, copy=True)
