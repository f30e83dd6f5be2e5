"""The likelihood of what was reported, by importance sampling over blocks of draws.

    l(θ) = Σᵢ wᵢ log Σⱼ f(yᵢⱼ; θ)/hᵢⱼ,      w*ᵢⱼ ∝ f(yᵢⱼ; θ)/hᵢⱼ

With a value u that a group shares, and W the mean weight of its units,

    l(θ) = Σ W log Σₛ g(uₛ)/hₛ · Πᵢ f(yᵢ | uₛ)^(wᵢ/W).

Each of a group's n units carries the n-th root of g/h, which leaves a sum over units alone.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...rows import Row, Rows
from ...runtime import Array, divide, over_chunks, segment_sum, take
from .conditional import AbstractConditional
from .equations import NEVER, pfi_fractions, pfi_score

Params: TypeAlias = Sequence[Array]  # for each conditional, cells × width


class Units(NamedTuple):
    """What is the same in all draws of a unit."""

    row: Int[Array, "chunks units"]  # padding repeats a real row
    is_real: Bool[Array, "chunks units"]
    columns: dict[str, Array]
    matrices: dict[str, Array]
    cells: dict[str, Array]  # for the models that have several
    problem: Int[Array, "chunks units"] | None
    group: Int[Array, "chunks units"] | None
    weight: Float[Array, "chunks units"] | None = None  # set inside a kernel


class Varying(NamedTuple):
    """Chunks × units × draws arrays."""

    values: dict[str, Array]  # on the models' scales
    matrices: dict[str, Array]  # for the formulas that a kernel cannot evaluate
    log_proposal: Array


class Block(NamedTuple):
    units: Units
    draws: Varying


class Shares(NamedTuple):
    loglik: jax.Array
    units: list[jax.Array]  # w*, for each block
    groups: jax.Array | None  # groups × shared values


class Likelihood(eqx.Module):
    """Where all fitted models have the same cells, each cell is a problem of its own."""

    conditionals: tuple[AbstractConditional, ...]
    blocks: tuple[Block, ...]
    group_size: Float[Array, " groups"] | None
    is_shared: tuple[bool, ...] = eqx.field(static=True)
    shared: int = eqx.field(static=True)  # the number of values of a group
    moving: tuple[str, ...] = eqx.field(static=True)
    problems: int = eqx.field(static=True)

    def unravel(self, flat: Array) -> list[Array]:
        """The parameters of as many conditionals as `flat` holds."""
        found, used = [], 0
        for origin in (each.space.origin for each in self.conditionals):
            if used < len(flat):
                found.append(flat[used : used + origin.size].reshape(origin.shape))
            used += origin.size
        return found

    def moved(self, params: Params, change: Array) -> list[Array]:
        """`params`, moved by a flat vector of every conditional's free coordinates."""
        spaces = [each.space for each in self.conditionals]
        parts = jnp.split(change, np.cumsum([np.prod(space.shape) for space in spaces])[:-1])
        return [
            p + space.params(part.reshape(space.shape)) - space.origin
            for p, space, part in zip(params, spaces, parts, strict=True)
        ]

    @property
    def n_free(self) -> int:
        return sum(int(np.prod(each.space.shape)) for each in self.conditionals)

    def bind(self, rows: Rows) -> Likelihood:
        """With the weights, and the columns that move with them."""

        def bound(units: Units) -> Units:
            moving = {name: take(rows.values[name], units.row) for name in self.moving}
            weight = jnp.where(units.is_real, take(rows.fit_weight, units.row), 0)
            return units._replace(columns=units.columns | moving, weight=weight)

        blocks = tuple(Block(bound(units), draws) for units, draws in self.blocks)
        return dataclasses.replace(self, blocks=blocks)

    def log_ratios(self, params: Params, chunk: Block) -> jax.Array:
        """log f/h for the units × draws of one chunk."""
        return _log_ratios(self.conditionals, self.is_shared, self.group_size, list(params), chunk)

    def terms(self, params: Params) -> tuple[jax.Array, jax.Array]:
        """The weight and the log-likelihood of each unit, or of each group."""
        if self.group_size is not None:
            return self._groups(params)[:2]
        found = self._sweep(lambda x: (x.units.weight, self._within(params, x)[1]), self.blocks)
        weight, logs = (jnp.concatenate([x.ravel() for x in y]) for y in zip(*found, strict=True))
        return weight, logs

    def shares(self, params: Params) -> Shares:
        weight, logs, groups = (0, 0, None) if self.group_size is None else self._groups(params)

        def of_chunk(chunk: Block) -> tuple[jax.Array, jax.Array]:
            assert chunk.units.weight is not None
            within, marginal = self._within(params, chunk)
            return (marginal[:, 0] * chunk.units.weight).sum(), _joined(within, groups, chunk)

        found = self._sweep(of_chunk, self.blocks)
        loglik = sum(x.sum() for x, _ in found) if groups is None else jnp.dot(weight, logs)
        return Shares(jnp.asarray(loglik), [shares for _, shares in found], groups)

    def climb(
        self, params: Params, *, only: Sequence[int] | None = None
    ) -> tuple[jax.Array, list[Array]]:
        """l for each problem, and its gradient, which may be summed over `only` some blocks."""
        weight, logs, groups = (0, 0, None) if self.group_size is None else self._groups(params)

        def of_chunk(chunk: Block) -> tuple[jax.Array, list[Array]]:
            assert chunk.units.weight is not None
            within, marginal = self._within(params, chunk)
            weights = chunk.units.weight[:, None] * _joined(within, groups, chunk)
            score = pfi_score(list(params), chunk, self.log_ratios, weights)
            return self._by_problem(marginal[:, 0], chunk.units), score

        blocks = self.blocks if only is None else [self.blocks[place] for place in only]
        value, gradient = jax.tree.map(
            lambda *parts: sum(x.sum(axis=0) for x in parts), *self._sweep(of_chunk, blocks)
        )
        return value if groups is None else jnp.dot(weight, logs)[None], gradient

    def expected(self, params: Params, held: Params) -> jax.Array:
        """EM's objective for each problem: Σ w w* log f, with w* at the parameters `held`."""
        groups = None if self.group_size is None else self._groups(held)[2]

        def of_chunk(chunk: Block) -> jax.Array:
            shares = _joined(self._within(held, chunk)[0], groups, chunk)
            logs = jnp.where(shares > 0, self.log_ratios(params, chunk), 0)
            return self._by_problem((shares * logs).sum(axis=1), chunk.units)

        return jnp.concatenate(self._sweep(of_chunk, self.blocks)).sum(axis=0)

    def _by_problem(self, values: jax.Array, units: Units) -> jax.Array:
        assert units.weight is not None
        if units.problem is None:
            return (values * units.weight).sum(keepdims=True)
        return segment_sum(values * units.weight, units.problem, self.problems)

    def _within(self, params: Params, chunk: Block) -> tuple[jax.Array, jax.Array]:
        """For each unit and shared value, the fractions of its draws and the log of their sum."""
        logs = self.log_ratios(params, chunk)
        return pfi_fractions(logs.reshape(len(logs), self.shared, -1))

    def _groups(self, params: Params) -> tuple[Any, Any, Any]:
        """Each group's mean weight, its log-likelihood, and the shares of its values."""
        assert self.group_size is not None
        count = len(self.group_size)
        total, weight = jnp.zeros((count, self.shared)), jnp.zeros(count)
        found = self._sweep(lambda chunk: self._within(params, chunk)[1], self.blocks)
        for (units, _), marginal in zip(self.blocks, found, strict=True):
            assert units.weight is not None
            total = total.at[units.group].add(
                units.weight[..., None] * jnp.maximum(marginal, NEVER)
            )
            weight = weight.at[units.group].add(units.weight)
        weight = weight / self.group_size
        shares, logs = pfi_fractions(divide(total, weight[:, None]))
        return weight, logs, shares

    @staticmethod
    def _sweep(function: Callable[[Block], Any], blocks: Sequence[Block]) -> list[Any]:
        return [over_chunks(function, block) for block in blocks]


@partial(jax.jit, static_argnums=1)  # Traced once, for all the kernels that hold it.
def _log_ratios(
    conditionals: tuple[AbstractConditional, ...],
    is_shared: tuple[bool, ...],
    group_size: Array | None,
    params: Params,
    chunk: Block,
) -> jax.Array:
    def one(unit: Units, draw: Varying) -> jax.Array:
        columns = unit.columns | {
            each.item: each.scale.inverse(draw.values[each.item])
            for each in conditionals
            if each.item in draw.values
        }
        total = -jnp.asarray(draw.log_proposal)
        for each, own, shared in zip(conditionals, params, is_shared, strict=True):
            row = Row(columns, {}, unit.matrices | draw.matrices, unit.cells.get(each.item))
            value: Any = draw.values.get(each.item)
            found = each.log_density(jnp.asarray(own)[row.domain], row, value)
            if shared and group_size is not None:
                found = found / group_size[unit.group]
            total = total + found
        return total

    return jax.vmap(jax.vmap(one, (None, 0)))(*chunk)


def _joined(within: jax.Array, groups: jax.Array | None, chunk: Block) -> jax.Array:
    shares = within if groups is None else within * groups[chunk.units.group][:, :, None]
    return shares.reshape(len(shares), -1)
