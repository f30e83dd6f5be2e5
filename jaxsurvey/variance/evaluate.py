"""From an estimator to its value and its variance, with failures turned into messages."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import ConvergenceError, SurveyError, listing, warn
from ..design.codes import Bools, Floats, Ints
from ..design.variance import Matrix, dense
from ..rows.chain import Chain, Description
from ..rows.domains import Domains
from ..rows.rows import Rows
from ..rows.sums import View
from ..runtime.arrays import Array, to_host
from ..runtime.compile import kernel
from ..runtime.options import float64
from ..solve.newton import Status
from ..solve.solver import Mode, Solver, Tape
from .deff import simple_random_variance
from .fast.domain_totals import domain_totals
from .linearize import influence
from .nonresponse import nonresponse_variance
from .outcome import Outcome, Replicated, VarianceComponent
from .program import AbstractEstimator, AbstractTotals, Program, domain_status
from .replicate import REPLICATE_ADVICE, name_replicates, replicate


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


def evaluate(task: Estimation) -> Outcome:
    """The estimates, domain by domain, with their variance."""
    chain = task.domains.chain
    known = spread = None
    if chain.is_plain and isinstance(task.estimator, AbstractTotals) and not task.refused:
        known, spread = domain_totals(chain.sample, task.estimator, task.view)
    value, program = point_estimate(task, known)
    terms, failed = value.shape[1], np.isnan(value[:, 0])
    unknown = failed.copy()
    linear: list[VarianceComponent] = []
    replicated: list[Replicated] = []
    methods = []
    for source, sample in enumerate(chain.samples):
        if sample.replicates is None:
            design = sample.design
            z = spread
            if z is None:
                z = influence(chain, program, terms, source, design.cell, design.n_cells)
            linear.append(lambda diagonal, z=z, d=design: d.covariance(z, diagonal=diagonal))  # type: ignore[misc]
            methods.append("linearization")
        else:
            values, lost = _replicates(task, program, source, failed, spread)
            unknown |= lost
            replicated.append(Replicated(values.reshape(len(values), -1), sample.replicates.scheme))
            methods.append(sample.replicates.scheme.describe())
    if extra := nonresponse_variance(chain, program, terms):
        linear.append(extra)

    @float64()
    def row_influence() -> Floats:
        n = len(chain.sample.weights)
        z = dense(influence(chain, program, terms, 0, np.arange(n), n))
        return np.where(np.repeat(failed, terms), np.nan, z)

    return Outcome(
        value.ravel(),
        np.repeat(unknown, terms),
        tuple(linear),
        tuple(replicated),
        as_function(chain, program, failed),
        row_influence,
        partial(simple_random_variance, task.domains, program),
        _describe(chain, methods, with_v2=extra is not None),
        len(chain.sample.weights),
    )


def _describe(chain: Chain, methods: list[str], *, with_v2: bool) -> str:
    steps = [
        "imputation" if x.about.imputes else "weighting"
        for x in chain.links
        if x.about.moves and x.about.note
    ]
    included = f", including the {' and '.join(dict.fromkeys(steps))}" if steps else ""
    return " and ".join(dict.fromkeys(methods)) + included + ", with V2 for the fpc" * with_v2


def as_function(chain: Chain, program: Program, failed: Bools) -> Callable[[Array], jax.Array]:
    """F of the survey's own design weights. Where a fit fails at other weights it gives NaN."""
    return lambda weights: _function(program, (weights, *chain.weights[1:]), failed)


def point_estimate(task: Estimation, known: Floats | None = None) -> tuple[Floats, Program]:
    """The domains × terms estimates, NaN for a domain that fails, and F with its tape."""
    domains, about, view = task.domains, task.about, task.view
    rows, errors = domains.table.rows, dict(task.refused)
    if len(errors) == domains.count:
        raise _in_domain(domains, *next(iter(errors.items())))
    if errors:
        view = view.without(np.isin(np.arange(domains.count), list(errors)))
    tape: Tape
    if known is None:
        value, tape, status = to_host(_fit(task.estimator, view, rows, Mode.FIT))
    else:
        value, tape, status = known, (), np.zeros(domains.count, dtype=int)
    if task.rescue and status.any():
        value, tape, status = to_host(_fit(task.estimator, view, rows, Mode.RESCUE))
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
        _warn_of_failures(domains, errors)
        failed = np.isin(np.arange(domains.count), list(errors))
        value = np.where(failed[:, None], np.nan, value)
        view = view.without(failed) if domains.count > 1 else view
    return value, Program(domains.chain.pipeline, view, task.estimator, tape)


@kernel(3, quick_up_to=2**26)  # It runs once, and mostly in matrix products.
def _fit(
    estimator: AbstractEstimator, view: View, rows: Rows, mode: Mode
) -> tuple[jax.Array, Tape, jax.Array]:
    solver = Solver(mode)
    value = estimator(view.bind(rows, at_design=True), solver)
    return value, tuple(solver.written), domain_status(solver, view.count)


@kernel()
def _function(program: Program, weights: tuple[Array, ...], failed: Array) -> jax.Array:
    run = program.run(weights, Mode.NEWTON)
    failed |= (run.status > Status.FELL_BACK) | (run.step_status > Status.FELL_BACK).any()
    return jnp.where(failed[:, None], jnp.nan, run.value).ravel()


def _replicates(
    task: Estimation, program: Program, source: int, failed: Bools, known: Matrix | None
) -> tuple[Floats, Bools]:
    """The replicates × domains × terms estimates, and the domains that they fail for."""
    domains, about = task.domains, task.about
    chain, lost = domains.chain, np.zeros(domains.count, dtype=bool)
    if known is not None:
        values = dense(known)
    else:
        values, statuses, _ = replicate(chain, program, source)
        errors: dict[int, SurveyError] = {}
        for domain in np.flatnonzero(statuses.any(axis=0) & ~failed).tolist():
            worst = Status(statuses[:, domain].max())
            where = name_replicates(chain, source, np.flatnonzero(statuses[:, domain]))
            errors[domain] = ConvergenceError(
                f"{about.name} failed in {where}: {worst.reason}. {about.advice} {REPLICATE_ADVICE}"
            )
            lost[domain] = True
        if errors and not domains.labels:
            raise errors[0]
        _warn_of_failures(domains, errors, "has no standard error")
    undefined = ~np.isfinite(values)
    values[undefined] = np.nan
    values[:, failed | lost] = np.nan
    _warn_of_undefined(task, source, undefined.any(axis=2) & ~(failed | lost))
    return values, lost | np.any(np.all(undefined, axis=0), axis=1)


def _warn_of_undefined(task: Estimation, source: int, undefined: Bools) -> None:
    domains = task.domains
    affected: Ints = np.flatnonzero(undefined.any(axis=0))
    if len(affected):
        which = name_replicates(domains.chain, source, np.flatnonzero(undefined.any(axis=1)))
        place = f" for {listing(f'({domains.name(d)})' for d in affected)}" * bool(domains.labels)
        warn(
            f"{task.about.name} is undefined{place} in {which}, as when a replicate leaves a "
            "domain no weight. Such a replicate is left out there, which makes the standard "
            "error too small."
        )


def _warn_of_failures(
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
