"""An estimator on its domains, and its value at the design weights."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from .._errors import ConvergenceError, SurveyError, listing, warn
from ..design import Floats
from ..models import by_handles
from ..rows import Description, Domains, NotPolynomialError, Rows, View
from ..runtime import kernel, to_host
from ..solve import Mode, Solved, Solver, Status, Tape, Trial, TrialSolver, solve_on_host
from .fast.block_fits import fit_by_blocks
from .program import AbstractEstimator, AbstractFit, AbstractTotals, Program, domain_status


@dataclasses.dataclass(frozen=True)
class Estimation:
    """An estimator on its domains, with the words for its errors."""

    domains: Domains
    view: View
    estimator: AbstractEstimator
    about: Description
    rescue: bool = False  # whether L-BFGS follows where Newton fails
    # Domains that the plan already found impossible, each with the error that says why.
    refused: dict[int, SurveyError] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "estimator", by_handles(self.estimator, self.view.reads.names))

    @property
    def totals(self) -> AbstractTotals:
        """The estimator, where it is known to be a function of totals."""
        assert isinstance(self.estimator, AbstractTotals)
        return self.estimator

    def pair_by_pair(self) -> Estimation:
        """The same, with its pools summed without the help of a degree."""
        return dataclasses.replace(self, view=self.view.with_pools(self.domains.table, None))


def value_of(estimation: Estimation) -> Floats:
    """The domains × terms estimates alone, for a plan that needs them."""
    try:
        return point_estimate(estimation)[0]
    except NotPolynomialError:
        return point_estimate(estimation.pair_by_pair())[0]


def point_estimate(estimation: Estimation, known: Floats | None = None) -> tuple[Floats, Program]:
    """The domains × terms estimates, NaN for a domain that fails, and F with its tape."""
    domains, about, view = estimation.domains, estimation.about, estimation.view
    rows, errors = domains.table.rows, dict(estimation.refused)
    if len(errors) == domains.count:
        raise _in_domain(domains, *next(iter(errors.items())))
    if errors:
        view = view.without(np.isin(np.arange(domains.count), list(errors)))
    tape: Tape
    if known is None:
        value, tape, status = _fit(estimation.estimator, view, rows)
    else:
        value, tape, status = known, (), np.zeros(domains.count, dtype=int)
    if estimation.rescue and status.any():
        value, tape, status = to_host(_fit_in_kernel(estimation.estimator, view, rows, Mode.RESCUE))
    for domain in np.flatnonzero(status).tolist():
        reason = Status(status[domain]).reason
        errors.setdefault(
            domain, ConvergenceError(f"{about.name} failed: {reason}. {about.advice}")
        )
    for domain in np.flatnonzero(~np.isfinite(value).all(axis=1)).tolist():
        errors.setdefault(domain, SurveyError(f"{about.name} is undefined. {about.advice}"))
    if errors:
        if not domains.labels:
            raise errors[0]
        warn_of_failures(domains, errors)
        failed = np.isin(np.arange(domains.count), list(errors))
        value = np.where(failed[:, None], np.nan, value)
        view = view.without(failed) if domains.count > 1 else view
    return value, Program(domains.chain.pipeline, view, estimation.estimator, tape)


def _fit(estimator: AbstractEstimator, view: View, rows: Rows) -> tuple[Floats, Tape, Any]:
    if isinstance(estimator, AbstractFit) and view.is_fixed:
        found = fit_by_blocks(estimator, view, np.asarray(rows.weight))
        return np.asarray(estimator.estimates(found.params)), (found,), found.status
    if estimator.has_fixed_terms and len(view.inside) > view.chunk:
        # Each trial would pass over all the rows again, for the same totals.
        return to_host(_fit_in_kernel(estimator, view, rows, Mode.FIT))
    value, tape, statuses, _ = solve_on_host(lambda trial: _try(estimator, view, rows, trial))
    return value, tape, domain_status(statuses, view.count, np)


@kernel(quick_up_to=2**26, unoptimized_up_to=2**19)  # It runs a few times, in matrix products.
def _try(estimator: AbstractEstimator, view: View, rows: Rows, trial: Trial) -> Solved:
    solver = TrialSolver(trial)
    return solver.solved(estimator(view.sums(rows, at_design=True, observer=view.checked), solver))


@kernel(3)
def _fit_in_kernel(
    estimator: AbstractEstimator, view: View, rows: Rows, mode: Mode
) -> tuple[jax.Array, Tape, jax.Array]:
    solver = Solver(mode)
    value = estimator(view.sums(rows, at_design=True, observer=view.checked), solver)
    return value, tuple(solver.written), domain_status(solver.statuses, view.count)


def warn_of_failures(
    domains: Domains, errors: dict[int, SurveyError], result: str = "cannot be estimated"
) -> None:
    by_message: dict[str, list[str]] = {}
    for domain, error in sorted(errors.items()):
        by_message.setdefault(str(error), []).append(f"({domains.name(domain)})")
    for message, names in by_message.items():
        warn(f"The domain {listing(names)} {result}. {message}")


def _in_domain(domains: Domains, domain: int, error: SurveyError) -> SurveyError:
    return (
        type(error)(f"In the domain ({domains.name(domain)}): {error}") if domains.labels else error
    )
