"""Weighted sums of a row function by domain: where steps and estimators meet the rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp

from ..runtime import Array, along, segment_sum
from ..solve import Solver, Start, with_gradient
from .implicit import ImplicitRows
from .row import Row, RowFunction
from .rows import Rows
from .table import Role

if TYPE_CHECKING:
    from .view import View

ParamsFunction: TypeAlias = Callable[[jax.Array, Row], jax.Array]


class Summed(NamedTuple):
    """A sum that was taken."""

    function: RowFunction
    totals: Any
    is_by_key: bool = False


Observer: TypeAlias = Callable[[Summed], Any]  # It sees each sum, and gives the totals to use.


@dataclasses.dataclass(frozen=True)
class Sums:
    """All that an estimator can ask of the rows. Each call is right for every kind of rows."""

    _view: View
    _rows: Rows
    _at_design: bool
    _observer: Observer | None

    @property
    def count(self) -> int:
        """The number of domains."""
        return self._view.count

    @property
    def keys(self) -> jax.Array:
        """Domains × keys: the key column's values in rising order. Some may have no weight."""
        assert self._view.keys is not None, "Plan the view with `key=`."
        return jnp.asarray(self._view.keys.values)

    def total(self, function: RowFunction) -> Any:
        """Σ weight · function(row) in each domain. The function may return any pytree."""
        return self._observed(Summed(function, self._add_up(lambda evaluate: evaluate(function))))

    def by_key(self, function: RowFunction) -> Any:
        """The same for each of `keys`, as domains × keys × …. `running` accumulates them."""
        shape = self.keys.shape

        def placed(row: Row) -> tuple[jax.Array, Any]:
            return row.domain * shape[1] + row.key, function(row)

        totals = self._by_segment(placed, shape[0] * shape[1])
        for donated, weight in self._pools():
            donation = self._rows.donations[donated.place]
            totals = donated.add_to(totals, placed, self._table, donation, weight)
        totals = jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), totals)
        return self._observed(Summed(function, totals, is_by_key=True))

    def columns(self) -> tuple[jax.Array, Row]:
        """Each row's weight, which is 0 outside the domains, and the whole columns."""
        assert self._view.is_whole, "Plan the view with `whole=True`."
        weight = jnp.where(self._view.inside, self._padded(self._rows.fit_weight), 0)
        return jax.tree.map(lambda x: x[: len(self._rows.weight)], (weight, self._table))

    def reported(self) -> jax.Array:
        """The parameters that the last step fitted."""
        assert self._view.is_whole, "Plan the view with `whole=True`."
        assert self._rows.reported is not None
        return jnp.ravel(self._rows.reported)

    def climb(self, function: ParamsFunction, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Σ weight · function(the domain's params, row), and its gradient."""

        def part(evaluate: Callable[[RowFunction], Any]) -> Any:
            return with_gradient(lambda p: evaluate(lambda row: function(p[row.domain], row)))(
                params
            )

        def score(row: Row) -> jax.Array:
            return jax.grad(function)(params[row.domain], row)

        value, gradient = self._add_up(part)
        return value, self._observed(Summed(score, gradient))

    def root(self, equation: ParamsFunction, start: Start, solver: Solver) -> jax.Array:
        """In each domain, the parameters that solve Σ weight · equation(params, row) = 0."""
        return solver.root(lambda p: self.total(lambda row: equation(p[row.domain], row)), start)

    def maximum(self, objective: ParamsFunction, start: Start, solver: Solver) -> jax.Array:
        """In each domain, the parameters that maximize Σ weight · objective(params, row)."""
        return solver.maximum(lambda params: self.climb(objective, params), start)

    def _observed(self, summed: Summed) -> Any:
        return self._observer(summed) if self._observer else summed.totals

    @property
    def _table(self) -> Row:
        frozen = jax.tree.map(jnp.asarray, self._view.frozen)
        moving = {
            handle: jnp.where(
                self._view.inside, self._padded(self._rows.values[name]), frozen.settled[handle]
            )
            for handle, name in self._view.moving
        }
        return frozen._replace(columns=frozen.columns | moving)

    def _pools(self) -> Iterable[tuple[ImplicitRows, jax.Array]]:
        """The pools that count, each with the weights of its kinds of recipient."""
        for donated in self._view.donated:
            if not (self._at_design and donated.role is Role.CORRECT):
                weight = self._rows.donations[donated.place].weight
                inside = self._view.inside[: len(weight)]
                yield donated, donated.kind_weights(jnp.where(inside, weight, 0))

    def _add_up(self, part: Callable[[Callable[[RowFunction], Any]], Any]) -> Any:
        """Add `part(evaluate)` over chunks and pools, where `evaluate` sums a function on one."""
        view = self._view

        def of_chunk(weight: jax.Array, rows: Row) -> Any:
            def evaluate(function: RowFunction) -> Any:
                values = jax.vmap(function, axis_size=len(weight))(rows)
                return _by_domain(weight, values, rows.place, view.count)

            return part(evaluate)

        def of_pool(donated: ImplicitRows, weight: jax.Array) -> Any:
            donation, table = self._rows.donations[donated.place], self._table
            place = None if table.place is None else table.place[donated.example]

            def evaluate(function: RowFunction) -> Any:
                means = donated.mean(function, table, donation, donation.fraction)
                return _by_domain(weight, means, place, view.count)

            return part(evaluate)

        if len(view.inside) == view.chunk:
            totals = of_chunk(jnp.where(view.listed, self._rows.fit_weight, 0), self._table)
        else:
            totals = jax.tree.map(lambda x: x.sum(axis=0), self._over_chunks(of_chunk))
        for pool in self._pools():
            totals = jax.tree.map(jnp.add, totals, of_pool(*pool))
        return totals

    def _by_segment(self, placed: RowFunction, count: int) -> Any:
        """The listed rows' totals, where `placed(row)` gives a row's segment and its values."""

        def add(totals: Any, weight: jax.Array, rows: Row) -> Any:
            ids, values = jax.vmap(placed, axis_size=len(weight))(rows)
            return jax.tree.map(lambda t, x: t.at[ids].add(along(weight, x) * x), totals, values)

        chunks = self._chunks()
        first = jax.tree.map(lambda x: x[0], chunks)
        shapes = jax.eval_shape(jax.vmap(placed, axis_size=len(first[0])), first[1])[1]
        zeros = jax.tree.map(lambda x: jnp.zeros((count, *x.shape[1:])), shapes)
        if len(chunks[0]) == 1:
            return add(zeros, *first)
        return jax.lax.scan(lambda totals, chunk: (add(totals, *chunk), None), zeros, chunks)[0]

    def _over_chunks(self, of_chunk: Callable[[jax.Array, Row], Any]) -> Any:
        if not self._rows.is_replicate:
            return jax.lax.map(lambda chunk: of_chunk(*chunk), self._chunks())
        # Padding and transposing all the replicates' weights would cost more than the sum. Slices
        # avoid both, but would make a derivative with respect to the weights quadratic.
        size, whole = self._view.chunk, (self._rows.fit_weight, self._view.listed, self._table)

        def of_slice(start: jax.Array) -> Any:
            first = jnp.minimum(start, len(self._rows.weight) - size)
            weight, listed, rows = jax.tree.map(
                lambda x: jax.lax.dynamic_slice_in_dim(x, first, size), whole
            )
            return of_chunk(
                jnp.where(listed & (first + jnp.arange(size) >= start), weight, 0), rows
            )

        return jax.lax.map(of_slice, jnp.arange(0, len(self._view.inside), size))

    def _chunks(self) -> Any:
        weight = jnp.where(self._view.listed, self._padded(self._rows.fit_weight), 0)
        return jax.tree.map(
            lambda x: x.reshape(-1, self._view.chunk, *x.shape[1:]), (weight, self._table)
        )

    def _padded(self, values: Array) -> jax.Array:
        return jnp.pad(values, (0, len(self._view.inside) - len(values)))


class RowSums(Sums):
    """For steps and tuned paths, which also go row by row."""

    @property
    def table(self) -> Row:
        """All rows at once. A recipient of a pool holds the values of one of its donors."""
        return self._table

    @property
    def rows(self) -> Rows:
        return self._rows

    def each(self, function: RowFunction) -> jax.Array:
        """`function(row)` for each row of the table, and 0 outside."""
        inside = self._view.inside
        values = jax.vmap(function, axis_size=len(inside))(self._table)
        return jnp.where(along(inside, values), values, 0)[: len(self._rows.weight)]

    def by_segment(self, function: RowFunction, segment: Array, count: int) -> Any:
        """The totals by any other partition of the rows."""
        assert not (self._view.donated or self._view.keys)
        view = dataclasses.replace(self._view, frozen=self._view.frozen._replace(key=segment))
        return view.bind(self._rows)._by_segment(lambda row: (row.key, function(row)), count)

    def occupied(self) -> jax.Array:
        """Which domains have any weight."""
        # Every row counts as listed, so that no pool is visited.
        view = dataclasses.replace(self._view, listed=self._view.inside, donated=())
        return view.bind(self._rows).total(lambda _: jnp.ones(())) != 0


def _by_domain(weight: jax.Array, values: Any, place: Array | None, count: int) -> Any:
    def add(value: jax.Array) -> jax.Array:
        if place is None:
            return jnp.tensordot(weight, value.astype(float), 1)[None]
        return segment_sum(along(weight, value) * value, place, count)

    return jax.tree.map(add, values)
