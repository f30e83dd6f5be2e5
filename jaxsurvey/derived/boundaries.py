"""The part of a fit in the classes of the values that it imputed.

An indicator 1{d > 0} has no derivative in d. As in `cdf`, a move of d counts through a kernel:
the share K(d⁰)(d − d⁰) of a row crosses the boundary. Here it does so as weight. The row gets two
hidden rows, one on each side, which weigh plus and minus that share. They weigh nothing at the
design weights, and every class stays put, so the column can serve in `by`, a table or a model.

Reference: Chen, Rao and Sitter (2000), Statistica Sinica 10, 1153-1169, Theorem 3.
"""

from __future__ import annotations

from typing import final

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from .._limits import require_within
from ..design import Floats
from ..rows import AbstractStep, Chain, Change, Description, Rows, Table, children
from ..runtime import Array, index, take
from ..solve import Solver
from .motion import Formula, Term
from .rule import AbstractRule, Inputs
from .store import terms_of

_REACH = 6  # bandwidths; the kernel has fallen to 1.5e-8 of its height there


@final
class _Cross(AbstractStep):
    differences: tuple[Formula, ...]
    parent: Int[Array, " rows"]
    source: Int[Array, " rows"]  # of a hidden row, among boundaries × old rows
    slope: Float[Array, " rows"]  # ±K(d⁰) in a hidden row, and 0 in the others

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        moved = jnp.concatenate([formula(rows.values) for formula in self.differences])
        moved = take(moved, self.source)
        crossing = self.slope * (moved - solver.frozen(moved))
        return rows.split(self.parent, jnp.where(self.slope == 0, 1.0, crossing))


def with_crossings(chain: Chain, rule: AbstractRule) -> tuple[Chain, Inputs]:
    """The chain with those hidden rows, and its rows with their side of each boundary."""
    table = chain.table
    inputs = Inputs(table.column, table.active)
    boundaries = rule.boundaries(terms_of(table), inputs)
    moving = [place for place, term in enumerate(boundaries) if term.formula is not None]
    density = np.array([_density(table, boundaries[place]) for place in moving])
    if not density.any():
        return chain, inputs
    row, which = (np.repeat(x, 2) for x in np.nonzero(density.T))
    advice = "Impute in smaller `cells`, or with few rows for each recipient (`FHDI`, or `keep=`)."
    require_within("rows", len(table) + len(row), advice)
    parent, order = children(table, 1 + np.bincount(row, minlength=len(table)))
    hidden, side = np.flatnonzero(order), np.tile([-1, 1], len(row) // 2)
    source, slope = np.full(len(parent), -1), np.zeros(len(parent))
    source[hidden], slope[hidden] = which * len(table) + row, side * density[which, row]
    sides = np.zeros((len(boundaries), len(parent)), dtype=np.int8)
    sides[np.array(moving)[which], hidden] = side
    formulas = tuple(term.formula for term in boundaries if term.formula is not None)
    step = _Cross(formulas, index(parent, len(table)), index(source, density.size), slope)
    chain = chain.then(step, Description(), Change(parent, hidden=order > 0))
    return chain, Inputs(chain.table.column, chain.table.active, tuple(sides))


def _density(table: Table, difference: Term) -> Floats:
    """The normal kernel, with the bandwidth sd · n^(−1/5), in the rows that move."""
    rows = table.active & np.isfinite(difference.settled)
    values, weight = difference.settled[rows], table.weight[rows]
    variance = np.average((values - np.average(values, weights=weight)) ** 2, weights=weight)
    width = np.sqrt(max(variance, 0)) * table.count_units(rows & table.visible) ** -0.2 or 1.0
    distance = np.where(difference.moves, difference.settled / width, np.inf)  # type: ignore[arg-type]
    near = (abs(distance) < _REACH) & (table.weight != 0)  # A share of no weight is second order.
    return near * np.exp(-(np.where(near, distance, 0) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
