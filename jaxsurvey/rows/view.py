"""The plan of a sum: the rows, columns and domains that it reads."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool
from numpy.typing import NDArray

from ..design import Bools, Ints
from ..runtime import Array, mapped_on_cores, padded
from .degree import NotPolynomialError, degree_in
from .implicit import ImplicitRows, plan_implicit_rows
from .keys import Keys, plan_keys
from .row import Handle, Row
from .rows import Rows
from .sums import Observer, RowSums, Summed, Sums
from .table import Role, Table

_CHUNK = 2**13  # rows; their intermediate values then stay in the processor's cache
_MANY_CHUNKS = 2**5  # Fewer are copied before a thread has started.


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


def chunk_shape(rows: int) -> tuple[int, int]:
    """Chunks × rows."""
    if rows <= 4 * _CHUNK:
        return 1, rows
    chunks = -(-rows // _CHUNK)
    return chunks, 16 * -(-rows // (16 * chunks))  # Each then starts where JAX need not copy it.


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
    given = [table.column(name).raw for name in names.values()]
    copies = mapped_on_cores(safe, given) if chunks > _MANY_CHUNKS else map(safe, given)
    columns = dict(zip(names, copies, strict=True))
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
