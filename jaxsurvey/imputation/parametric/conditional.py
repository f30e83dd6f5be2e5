"""One item's conditional density inside a kernel.

`params` is always a cells × width array: a regression's coefficients on its whitened predictors,
level by level, and then log σ. A row function takes the row of its own cell.
"""

from __future__ import annotations

import abc
from typing import final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...models import AbstractFamily, Predictors, Traced
from ...rows import Row, Sums
from ...runtime import Array
from ...solve import Solver
from .models import Scale


class Space(eqx.Module):
    """The parameters that a fit may reach: `origin` plus free coordinates along `axes`.

    Fixed terms and an ordinal model's common slopes are such constraints.
    """

    axes: Float[Array, "cells width free"]  # orthonormal, or 0 for a column that a cell lacks
    origin: Float[Array, "cells width"]
    to_terms: Float[Array, "cells free free"]
    term_origin: Float[Array, "cells free"]
    is_log: Bool[Array, " free"]
    shown: Int[Array, " terms"]  # the coordinates that are in use, among all cells'

    @staticmethod
    def whole(size: int) -> Space:
        """One cell, with every parameter free and shown as it is."""
        eye, zeros = np.eye(size)[None], np.zeros((1, size))
        return Space(eye, zeros, eye, zeros, np.zeros(size, dtype=bool), np.arange(size))

    @property
    def shape(self) -> tuple[int, int]:
        """Of the free coordinates."""
        return self.axes.shape[0], self.axes.shape[2]

    @property
    def is_unused(self) -> Array:
        """The free coordinates that a cell lacks."""
        return (self.axes == 0).all(axis=1)

    def params(self, free: Array) -> Array:
        return self.origin + (self.axes * free[:, None, :]).sum(axis=2)

    def free(self, params: Array) -> Array:
        """The coordinates of parameters, or of a gradient: the origin is normal to the axes."""
        return (self.axes * params[:, :, None]).sum(axis=1)

    def slope(self, free: Array, gradient: Array) -> Array:
        """A gradient in free coordinates. Those that a cell lacks are held at 0."""
        return self.free(gradient) - free * self.is_unused

    def report(self, params: Array) -> jax.Array:
        """The estimated terms as the user knows them, cell by cell."""
        terms = self.term_origin + jnp.einsum("cij,cj->ci", self.to_terms, self.free(params))
        return jnp.where(self.is_log, jnp.exp(terms * self.is_log), terms).ravel()[self.shown]


class AbstractConditional(eqx.Module):
    """f(item | the columns that it reads; params)."""

    item: str = eqx.field(static=True)
    scale: Scale = eqx.field(static=True)
    space: Space
    start: Float[Array, "cells width"]

    @property
    @abc.abstractmethod
    def reads(self) -> list[str]:
        """The columns that the kernel looks up, beside the item."""

    @abc.abstractmethod
    def log_density(self, params: jax.Array, row: Row, value: jax.Array | None = None) -> jax.Array:
        """At `value`, which is on the model's scale; by default at the row's own."""

    def fit(self, sums: Sums, solver: Solver) -> jax.Array:
        """The weighted maximum likelihood on complete rows, whose domains are the cells."""
        space = self.space
        if not space.shape[1]:
            return jnp.asarray(space.origin)

        def climb(free: jax.Array) -> tuple[jax.Array, jax.Array]:
            value, gradient = sums.climb(self.log_density, jnp.asarray(space.params(free)))
            return value, jnp.asarray(space.slope(free, gradient))

        return jnp.asarray(space.params(solver.maximum(climb, space.free(self.start))))


@final
class Regression(AbstractConditional):
    predictors: Predictors
    levels: Float[Array, " levels"] | None  # a discrete item's values, as its column holds them
    family: AbstractFamily = eqx.field(static=True)

    @property
    def reads(self) -> list[str]:
        return self.predictors.reads

    def linear(self, params: jax.Array, row: Row) -> jax.Array:
        """η: a number, or a vector for a family with levels."""
        slopes = params[:-1]
        if self.family.has_levels and self.levels is not None:
            slopes = slopes.reshape(len(self.levels) - 1, -1).T
        return self.predictors.times(row, slopes)

    def log_density(self, params: jax.Array, row: Row, value: jax.Array | None = None) -> jax.Array:
        value = self.scale.forward(row.columns[self.item]) if value is None else value
        return self.log_density_at(value, self.linear(params, row), params[-1])

    def log_density_at(self, value: jax.Array, eta: jax.Array, log_sigma: jax.Array) -> jax.Array:
        """For any pair of a value on the model's scale and a linear predictor."""
        if self.levels is not None:
            value = (value > self.levels[:-1]).sum().astype(float)
        return self.family.log_density(value, eta, log_sigma)


@final
class OwnDensity(AbstractConditional):
    """A user's density. It is stated on the item's own scale; `scale` is that of its draws."""

    logpdf: Traced

    @property
    def reads(self) -> list[str]:
        return [name for name in self.logpdf.reads if name != self.item]

    def log_density(self, params: jax.Array, row: Row, value: jax.Array | None = None) -> jax.Array:
        columns = row.columns | ({} if value is None else {self.item: self.scale.inverse(value)})
        # A draw outside the support has no weight, and its NaN must not reach the gradient.
        held = jax.lax.stop_gradient(params)
        inside = jnp.isfinite(self.logpdf(jax.lax.stop_gradient(columns), held).reshape(()))
        found = self.logpdf(columns, jnp.where(inside, params, held)).reshape(())
        return jnp.where(inside, found, -jnp.inf)
