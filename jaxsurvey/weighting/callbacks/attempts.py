"""The logistic model of response at each attempt, on the distinct cells of a sample.

Rows with the same attempt and columns share their factor, so the fits run on cells. These lie in
blocks that each hold one attempt, so a sum of squares by attempt takes a matrix product a block.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from ..._errors import ConvergenceError, SurveyError, listing, warn
from ..._limits import require_within
from ...design import (
    Bools,
    Floats,
    Ints,
    crossed,
    firsts,
    independent_columns,
    runs,
    starts,
    sum_by,
)
from ...rows import Rows, Table
from ...runtime import Array, bucket, index, padded, segment_sum, take
from ...solve import Solver
from . import equations

_FEW_COLUMNS = 8


class Attempts(eqx.Module):
    """logit p_it = α_t + φ'·on_i. The parameters are α, then φ for the standardized `on`."""

    cell: Int[Array, " rows"]
    z: Float[Array, "blocks k width"]  # (1, x, y), standardized; y is 0 for a nonrespondent
    attempt: Int[Array, " blocks"]  # 0 for the nonrespondents, and for padding
    loading: Float[Array, "slopes k"]  # takes z to `on`
    to_coefficients: Float[Array, "params params"]
    moving: dict[str, Array]  # for a column that moves: what a unit of it adds to z
    last: int = eqx.field(static=True)  # T
    known: int = eqx.field(static=True)  # the length of (1, x)

    @property
    def slopes(self) -> int:
        return len(self.loading)

    @property
    def responded(self) -> jax.Array:
        return jnp.asarray(self.attempt > 0)[:, None]

    def at(self, rows: Rows, solver: Solver) -> tuple[Attempts, jax.Array]:
        """The cells with the values that these rows hold, and their weights."""
        z = jnp.asarray(self.z)
        for name, direction in self.moving.items():
            drift = rows.values[name] - solver.frozen(rows.values[name])
            z += self._by_cell(drift)[:, None] * direction[:, None]
        return dataclasses.replace(self, z=z), self._by_cell(rows.fit_weight)

    def total(self, weight: jax.Array) -> jax.Array:
        """Σ weight · z."""
        return jnp.einsum("bn,bkn->k", weight, self.z)

    def squares(self, weight: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Σ weight · zz' at each attempt from 0, and the respondents' weights for `odds_squares`.

        Under `vmap` these have each block's replicates together, so no later pass transposes them.
        """

        def of_block(block: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            weight, z, attempt = block
            return block_squares(weight, z), weight * (attempt > 0)

        sums, responding = jax.lax.map(of_block, (weight, self.z, self.attempt))
        return self.by_attempt(sums), responding

    def odds_squares(self, weight: jax.Array, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Σ weight · e zz' and Σ weight · e²zz' at each attempt, where e = 1/p − 1 there."""

        def of_block(block: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            weight, z, intercept = block
            odds = jnp.exp(-intercept - params[self.last :] @ (self.loading @ z))
            return block_squares(weight * odds, z), block_squares(weight * odds * odds, z)

        # Block by block, so that replicates × cells × k is never written out.
        intercepts = self._is_at[1:].T @ params[: self.last]
        once, twice = jax.lax.map(of_block, (weight, self.z, intercepts))
        return self.by_attempt(once), self.by_attempt(twice)

    def by_attempt(self, of_blocks: jax.Array) -> jax.Array:
        return jnp.tensordot(self._is_at, of_blocks, 1)

    @property
    def _is_at(self) -> jax.Array:
        return 1.0 * (np.arange(self.last + 1)[:, None] == self.attempt)

    def linear(self, coefficients: jax.Array) -> jax.Array:
        """coefficients'z for a respondent, and 0 for the others."""
        return jnp.einsum("k,bkn->bn", coefficients, self.z) * self.responded

    def index(self, slopes: jax.Array) -> jax.Array:
        """φ'·on."""
        return self.linear(slopes @ self.loading)

    def with_intercepts(self, weight: jax.Array, slopes: jax.Array) -> jax.Array:
        """φ, after the α at which each attempt's respondents stand for all who are left (2.3)."""
        sums = jnp.stack([weight, weight * jnp.exp(-self.index(slopes))], axis=1).sum(axis=2)
        return jnp.append(self._intercepts(*self.by_attempt(sums).T), slopes)

    def without_slopes(self, size: jax.Array) -> jax.Array:
        """The same at φ = 0, from the weight at each attempt."""
        return jnp.append(self._intercepts(size, size), np.zeros(self.slopes))

    def logits(self, params: jax.Array) -> jax.Array:
        """logit p_it, as blocks × attempts × width."""
        return params[: self.last, None] + self.index(params[self.last :])[:, None]

    def inverse_chance(self, params: jax.Array) -> jax.Array:
        """1/π for a respondent, and 0 for the others."""
        return self.responded / jax.vmap(jax.vmap(equations.callback_chance, 1))(
            self.logits(params)
        )

    def reweighted(self, rows: Rows, factor: jax.Array, params: jax.Array) -> Rows:
        reported = self.to_coefficients @ params
        return rows.scale(take(factor.ravel(), self.cell)).replace(reported=reported)

    def _intercepts(self, size: jax.Array, odds: jax.Array) -> jax.Array:
        left = size[0] + np.triu(np.ones((self.last, self.last)), 1) @ size[1:]
        return jnp.log(odds[1:] / left)

    def _by_cell(self, values: Array) -> jax.Array:
        blocks, _, width = self.z.shape
        return segment_sum(values, self.cell, blocks * width).reshape(blocks, width)


def block_squares(weight: jax.Array, z: jax.Array) -> jax.Array:
    """Σ weight · zz' over one block."""
    if len(z) > _FEW_COLUMNS:
        return weight * z @ z.T
    # Replicates share these products, which leaves one matrix product for all of them.
    return jnp.tensordot(weight, z.T[:, None] * z.T[..., None], 1)


class Term(NamedTuple):
    """A column's amounts, or the classes that some columns cross into."""

    columns: tuple[str, ...]
    has_classes: bool

    @staticmethod
    def of(table: Table, name: str) -> Term:
        return Term((name,), not table.column(name).is_numeric)


def plan_attempts(
    table: Table, attempt: Ints, on: Sequence[Term], auxiliary: Sequence[Term]
) -> tuple[Attempts, list[str]]:
    """The cells, and the names of the slopes. Columns that follow from others are dropped."""
    cell, example = _cells(table, attempt, on, auxiliary)
    weight = sum_by(cell[cell >= 0], abs(table.weight * table.shown)[cell >= 0], len(example))
    cell_attempt, last = attempt[example], int(attempt.max())
    x = _standardized(table, auxiliary, example, weight, cell_attempt >= 0)
    y = _standardized(table, on, example, weight, cell_attempt > 0)
    matrix = np.column_stack([np.ones(len(example)), x.matrix, y.matrix])
    names = np.array(["", *x.names, *y.names])
    is_on = np.arange(len(names)) > len(x.names)
    gram = matrix.T @ (matrix * (weight * (cell_attempt > 0))[:, None])

    known = _independent(matrix.T @ (matrix * weight[:, None]), ~is_on)
    kept, slopes = _independent(gram, known | is_on), _independent(gram, is_on) & is_on
    _check_columns(names[known & ~kept], names[slopes], names[is_on & ~slopes], on)
    require_within("model_columns", last * int(kept.sum()), "Merge attempts or classes.")
    loading = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, slopes)]).T

    centre, scale = y.centre[slopes[is_on]], y.scale[slopes[is_on]]
    to_coefficients = np.diag(np.append(np.ones(last), 1 / scale))
    to_coefficients[:last, last:] = -centre / scale
    directions = np.diag(1 / np.hstack([1, x.scale, y.scale])[kept])
    moving: dict[str, Array] = {
        str(name): directions[place] for place, name in enumerate(names[kept]) if table.moves(name)
    }
    slot, block_attempt, width = _blocks(cell_attempt, last)
    z = np.zeros((len(block_attempt), int(kept.sum()), width))
    z[slot // width, :, slot % width] = matrix[:, kept]
    of_row = index(np.where(cell < 0, -1, slot[cell]), len(z) * width)
    attempts = Attempts(
        of_row, z, block_attempt, loading, to_coefficients, moving, last, int(known.sum())
    )
    return attempts, names[slopes].tolist()


def class_names(table: Table, columns: Sequence[str], rows: Ints) -> list[str]:
    """The class of each of these rows, such as "sex=f, region=north"."""
    chosen = [table.column(name).take(rows) for name in columns]
    return [", ".join(f"{c.name}={c.label(row)}" for c in chosen) for row in range(len(rows))]


def _cells(
    table: Table, attempt: Ints, on: Sequence[Term], auxiliary: Sequence[Term]
) -> tuple[Ints, Ints]:
    """Each row's cell or -1, and a row of each cell. Cells are sorted by attempt."""
    rows = np.flatnonzero(table.active)
    known = dict.fromkeys(name for term in auxiliary for name in term.columns)
    rest = [name for term in on for name in term.columns if name not in known]
    keys = [table.column(name).raw[rows] for name in known]
    keys += [np.where(attempt[rows] > 0, table.column(name).raw[rows], 0) for name in rest]
    # Sorting amounts is slow, and saves nothing if a few thousand rows show no tie.
    some = slice(None, None, 1 + len(rows) // 2**12)
    all_differ = crossed([key[some] for key in keys], len(rows[some]))[1] == len(rows[some])
    if all_differ or any(map(table.moves, [*known, *rest])):
        keys = [rows]
    cell = np.full(len(table), -1)
    cell[rows], count = crossed([attempt[rows], *keys], len(rows))
    return cell, rows[firsts(cell[rows], count)]


class _Columns(NamedTuple):
    matrix: Floats
    names: list[str]
    centre: Floats
    scale: Floats


def _standardized(
    table: Table, terms: Sequence[Term], example: Ints, weight: Floats, seen: Bools
) -> _Columns:
    """The terms' columns in the cells `seen`, and 0 in the others. Classes lose their first."""
    rows, weight = example[seen], weight[seen]
    parts, names = [np.zeros((len(rows), 0))], []
    for term in terms:
        values = [table.column(name).raw[rows] for name in term.columns]
        if not term.has_classes:
            parts.append(values[0][:, None])
            names.append(term.columns[0])
            continue
        code, count = crossed(values, len(rows))
        require_within("model_columns", count, f"Merge the classes of {listing(term.columns)}.")
        levels = np.flatnonzero(sum_by(code, weight, count))[1:]
        parts.append(code[:, None] == levels)
        names += class_names(table, term.columns, rows[firsts(code, count)[levels]])
    raw = np.hstack(parts, dtype=np.float64)
    centre = weight @ raw / weight.sum()
    scale = np.sqrt(weight @ (raw - centre) ** 2 / weight.sum())
    scale[scale == 0] = 1
    matrix = np.zeros((len(example), len(names)))
    matrix[seen] = (raw - centre) / scale
    return _Columns(matrix, names, centre, scale)


def _independent(gram: Floats, among: Bools) -> Bools:
    """The constant, and the columns `among` that do not follow from it and the earlier ones."""
    kept = among | (np.arange(len(among)) == 0)
    kept[kept] = independent_columns(gram[np.ix_(kept, kept)])
    return kept


def _check_columns(
    unreachable: NDArray[np.str_],
    slopes: NDArray[np.str_],
    dropped: NDArray[np.str_],
    on: Sequence[Term],
) -> None:
    if not len(slopes):
        raise SurveyError(
            f"{listing(repr(term.columns[0]) for term in on)} (in `on`) takes one value among "
            "the respondents, so response cannot depend on it. Choose another column."
        )
    if len(unreachable):
        raise ConvergenceError(
            f"No weights give the sample's total of {listing(unreachable)} (in `auxiliary`): among "
            "the respondents it follows from the other columns, as when nobody in a class "
            "answered. Merge classes, or leave it out."
        )
    if len(dropped):
        warn(
            f"Among the respondents, {listing(dropped)} is constant or follows from the columns "
            "before it in `on`, so it gets no slope."
        )


def _blocks(attempt: Ints, last: int) -> tuple[Ints, Array, int]:
    """For cells sorted by attempt: each one's place, each block's attempt, and the width."""
    room = bucket(len(attempt), width=64)  # A fit passes over them many times.
    width = min(2048, room // (16 if room <= 2**12 else 64))
    sizes = np.bincount(attempt, minlength=last + 1)
    needed = -(-sizes // width)
    place = width * starts(needed)[attempt] + runs(sizes)[1]
    # The count of blocks must not follow the attempts' sizes, or new data would compile again.
    return place, padded(runs(needed)[0], room // width + last + 1, 0, np.int32), width
