"""Weighted sums of a row function by domain: where steps and estimators meet the rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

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
from .degree import NotPolynomialError, degree_in
from .implicit import ImplicitRows, plan_implicit_rows
from .keys import Keys, plan_keys
from .row import Handle, Row, RowFunction
from .rows import Rows
from .table import Role, Table

_CHUNK = 2**13  # rows; their intermediate values then stay in the processor's cache

ParamsFunction: TypeAlias = Callable[[jax.Array, Row], jax.Array]


class Summed(NamedTuple):
    """A sum that was taken."""

    function: RowFunction
    totals: Any
    is_by_key: bool = False


Observer: TypeAlias = Callable[[Summed], Any]  # It sees each sum, and gives the totals to use.


@dataclasses.dataclass(frozen=True)
class _Reads:
    """The name behind each handle. No kernel looks at it, so none is keyed on it."""

    names: Mapping[Handle, str] = dataclasses.field(compare=False)


class View(eqx.Module):
    """The columns and domains of a sum. Rows outside repeat a row inside, and weigh nothing."""

    inside: Bool[Array, " padded"]
    listed: Bool[Array, " padded"]  # inside, and with every column that is read in the table
    frozen: Row  # an array for each column, at the design weights
    donated: tuple[ImplicitRows, ...]
    keys: Keys | None
    reads: _Reads = eqx.field(static=True)
    moving: tuple[tuple[Handle, str], ...] = eqx.field(static=True)  # names in `Rows.values`
    degree: int | None = eqx.field(static=True)
    is_whole: bool = eqx.field(static=True)  # It is read as whole columns, and not through sums.
    count: int = eqx.field(static=True)
    chunk: int = eqx.field(static=True)

    @property
    def is_summed(self) -> bool:
        """Whether it is read through totals by domain alone."""
        return self.keys is None and not self.is_whole

    @property
    def is_fixed(self) -> bool:
        """Whether, besides, each row is summed as it stands, so that its weight alone can move."""
        return self.is_summed and not (self.donated or self.moving)

    def without(self, domains: Bools) -> View:
        """Set domains aside, so that their NaNs cannot reach the others' derivatives."""
        place = np.asarray(self.frozen.place)
        inside = np.asarray(self.inside) & ~domains[place]
        return dataclasses.replace(self, inside=inside, listed=inside & np.asarray(self.listed))

    def with_pools(
        self, table: Table, degree: int | None, roles: Iterable[Role] = (Role.FILL, Role.CORRECT)
    ) -> View:
        """The same view of the pools in `roles`, for row functions of this degree."""
        inside, names = np.asarray(self.inside)[: len(table)], self.reads.names
        donated = tuple(
            plan_implicit_rows(table, place, recipients, self.frozen, names, degree, self.keys)
            for place, pool in enumerate(table.pools)
            if pool.role in roles and (recipients := pool.recipients(names.values()) & inside).any()
        )
        return dataclasses.replace(self, donated=donated, degree=degree)

    def for_squares(self, table: Table, roles: Iterable[Role]) -> View:
        """The same, for the squares of its row functions."""
        return self.with_pools(table, 2 if self.degree == 1 else None, roles)

    def one_row(self) -> Row:
        """The shapes that a row function sees."""
        row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), self.frozen)
        return row._replace(columns=row.columns | row.settled)

    def checked(self, summed: Summed) -> Any:
        """An observer, which refuses a function that the donors' moments cannot sum."""
        columns = {x for rows in self.donated if rows.degree for x in rows.handles}
        if columns and (
            summed.is_by_key
            or degree_in(summed.function, self.one_row(), columns) > (self.degree or 0)
        ):
            raise NotPolynomialError
        return summed.totals

    def sums(
        self, rows: Rows, *, at_design: bool = False, observer: Observer | None = None
    ) -> Sums:
        """What an estimator gets. `at_design` lets the correction rows be skipped."""
        return Sums(self, rows, at_design, observer)

    def bind(self, rows: Rows) -> RowSums:
        """What a step gets."""
        return RowSums(self, rows, False, None)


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


def chunk_shape(rows: int) -> tuple[int, int]:
    """Chunks × rows."""
    chunks = 1 if rows <= 4 * _CHUNK else -(-rows // _CHUNK)
    return chunks, -(-rows // chunks)


def plan_view(
    table: Table,
    inside: Bools,
    reads: Sequence[str] | Mapping[Handle, str] = (),
    *,
    domain: Ints | None = None,
    count: int = 1,
    extra: Mapping[str, NDArray[Any]] | None = None,
    degree: int | None = None,
    key: Handle | None = None,
    whole: bool = False,
) -> View:
    """Plan sums over the rows `inside`, which must hold no gap in the columns that are read.

    Args:
        reads: The columns' names, or the name for each handle.
        domain: Each row's domain among `count`.
        extra: More arrays with an entry for each row, such as a model matrix. A matrix that
            already repeats its first row up to whole chunks need not be copied.
        degree: 1 or 2 if every function to be summed is a polynomial of that degree in the
            columns. A pool is then summed by its donors' moments, and not pair by pair.
        key: The column that `Sums.by_key` goes by.
        whole: Whether `Sums.columns` is wanted. No pool may donate a column that is read.
    """
    names = dict(reads) if isinstance(reads, Mapping) else {name: name for name in reads}
    chunks, chunk = chunk_shape(len(table))
    length, example, outside = chunks * chunk, np.argmax(inside), np.flatnonzero(~inside)

    def safe(values: NDArray[Any], dtype: type = np.float64) -> NDArray[Any]:
        if values.ndim > 1 and len(values) == length and not len(outside):
            return values
        result = padded(values[: len(table)], length, values[example], dtype)
        result[outside] = values[example]
        return result

    keys = own_key = None
    if key is not None:
        assert domain is not None
        keys, own_key = plan_keys(table, names[key], key, inside, domain, count)
    columns = {handle: safe(table.column(name).raw) for handle, name in names.items()}
    moving = {handle: name for handle, name in names.items() if table.moves(name)}
    frozen = Row(
        {handle: values for handle, values in columns.items() if handle not in moving},
        {handle: columns[handle] for handle in moving},
        {name: safe(values, values.dtype.type) for name, values in (extra or {}).items()},
        None if domain is None or count == 1 else safe(domain, np.int32),
        None if own_key is None else safe(own_key, np.int32),
    )
    listed = inside
    for pool in table.pools:
        listed = listed & ~pool.recipients(names.values())
    masks = padded(inside, length), padded(listed, length)
    view = View(
        *masks, frozen, (), keys, _Reads(names), tuple(moving.items()), None, whole, count, chunk
    )
    view = view.with_pools(table, degree) if table.pools else view
    assert not (whole and view.donated), "Select the domains with `whole=True`."
    return view
