"""A survey's final rows as a frame, with what a reader needs to know about its design."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..design.codes import Floats, Ints
from ..design.replicates import Supplied
from ..engine.arrays import Array, take
from ..engine.chain import Chain
from ..engine.listing import write_out
from ..engine.pipeline import Pipeline
from ..engine.replicate import replicate
from ..engine.solver import Mode
from ..engine.table import Role, Table

ROW_COLUMNS = ("_unit", "_donor", "_imputed", "_fraction", "_weight")
REPLICATE_PREFIX = "_repweight"


class _Run(NamedTuple):
    weight: jax.Array
    status: jax.Array
    step_status: jax.Array


class _FinalWeights(eqx.Module):
    pipeline: Pipeline
    kept: Array

    def run(self, weights: tuple[Array, ...], mode: Mode) -> _Run:
        rows, step_status = self.pipeline(weights, mode)
        return _Run(take(rows.weight, self.kept), jnp.zeros(0, dtype=jnp.int32), step_status)


def final_rows(chain: Chain) -> pd.DataFrame:
    """The data's columns, then `ROW_COLUMNS`, then any replicate weights."""
    chain = write_out(chain, lambda table: table.shown, [Role.FILL])
    table = chain.table
    fraction = np.asarray(table.rows.fraction)
    kept = np.flatnonzero(table.shown & (fraction != 0))
    unit = table.unit[kept]
    ours = [name for name in table.data.names if _is_ours(name)]
    frame = table.data.frame.drop(columns=ours).take(unit).reset_index(drop=True)
    for name in table.filled:
        frame[name] = _filled(table, name, kept)
    if chain.sample.units is not None:
        unit = chain.sample.units[unit]
    values = (unit, table.donor[kept], table.imputed[kept], fraction[kept], table.weight[kept])
    parts = [frame, pd.DataFrame(dict(zip(ROW_COLUMNS, values, strict=True)))]
    if chain.sample.replicates is not None:
        weights = _replicate_weights(chain, kept)
        names = [f"{REPLICATE_PREFIX}{r + 1}" for r in range(len(weights))]
        parts.append(pd.DataFrame(weights.T, columns=names, copy=False))
    frame = pd.concat(parts, axis=1)
    frame.attrs = table.data.attrs
    return frame


def design_record(chain: Chain) -> dict[str, Any]:
    """What `load` needs beside the rows, as plain values."""
    sample, table = chain.sample, chain.table
    unit = table.unit[table.visible]
    record: dict[str, Any] = {"df": sample.degrees_of_freedom(unit, 0 * unit, 1).item()}
    if sample.replicates is None:
        return record | {key: value for key, value in sample.arguments.items() if key != "weights"}
    scheme = sample.replicates.scheme
    return record | {
        "replicate_type": scheme.type,
        "scale": scheme.scale,
        "rscales": scheme.rscales.tolist(),
        "fay": scheme.fay,
        "center": scheme.center,
    }


def _is_ours(name: str) -> bool:
    return name in ROW_COLUMNS or name.removeprefix(REPLICATE_PREFIX).isdigit() != name.isdigit()


def _filled(table: Table, name: str, kept: Ints) -> pd.Series[Any]:
    """An imputed column, in its old dtype if that can hold the new values."""
    series = table.filled[name].take(kept).to_series()
    if name in table.data and table.filled[name].levels is None:
        dtype = table.data.series(name).dtype
        if pd.api.types.is_integer_dtype(dtype) and not (series.dropna() % 1).any():
            return series.astype("Int64")
    return series


def _replicate_weights(chain: Chain, kept: Ints) -> Floats:
    replicates = chain.sample.replicates
    if isinstance(replicates, Supplied) and not chain.links:
        return replicates.weights(range(replicates.scheme.count))
    return replicate(chain, _FinalWeights(chain.pipeline, kept), 0).weight
