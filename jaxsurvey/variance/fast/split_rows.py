"""The tuned paths for any estimator after steps: its kernel takes the steps' rows as arrays."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ...design import Floats, Ints
from ...rows import Chain, Rows
from ...runtime import Array, batch_size, gathered, kernel, resident, run_shared
from ...solve import Mode
from ..linearize import differentiate
from ..program import Program, Run
from ..replication import run_replicates
from ..split import Split


class _FromRows(eqx.Module):
    """An estimator, with the stored tangents or replicates of the rows that it starts from."""

    program: Program
    rows: Rows
    stored: list[Array | None]

    def value(self, arrays: list[Array | None]) -> jax.Array:
        return self.program.value_from(self.rows.with_summed(arrays), Mode.TANGENT).ravel()

    def run(self, replicate: Array, mode: Mode) -> Run:
        return self.program.run_from(self.rows.with_summed(self.one(replicate)), mode)

    def one(self, place: Array) -> list[Array | None]:
        return jax.tree.map(lambda arrays: jnp.asarray(arrays)[place], self.stored)

    @property
    def moving(self) -> list[Array | None]:
        pairs = zip(self.rows.summed, self.stored, strict=True)
        return [None if stored is None else array for array, stored in pairs]


def stored_replicates(chain: Chain, program: Program, source: int) -> Run:
    split, replicates = Split.of(chain, source), chain.samples[source].replicates
    assert replicates is not None
    rest = split.rest(program)
    function = _FromRows(rest, split.rows, list(split.replicates()))
    size = batch_size((rest, split.rows), replicates.scheme.count)
    return run_replicates(chain, source, function, np.asarray, size)


def stored_tangents(chain: Chain, program: Program, terms: int, source: int, cell: Ints) -> Floats:
    """By forward or reverse mode, as the cells or the estimates are fewer."""
    split = Split.of(chain, source)
    rest, cells, outputs = split.rest(program), int(cell.max()) + 1, program.view.count * terms
    function, forward = _FromRows(rest, split.rows, list(split.tangents())), cells < outputs
    passes = cells if forward else outputs
    size = batch_size((rest, split.rows), passes)
    static = (cells, forward)
    z = run_shared(_passes, function, np.asarray, static, np.arange(passes), size, "Linearizing")
    return z if forward else z.T


def pulled_rows(chain: Chain, program: Program, terms: int, source: int, cell: Ints) -> Floats:
    """Reverse mode through the estimator, and on through the steps' own kernel."""
    cells, outputs = int(cell.max()) + 1, program.view.count * terms
    if cells < outputs:  # Forward mode is shorter, and leaves nothing to share.
        return differentiate(chain, program, terms, source, cell)
    split = Split.of(chain, source)
    rest = split.rest(program)
    size = min(split.batch(outputs), batch_size((rest, split.rows), 2**30))
    function = resident(_FromRows(rest, split.rows, []), outputs / size)
    pull_back = split.pulled_back(cell, cells)

    def run(chosen: Ints) -> Any:
        return pull_back(_slopes(function, chosen))

    return gathered(run, np.arange(outputs), size, "Linearizing").T


def _slopes_in(function: _FromRows, arrays: list[Any], chosen: Array) -> list[Any]:
    value, pull_back = jax.vjp(function.value, arrays)
    return jax.vmap(lambda j: pull_back(jax.nn.one_hot(j, len(value)))[0])(chosen)


@kernel()
def _slopes(function: _FromRows, chosen: Array) -> list[jax.Array]:
    return _slopes_in(function, function.rows.summed, chosen)


@kernel(2, 3)
def _passes(function: _FromRows, chosen: Array, cells: int, forward: bool) -> jax.Array:
    moving = function.moving
    if forward:
        return jax.vmap(lambda j: jax.jvp(function.value, (moving,), (function.one(j),))[1])(chosen)
    parts = jax.tree.map(
        lambda slopes, tangents: slopes.reshape(len(chosen), -1) @ tangents.reshape(cells, -1).T,
        _slopes_in(function, moving, chosen),
        function.stored,
    )
    return sum(jax.tree.leaves(parts), jnp.zeros((len(chosen), cells)))
