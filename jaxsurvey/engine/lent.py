"""The mean of a row function over each recipient's offers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..design.codes import Bools, crossed, firsts
from .arrays import Array, along, bucket, index, padded, segment_sum, take
from .normal import Node, Normal, with_node
from .pairs import Tiles, plan_tiles
from .row import Row, RowFunction
from .rows import Lender
from .table import Role, Table


class Lent(eqx.Module):
    """The recipients of one pool that take a column which a sum reads.

    Recipients that look the same to the sum are one *kind*, and share their mean.
    """

    recipient: Int[Array, " recipients"]  # a row of the table
    kind: Int[Array, " recipients"]
    example: Int[Array, " kinds"]  # a row of that kind
    group: Int[Array, " kinds"]
    offer_group: Int[Array, " offers"]
    takes: Bool[Array, "groups lent"]
    offered: Float[Array, "offers lent"]  # at the design weights
    shift: Float[Array, " kinds"] | None  # at the design weights
    tiles: Tiles | None  # None if the offers' moments are enough
    names: tuple[str, ...] = eqx.field(static=True)
    degree: int | None = eqx.field(static=True)
    place: int = eqx.field(static=True)
    role: Role = eqx.field(static=True)

    def mean(self, function: RowFunction, rows: Row, lender: Lender, fraction: Array) -> Any:
        """For each kind, Σⱼ fractionⱼ · function(its row with offer j's values)."""
        own, shift, features = jax.tree.map(
            lambda leaf: jnp.asarray(leaf)[self.example], (rows, lender.shift, lender.own)
        )
        takes = jnp.asarray(self.takes)[self.group]
        if self.tiles is None:
            return self._from_moments(function, own, takes, shift, lender, fraction)

        def pair(mine: tuple[Any, ...], theirs: tuple[Any, ...]) -> Any:
            (row, takes, shift, settled, features), (values, offset, offered) = mine, theirs
            if shift is None:
                row = self._holding(row, takes, values, values)
            else:
                now, then = lender.value(shift + offset), lender.value(settled + values[0])
                row = self._holding(row, takes, now[None], then[None])
            if isinstance(features, Normal):
                row = with_node(row, self.names[0], Node(features, offered))
            factor = lender.affinity(features, offered) if lender.affinity else 1.0
            return jax.tree.map(lambda value: factor * value, function(row))

        theirs = (jnp.asarray(self.offered), lender.offset, lender.offered)
        return self.tiles.sum(pair, (own, takes, shift, self.shift, features), theirs, fraction)

    def _holding(self, row: Row, takes: jax.Array, values: jax.Array, settled: jax.Array) -> Row:
        """The row with an offer's values, and with what those are at the design weights."""

        def merged(own: dict[str, Any], offered: jax.Array) -> dict[str, Any]:
            lent = ((k, name) for k, name in enumerate(self.names) if name in own)
            return own | {name: jnp.where(takes[k], offered[k], own[name]) for k, name in lent}

        return row._replace(
            columns=merged(row.columns, values), settled=merged(row.settled, settled)
        )

    def _from_moments(
        self,
        function: RowFunction,
        own: Row,
        takes: jax.Array,
        shift: jax.Array | None,
        lender: Lender,
        fraction: Array,
    ) -> Any:
        """A polynomial equals its Taylor series, whose mean needs only the offers' moments."""
        values = jnp.asarray(self.offered if lender.offset is None else lender.offset[:, None])
        # Any point will do as the centre; one among the offers keeps the moments small.
        centre = jnp.asarray(self.offered)[0]
        values = values - centre
        powers: list[Array] = [jnp.ones(len(values)), values]
        if self.degree == 2:
            powers.append(values[:, :, None] * values[:, None, :])
        moments = [
            segment_sum(along(fraction, power) * power, self.offer_group, len(self.takes))[
                self.group
            ]
            for power in powers
        ]

        def one(row: Row, takes: jax.Array, shift: Any, mass: jax.Array, *sums: jax.Array) -> Any:
            origin = centre if shift is None else centre + shift

            def at(point: jax.Array) -> Any:
                return function(self._holding(row, takes, point, point))

            def bend(axis: jax.Array, other: jax.Array) -> Any:
                return jax.jvp(lambda x: jax.jvp(at, (x,), (axis,))[1], (origin,), (other,))[1]

            total = jax.tree.map(lambda a, b: mass * a + b, *jax.jvp(at, (origin,), (sums[0],)))
            if self.degree == 2:
                bends = jax.vmap(bend)(jnp.eye(len(centre)), sums[1])
                total = jax.tree.map(lambda a, b: a + b.sum(axis=0) / 2, total, bends)
            return total

        return jax.vmap(one)(own, takes, shift, *moments)

    def kind_weights(self, weight: Array) -> jax.Array:
        return segment_sum(take(weight, self.recipient), self.kind, len(self.example))


def plan_lent(
    table: Table, place: int, recipients: Bools, rows: Row, reads: Sequence[str], degree: int | None
) -> Lent:
    """`degree` is the row function's as a polynomial in the lent columns, if it is one."""
    pool, lender = table.pools[place], table.rows.lenders[place]
    names = tuple(name for name in reads if name in pool.lends and pool.lends[name].any())
    if lender.affinity or lender.inverse or degree not in (1, 2):
        degree = None
    recipient = np.flatnonzero(recipients)
    group = pool.group[recipient]
    kind, count = np.arange(len(recipient)), len(recipient)
    # A value that moves tells recipients apart, unless the offers replace it in all of them.
    moving = any(name not in names or not pool.lends[name][group].all() for name in rows.settled)
    if not (rows.extra or moving or lender.affinity or lender.shift is not None):
        keys = [group] if rows.place is None else [group, rows.place[recipient]]
        for name, values in rows.columns.items():
            lent = pool.lends[name][group] if name in names else False
            keys.append(np.where(lent, 0, values[recipient]))
        kind, count = crossed(keys, len(recipient))
    example = recipient[firsts(kind, count)]

    room, groups = bucket(count), bucket(pool.n_groups)
    filler = np.argmax(pool.offer_group >= 0)
    offered = np.column_stack([pool.values.get(name, lender.offset) for name in names])  # type: ignore[arg-type]
    offered[pool.offer_group < 0] = offered[filler]
    tiles = None if degree else plan_tiles(pool.group[example], pool.offer_group, pool.n_groups)
    example = padded(example, room, example[0], np.int32)
    return Lent(
        index(recipient, len(table), bucket(len(recipient))),
        index(kind, room, bucket(len(recipient))),
        example,
        pool.group[example].astype(np.int32),
        index(pool.offer_group, groups),
        padded(np.column_stack([pool.lends[name] for name in names]), groups),
        offered,
        None if lender.shift is None else np.asarray(lender.shift)[example],
        tiles,
        names,
        degree,
        place,
        pool.role,
    )
