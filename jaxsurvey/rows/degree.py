"""The degree of a row function as a polynomial in some columns, read from its trace."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .row import Handle, Row, RowFunction

# An operation that is not listed counts as no polynomial, which costs time and is never wrong.
_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "copy", "broadcast_in_dim", "reshape"),
    *("squeeze", "transpose", "slice", "pad", "split", "concatenate", "stack", "unstack"),
}


class NotPolynomialError(Exception):
    """A sum was planned on the donors' moments, but its function needs more of the donors."""


def degree_in(function: RowFunction, row: Row, columns: Collection[Handle]) -> float:
    """`row` holds shapes. The degree is infinite where it cannot be shown to be finite."""
    marked = jax.tree.map(lambda _: 0, row)
    marked = marked._replace(
        columns={handle: int(handle in columns) for handle in row.columns},
        settled={handle: int(handle in columns) for handle in row.settled},
    )
    return max(_degrees(jax.make_jaxpr(function)(row), jax.tree.leaves(marked)), default=0)


def _degrees(program: Any, inputs: Sequence[float]) -> list[float]:
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(map(id, jaxpr.invars), inputs, strict=True))
    for equation in jaxpr.eqns:
        given = [known.get(id(part), 0) for part in equation.invars]
        if any(given):
            if equation.primitive.name == "jit":
                found = _degrees(equation.params["jaxpr"], given)
            else:
                found = [_degree(equation, given)] * len(equation.outvars)
            known.update(zip(map(id, equation.outvars), found, strict=True))
    return [known.get(id(part), 0) for part in jaxpr.outvars]


def _degree(equation: Any, given: list[float]) -> float:
    name, params = equation.primitive.name, equation.params
    if name in _LINEAR:
        return max(given)
    if name in ("mul", "dot_general"):
        return sum(given)
    if name == "square":
        return 2 * given[0]
    if name == "integer_pow" and params["y"] >= 0:
        return params["y"] * given[0] if params["y"] else 0
    if name == "select_n" and not given[0]:
        return max(given)
    if name in ("div", "gather", "dynamic_slice") and not any(given[1:]):
        return given[0]
    if name == "convert_element_type" and jnp.issubdtype(params["new_dtype"], jnp.floating):
        return given[0]
    return math.inf
