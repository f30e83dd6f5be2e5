"""A survey's final rows as a frame."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..._errors import counted, warn
from ...design import Data, Floats, Ints, Supplied, Version
from ...rows import Chain, Pipeline, Role, Table, expand
from ...runtime import Array, bucket, index, take
from ...solve import Mode
from ...variance import replicate
from . import omissions

REPLICATE_PREFIX, IMPLICATE = "_repweight", "_implicate"
_OURS = re.compile(rf"_(unit|donor|imputed|fraction|weight|imputation)|{REPLICATE_PREFIX}\d+")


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
    """`rows`, with a warning if their replicate weights leave out a part of the variance."""
    frame = rows(chain)
    if omissions.has_replicates(chain):
        omissions.warn_of(omissions.of(chain))
    return frame


def rows(chain: Chain) -> pd.DataFrame:
    """The data's columns, then ours, and last any replicate weights."""
    if not is_stacked(chain):
        data = chain.table.data
        frame = _rows_of_copy(chain, data.base if isinstance(data, Version) else data)
    else:
        assert chain.copies is not None
        frames = chain.copies.map(lambda one: _rows_of_copy(one, one.table.data))
        frame = pd.concat(frames, ignore_index=True)
        if IMPLICATE in frame:
            frame = frame.rename(columns={IMPLICATE: _unused(chain, IMPLICATE)})
        numbers = np.repeat(np.arange(1, len(frames) + 1), list(map(len, frames)))
        at = list(frame.columns).index("_weight") + 1
        parts = [frame.iloc[:, :at], pd.DataFrame({IMPLICATE: numbers}), frame.iloc[:, at:]]
        frame = pd.concat(parts, axis=1)
    frame.attrs = chain.table.data.attrs
    return frame


def is_stacked(chain: Chain) -> bool:
    """Plausible values stay in their own columns, unless a step has read them."""
    return chain.copies is not None and not chain.copies.agree


def _rows_of_copy(chain: Chain, data: Data) -> pd.DataFrame:
    replicates = omissions.has_replicates(chain)
    frames = [_completed(one, data, replicates) for one in chain.draws or [chain]]
    frame = _stacked(frames) if chain.draws else frames[0]
    if replicates:
        _warn_of_negative_replicates(chain, frame)
    return frame


def is_ours(name: str) -> bool:
    return bool(_OURS.fullmatch(name))


def name_in_rows(chain: Chain, name: str) -> str:
    """A column of the data that has one of our names makes way, unless we wrote it."""
    if chain.sample.units is not None or not is_ours(name):
        return name
    return _unused(chain, name)


def _unused(chain: Chain, name: str) -> str:
    name = "input" + name
    while name in chain.table:
        name += "_"
    return name


def _warn_of_negative_replicates(chain: Chain, frame: pd.DataFrame) -> None:
    """For those that the steps made, which the full sample gives no sign of."""
    given, weight = chain.sample.replicates, frame["_weight"].to_numpy()
    known = [weight, *(given.columns if isinstance(given, Supplied) else ())]
    if chain.is_plain or any((weights < 0).any() for weights in known):
        return
    least = -1e-9 * weight.mean()  # Above this it is rounding.
    names = frame.columns[list(frame.columns).index(f"{REPLICATE_PREFIX}1") :]
    if count := sum(int((frame[name].to_numpy() < least).sum()) for name in names):
        warn(
            f"The steps made {counted(count, 'replicate weight')} negative. Standard errors need "
            "them as they are, so check that the software which reads these rows takes them. A "
            'larger `keep`, calibration with `bounds` or replicate("brr", fay=0.5) gives fewer.'
        )


def _completed(chain: Chain, data: Data, replicates: bool) -> pd.DataFrame:
    chain = expand(chain, lambda table: table.shown, [Role.FILL])
    table, units = chain.table, chain.sample.units
    fraction = np.asarray(table.rows.fraction)
    kept = np.flatnonzero(table.shown & (fraction != 0))
    unit, donor = table.unit[kept], table.donor[kept]
    frame = data.frame.take(unit).reset_index(drop=True)
    for name in table.filled:
        frame[name] = _filled(table, name, kept)
    frame = frame.rename(columns=lambda name: name_in_rows(chain, name))
    ours: dict[str, Any] = {
        "_unit": unit,
        "_donor": donor,
        "_imputed": table.imputed[kept],
        "_fraction": fraction[kept],
        "_weight": table.weight[kept],
    }
    if units is not None:  # The rows were loaded, and have a history of their own.
        ours["_unit"] = units[unit]
        ours["_donor"] = np.where(donor < 0, frame["_donor"], units[donor])
        ours["_imputed"] = ours["_imputed"] | frame["_imputed"]
        ours["_fraction"] = ours["_fraction"] * frame["_fraction"]
        ours |= {name: frame[name] for name in ["_imputation"] if name in frame}
        frame = frame.drop(columns=[name for name in table.data.names if is_ours(name)])
    parts = [frame, pd.DataFrame(ours)]
    if replicates:
        weights = _replicate_weights(chain, kept)
        names = [f"{REPLICATE_PREFIX}{r + 1}" for r in range(len(weights))]
        parts.append(pd.DataFrame(weights.T, columns=names, copy=False))
    return pd.concat(parts, axis=1)


def _stacked(draws: list[pd.DataFrame]) -> pd.DataFrame:
    """The reported rows once, and each recipient's rows of every draw."""
    numbers = np.repeat(np.arange(1, len(draws) + 1), [len(draw) for draw in draws])
    frame = pd.concat(draws, ignore_index=True).drop(columns="_imputation", errors="ignore")
    unit = frame["_unit"].to_numpy()
    imputed = np.isin(unit, unit[frame["_imputed"].to_numpy()])
    names = list(frame.columns[list(frame.columns).index("_fraction") :])
    shares = frame[names].to_numpy()
    kept = imputed | (numbers == 1)
    merged = shares / len(draws)
    # A later step can weigh a reported row differently in each draw, so it takes their mean.
    reported = shares[~imputed].reshape(len(draws), -1, len(names))
    merged[kept & ~imputed] = reported[0] + (reported - reported[0]).mean(axis=0)
    weights = pd.DataFrame(merged, columns=names)
    weights.insert(2, "_imputation", numbers * imputed)
    frame = pd.concat([frame.drop(columns=names), weights], axis=1)
    return frame[kept].sort_values("_unit", kind="stable", ignore_index=True)


def _filled(table: Table, name: str, kept: Ints) -> pd.Series[Any]:
    """An imputed column, in its old dtype if that can hold the new values."""
    series = table.filled[name].take(kept).to_series()
    if name in table.data and table.filled[name].levels is None:
        dtype = table.data.series(name).dtype
        if pd.api.types.is_integer_dtype(dtype) and not (series.dropna() % 1).any():
            return series.astype("Int64")
    return series


def _replicate_weights(chain: Chain, kept: Ints) -> Floats:
    """Those of each sample in turn."""
    replicates = chain.sample.replicates
    if isinstance(replicates, Supplied) and not chain.links:
        return replicates.weights(range(replicates.scheme.count))
    assert replicates is not None
    length = bucket(len(kept), replicates.scheme.count)
    kernel = _FinalWeights(chain.pipeline, index(kept, len(chain.table), length))
    sets = [replicate(chain, kernel, source).weight for source in range(len(chain.samples))]
    return (sets[0] if len(sets) == 1 else np.concatenate(sets))[:, : len(kept)]
