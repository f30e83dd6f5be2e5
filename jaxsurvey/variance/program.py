"""An estimate as a pure function of the design weights: θ = F(w)."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..rows import Observer, Perturbation, Pipeline, Row, Rows, Summed, Sums, View
from ..runtime import Array, take
from ..solve import Mode, Solver, Status, Tape


class AbstractEstimator(eqx.Module):
    """Turns sums into a domains × terms array. No domain's values may depend on another's."""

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

    def finish_or_nan(self, totals: Array, domain: Array | None = None) -> jax.Array:
        """The estimates from the totals of `terms_and_size`; NaN for a domain with no weight."""
        values = self.finish_all(totals[:, :-1], domain)
        return jnp.where(self.defined_when_empty | (totals[:, -1:] != 0), values, jnp.nan)

    def finish_all(self, totals: Array, domain: Array | None = None) -> jax.Array:
        """For each row of totals, which are those of the domains in turn unless `domain` says."""
        domain = jnp.arange(len(totals)) if domain is None else domain
        return jax.vmap(self.finish)(jnp.asarray(totals), jnp.asarray(domain))


class AbstractFit(AbstractEstimator):
    """A linear function of the root of Σ weight · score. That sum can then be taken in parts."""

    start: Float[Array, "domains p"]
    maximizes: ClassVar[bool] = False

    @abc.abstractmethod
    def score(self, params: jax.Array, row: Row) -> jax.Array: ...

    @abc.abstractmethod
    def equations(self, sums: Sums, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        """In each domain, the sum of what it `maximizes` or else 0, and the sum of the scores."""

    def estimates(self, params: Array) -> Array:
        """From … × domains × p parameters, in NumPy or JAX as they are."""
        return params

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        if self.maximizes:
            params = solver.maximum(lambda x: self.equations(sums, x), self.start)
        else:
            params = solver.root(lambda x: self.equations(sums, x)[1], self.start)
        return jnp.asarray(self.estimates(params))


class AbstractMaximum(AbstractFit):
    """A fit at the top of Σ weight · loglik."""

    maximizes: ClassVar[bool] = True

    @abc.abstractmethod
    def loglik(self, params: jax.Array, row: Row) -> jax.Array: ...

    def score(self, params: jax.Array, row: Row) -> jax.Array:
        return jax.grad(self.loglik)(params, row)

    def equations(self, sums: Sums, params: jax.Array) -> tuple[jax.Array, jax.Array]:
        return sums.climb(self.loglik, params)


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

    sums: list[Summed]
    matrices: list[jax.Array]  # for each: domains × terms × any keys × its flat totals

    def flat(self, row: Row) -> list[jax.Array]:
        """Each sum's row function, as a vector."""
        return [_flat(summed.function(row), 0) for summed in self.sums]

    def variable(self, row: Row) -> jax.Array:
        """The row's linearized variable: the derivative of each term in the row's weight."""
        slopes = [
            matrix[row.domain, :, row.key] if summed.is_by_key else matrix[row.domain]
            for summed, matrix in zip(self.sums, self.matrices, strict=True)
        ]
        return jnp.hstack(slopes) @ jnp.hstack(self.flat(row))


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
        """F(w), for derivatives at the design weights. The last perturbation is the estimator's."""
        return self.value_from(Rows.of(weights), mode, perturbations)

    def value_from(
        self, rows: Rows, mode: Mode, perturbations: Sequence[Perturbation] | None = None
    ) -> jax.Array:
        rows, _ = self.pipeline.resume(rows, mode, perturbations)
        rows = rows.replace(extra_weight=perturbations[-1].extra_weight) if perturbations else rows
        return self.estimator(self.view.sums(rows), Solver(mode, self.tape, is_estimator=True))

    def run(self, weights: tuple[Array, ...], mode: Mode) -> Run:
        """F(w), with what may have gone wrong at these weights."""
        return self.run_from(Rows.of(weights), mode)

    def run_from(self, rows: Rows, mode: Mode) -> Run:
        rows, step_status = self.pipeline.resume(rows, mode)
        sums, solver = self.view.sums(rows), Solver(mode, self.tape, is_estimator=True)
        if isinstance(self.estimator, AbstractTotals):
            value = self.estimator.finish_or_nan(sums.total(self.estimator.terms_and_size))
            return Run(value, domain_status(solver.statuses, self.view.count), step_status)
        value = self.estimator(sums, solver)
        run = Run(value, domain_status(solver.statuses, self.view.count), step_status)
        if self.estimator.defined_when_empty:
            return run
        return run.within(self.view.bind(rows).occupied())

    def sums_taken(self, rows: Rows) -> list[Summed]:
        """Each sum that the estimator takes."""
        taken: list[Summed] = []

        def record(summed: Summed) -> Any:
            taken.append(summed)
            return summed.totals

        self._observed(rows, record)
        return taken

    def _observed(self, rows: Rows, observer: Observer) -> jax.Array:
        sums = self.view.sums(rows, at_design=True, observer=observer)
        return self.estimator(sums, Solver(Mode.TANGENT, self.tape))

    def slopes(self, rows: Rows) -> Slopes:
        """Differentiate the small function of totals, by adding a zero to each sum."""

        def perturbed(zeros: list[Any]) -> jax.Array:
            pending = iter(zeros)
            return self._observed(rows, lambda x: jax.tree.map(jnp.add, x.totals, next(pending)))

        taken = self.sums_taken(rows)
        zeros = jax.tree.map(jnp.zeros_like, [summed.totals for summed in taken])
        value, pull_back = jax.vjp(perturbed, zeros)
        # Domains do not depend on each other, so one pass serves a term of all of them.
        parts = jax.vmap(
            lambda term: pull_back(jnp.broadcast_to(term, value.shape))[0], out_axes=1
        )(jnp.eye(value.shape[1]))
        return Slopes(
            taken, [_flat(part, 2 + x.is_by_key) for x, part in zip(taken, parts, strict=True)]
        )


def _flat(tree: Any, kept_axes: int) -> jax.Array:
    """The leaves side by side, with all their later axes as one."""
    leaves = [jnp.asarray(leaf, dtype=float) for leaf in jax.tree.leaves(tree)]
    return jnp.concatenate([x.reshape(*x.shape[:kept_axes], -1) for x in leaves], kept_axes)


def with_multiplier(
    weights: tuple[Array, ...], source: int, multiplier: Array, cell: Array
) -> tuple[Array, ...]:
    """The samples' weights, with those of one multiplied cell by cell."""
    return (*weights[:source], weights[source] * take(multiplier, cell), *weights[source + 1 :])


def domain_status(statuses: Sequence[Array], count: int, xp: Any = jnp) -> jax.Array:
    """For each domain, the status of its first fit that failed."""
    status = xp.zeros(count, dtype=xp.int32)
    for later in statuses:
        status = xp.where(status == Status.OK, later, status)
    return status
