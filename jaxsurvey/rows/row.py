"""One row, as the function inside a sum sees it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp


class Row(NamedTuple):
    """`row.columns[name]` is a column's value, and `row.extra[name]` one that the plan made."""

    columns: dict[str, Any]
    settled: dict[str, Any]  # for the columns that move: their values at the design weights
    extra: dict[str, Any]
    place: Any  # the row's domain; None if there is only one

    @property
    def domain(self) -> jax.Array | int:
        # A plain 0 keeps `params[row.domain]` shared by all rows, so products stay matrix products.
        return 0 if self.place is None else self.place

    def vector(self, names: Sequence[str]) -> jax.Array:
        return jnp.array([self.columns[name] for name in names])


RowFunction: TypeAlias = Callable[[Row], Any]
