"""A derived value as a function of imputed values that move with the weights."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..design import Bools
from ..rows import AbstractStep, Rows
from ..runtime import Array
from ..solve import Solver

Formula: TypeAlias = Callable[[Mapping[str, Array]], Array]  # of `Rows.values`

_CHOICES = ("where", "minimum", "maximum")


class Term(NamedTuple):
    """A number for each row."""

    settled: Any  # at the design weights; one number stands for all rows
    formula: Formula | None = None  # None if it moves in no row
    moves: Bools | None = None


Terms: TypeAlias = Callable[[str], Term]  # that of each column


class Value(eqx.Module):
    """A column that moves."""

    name: str = eqx.field(static=True)

    def __call__(self, values: Mapping[str, Array]) -> Array:
        return values[self.name]


class Named(eqx.Module):
    """A function of `jax.numpy`."""

    name: str = eqx.field(static=True)

    def __call__(self, *operands: Array) -> jax.Array:
        return getattr(jnp, self.name)(*operands)


class _Operation(eqx.Module):
    function: Callable[..., jax.Array]
    operands: tuple[Any, ...]  # each a `Formula` or an array
    moves: Bool[Array, " rows"]
    settled: Float[Array, " rows"]

    def __call__(self, values: Mapping[str, Array]) -> jax.Array:
        # A row that stays put borrows the operands of one that moves. Its own may be gaps, or lie
        # where the slope is infinite, and 0 times that would spoil every derivative.
        example = jnp.argmax(self.moves)
        operands = [jnp.asarray(x(values) if callable(x) else x) for x in self.operands]
        safe = [
            jnp.where(self.moves, x, jax.lax.stop_gradient(x[example])) if x.ndim else x
            for x in operands
        ]
        return jnp.where(self.moves, self.function(*safe), self.settled)


def applied(function: Callable[..., jax.Array], operands: Sequence[Term], settled: Any) -> Term:
    """`function(*operands)`, whose values at the design weights are `settled`."""
    is_choice = isinstance(function, Named) and function.name in _CHOICES
    masks = [
        x.moves & (x.settled == settled) if is_choice else x.moves
        for x in operands
        if x.moves is not None
    ]
    moves = np.any(masks, axis=0) & np.isfinite(settled)
    if not moves.any():
        return Term(settled)
    parts = tuple(np.asarray(x.settled) if x.formula is None else x.formula for x in operands)
    return Term(settled, _Operation(function, parts, moves, settled), moves)


@final
class Derive(AbstractStep):
    formula: Formula
    moves: Bool[Array, " rows"]
    settled: Float[Array, " rows"]  # 0 at a gap
    name: str = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        return rows.set(self.name, jnp.where(self.moves, self.formula(rows.values), self.settled))


@final
class Forget(AbstractStep):
    """For a column that moved, and is replaced by one that stays put."""

    name: str = eqx.field(static=True)

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        return rows.replace(values={k: x for k, x in rows.values.items() if k != self.name})
