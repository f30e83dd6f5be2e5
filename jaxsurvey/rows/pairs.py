"""Sums over recipients × donor values that never hold all the pairs at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from ..design import Bools, Ints, runs, starts
from ..runtime import Array, bucket, padded

_SIDES = (1, 4, 16, 64, 256)
_PAIRS_AT_ONCE = 2**16


class Tiles(eqx.Module):
    """Each group's recipients × donor values, cut into rectangles of one size."""

    own: Int[Array, "batches tiles height"]
    own_is_real: Bool[Array, "batches tiles height"]
    of_donors: Int[Array, "batches tiles width"]
    donor_is_real: Bool[Array, "batches tiles width"]

    def sum(
        self, function: Callable[[Any, Any], Any], own: Any, of_donors: Any, fraction: Array
    ) -> Any:
        """For each recipient i, Σⱼ fractionⱼ · function(ownᵢ, donorⱼ) over its group's donors."""
        count = len(jax.tree.leaves(own)[0])

        def one_tile(values: Any, target: jax.Array, shares: jax.Array) -> Any:
            return target, jax.tree.map(lambda x: jnp.tensordot(shares, x, (0, 1)), values)

        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), (own, of_donors))
        zeros = jax.tree.map(lambda x: jnp.zeros((count, *x.shape)), jax.eval_shape(function, *one))
        targets = jnp.where(self.own_is_real, self.own, count)
        return self._add(zeros, function, one_tile, own, of_donors, targets, fraction)

    def add_to(
        self,
        totals: Any,
        placed: Callable[[Any, Any], Any],
        own: Any,
        of_donors: Any,
        weight: Array,
        fraction: Array,
    ) -> Any:
        """Add weightᵢ · fractionⱼ · values to a segment, where `placed` gives both for a pair."""

        def one_tile(found: Any, weights: jax.Array, shares: jax.Array) -> Any:
            pairs = jnp.outer(weights, shares)
            return found[0], jax.tree.map(lambda x: (pairs.T * x.T).T, found[1])

        weights = jnp.where(self.own_is_real, jnp.asarray(weight)[self.own], 0)
        return self._add(totals, placed, one_tile, own, of_donors, weights, fraction)

    def _add(
        self,
        totals: Any,
        function: Callable[[Any, Any], Any],
        one_tile: Callable[[Any, jax.Array, jax.Array], Any],
        own: Any,
        of_donors: Any,
        of_recipients: jax.Array,
        fraction: Array,
    ) -> Any:
        """`one_tile(function of each pair, of_recipients, fractions)` gives places and addends."""
        # A vector is gathered before the loop, or each turn would make a whole cotangent for it.
        # A matrix is gathered inside, where it takes less memory.
        sides = ((own, self.own), (of_donors, self.of_donors))
        early = [jax.tree.map(lambda x, at=at: x[at] if x.ndim == 1 else at, t) for t, at in sides]
        fractions = jnp.where(self.donor_is_real, jnp.asarray(fraction)[self.of_donors], 0)

        @jax.checkpoint
        def one_batch(gathered: list[Any], *rest: jax.Array) -> Any:
            mine, theirs = (
                jax.tree.map(lambda whole, part: part if whole.ndim == 1 else whole[part], t, g)
                for (t, _), g in zip(sides, gathered, strict=True)
            )
            values = jax.vmap(jax.vmap(jax.vmap(function, (None, 0)), (0, None)))(mine, theirs)
            return jax.vmap(one_tile)(values, *rest)

        def add(totals: Any, batch: tuple[Any, ...]) -> tuple[Any, None]:
            places, values = one_batch(*batch)
            return jax.tree.map(lambda t, x: t.at[places].add(x), totals, values), None

        return jax.lax.scan(add, totals, (early, of_recipients, fractions))[0]


def plan_tiles(own_group: Ints, donor_group: Ints, n_groups: int) -> Tiles:
    """Cover the pairs within each group. A group of -1 takes no part."""
    heights, widths = (np.bincount(g[g >= 0], minlength=n_groups) for g in (own_group, donor_group))

    def cost(shape: tuple[int, int]) -> int:
        tiles = int((-(-heights // shape[0]) * -(-widths // shape[1])).sum())
        return tiles * (shape[0] * shape[1] + 8 * sum(shape))  # Gathering is the dearer part.

    height, width = min(((h, w) for h in _SIDES for w in _SIDES), key=cost)
    across = -(-widths // width)
    group, place = runs(-(-heights // height) * across)
    down, right = np.divmod(place, across[group])
    per_batch = min(max(1, _PAIRS_AT_ONCE // (height * width)), bucket(len(group)))
    length = -(-(bucket(len(group)) if len(group) > 16 else len(group)) // per_batch) * per_batch

    def side(codes: Ints, sizes: Ints, block: Ints, size: int) -> tuple[Ints, Bools]:
        order = np.argsort(codes, kind="stable")[(codes < 0).sum() :]
        within = block[:, None] * size + np.arange(size)
        real = within < sizes[group, None]
        # Padding repeats a real member, so that the function sees only values that can occur.
        chosen = order[starts(sizes)[group, None] + within * real]
        shape = (-1, per_batch, size)
        return (
            padded(chosen, length, chosen[0], np.int32).reshape(shape),
            padded(real, length).reshape(shape),
        )

    return Tiles(*side(own_group, heights, down, height), *side(donor_group, widths, right, width))
