"""The correlation from the skew-normal law of y alone (Im 2015, section 3.4), and its interval.

ρ is near a cube root of the skewness, so its estimate is far from normal, and its information is
singular at 0. The interval therefore comes from the profile ℓ(ρ) of the mean log-likelihood: it
holds each ρ with 2n*(ℓ(ρ̂) − ℓ(ρ)) ≤ t². As in Rao and Scott's correction, n* is an effective
sample size. It is that of the sample skewness, whose linearized variable is the efficient score at
ρ = 0, and whose variance any design and any step can give.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._errors import listing, warn
from ...design import Floats, Ints
from ...results import Estimate, Layout, Summary, critical_t
from ...rows import Chain, Row, Rows, Sums, View
from ...runtime import Array, float64, kernel
from ...solve import Mode, Solver, Status
from ...variance import AbstractEstimator, Estimation, evaluate
from ..alignment import Found, places
from ..pooling import pooled_outcome
from . import equations
from .methods import Columns

# For the start. A skew-normal law's is below 0.9953, but near that the likelihood is so flat in the
# shape that Newton's steps can go astray.
_MOST_SKEWNESS = 0.7
_CLEAR_SKEWNESS = 4  # standard errors
_INTERIOR = 0.05, 30.0  # shapes; a refit that stops outside was on its way to 0 or to infinity
_FARTHEST_Z, _HALVINGS = 6.0, 12  # of the search for a limit, on Fisher's scale


@final
class SkewNormal(AbstractEstimator):
    """y has the density 2φ(z)Φ(∓λz)/σ if the limit is the mean of x, and ρ = λ/√(1 + λ²).

    It gives each ρ, each skewness, and the variance of each skewness's linearized variable.
    """

    columns: Columns
    side: Float[Array, ""]  # 1 for an upper limit, and -1 for a lower

    def __call__(self, sums: Sums, solver: Solver) -> jax.Array:
        found = [self._fit(k, sums, solver) for k in range(1, self.columns.centre.shape[1])]
        return jnp.stack(found, axis=2).reshape(sums.count, -1)

    def _fit(self, column: int, sums: Sums, solver: Solver) -> jax.Array:
        totals = sums.total(lambda row: [self.columns(row)[column] ** k for k in range(4)])
        mean, square, cube = (total / totals[0] for total in totals[1:])
        sd = jnp.sqrt(square - mean**2)
        skewness = (cube - 3 * mean * square + 2 * mean**3) / sd**3
        # Shape 0 is always stationary, and no fit gets past it. So y is turned to be skewed to the
        # right, in each replicate anew.
        sign = jnp.where(skewness < 0, -1.0, 1.0)

        def loglik(params: jax.Array, row: Row) -> jax.Array:
            y = sign[row.domain] * self.columns(row)[column]
            return equations.skew_normal_loglik(y, params[0], jnp.exp(params[1]), abs(params[2]))

        def squared_influence(row: Row) -> jax.Array:
            z = (self.columns(row)[column] - mean[row.domain]) / sd[row.domain]
            return (z**3 - 3 * z - skewness[row.domain] * (1.5 * z**2 - 0.5)) ** 2

        start = partial(_by_moments, sign * mean, sd, abs(skewness))
        shape = abs(sums.maximum(loglik, start, solver)[:, 2])
        if solver.mode is Mode.NEWTON:  # A replicate's top may lie at an edge, where ρ is 0 or ±1.
            solver.excuse((shape < _INTERIOR[0]) | (shape > _INTERIOR[1]))
        rho = -self.side * sign * shape / jnp.sqrt(1 + shape**2)
        spread = solver.frozen(lambda: sums.total(squared_influence) / totals[0])
        return jnp.column_stack([rho, skewness, spread])


def _by_moments(mean: jax.Array, sd: jax.Array, skewness: jax.Array) -> jax.Array:
    shift = jnp.cbrt(jnp.minimum(skewness, _MOST_SKEWNESS) / (2 - jnp.pi / 2))
    scale = jnp.sqrt(1 + shift**2)
    delta = shift / scale * jnp.sqrt(jnp.pi / 2)
    shape = delta / jnp.sqrt(1 - delta**2)
    return jnp.column_stack([mean - sd * shift, jnp.log(sd * scale), shape])


@kernel()
def _profile(model: SkewNormal, view: View, rows: Rows, rho: Array) -> jax.Array:
    """ℓ at each of sets × domains × items of ρ, and NaN where the fit fails."""
    sums = view.sums(rows, at_design=True)
    size = sums.total(lambda _: jnp.ones(()))

    def top(case: tuple[jax.Array, jax.Array]) -> jax.Array:
        column, delta = case
        shape, shift = delta / jnp.sqrt(1 - delta**2), delta * jnp.sqrt(2 / jnp.pi)

        def loglik(params: jax.Array, row: Row) -> jax.Array:
            """In (location, 1)/σ, where it is concave."""
            y, scale = model.columns(row)[column], 1 / params[1]
            return equations.skew_normal_loglik(y, params[0] * scale, scale, shape[row.domain])

        solver = Solver(Mode.FIT)
        params = sums.maximum(loglik, jnp.column_stack([-shift, jnp.sqrt(1 - shift**2)]), solver)
        height = sums.total(lambda row: loglik(params[row.domain], row)) / size
        return jnp.where(solver.statuses[0] == Status.OK, height, jnp.nan)

    sets, count, items = rho.shape
    cases = jnp.tile(1 + jnp.arange(items), sets), (-model.side * rho).mT.reshape(-1, count)
    return jax.lax.map(top, cases).reshape(sets, items, count).mT


@dataclasses.dataclass(frozen=True)
class _Fit:
    """That of one completed sample."""

    task: Estimation
    rho: Floats
    layout: Layout

    def signed_root(self, rows: Ints) -> Callable[[Floats], Floats]:
        """±√(2(ℓ(ρ̂) − ℓ(ρ))), which rises with ρ, for a pair of values of ρ in each of `rows`."""
        model, domains = self.task.estimator, self.task.domains
        assert isinstance(model, SkewNormal)

        def height(rho: Floats) -> Floats:
            grid = np.nan_to_num(rho).reshape(2, domains.count, -1)
            found = _profile(model, self.task.view, domains.table.rows, grid)
            return np.asarray(found).reshape(2, -1)

        best = np.tile(self.rho, (2, 1))
        top = height(best)

        def root(rho: Floats) -> Floats:
            tried = best.copy()
            tried[:, rows] = rho
            drop = np.fmax(top - height(tried), 0)  # A ρ that cannot be fitted is not ruled out.
            return np.asarray(np.sign(tried - best) * np.sqrt(2 * drop))[:, rows]

        return root


@dataclasses.dataclass(frozen=True)
class Profile:
    """The interval. Over the copies of an imputed file, the signed roots are averaged."""

    note: ClassVar[str] = "Intervals are from the profile likelihood, scaled for the design."
    fits: Sequence[_Fit]
    layout: Layout  # with the degrees of freedom of the skewness
    effective_size: Floats
    _known: dict[float, tuple[Floats, Floats]] = dataclasses.field(default_factory=dict)

    def __call__(self, found: Summary, level: float) -> tuple[Floats, Floats]:
        if level not in self._known:
            reach = critical_t(self.layout.df, level) / np.sqrt(self.effective_size)
            low, high = self._limits(np.array([-reach, reach])) + 0 * (reach + found.value)
            self._known[level] = np.minimum(low, found.value), np.maximum(high, found.value)
        return self._known[level]

    @float64()
    def _limits(self, wanted: Floats) -> Floats:
        """Where the signed root has these values: by bisection, and a last linear step."""
        roots = [fit.signed_root(places(self.layout, fit.layout)) for fit in self.fits]
        low, high = np.full(wanted.shape, -_FARTHEST_Z), np.full(wanted.shape, _FARTHEST_Z)
        short = past = np.full(wanted.shape, np.nan)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            miss = np.mean([root(np.tanh(middle)) for root in roots], axis=0) - wanted
            low, short = np.where(miss < 0, [middle, miss], [low, short])
            high, past = np.where(miss < 0, [high, past], [middle, miss])
        limits = np.tanh(low + (high - low) * short / (short - past))
        return np.where(np.isnan(limits), np.sign(low), limits)  # No ρ on that side is ruled out.


def skew_normal(chain: Chain, plan: Callable[[Chain], tuple[Estimation, Layout]]) -> Estimate:
    """`plan` gives the task of a completed sample, and the layout of its correlations."""
    fits = []

    def of_sample(one: Chain) -> Found:
        task, layout = plan(one)
        outcome = evaluate(task)
        rho = outcome.value.reshape(task.domains.count, 3, -1)[:, 0].ravel()
        fits.append(_Fit(task, rho, layout))
        rows = np.arange(len(rho)).reshape(task.domains.count, 1, -1).repeat(3, axis=1)
        thrice = layout.take(rows.ravel())
        kinds = np.resize(np.repeat(["", "skewness", "spread"], rows.shape[2]), rows.size)
        terms = [f"{kind} {term}".lstrip() for kind, term in zip(kinds, thrice.terms, strict=True)]
        return Found(outcome, dataclasses.replace(thrice, terms=terms))

    outcome, layout = pooled_outcome(chain, of_sample)
    items = len(fits[0].rho) // fits[0].task.domains.count
    rho, skewness, spread = np.arange(len(outcome.value)).reshape(-1, 3, items).swapaxes(0, 1)
    rho, skewness, spread = rho.ravel(), skewness.ravel(), spread.ravel()
    variance = np.where(outcome.unknown, np.nan, outcome.covariance(diagonal=True))[skewness]
    layout = dataclasses.replace(layout.take(rho), df=layout.df[skewness])
    # A variance of cubes is often far too small by chance, so no design effect below 1 is believed.
    variance = np.maximum(variance, outcome.value[spread] * _unsampled(chain) / layout.n)
    with np.errstate(divide="ignore"):
        profile = Profile(fits, layout, outcome.value[spread] / variance)
    result = Estimate(outcome.take(rho), layout, profile)
    _warn_if_hardly_skewed(result, layout)
    return result


def _warn_if_hardly_skewed(result: Estimate, layout: Layout) -> None:
    rho = abs(result.value)
    # γ ∝ ρ³/(1 − 2ρ²/π)^1.5, so its relative error is 3/(ρ − 2ρ³/π) times the error of ρ.
    weak = np.flatnonzero(rho - 2 / np.pi * rho**3 < 3 * _CLEAR_SKEWNESS * result.se)
    if len(weak):
        warn(
            f"The skew-normal fit for {listing(map(layout.name, weak))} rests on a skewness within "
            f"{_CLEAR_SKEWNESS} standard errors of 0. Its standard error and tests, and even its "
            'sign, may be wrong; its interval allows for that. method="marginal" is more precise.'
        )


def _unsampled(chain: Chain) -> float:
    """The finite population correction of a simple random sample of the same size."""
    sample = chain.sample
    if not sample.without_replacement:
        return 1.0
    return max(0.0, 1 - np.count_nonzero(sample.weights) / sample.least_population)
