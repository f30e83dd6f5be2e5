"""The draws' fractions as a function of the weights."""

from __future__ import annotations

from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Integer
from numpy.typing import NDArray

from ...design.codes import Ints, firsts, sum_by
from ...rows.pipeline import AbstractStep
from ...rows.rows import Rows
from ...runtime.arrays import Array, divide, empty, over_chunks, padded, segment_sum, take
from ...runtime.compile import kernel
from ...solve.newton import Solution
from ...solve.solver import Mode, Solver
from .derivative import inverse_jacobian, write_unit_scores
from .fitting import Fit
from .items import CELLS

_CHUNK = 256  # units


class Refit(eqx.Module):
    """θ(w) − θ̂: one Newton step from the full sample's fit, which has the implicit derivative."""

    scores: Float[Array, "padded p"]  # each row's U
    total: Float[Array, " p"]  # their weighted mean at the design weights
    solution: Solution

    def __call__(self, weight: jax.Array) -> jax.Array:
        share = jnp.pad(weight / weight.sum(), (0, len(self.scores) - len(weight)))
        chunks = jax.tree.map(lambda x: x.reshape(-1, _CHUNK, *x.shape[1:]), (share, self.scores))
        total = over_chunks(lambda part: part[0] @ part[1].astype(float), chunks).sum(axis=0)
        solver = Solver(Mode.ONE_STEP, (self.solution,))
        return solver.root(lambda _: (total - self.total)[None], self.solution.params)[0]


class Derived(eqx.Module):
    """The classes of all derived items, whose part of T is less its expectation in each draw."""

    chances: Float[Array, "chunks_classes draws_units"]
    scores: Float[Array, "scores classes"]
    cell: Int[Array, " classes"]  # one of each class, among the cells of all items


class Tilt(eqx.Module):
    """The change in each draw's log-probability: (θ − θ̂)′T, and that of its donors' cells."""

    reported: Integer[Array, "items rows"]  # each row's cell
    drawn: Integer[Array, "chunks_items draws_units"]  # each recipient's cell in each draw
    cell_weight: Float[Array, "items cells"]  # at the design weights
    intercept: Int[Array, "items cells"]  # the place in θ of a cell's class
    scores: Float[Array, "scores cells"]
    owner: Int[Array, " scores"]
    terms: Int[Array, "3 terms"]
    derived: Derived | None

    def __call__(self, change: jax.Array, weight: jax.Array) -> jax.Array:
        """Chunks × draws × recipients."""
        classes, growth = self._cell_effects(change, weight)
        offsets = CELLS * np.arange(len(self.reported))[:, None]

        def of_chunk(chunk: tuple[jax.Array, jax.Array | None]) -> jax.Array:
            cells, chances = chunk[0].astype(jnp.int32), chunk[1]
            places = CELLS * np.arange(len(self.owner))[:, None] + _rows(cells, self.owner)
            z = _rows(jnp.ravel(self.scores), places)
            tilt = _rows(classes + growth, offsets + cells).sum(axis=0)
            if self.derived is not None and chances is not None:
                z -= self.derived.scores @ chances
                tilt -= _rows(classes, self.derived.cell) @ chances
            first, second, third = (_rows(z, factor) for factor in self.terms)
            return (tilt + change[: len(first)] @ (first * second * third)).reshape(-1, _CHUNK)

        count = len(self.drawn) // len(offsets)
        chunks = (self.drawn, None if self.derived is None else self.derived.chances)
        return over_chunks(
            of_chunk, jax.tree.map(lambda x: x.reshape(count, -1, x.shape[1]), chunks)
        )

    def _cell_effects(self, change: jax.Array, weight: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For all items' cells: the change in their class's intercept, and in their share of it."""

        def by_class(cells: Array) -> jax.Array:
            totals = segment_sum(jnp.ravel(cells), jnp.ravel(self.intercept), len(change))
            return take(totals, self.intercept)

        now = jax.lax.map(lambda cell: segment_sum(weight, cell, CELLS), self.reported.astype(int))
        # A cell's share of its class follows its donors' weights, as in a hot deck.
        growth = divide(now * by_class(self.cell_weight), self.cell_weight * by_class(now), 1)
        classes = take(change, self.intercept)
        mean = divide((self.cell_weight * classes).sum(axis=1), self.cell_weight.sum(axis=1))
        classes = jnp.where(self.intercept < len(change), classes - mean[:, None], 0)
        return classes.ravel(), growth.ravel() - 1


def _rows(values: Array, places: Array) -> jax.Array:
    return jnp.asarray(values).at[places].get(mode="promise_in_bounds")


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


@kernel()
def at_design(division: Division, rows: Rows, share: Array) -> Rows:
    """The step's result at the design weights, where all draws have the same fraction."""
    return division(rows, share)


@final
class Spread(AbstractStep):
    """Divides each recipient among its draws."""

    refit: Refit
    tilt: Tilt
    division: Division
    sign: Float[Array, " old"]  # A negative weight counts by its size.
    slot: Int[Array, " rows"]  # among the draws; past the end for a row that is not divided

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        weight = jnp.asarray(rows.fit_weight * self.sign)
        tilt = self.tilt(self.refit(weight), weight)
        # Centring on the mean of m draws shrinks their covariance with T by (m − 1)/m.
        fractions = jax.nn.softmax(tilt * (tilt.shape[1] / (tilt.shape[1] - 1)), axis=1)
        return self.division(rows, fractions.ravel().at[self.slot].get(mode="fill", fill_value=1))


def slots(recipient: Ints, draw: Ints, count: int) -> Ints:
    """The place of a recipient's draw among the fractions."""
    chunk, place = np.divmod(recipient, _CHUNK)
    return (chunk * count + draw) * _CHUNK + place


def _rounded(size: int, step: int) -> int:
    """Sizes that depend on the data are rounded up, so that similar data shares a kernel."""
    return max(1, -(-size // step)) * step


def plan_refit(fit: Fit, active: Ints, length: int) -> Refit:
    size, weight = len(fit.params), fit.likelihood.weight
    room = max(256, _rounded(size, 128))
    scores = empty((_rounded(length, _CHUNK), room), np.float32)
    scores[:] = 0
    write_unit_scores(fit, active, scores)
    share = np.zeros(len(scores))
    share[active] = weight / weight.sum()
    parts = zip(share.reshape(-1, _CHUNK), scores.reshape(-1, _CHUNK, room), strict=True)
    total = np.sum([own @ part for own, part in parts], axis=0)
    inverse = empty((1, room, room))
    inverse[0] = np.pad(weight.sum() * inverse_jacobian(fit), (0, room - size))
    origin = np.zeros((1, room))
    return Refit(scores, total, Solution(origin, inverse, origin + 1, np.zeros(1, np.int32)))


def plan_tilt(fit: Fit, drawn: NDArray[Any], active: Ints, length: int, room: int) -> Tilt:
    """`drawn` holds the cells, as items × draws × recipients."""
    model, (items, count, recipients) = fit.model, drawn.shape
    reported = np.full((items, length), CELLS - 1, np.uint8)
    intercept, cell_weight = np.full((items, CELLS), room, np.int32), np.zeros((items, CELLS))
    for j, conditional in model.conditionals.items():
        item = model.items[j]
        reported[j, active] = item.cell
        intercept[j] = np.append(conditional.intercepts, room)[item.class_of_cell]
        cell_weight[j] = sum_by(item.cell, item.weight, CELLS)
    scores = [np.ones((1, CELLS)), *(x.score_table[:, x.class_of_cell] for x in model.items)]
    width = _rounded(len(model.owner), 32)
    drawn = np.pad(drawn, ((0, 0), (0, 0), (0, _rounded(recipients, _CHUNK) - recipients)))
    drawn = drawn.reshape(items, count, -1, _CHUNK).transpose(2, 0, 1, 3)
    return Tilt(
        reported,
        drawn.reshape(-1, count * _CHUNK),
        cell_weight,
        intercept,
        padded(np.concatenate(scores), width),
        padded(model.owner.clip(min=0), width, 0, np.int32),
        # Terms of padding are constants, which cancel in the fractions.
        padded(model.terms, _rounded(len(model.terms), 128), 0, np.int32).T.copy(),
        _plan_derived(fit, drawn, width) if model.parents else None,
    )


def _plan_derived(fit: Fit, drawn: NDArray[Any], width: int) -> Derived:
    model, chances, scores, cells = fit.model, [], [], []
    for chunk in drawn:
        codes = np.array([x.class_of_cell[own] for x, own in zip(model.items, chunk, strict=True)])
        found = model.derived_chances(fit.params, codes, model.z(codes))
        chances.extend(found.values())
    for j in model.parents:
        item = model.items[j]
        scores.append(np.zeros((width, item.count)))
        scores[-1][model.spans[j]] = item.scores
        cells.append(CELLS * j + firsts(item.class_of_cell, item.count + 1)[:-1])
    return Derived(np.concatenate(chances), np.hstack(scores), np.concatenate(cells))
