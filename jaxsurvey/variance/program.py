"""An estimate as a pure function of the design weights: θ = F(w)."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from ..rows.pipeline import Perturbation, Pipeline
from ..rows.row import Row, RowFunction
from ..rows.rows import Rows
from ..rows.sums import Observer, Sums, View
from ..runtime.arrays import Array
from ..solve.newton import Status
from ..solve.solver import Mode, Solver, Tape


class AbstractEstimator(eqx.Module):
    """Turns sums into a domains × terms array. No domain's values may depend on another's."""

    # False for an estimator that reads `sums.weight` and `sums.table` instead of taking sums.
    uses_sums: ClassVar[bool] = True
    # True if a domain without weight still has a value, as a total does.
    defined_when_empty: ClassVar[bool] = False

    @property
    def has_fixed_terms(self) -> bool:
        """Whether no function that it sums depends on a weight or on anything that it fits."""
        return False

    @abc.abstractmethod
    def __call__(self, sums: Sums, solver: Solver) -> jax.Array: ...


class AbstractTotals(AbstractEstimator):
    """A smooth function of totals. Its replicates are then one matrix product."""

    @abc.abstractmethod
    def terms(self, row: Row) -> jax.Array:
        """The vector to be totalled."""

    @abc.abstractmethod
    def finish(self, totals: jax.Array, domain: jax.Array) -> jax.Array:
        """One domain's estimates, from its totals."""

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        return self.finish_all(sums.total(self.terms))

    def terms_and_size(self, row: Row) -> jax.Array:
        """The terms and a 1, whose total says whether a domain has any weight."""
        return jnp.append(self.terms(row), 1.0)

    def finish_or_nan(self, totals: Array) -> jax.Array:
        """The estimates from the totals of `terms_and_size`; NaN for a domain with no weight."""
        values = self.finish_all(totals[:, :-1])
        return jnp.where(self.defined_when_empty | (totals[:, -1:] != 0), values, jnp.nan)

    def finish_all(self, totals: Array) -> jax.Array:
        return jax.vmap(self.finish)(jnp.asarray(totals), jnp.arange(len(totals)))


class Run(NamedTuple):
    value: jax.Array  # domains × terms; NaN where a domain has no weight
    status: jax.Array  # for each domain
    step_status: jax.Array  # for each step

    def within(self, occupied: jax.Array) -> Run:
        """A domain with no weight has no value, and its fit has not failed."""
        value = jnp.where(occupied[:, None], self.value, jnp.nan)
        return Run(value, self.status * occupied, self.step_status)


class Slopes(NamedTuple):
    """The estimates' derivatives with respect to each sum that the estimator takes."""

    function: RowFunction  # all the sums' row functions, as one flat vector
    matrix: jax.Array  # domains × terms × that vector


class Program(eqx.Module):
    pipeline: Pipeline
    view: View
    estimator: AbstractEstimator
    tape: Tape

    def value(
        self,
        weights: tuple[Array, ...],
        mode: Mode,
        perturbations: Sequence[Perturbation] | None = None,
    ) -> jax.Array:
        """F(w), for derivatives at the design weights. The last probe is the estimator's."""
        rows, _ = self.pipeline(weights, mode, perturbations)
        rows = rows.replace(extra_weight=perturbations[-1].extra_weight) if perturbations else rows
        return self.estimator(self.view.bind(rows), Solver(mode, self.tape, is_estimator=True))

    def run(self, weights: tuple[Array, ...], mode: Mode) -> Run:
        """F(w), with what may have gone wrong at these weights."""
        rows, step_status = self.pipeline(weights, mode)
        sums, solver = self.view.bind(rows), Solver(mode, self.tape, is_estimator=True)
        if isinstance(self.estimator, AbstractTotals):
            value = self.estimator.finish_or_nan(sums.total(self.estimator.terms_and_size))
            return Run(value, domain_status(solver, self.view.count), step_status)
        value = self.estimator(sums, solver)
        run = Run(value, domain_status(solver, self.view.count), step_status)
        return run if self.estimator.defined_when_empty else run.within(sums.occupied())

    def sums_taken(self, rows: Rows) -> tuple[list[RowFunction], list[Any]]:
        """The row function and the result of each sum that the estimator takes."""
        functions: list[RowFunction] = []
        totals: list[Any] = []

        def record(function: RowFunction, total: Any) -> Any:
            functions.append(function)
            totals.append(total)
            return total

        self._observed(rows, record)
        return functions, totals

    def _observed(self, rows: Rows, observer: Observer) -> jax.Array:
        sums = dataclasses.replace(self.view.bind(rows, at_design=True), observer=observer)
        return self.estimator(sums, Solver(Mode.TANGENT, self.tape))

    def slopes(self, rows: Rows) -> Slopes:
        """Differentiate the small function of totals, by adding a zero to each sum."""

        def perturbed(zeros: list[Any]) -> jax.Array:
            pending = iter(zeros)
            return self._observed(rows, lambda _, x: jax.tree.map(jnp.add, x, next(pending)))

        functions, totals = self.sums_taken(rows)
        value, pull_back = jax.vjp(perturbed, jax.tree.map(jnp.zeros_like, totals))
        # Domains do not depend on each other, so one pass serves a term of all of them.
        parts = jax.vmap(
            lambda term: pull_back(jnp.broadcast_to(term, value.shape))[0], out_axes=1
        )(jnp.eye(value.shape[1]))
        matrix = jnp.concatenate([x.reshape(*value.shape, -1) for x in jax.tree.leaves(parts)], 2)

        def flat(row: Row) -> jax.Array:
            leaves = jax.tree.leaves([function(row) for function in functions])
            return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in leaves])

        return Slopes(flat, matrix)


def domain_status(solver: Solver, count: int) -> jax.Array:
    """For each domain, the status of its first fit that failed."""
    status = jnp.zeros(count, dtype=jnp.int32)
    for later in solver.statuses:
        status = jnp.where(status == Status.OK, later, status)
    return status
