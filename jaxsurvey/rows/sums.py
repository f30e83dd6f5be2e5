"""Weighted sums of a row function by domain: where steps and estimators meet the rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool
from numpy.typing import NDArray

from ..design.codes import Bools, Ints
from ..runtime.arrays import Array, along, padded, segment_sum
from ..solve.roots import with_gradient
from ..solve.solver import Solver, Start
from .implicit import ImplicitRows, plan_implicit_rows
from .row import Row, RowFunction
from .rows import Rows
from .table import Role, Table

_CHUNK = 2**13  # rows; their intermediate values then stay in the processor's cache

ParamsFunction: TypeAlias = Callable[[jax.Array, Row], jax.Array]
# Sees each sum that is taken, as its row function and its result, and may replace the result.
Observer: TypeAlias = Callable[[RowFunction, Any], Any]


class View(eqx.Module):
    """The columns and domains of a sum. Rows outside repeat a row inside, and weigh nothing."""

    inside: Bool[Array, " padded"]
    listed: Bool[Array, " padded"]  # inside, and with every column that is read in the table
    frozen: Row  # an array for each column, at the design weights
    donated: tuple[ImplicitRows, ...]
    degree: int | None = eqx.field(static=True)
    count: int = eqx.field(static=True)
    chunk: int = eqx.field(static=True)

    def without(self, domains: Bools) -> View:
        """Set domains aside, so that their NaNs cannot reach the others' derivatives."""
        place = np.asarray(self.frozen.place)
        inside = np.asarray(self.inside) & ~domains[place]
        return dataclasses.replace(self, inside=inside, listed=inside & np.asarray(self.listed))

    def for_squares(self, table: Table, roles: Iterable[Role]) -> View:
        """The same view of the pools in `roles`, for the squares of its row functions."""
        inside = np.asarray(self.inside)[: len(table)]
        degree = 2 if self.degree == 1 else None
        donated = _plan_pools(table, inside, self.frozen, degree, roles)
        return dataclasses.replace(self, donated=donated, degree=degree)

    def one_row(self) -> Row:
        """The shapes that a row function sees."""
        row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), self.frozen)
        return row._replace(columns=row.columns | row.settled)

    def bind(self, rows: Rows, *, at_design: bool = False) -> Sums:
        """The sums over these rows. `at_design` lets the correction rows be skipped."""
        return Sums(self, rows, at_design)


@dataclasses.dataclass(frozen=True)
class Sums:
    view: View
    rows: Rows
    at_design: bool
    observer: Observer | None = None

    @property
    def weight(self) -> jax.Array:
        """The weight of each row inside, and 0 for the others."""
        return jnp.where(self.view.inside, self._padded(self.rows.fit_weight), 0)

    @property
    def table(self) -> Row:
        """All rows at once: each entry is a whole column."""
        frozen = jax.tree.map(jnp.asarray, self.view.frozen)
        moving = {
            name: jnp.where(self.view.inside, self._padded(self.rows.values[name]), settled)
            for name, settled in frozen.settled.items()
        }
        return frozen._replace(columns=frozen.columns | moving)

    def total(self, function: RowFunction) -> Any:
        """Σ weight · function(row) in each domain. The function may return any pytree."""
        totals = self._add_up(lambda evaluate: evaluate(function))
        return self.observer(function, totals) if self.observer else totals

    def each(self, function: RowFunction) -> jax.Array:
        """`function(row)` for each row of the table, and 0 outside. No column may be donated."""
        values = jax.vmap(function, axis_size=len(self.view.inside))(self.table)
        return jnp.where(along(self.view.inside, values), values, 0)[: len(self.rows.weight)]

    def climb(self, function: ParamsFunction, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Σ weight · function(the domain's params, row), and its gradient."""

        def part(evaluate: Callable[[RowFunction], Any]) -> Any:
            return with_gradient(lambda p: evaluate(lambda row: function(p[row.domain], row)))(
                params
            )

        value, gradient = self._add_up(part)
        if self.observer:
            score = jax.grad(function)
            gradient = self.observer(lambda row: score(params[row.domain], row), gradient)
        return value, gradient

    def root(self, equation: ParamsFunction, start: Start, solver: Solver) -> jax.Array:
        """In each domain, the parameters that solve Σ weight · equation(params, row) = 0."""
        return solver.root(lambda p: self.total(lambda row: equation(p[row.domain], row)), start)

    def maximum(self, objective: ParamsFunction, start: Start, solver: Solver) -> jax.Array:
        """In each domain, the parameters that maximize Σ weight · objective(params, row)."""
        return solver.maximum(lambda params: self.climb(objective, params), start)

    def occupied(self) -> jax.Array:
        """Which domains have any weight."""
        # Every row counts as listed, so that no pool is visited.
        view = dataclasses.replace(self.view, listed=self.view.inside, donated=())
        return view.bind(self.rows).total(lambda _: jnp.ones(())) != 0

    def by_segment(self, function: RowFunction, segment: Array, count: int) -> Any:
        """The listed rows' total by any other partition of the rows."""

        def add(totals: Any, weight: jax.Array, rows: Row, ids: jax.Array) -> Any:
            values = jax.vmap(function, axis_size=len(weight))(rows)
            return jax.tree.map(lambda t, x: t.at[ids].add(along(weight, x) * x), totals, values)

        shapes = jax.eval_shape(function, self.view.one_row())
        zeros = jax.tree.map(lambda x: jnp.zeros((count, *x.shape)), shapes)
        chunks = self._chunks(segment)
        return jax.lax.scan(lambda totals, chunk: (add(totals, *chunk), None), zeros, chunks)[0]

    def _add_up(self, part: Callable[[Callable[[RowFunction], Any]], Any]) -> Any:
        """Add `part(evaluate)` over chunks and pools, where `evaluate` sums a function on one."""
        view = self.view

        def of_chunk(weight: jax.Array, rows: Row) -> Any:
            def evaluate(function: RowFunction) -> Any:
                values = jax.vmap(function, axis_size=len(weight))(rows)
                return _by_domain(weight, values, rows.place, view.count)

            return part(evaluate)

        def of_pool(donated: ImplicitRows) -> Any:
            donation, table = self.rows.donations[donated.place], self.table
            place = None if table.place is None else table.place[donated.example]
            weight = donated.kind_weights(
                jnp.where(view.inside[: len(donation.weight)], donation.weight, 0)
            )
            return part(
                lambda function: _by_domain(
                    weight,
                    donated.mean(function, table, donation, donation.fraction),
                    place,
                    view.count,
                )
            )

        if len(view.inside) == view.chunk:
            totals = of_chunk(jnp.where(view.listed, self.rows.fit_weight, 0), self.table)
        else:
            totals = jax.tree.map(lambda x: x.sum(axis=0), self._over_chunks(of_chunk))
        for donated in view.donated:
            if not (self.at_design and donated.role is Role.CORRECT):
                totals = jax.tree.map(jnp.add, totals, of_pool(donated))
        return totals

    def _over_chunks(self, of_chunk: Callable[[jax.Array, Row], Any]) -> Any:
        if not self.rows.is_replicate:
            return jax.lax.map(lambda chunk: of_chunk(*chunk), self._chunks())
        # Padding and transposing all the replicates' weights would cost more than the sum. Slices
        # avoid both, but would make a derivative with respect to the weights quadratic.
        size, whole = self.view.chunk, (self.rows.fit_weight, self.view.listed, self.table)

        def of_slice(start: jax.Array) -> Any:
            first = jnp.minimum(start, len(self.rows.weight) - size)
            weight, listed, rows = jax.tree.map(
                lambda x: jax.lax.dynamic_slice_in_dim(x, first, size), whole
            )
            return of_chunk(
                jnp.where(listed & (first + jnp.arange(size) >= start), weight, 0), rows
            )

        return jax.lax.map(of_slice, jnp.arange(0, len(self.view.inside), size))

    def _chunks(self, *more: Array) -> Any:
        weight = jnp.where(self.view.listed, self._padded(self.rows.fit_weight), 0)
        return jax.tree.map(
            lambda x: x.reshape(-1, self.view.chunk, *x.shape[1:]), (weight, self.table, *more)
        )

    def _padded(self, values: Array) -> jax.Array:
        return jnp.pad(values, (0, len(self.view.inside) - len(values)))


def _by_domain(weight: jax.Array, values: Any, place: Array | None, count: int) -> Any:
    def add(value: jax.Array) -> jax.Array:
        if place is None:
            return jnp.tensordot(weight, value.astype(float), 1)[None]
        return segment_sum(along(weight, value) * value, place, count)

    return jax.tree.map(add, values)


def chunk_shape(rows: int) -> tuple[int, int]:
    """Chunks × rows."""
    chunks = 1 if rows <= 4 * _CHUNK else -(-rows // _CHUNK)
    return chunks, -(-rows // chunks)


def plan_view(
    table: Table,
    inside: Bools,
    reads: Sequence[str] = (),
    *,
    domain: Ints | None = None,
    count: int = 1,
    extra: Mapping[str, NDArray[Any]] | None = None,
    degree: int | None = None,
) -> View:
    """Plan sums over the rows `inside`, which must hold no gap in the columns that are read.

    Args:
        domain: Each row's domain among `count`.
        extra: More arrays with an entry for each row, such as a model matrix. A matrix that
            already repeats its first row up to whole chunks need not be copied.
        degree: 1 or 2 if every function to be summed is a polynomial of that degree in the
            columns. The donor values of a pool then need not be visited.
    """
    reads = list(dict.fromkeys(reads))
    chunks, chunk = chunk_shape(len(table))
    length, example, outside = chunks * chunk, np.argmax(inside), np.flatnonzero(~inside)

    def safe(values: NDArray[Any], dtype: type = np.float64) -> NDArray[Any]:
        if values.ndim > 1 and len(values) == length and not len(outside):
            return values
        result = padded(values[: len(table)], length, values[example], dtype)
        result[outside] = values[example]
        return result

    columns = {name: safe(table.column(name).raw) for name in reads}
    frozen = Row(
        {name: values for name, values in columns.items() if not table.moves(name)},
        {name: values for name, values in columns.items() if table.moves(name)},
        {name: safe(values, values.dtype.type) for name, values in (extra or {}).items()},
        None if domain is None or count == 1 else safe(domain, np.int32),
    )
    listed = inside
    for pool in table.pools:
        listed = listed & ~pool.recipients(reads)
    donated = _plan_pools(table, inside, frozen, degree, (Role.FILL, Role.CORRECT))
    return View(
        padded(inside, length), padded(listed, length), frozen, donated, degree, count, chunk
    )


def _plan_pools(
    table: Table, inside: Bools, frozen: Row, degree: int | None, roles: Iterable[Role]
) -> tuple[ImplicitRows, ...]:
    reads = [*frozen.columns, *frozen.settled]
    return tuple(
        plan_implicit_rows(table, place, recipients, frozen, reads, degree)
        for place, pool in enumerate(table.pools)
        if pool.role in roles and (recipients := pool.recipients(reads) & inside).any()
    )
