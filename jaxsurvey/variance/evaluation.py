"""From an estimator to its value and its variance, with failures turned into messages."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import ConvergenceError, SurveyError, listing, warn
from ..design import Bools, Floats, Ints, dense
from ..rows import Chain, NotPolynomialError
from ..runtime import Array, float64, kernel
from ..solve import Mode, Status
from .deff import simple_random_variance
from .estimation import Estimation, point_estimate, warn_of_failures
from .fast.choose import FROM_TOTALS, LINEARIZED, REPLICATED, Path, choose
from .fast.scores import as_totals
from .nonresponse import nonresponse_variance
from .outcome import Outcome, Replicated, VarianceComponent
from .program import Program
from .replication import REPLICATE_ADVICE, name_replicates
from .within_domains import design_within


def evaluate(estimation: Estimation) -> Outcome:
    """The estimates, domain by domain, with their variance."""
    try:
        return _evaluate(estimation)
    except NotPolynomialError:
        return _evaluate(estimation.pair_by_pair())


def _evaluate(estimation: Estimation) -> Outcome:
    chain = estimation.domains.chain
    paths = [choose(estimation, source) for source in range(len(chain.samples))]
    # A function of fixed totals gives its value in the same pass as its variability.
    early = [
        FROM_TOTALS[x](estimation, k) if x in FROM_TOTALS else None for k, x in enumerate(paths)
    ]
    value, program = point_estimate(estimation, early[0][0] if early[0] else None)
    terms, failed = value.shape[1], np.isnan(value[:, 0])
    unknown = failed.copy()
    linear: list[VarianceComponent] = []
    replicated: list[Replicated] = []
    methods = []
    for source, (sample, path, known) in enumerate(zip(chain.samples, paths, early, strict=True)):
        if sample.replicates is None:
            design = sample.design
            if path is Path.SCORE_TOTALS:
                scores = as_totals(estimation, program)
                path = choose(scores, source)
                known = FROM_TOTALS[path](scores, source) if path in FROM_TOTALS else None
            z = known[1] if known else LINEARIZED[path](chain, program, terms, source, design.cell)
            design, lost = design_within(estimation.domains, source, z)
            unknown |= lost
            linear.append(lambda diagonal, z=z, d=design: d.covariance(z, diagonal=diagonal))  # type: ignore[misc]
            methods.append("linearization")
        else:
            if known:
                values, lost = dense(known[1]), np.zeros(len(failed), dtype=bool)
            else:
                values, statuses, _ = REPLICATED[path](chain, program, source)
                lost = _lost_domains(estimation, source, statuses * ~failed)
            unknown |= _set_aside(estimation, source, values, failed | lost)
            replicated.append(Replicated(values.reshape(len(values), -1), sample.replicates.scheme))
            methods.append(sample.replicates.scheme.describe())
    if extra := nonresponse_variance(chain, program, terms):
        linear.append(extra)

    @float64()
    def row_influence() -> Floats:
        units = np.arange(len(chain.sample.weights))
        z = dense(LINEARIZED[choose(estimation, 0, by_unit=True)](chain, program, terms, 0, units))
        return np.where(np.repeat(failed, terms), np.nan, z)

    return Outcome(
        value.ravel(),
        np.repeat(unknown, terms),
        tuple(linear),
        tuple(replicated),
        as_function(chain, program, failed),
        row_influence,
        partial(simple_random_variance, estimation.domains, program),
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

    def function(weights: Array) -> jax.Array:
        value: Array = _function(program, (weights, *chain.weights[1:]), failed)
        if isinstance(value, jax.Array):
            return value
        with jax.core.eval_context():  # Inside a user's `jit`, NumPy's result must stay concrete.
            return jnp.asarray(value)

    return function


@kernel()
def _function(program: Program, weights: tuple[Array, ...], failed: Array) -> jax.Array:
    run = program.run(weights, Mode.NEWTON)
    failed |= (run.status > Status.FELL_BACK) | (run.step_status > Status.FELL_BACK).any()
    return jnp.where(failed[:, None], jnp.nan, run.value).ravel()


def _lost_domains(estimation: Estimation, source: int, statuses: Ints) -> Bools:
    """The domains whose fit fails in a replicate."""
    domains, about = estimation.domains, estimation.about
    errors: dict[int, SurveyError] = {}
    for domain in np.flatnonzero(statuses.any(axis=0)).tolist():
        worst = Status(statuses[:, domain].max())
        where = name_replicates(domains.chain, source, np.flatnonzero(statuses[:, domain]))
        errors[domain] = ConvergenceError(
            f"{about.name} failed in {where}: {worst.reason}. {about.advice} {REPLICATE_ADVICE}"
        )
    if errors and not domains.labels:
        raise errors[0]
    warn_of_failures(domains, errors, "has no standard error")
    return np.any(statuses, axis=0)


def _set_aside(estimation: Estimation, source: int, values: Floats, lost: Bools) -> Bools:
    """Put NaN for the replicates that have no value, and find the domains that are left none."""
    undefined = ~np.isfinite(values)
    values[undefined] = np.nan
    values[:, lost] = np.nan
    _warn_of_undefined(estimation, source, undefined.any(axis=2) & ~lost)
    return lost | np.any(np.all(undefined, axis=0), axis=1)


def _warn_of_undefined(estimation: Estimation, source: int, undefined: Bools) -> None:
    domains = estimation.domains
    affected: Ints = np.flatnonzero(undefined.any(axis=0))
    if len(affected):
        which = name_replicates(domains.chain, source, np.flatnonzero(undefined.any(axis=1)))
        place = f" for {listing(f'({domains.name(d)})' for d in affected)}" * bool(domains.labels)
        warn(
            f"{estimation.about.name} is undefined{place} in {which}, as when a replicate leaves a "
            "domain no weight. Such a replicate is left out there, which makes the standard "
            "error too small."
        )
