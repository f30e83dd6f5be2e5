"""The rows inside a kernel: everything about them that moves with the design weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..runtime import Array, take


class Donation(eqx.Module):
    """The moving part of a `Pool`: each recipient stands for a row for each donor in its group.

    That row weighs `weight[recipient] * fraction[donor]`, times `affinity(own, of_donors)` if
    there is one. With `shift`, its value is `inverse(shift[recipient] + offset[donor])`; without,
    it takes the donor's values as they are.
    """

    weight: Float[Array, " rows"]
    fraction: Float[Array, " donors"]
    chance: Float[Array, " donors"]  # the predictive distribution, which V2 needs
    shift: Float[Array, " rows"] | None = None
    offset: Float[Array, " donors"] | None = None
    own: Any = None  # arrays with an entry for each row
    of_donors: Any = None  # arrays with an entry for each donor value
    # With an affinity: each row's means of y − y₀ and (y − y₀)², where y₀ is the first donor's.
    moments: Float[Array, "rows k"] | None = None
    affinity: Callable[[Any, Any], jax.Array] | None = eqx.field(static=True, default=None)
    inverse: Callable[[jax.Array], jax.Array] | None = eqx.field(static=True, default=None)

    def value(self, total: Array) -> jax.Array:
        return self.inverse(jnp.asarray(total)) if self.inverse else jnp.asarray(total)


class Rows(eqx.Module):
    """A step takes these and returns new ones. Values that stay put are in the host's `Table`.

    A recipient of a pool is one row here, whose `weight` is the sum over its donor values.
    """

    weight: Float[Array, " rows"]
    whole: Float[Array, " rows"]  # what the row would weigh with a fraction of 1
    fraction: Float[Array, " rows"]
    chance: Float[Array, " rows"]  # the row's share of its unit's predictive distribution
    design_weights: tuple[Array, ...]  # one vector for each sample in the chain
    values: dict[str, Array] = eqx.field(default_factory=dict)  # the columns that move
    donations: tuple[Donation, ...] = ()
    reported: Array | None = None  # the parameters that the last step shows to the user
    # Zero-valued inputs through which V2 takes its derivatives; see `nonresponse.py`.
    extra_weight: Float[Array, " rows"] | None = None
    shock: Float[Array, " rows"] | None = None
    # True under `vmap` over replicates, where no derivative is taken with respect to the weights.
    is_replicate: bool = eqx.field(static=True, default=False)

    @staticmethod
    def of(design_weights: tuple[Array, ...]) -> Rows:
        weight = design_weights[0]
        ones = np.broadcast_to(1.0, weight.shape) if isinstance(weight, np.ndarray) else None
        shares = jnp.ones(weight.shape) if ones is None else ones
        return Rows(weight, weight, shares, shares, design_weights)

    @property
    def fit_weight(self) -> Array:
        """The weights that a step fits its model with."""
        return self.weight if self.extra_weight is None else self.weight + self.extra_weight

    @property
    def summed(self) -> list[Array]:
        """The arrays that can reach an estimate. The others serve later steps, V2 and export."""
        return [leaf for leaf in jax.tree.leaves(self._summed()) if _is_float(leaf)]

    def with_summed(self, arrays: Sequence[Array | None]) -> Rows:
        """The rows with other arrays for `summed`, where they are not None."""
        pending = iter(arrays)

        def replaced(old: Array) -> Array:
            new = next(pending) if _is_float(old) else None
            return old if new is None else new

        weight, values, reported, donations = jax.tree.map(replaced, self._summed())
        donations = tuple(
            dataclasses.replace(new, chance=old.chance)
            for new, old in zip(donations, self.donations, strict=True)
        )
        return self.replace(weight=weight, values=values, reported=reported, donations=donations)

    def _summed(self) -> tuple[Any, ...]:
        donations = [dataclasses.replace(x, chance=None) for x in self.donations]  # type: ignore[arg-type]
        return self.weight, self.values, self.reported, donations

    def shocked(self, values: Array, sd: Array | float) -> Array:
        """`values`, marked as carrying independent noise of this size in each unit, for V2."""
        return values if self.shock is None else values + sd * self.shock

    def replace(self, **changes: Any) -> Rows:
        return dataclasses.replace(self, **changes)

    def scale(self, factor: Array) -> Rows:
        """Multiply each row's weight."""
        donations = tuple(dataclasses.replace(x, weight=x.weight * factor) for x in self.donations)
        return self.replace(
            weight=self.weight * factor, whole=self.whole * factor, donations=donations
        )

    def set(self, name: str, values: Array) -> Rows:
        """Give a column values that move. Rows that are not filled must keep their own."""
        return self.replace(values=self.values | {name: values})

    def copy(self, parent: Int[Array, " new"]) -> Rows:
        """Rows that repeat their parents. A parent past the end makes a row of padding."""

        def inherit(tree: Any) -> Any:
            return jax.tree.map(lambda leaf: take(leaf, parent), tree)

        return Rows(
            inherit(self.weight),
            inherit(self.whole),
            inherit(self.fraction),
            inherit(self.chance),
            self.design_weights,
            inherit(self.values),
            tuple(
                dataclasses.replace(
                    x,
                    weight=inherit(x.weight),
                    shift=inherit(x.shift),
                    own=inherit(x.own),
                    moments=inherit(x.moments),
                )
                for x in self.donations
            ),
            is_replicate=self.is_replicate,
        )

    def split(self, parent: Int[Array, " new"], share: Array, chance: Array | None = None) -> Rows:
        """Divide each parent among its children.

        `chance` is each child's share of the predictive distribution, where that is not its
        `share` of the weight, as after a random draw.
        """
        rows = self.copy(parent)
        chances = rows.chance * share
        if chance is not None:
            chances = chances + rows.fraction * (chance - share)
        return rows.scale(share).replace(
            whole=rows.whole, fraction=rows.fraction * share, chance=chances
        )

    def donate(self, donation: Donation) -> Rows:
        return self.replace(donations=(*self.donations, donation))


def _is_float(array: Array) -> bool:
    return bool(jnp.issubdtype(array.dtype, jnp.floating))
