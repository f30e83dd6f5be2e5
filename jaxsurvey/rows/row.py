"""One row, as the function inside a sum sees it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

# A step finds a column by its name. An estimator finds it by its position among those that it
# reads, so that its compiled kernels serve other columns too.
Handle: TypeAlias = Any


class Row(NamedTuple):
    """`row.columns[handle]` is a column's value, and `row.extra[name]` one that the plan made."""

    columns: dict[Handle, Any]
    settled: dict[Handle, Any]  # for the columns that move: their values at the design weights
    extra: dict[str, Any]
    place: Any  # the row's domain; None if there is only one
    key: Any = None  # the position of its value among `Sums.keys`, if there are any

    @property
    def domain(self) -> jax.Array | int:
        # A plain 0 keeps `params[row.domain]` shared by all rows, so products stay matrix products.
        return 0 if self.place is None else self.place

    @property
    def vector(self) -> jax.Array:
        """All the columns that an estimator reads, in order."""
        return jnp.array([self.columns[position] for position in range(len(self.columns))])

    def at_design(self, handle: Handle) -> jax.Array:
        """A column's value at the design weights."""
        return self.settled[handle] if handle in self.settled else self.columns[handle]


RowFunction: TypeAlias = Callable[[Row], Any]
