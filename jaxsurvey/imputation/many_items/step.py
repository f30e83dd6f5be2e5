"""The draws' fractions as a function of the weights."""

from __future__ import annotations

from typing import Any, ClassVar, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Integer

from ...rows import AbstractStep, Rows
from ...runtime import Array, kernel, over_chunks, take
from ...solve import Mode, Solution, Solver
from .items import CELLS

CHUNK = 256  # units
GROUP = 64  # recipients; the terms of their draws then stay in the processor's cache


class Refit(eqx.Module):
    """How θ and the donors' cells change with the rows' shares of the weight."""

    scores: Float[Array, "padded p"]  # each row's U
    solution: Solution  # of the equations per unit of weight, in θ − θ̂
    cells: Integer[Array, "padded items"]  # each row's reported cell
    intercept: Int[Array, " cells"]  # for all items' cells, the place in θ of their class
    per_cell: Float[Array, " cells"]  # 1 over the cell's share of the weight
    per_class: Float[Array, " cells"]  # 1 over its class's

    def __call__(self, shift: jax.Array) -> tuple[jax.Array, jax.Array]:
        """θ − θ̂, and for each cell the change in its class's intercept and in its share of it."""
        offsets = CELLS * np.arange(self.cells.shape[1])

        def add(totals: Any, chunk: Any) -> tuple[Any, None]:
            (score, cells), (own, scores, cell) = totals, chunk
            cells = cells.at[cell + offsets].add(own[:, None], mode="promise_in_bounds")
            return (score + own @ scores.astype(float), cells), None

        rows = (jnp.pad(shift, (0, len(self.scores) - len(shift))), self.scores, self.cells)
        (score, cells), _ = jax.lax.scan(
            jax.checkpoint(add, prevent_cse=False),
            (jnp.zeros(self.scores.shape[1]), jnp.zeros(len(self.intercept))),
            jax.tree.map(lambda x: x.reshape(-1, CHUNK, *x.shape[1:]), rows),
        )
        # In every mode it takes one Newton step, which has the root's derivative.
        solver = Solver(Mode.ONE_STEP, (self.solution,))
        change = solver.root(lambda _: score[None], self.solution.params)[0]
        # A cell's share of its class follows its donors' weights, as in a hot deck.
        classes = jnp.zeros(len(change)).at[self.intercept].add(cells, mode="promise_in_bounds")
        growth = cells * self.per_cell - _rows(classes, self.intercept) * self.per_class
        return change, _rows(change, self.intercept) + growth


class Derived(eqx.Module):
    """The classes of all derived items, whose part of T is less its expectation in each draw."""

    chances: Float[Array, "groups_classes draws_units"]
    scores: Float[Array, "scores classes"]
    intercept: Int[Array, " classes"]


class Tilt(eqx.Module):
    """The change in each draw's log-probability: (θ − θ̂)′T, and that of its donors' cells."""

    refit: Refit
    drawn: Integer[Array, "groups_items draws_units"]  # each recipient's cell in each draw
    scores: Float[Array, "scores cells"]  # in single precision, as in the fit: T is a constant
    owner: Int[Array, " scores"]
    terms: Int[Array, "3 terms"]
    derived: Derived | None

    @property
    def shape(self) -> tuple[int, int, int]:
        """Groups × draws × recipients."""
        return len(self.drawn) // self.refit.cells.shape[1], self.drawn.shape[1] // GROUP, GROUP

    def __call__(self, shift: jax.Array) -> jax.Array:
        """It is linear in `shift`, the change in each row's share of the weight."""
        change, effects = self.refit(shift)

        def of_group(group: tuple[jax.Array, jax.Array | None]) -> jax.Array:
            cells, chances = group
            z = _rows(jnp.ravel(self.scores), _among_all(_rows(cells, self.owner)))
            tilt = _rows(effects, _among_all(cells)).sum(axis=0)
            if self.derived is not None and chances is not None:
                z -= (self.derived.scores @ chances).astype(z.dtype)
                tilt -= _rows(change, self.derived.intercept) @ chances
            first, second, third = (_rows(z, factor) for factor in self.terms)
            return tilt + change[: len(first)] @ (first * second * third).astype(float)

        whole = (self.drawn, None if self.derived is None else self.derived.chances)
        groups = jax.tree.map(lambda x: x.reshape(self.shape[0], -1, x.shape[1]), whole)
        return over_chunks(of_group, groups).reshape(self.shape)


def _rows(values: Array, places: Array) -> jax.Array:
    return jnp.asarray(values).at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _among_all(cells: jax.Array) -> jax.Array:
    """Places in a flattened table with a row of cells for each row of `cells`."""
    return cells + CELLS * np.arange(len(cells), dtype=np.int32)[:, None]


def _fractions(tilt: Tilt, shift: jax.Array) -> jax.Array:
    # Centring on the mean of m draws shrinks their covariance with T by (m − 1)/m.
    return jax.nn.softmax(tilt(shift) * (tilt.shape[1] / (tilt.shape[1] - 1)), axis=1)


@jax.custom_jvp
def _fractions_at_design(tilt: Tilt, shift: jax.Array) -> jax.Array:
    """The same where `shift` is 0, with half as much to compile and to run for a derivative."""
    return jnp.full(tilt.shape, 1 / tilt.shape[1])


@_fractions_at_design.defjvp
def _(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    if jax.__version_info__ < (0, 10, 2):  # It transposes only loops that it has differentiated.
        moved = jax.jvp(primals[0], primals[1:], tangents[1:])[1]
    else:
        moved = primals[0](tangents[1])
    centred = moved - moved.mean(axis=1, keepdims=True)
    return _fractions_at_design(*primals), centred / (moved.shape[1] - 1)


class Division(eqx.Module):
    """The new rows: one for each draw of a recipient, and every other row as it was."""

    parent: Int[Array, " rows"]
    donors: dict[str, Int[Array, " rows"]]  # for the items whose reported values move
    imputed: Float[Array, "items old"]  # the share of each row's draws that fill the item

    def __call__(self, before: Rows, share: Array) -> Rows:
        rows = before.split(self.parent, share)
        for name, donor in self.donors.items():
            rows = rows.set(name, take(before.values[name], donor))
        return rows.replace(reported=self.imputed @ before.weight / before.weight.sum())


@kernel(only_moves=True)
def at_design(division: Division, rows: Rows, share: Array) -> Rows:
    """The step's result at the design weights, where all draws have the same fraction."""
    return division(rows, share)


@final
class Spread(AbstractStep):
    """Divides each recipient among its draws."""

    is_wide: ClassVar[bool] = True

    tilt: Tilt
    division: Division
    weight: Float[Array, " old"]  # at the design weights
    slot: Int[Array, " rows"]  # among the draws; past the end for a row that is not divided

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        # A negative weight counts by its size.
        now, settled = jnp.where(self.weight < 0, -1, 1) * rows.fit_weight, jnp.abs(self.weight)
        shift = now / now.sum() - settled / settled.sum()
        spread = _fractions_at_design if solver.mode is Mode.TANGENT else _fractions
        fractions = spread(self.tilt, shift).ravel()
        return self.division(rows, fractions.at[self.slot].get(mode="fill", fill_value=1))
