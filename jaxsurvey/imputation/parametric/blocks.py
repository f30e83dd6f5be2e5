"""Draws as the fixed shapes of a `Likelihood`, and as rows of the table."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design import Bools, Floats, Ints, starts
from ...rows import Change
from ...runtime import Array, bucket, padded
from .draws import Batch, Draws, drawn_columns, group_sizes
from .joint_model import Joint, Part
from .likelihood import Block, Likelihood, Units, Varying

_CHUNK = 2**14  # draws; their intermediate values then stay in the processor's cache


class Expansion(NamedTuple):
    """The draws of one batch that become rows."""

    is_used: Bools  # units × slots
    choice: Ints | None = None  # each slot's draw, if they are not all there in their order


def chunk_shape(batch: Batch) -> tuple[int, int]:
    """Chunks × units."""
    # Units without draws cost little, so they get a room that the number of gaps cannot change.
    room = bucket(len(batch.rows) if batch.width > 1 else batch.among, batch.width)
    chunks = min(room, -(-room * batch.width // _CHUNK)) if room * batch.width > 4 * _CHUNK else 1
    return chunks, -(-room // chunks)


def chunked(values: NDArray[Any], batch: Batch, fill: Any = None) -> NDArray[Any]:
    """An array with an entry for each unit, in chunks. By default, padding repeats the first."""
    chunks, units = chunk_shape(batch)
    whole = padded(values, chunks * units, values[0] if fill is None else fill)
    return whole.reshape(chunks, units, *values.shape[1:])


def unchunked(values: Array, batch: Batch) -> Floats:
    return np.asarray(values).reshape(-1, *values.shape[2:])[: len(batch.rows)]


def plan_likelihood(joint: Joint, batches: Sequence[Batch], draws: Sequence[Draws]) -> Likelihood:
    table, parts = joint.table, joint.parts
    reads = dict.fromkeys(name for part in parts for name in (part.item, *part.conditional.reads))
    celled = [x for x in parts if len(x.conditional.start) > 1]
    fitted = parts[joint.held :]
    apart = (
        joint.group is None
        and bool(fitted)
        and all(len(x.conditional.start) > 1 and (x.cell == fitted[0].cell).all() for x in fitted)
    )

    def block(batch: Batch, drawn: Draws) -> Block:
        def of_units(values: NDArray[Any]) -> NDArray[Any]:
            return chunked(values[batch.rows], batch)

        matrices = _matrices_by_draw(joint, batch, drawn)
        units = Units(
            chunked(batch.rows, batch),
            chunked(np.ones(len(batch.rows), dtype=bool), batch, False),
            {
                name: of_units(table.column(name).values)
                for name in reads
                if name not in drawn.values and not table.moves(name)
            },
            {
                x.item: of_units(x.matrix)
                for x in parts
                if x.matrix is not None and x.item not in matrices
            },
            {x.item: of_units(x.cell) for x in celled},
            of_units(fitted[0].cell) if apart else None,
            None if joint.group is None else of_units(joint.group),
        )
        values: dict[str, Array] = {name: chunked(x, batch) for name, x in drawn.values.items()}
        return Block(units, Varying(values, matrices, chunked(drawn.log_proposal, batch)))

    return Likelihood(
        tuple(part.conditional for part in parts),
        tuple(map(block, batches, draws)),
        None if joint.group is None else _padded_sizes(group_sizes(joint)),
        tuple(part.is_shared for part in parts),
        batches[0].shared,
        tuple(name for name in reads if table.moves(name)),
        len(fitted[0].conditional.start) if apart else 1,
    )


def _padded_sizes(sizes: Floats) -> Floats:
    return padded(sizes, bucket(len(sizes)), 1.0)


def reads_by_draw(part: Part, drawn: Collection[str]) -> bool:
    """Whether a drawn item is a class, or is in a spline, in the part's formula."""
    if part.matrix is None or part.fitted_model is None:
        return False
    plan, factors = part.fitted_model.plan, part.fitted_model.model.formula.factors
    return any(set(drawn) & set(factor.columns) for factor in factors if factor not in plan.live)


def _matrices_by_draw(joint: Joint, batch: Batch, drawn: Draws) -> dict[str, Array]:
    """The predictors that a kernel cannot work out from the draws."""
    found: dict[str, Array] = {}
    for part in joint.parts:
        if part.fitted_model and reads_by_draw(part, drawn.values):
            columns = drawn_columns(joint, batch.rows, drawn.values, batch.width)
            matrix = part.fitted_model.plan.matrix_of(
                columns, part.cell[batch.rows].repeat(batch.width)
            )
            found[part.item] = chunked(matrix.reshape(len(batch.rows), batch.width, -1), batch)
    return found


def expand_draws(
    joint: Joint, batches: Sequence[Batch], likelihood: Likelihood, expansions: Sequence[Expansion]
) -> tuple[Change, NDArray[np.int32]]:
    """The new rows, and the place of each one's share among those of all blocks, end to end.

    A row that takes no part gets the place just after them.
    """
    table = joint.table
    sizes = np.ones(len(table), dtype=np.intp)
    for batch, each in zip(batches, expansions, strict=True):
        sizes[batch.rows] = each.is_used.sum(axis=1)
    room = [
        math.prod(chunk_shape(x)) * y.is_used.shape[1]
        for x, y in zip(batches, expansions, strict=True)
    ]
    # A bucket of its own would be one more way for new data to need a new kernel.
    idle = int((~table.active).sum())
    first, length = starts(sizes), sum(room) + (idle and bucket(idle))
    parent = padded(np.arange(len(table)).repeat(sizes), length, -1)
    slot = padded(np.zeros(0, dtype=np.int32), length, sum(room))
    gaps = joint.gaps
    values = {
        item: np.where(table.active, table.column(item).values, _before(joint, item))[parent]
        for item in gaps
    }
    for batch, block, (is_used, choice), offset in zip(
        batches, likelihood.blocks, expansions, starts(np.array(room)), strict=True
    ):
        place = first[batch.rows, None] + np.cumsum(is_used, axis=1) - 1
        slot[place[is_used]] = offset + np.flatnonzero(is_used)
        for part in (part for part in joint.parts if part.item in block.draws.values):
            drawn = unchunked(block.draws.values[part.item], batch)
            drawn = drawn if choice is None else np.take_along_axis(drawn, choice, axis=1)
            filled = is_used & part.gap[batch.rows, None]
            values[part.item][place[filled]] = part.conditional.scale.inverse(drawn[filled])
    columns = {item: table.column(item).with_values(x) for item, x in values.items()}
    imputed = np.any([np.zeros(len(table), dtype=bool), *gaps.values()], axis=0)
    return Change(parent, columns, imputed[parent] & (parent >= 0)), slot


def _before(joint: Joint, item: str) -> Floats | float:
    """What the rows that take no part keep."""
    table = joint.chain.table
    is_new = item not in table or any(part.item == item for part in joint.parts[: joint.held])
    return np.nan if is_new else table.column(item).values
