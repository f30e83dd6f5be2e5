"""A user's function, traced once on the host so that kernels can take it as an argument."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from .._errors import SurveyError, warn
from ..design import Floats
from ..rows import Handle, Table
from ..runtime import Array

Tree = TypeVar("Tree")

_TRACER_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@dataclasses.dataclass(frozen=True)
class _Code:
    """Compared by what it computes, so a new lambda does not compile again and a changed
    global variable does."""

    key: tuple[Any, ...]
    jaxpr: Any = dataclasses.field(compare=False)


class Traced(eqx.Module):
    """Call it with the columns that it reads, and its other arguments."""

    constants: list[Array]
    code: _Code = eqx.field(static=True)
    reads: tuple[Handle, ...] = eqx.field(static=True)
    coded: tuple[bool, ...] = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    terms: tuple[str, ...] = eqx.field(static=True)  # a name for each number that it returns

    @property
    def is_multiple(self) -> bool:
        """Whether its last act is to multiply an array by a number, as in `residual * x`."""
        jaxpr = self.code.jaxpr
        if not jaxpr.eqns or jaxpr.eqns[-1].outvars != jaxpr.outvars:
            return False
        ranks = sorted(part.aval.ndim for part in jaxpr.eqns[-1].invars)
        return jaxpr.eqns[-1].primitive.name == "mul" and ranks[0] == 0 < ranks[1]

    def __call__(self, columns: Mapping[Handle, Array], *arguments: Array) -> jax.Array:
        return self._run(self.code.jaxpr, columns, arguments)[0]

    def factors(self, columns: Mapping[Handle, Array], *arguments: Array) -> list[jax.Array]:
        """The number and the array, if it `is_multiple`."""
        jaxpr = self.code.jaxpr
        parts = jaxpr.replace(eqns=jaxpr.eqns[:-1], outvars=jaxpr.eqns[-1].invars)
        return sorted(self._run(parts, columns, arguments), key=jnp.ndim)

    def _run(self, jaxpr: Any, columns: Mapping[Handle, Array], arguments: Any) -> list[jax.Array]:
        values = [
            columns[name].astype(int if coded else float)
            for name, coded in zip(self.reads, self.coded, strict=True)
        ]
        return jax.core.eval_jaxpr(jaxpr, self.constants, *values, *arguments)


def by_handles(tree: Tree, names: Mapping[Handle, str]) -> Tree:
    """A pytree in which each traced function finds its columns under these handles."""
    handles = {name: handle for handle, name in names.items()}

    def rebound(node: Any) -> Any:
        if not isinstance(node, Traced):
            return node
        return dataclasses.replace(node, reads=tuple(handles.get(x, x) for x in node.reads))

    return jax.tree.map(rebound, tree, is_leaf=lambda node: isinstance(node, Traced))


class _Columns(Mapping[str, Any]):
    """The `row` or `columns` that a user's function gets."""

    def __init__(self, table: Table, look_up: Callable[[str], Any]) -> None:
        self._table, self._look_up = table, look_up

    def __getitem__(self, name: str) -> Any:
        self._table.column(str(name))  # An unknown name gets its suggestion here.
        return self._look_up(str(name))

    def __contains__(self, name: object) -> bool:
        return str(name) in self._table

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.names)

    def __len__(self) -> int:
        return len(self._table.names)


def trace(
    function: Callable[..., Any],
    name: str,
    table: Table,
    *shapes: tuple[int, ...],
    column_shape: tuple[int, ...] = (),
) -> Traced:
    """Trace `function(columns, *arguments)`, and find the columns that it looks up.

    Args:
        name: The user's name for the function, for messages.
        shapes: Of its other arguments.
    """
    coded: dict[str, bool] = {}
    terms: list[str] = []

    def blank(column: str) -> jax.Array:
        coded[column] = not table.column(column).is_numeric
        return jnp.zeros(column_shape, dtype=int if coded[column] else float)

    def given(values: list[jax.Array], *arguments: jax.Array) -> jax.Array:
        columns = _Columns(table, dict(zip(coded, values, strict=True)).__getitem__)
        result = function(columns, *arguments)
        terms.extend(leaf_names(result, name))
        return as_array(result, name)

    arguments = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
    with explained(name):
        jax.eval_shape(
            lambda *args: as_array(function(_Columns(table, blank), *args), name), *arguments
        )
        values = [jax.ShapeDtypeStruct(column_shape, int if c else float) for c in coded.values()]
        closed, result = jax.make_jaxpr(given, return_shape=True)(values, *arguments)
    _warn_of_unused_labels(name, coded, closed.jaxpr, table)
    key: tuple[str, ...] = (str(closed.jaxpr), _inner_constants(closed.jaxpr))
    if "custom_" in key[0]:
        key += (_own_derivatives(closed),)
    code = _Code(key, closed.jaxpr)
    constants: list[Array] = [np.array(constant) for constant in closed.consts]
    return Traced(constants, code, tuple(coded), tuple(coded.values()), result.shape, tuple(terms))


def _warn_of_unused_labels(name: str, coded: dict[str, bool], jaxpr: Any, table: Table) -> None:
    """`row["sex"] == "f"` is False at once, since the function sees a number."""
    used = {id(x) for x in (*jaxpr.outvars, *(x for each in jaxpr.eqns for x in each.invars))}
    for (column, is_coded), value in zip(coded.items(), jaxpr.invars, strict=False):
        if is_coded and id(value) not in used and len(coded) < len(table.names):
            warn(
                f"`{name}` looks up {column!r}, but its result does not depend on it. A label is "
                "its position among the sorted levels there, and never equals text. Make a column "
                f"such as assign(is_first=\"{column} == '…'\") first."
            )


def as_array(result: Any, name: str) -> jax.Array:
    """What a user's function returned, as one float array. A pytree's leaves are joined."""
    leaves = jax.tree.leaves(result)
    if not leaves or not all(
        isinstance(x, jax.Array | np.ndarray | np.number | int | float) for x in leaves
    ):
        raise SurveyError(
            f"`{name}` must return a number or an array of numbers, not {type(result).__name__}. "
            "Check its `return`."
        )
    if len(leaves) == 1:
        return jnp.asarray(leaves[0], dtype=float)
    return jnp.concatenate([jnp.ravel(jnp.asarray(leaf, dtype=float)) for leaf in leaves])


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn what a user's function raises into a `SurveyError`, with the original as its cause."""
    try:
        yield
    except SurveyError:
        raise
    except Exception as error:
        if isinstance(error, jax.errors.TracerBoolConversionError):
            cause = "uses a Python `if`, `and`, `or` or `max` on a JAX value. Use `jnp.where`"
        elif isinstance(error, jax.errors.NonConcreteBooleanIndexError):
            cause = "selects values with a mask, which changes their number. Use `jnp.where`"
        elif isinstance(error, _TRACER_ERRORS) or isinstance(error.__cause__, _TRACER_ERRORS):
            cause = (
                "passes a JAX value to NumPy, `math` or Python's own functions, which cannot be "
                "differentiated. Use `jax.numpy` for functions and arrays alike"
            )
        else:
            cause = f"raised {type(error).__name__}: {str(error).rstrip('.')}. Correct it"
        raise SurveyError(f"`{name}` {cause}.") from error


def _own_derivatives(closed: Any) -> str:
    """A digest of the first two derivatives, since the text of a jaxpr leaves custom rules out."""
    zeros = [np.zeros(aval.shape, aval.dtype) for aval in closed.in_avals]

    def total(shift: jax.Array) -> jax.Array:
        inputs = [x + shift if x.dtype.kind == "f" else x for x in zeros]
        return core.jaxpr_as_fun(closed)(*inputs)[0].sum()

    try:
        bend = jax.make_jaxpr(jax.grad(jax.grad(total)))(0.0)
    except Exception:  # The estimate may need no such derivative, and then says so itself.
        return uuid.uuid4().hex
    return hashlib.sha256((str(bend) + _inner_constants(bend)).encode()).hexdigest()


def _inner_constants(jaxpr: Any) -> str:
    """A digest of the numbers that the text of a jaxpr leaves out or rounds."""
    digest = hashlib.sha256()

    def visit(item: Any) -> None:
        if isinstance(item, core.ClosedJaxpr | core.Jaxpr):  # One class, from JAX 0.12.
            for constant in getattr(item, "consts", ()):
                digest.update(np.asarray(constant).tobytes())
            jaxpr = getattr(item, "jaxpr", item)
            for equation in jaxpr.eqns:
                visit([*equation.invars, *equation.params.values()])
            visit(jaxpr.outvars)
        elif isinstance(item, core.Literal):
            digest.update(np.asarray(item.val).tobytes())
        elif isinstance(item, tuple | list):
            for part in item:
                visit(part)

    visit(jaxpr)
    return digest.hexdigest()


@dataclasses.dataclass(frozen=True)
class Parameters:
    """A user's pytree of parameters, as a flat vector with a name for each entry."""

    start: Floats
    names: list[str]
    tree: Any  # the start, as the user laid it out

    @staticmethod
    def of(init: Any) -> Parameters:
        try:
            tree = jax.tree.map(lambda leaf: np.array(leaf, dtype=np.float64), init)
            start = np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(tree))])
        except (TypeError, ValueError) as error:
            raise SurveyError(f"`init` must be a pytree of numbers, not {init!r:.60}.") from error
        if not start.size or not np.isfinite(start).all():
            raise SurveyError(
                f"`init` must hold a finite start for each parameter, not {init!r:.60}."
            )
        return Parameters(start, leaf_names(tree, "theta"), tree)

    def unravel(self, flat: jax.Array) -> Any:
        leaves = jax.tree.leaves(self.tree)
        parts = jnp.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1].tolist())
        pending = iter(parts)
        return jax.tree.map(lambda leaf: next(pending).reshape(leaf.shape), self.tree)

    @property
    def keys(self) -> list[str]:
        """For each entry, the name of the array that it belongs to."""
        return [re.sub(r"\[[\d,]+\]$", "", name) for name in self.names]

    def trace_scalar(self, function: Callable[[Any, Any], Any], name: str, table: Table) -> Traced:
        traced = self.trace(function, name, table)
        if np.prod(traced.shape) != 1:
            raise SurveyError(
                f"`{name}` must return one number for a row, not an array of shape "
                f"{traced.shape}. It gets one row at a time."
            )
        return traced

    def trace(self, function: Callable[[Any, Any], Any], name: str, table: Table) -> Traced:
        """Trace `function(params, row)`. Call the result with the columns and the flat vector."""
        return trace(
            lambda row, flat: function(self.unravel(flat), row), name, table, self.start.shape
        )


def leaf_names(tree: Any, default: str) -> list[str]:
    """A name for each number in a pytree, in leaf order.

    >>> leaf_names({"b": np.zeros(2), "a": 1.0}, "theta"), leaf_names(np.zeros(2), "theta")
    (['a', 'b[0]', 'b[1]'], ['theta[0]', 'theta[1]'])
    """
    names = []
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = ""
        for key in path:
            if isinstance(key, jax.tree_util.SequenceKey):
                name = f"{name or default}[{key.idx}]"
            else:
                name += "." * bool(name) + jax.tree_util.keystr((key,), simple=True)
        for place in np.ndindex(np.shape(leaf)):
            names.append((name or default) + (f"[{','.join(map(str, place))}]" if place else ""))
    return names
