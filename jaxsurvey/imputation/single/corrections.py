"""Correction rows: how a value that was drawn once stays a function of the weights.

Beside its drawn row, a recipient gets hidden rows that hold the predictive distribution at w
less the one at w⁰. They cancel at the design weights. Elsewhere they are Rao and Shao's
adjustment, for whatever function of the item an estimator sums.

In a chain the corrections of different steps add. A hidden row of an earlier step takes its
unit's draw and is not corrected again: that would be a product of two corrections, of second
order.

Reference: Chen, Rao and Sitter (2000), Statistica Sinica 10, 1153-1169, section 3.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from ...design import Bools, Column, Ints
from ...rows import Change, Pool, Rows, children
from ...runtime import Array, index, take
from .respondents import ItemUnits


class Split(eqx.Module):
    """The new rows: each old one, and after a corrected one its hidden rows."""

    parent: Int[Array, " rows"]
    order: Int[Array, " rows"]  # from 1 for the hidden rows
    is_corrected: Bool[Array, " rows"]

    def __call__(self, rows: Rows, share: Array | float, chance: Array | float) -> Rows:
        """`share` and `chance` are those of the hidden rows."""
        hidden = self.order > 0
        chances = jnp.where(hidden, chance, 1.0 * ~self.is_corrected)
        return rows.split(self.parent, jnp.where(hidden, share, 1.0), chances)

    def carried(self, rows: Rows) -> jax.Array:
        """The weight that each hidden row donates with: its parent's."""
        return jnp.where(self.order > 0, take(rows.weight, self.parent), 0)


@dataclasses.dataclass(frozen=True)
class Corrections:
    units: ItemUnits
    parent: Ints  # -1 for padding
    order: Ints
    split: Split

    @staticmethod
    def of(units: ItemUnits, count: int, eligible: Bools) -> Corrections:
        """`count` hidden rows for each recipient's row that is `eligible`."""
        corrected = units.recipients & eligible
        parent, order = children(units.table, 1 + count * corrected)
        split = Split(index(parent, len(units.table)), order.astype(np.int32), corrected[parent])
        return Corrections(units, parent, order, split)

    @property
    def is_recipient(self) -> Bools:
        return self.units.recipients[self.parent] & (self.parent >= 0)

    def change(
        self, filled: Mapping[str, Column], donor: Ints | None = None, pool: Pool | None = None
    ) -> Change:
        """`filled` and `donor` go by the old rows."""
        return Change(
            self.parent,
            {item: column.take(self.parent) for item, column in filled.items()},
            self.is_recipient,
            None if donor is None else donor[self.parent],
            self.order > 0,
            pool,
        )
