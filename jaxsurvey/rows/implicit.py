"""The mean of a row function over each recipient's donor values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..design import Bools, crossed, firsts
from ..runtime import Array, along, bucket, index, padded, segment_sum, take
from .keys import Keys
from .normal import Node, Normal, with_node
from .pairs import Tiles, plan_tiles
from .row import Handle, Row, RowFunction
from .rows import Donation
from .table import Role, Table


class ImplicitRows(eqx.Module):
    """The recipients of one pool that take a column which a sum reads.

    Recipients that look the same to the sum are one *kind*, and share their mean.
    """

    recipient: Int[Array, " recipients"]  # a row of the table
    kind: Int[Array, " recipients"]
    example: Int[Array, " kinds"]  # a row of that kind
    group: Int[Array, " kinds"]
    donor_group: Int[Array, " donors"]
    takes: Bool[Array, "groups items"]
    of_donors: Float[Array, "donors items"]  # at the design weights
    shift: Float[Array, " kinds"] | None  # at the design weights
    tiles: Tiles | None  # None if the donor values' moments are enough
    keys: Keys | None  # if the pool donates the key column
    handles: tuple[Handle, ...] = eqx.field(static=True)
    degree: int | None = eqx.field(static=True)
    place: int = eqx.field(static=True)
    role: Role = eqx.field(static=True)

    def mean(self, function: RowFunction, rows: Row, donation: Donation, fraction: Array) -> Any:
        """For each kind, Σⱼ fractionⱼ · function(its row with donor j's values)."""
        pair, mine, theirs = self._pairs(rows, donation)
        if self.tiles is None:
            own, takes, shift, *_ = mine
            return self._from_moments(function, own, takes, shift, donation, fraction)

        def weighed(mine: Any, theirs: Any) -> Any:
            row, factor = pair(mine, theirs)
            return jax.tree.map(lambda value: factor * value, function(row))

        return self.tiles.sum(weighed, mine, theirs, fraction)

    def add_to(
        self, totals: Any, placed: RowFunction, rows: Row, donation: Donation, weight: Array
    ) -> Any:
        """Add each pair to the totals of its segment. `placed(row)` gives that, and its values."""
        assert self.tiles is not None
        pair, mine, theirs = self._pairs(rows, donation)

        def weighed(mine: Any, theirs: Any) -> Any:
            row, factor = pair(mine, theirs)
            segment, values = placed(row)
            return segment, jax.tree.map(lambda value: factor * value, values)

        return self.tiles.add_to(totals, weighed, mine, theirs, weight, donation.fraction)

    def _pairs(
        self, rows: Row, donation: Donation
    ) -> tuple[Callable[[Any, Any], tuple[Row, Any]], tuple[Any, ...], tuple[Any, ...]]:
        """A function that gives a pair's row and affinity, and its arguments for all of them."""
        own, shift, features = jax.tree.map(
            lambda leaf: jnp.asarray(leaf)[self.example], (rows, donation.shift, donation.own)
        )

        def pair(mine: tuple[Any, ...], theirs: tuple[Any, ...]) -> tuple[Row, Any]:
            (row, takes, shift, settled, features), (values, offset, of_donors) = mine, theirs
            if shift is None:
                row = self._holding(row, takes, values, values)
            else:
                now, then = donation.value(shift + offset), donation.value(settled + values[0])
                row = self._holding(row, takes, now[None], then[None])
            if isinstance(features, Normal):
                for handle in self.handles:
                    row = with_node(row, handle, Node(features, of_donors))
            factor = donation.affinity(features, of_donors) if donation.affinity else 1.0
            return self.keys.placed(row) if self.keys else row, factor

        mine = (own, jnp.asarray(self.takes)[self.group], shift, self.shift, features)
        return pair, mine, (jnp.asarray(self.of_donors), donation.offset, donation.of_donors)

    def _holding(self, row: Row, takes: jax.Array, values: jax.Array, settled: jax.Array) -> Row:
        """The row with a donor's values, and with what those are at the design weights."""

        def merged(own: dict[Handle, Any], given: jax.Array) -> dict[Handle, Any]:
            donated = ((k, handle) for k, handle in enumerate(self.handles) if handle in own)
            return own | {x: jnp.where(takes[k], given[k], own[x]) for k, x in donated}

        return row._replace(
            columns=merged(row.columns, values), settled=merged(row.settled, settled)
        )

    def _from_moments(
        self,
        function: RowFunction,
        own: Row,
        takes: jax.Array,
        shift: jax.Array | None,
        donation: Donation,
        fraction: Array,
    ) -> Any:
        """A polynomial equals its Taylor series, whose mean needs only the donors' moments."""
        values = jnp.asarray(
            self.of_donors if donation.offset is None else donation.offset[:, None]
        )
        # Any point will do as the centre; one among the donor values keeps the moments small.
        centre = jnp.asarray(self.of_donors)[0]
        values = values - centre
        powers: list[Array] = [jnp.ones(len(values)), values]
        if self.degree == 2:
            powers.append(values[:, :, None] * values[:, None, :])
        moments = [
            segment_sum(along(fraction, power) * power, self.donor_group, len(self.takes))[
                self.group
            ]
            for power in powers
        ]
        if donation.moments is not None:
            given = jnp.asarray(donation.moments)[self.example]
            moments = [jnp.ones(len(given)), given[:, :1], given[:, 1:, None]][: len(powers)]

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


def plan_implicit_rows(
    table: Table,
    place: int,
    recipients: Bools,
    rows: Row,
    reads: Mapping[Handle, str],
    degree: int | None,
    keys: Keys | None,
) -> ImplicitRows:
    """`degree` is the row function's as a polynomial in the donated columns, if it is one."""
    pool, donation = table.pools[place], table.rows.donations[place]
    names = {x: name for x, name in reads.items() if np.any(pool.donates.get(name, False))}
    if (donation.affinity and donation.moments is None) or donation.inverse or degree not in (1, 2):
        degree = None
    recipient = np.flatnonzero(recipients)
    group = pool.group[recipient]
    kind, count = np.arange(len(recipient)), len(recipient)
    # A value that moves tells recipients apart, unless the donor values replace it in all of them.
    moving = any(x not in names or not pool.donates[names[x]][group].all() for x in rows.settled)
    if not (rows.extra or moving or donation.affinity or donation.shift is not None):
        seen = [group] if rows.place is None else [group, rows.place[recipient]]
        for handle, values in rows.columns.items():
            donated = pool.donates[names[handle]][group] if handle in names else False
            seen.append(np.where(donated, 0, values[recipient]))
        kind, count = crossed(seen, len(recipient))
    example = recipient[firsts(kind, count)]

    room, groups = bucket(count), bucket(pool.n_groups)
    filler = np.argmax(pool.donor_group >= 0)
    of_donors = np.column_stack([pool.values.get(name, donation.offset) for name in names.values()])  # type: ignore[arg-type]
    of_donors[pool.donor_group < 0] = of_donors[filler]
    tiles = None if degree else plan_tiles(pool.group[example], pool.donor_group, pool.n_groups)
    example = padded(example, room, example[0], np.int32)
    return ImplicitRows(
        index(recipient, len(table), bucket(len(recipient))),
        index(kind, room, bucket(len(recipient))),
        example,
        pool.group[example].astype(np.int32),
        index(pool.donor_group, groups),
        padded(np.column_stack([pool.donates[name] for name in names.values()]), groups),
        of_donors,
        None if donation.shift is None else np.asarray(donation.shift)[example],
        tiles,
        keys if keys and keys.column in names else None,
        tuple(names),
        degree,
        place,
        pool.role,
    )
