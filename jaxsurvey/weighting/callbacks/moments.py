"""Weights from the calibration equations of every attempt, by iterated GMM.

The moments are `equations.callback_moments`. The weights w/π are then raked to the totals that the
fit implies.

References: Im (2015), section 2.4; for T = 1, Chang and Kott (2008), Biometrika 95, 555-571.
"""

from __future__ import annotations

from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np

from ...models import Moments, iterated_gmm
from ...results import Test, misfit_test
from ...rows import AbstractStep, Chain, Rows, select
from ...runtime import Array
from ...solve import Solver
from ...variance import evaluate_reported
from . import equations
from .attempts import Attempts


@final
class CalibrateAttempts(AbstractStep):
    """It reports α and φ, then the `surplus` combinations of moments that should be 0."""

    attempts: Attempts
    is_light: ClassVar[bool] = True

    @property
    def count(self) -> int:
        """The number of moments."""
        return (self.attempts.last - 1) * self.attempts.z.shape[1] + self.attempts.known

    @property
    def surplus(self) -> int:
        return self.count - self.attempts.last - self.attempts.slopes

    def __call__(self, rows: Rows, solver: Solver) -> Rows:
        cells, weight = self.attempts.at(rows, solver)
        (squares, responding), q = cells.squares(weight), self.count
        a, b = _coefficients(cells.last, cells.known, cells.z.shape[1])

        def extended(params: jax.Array) -> Moments:
            return _extended_moments(cells, responding, squares, params, a, b)

        start = cells.without_slopes(squares[:, 0, 0])[None]
        if self.surplus:
            params = iterated_gmm(lambda p: _leading(extended(p), q), start, solver)
        else:  # G'V⁻¹U is also 0 where G is singular, so solve U = 0 itself.
            params = solver.root(lambda p: extended(p).total[:, :q], start)

        whole = extended(params)
        y_totals, misfit = whole.total[0, q:], jnp.zeros(0)
        if self.surplus:
            found = _leading(whole, q)
            y_totals -= whole.spread[0, q:, :q] @ found.weigh(found.total[..., None])[0, :, 0]
            misfit = found.total[0] / found.size @ solver.frozen(found.unmoved)[0]
        factor = cells.inverse_chance(params[0])
        if self.surplus or cells.last > 1:  # Otherwise w/π has these totals already.
            totals = jnp.append(squares[:, 0, : cells.known].sum(axis=0), y_totals)
            factor *= _raking(cells, weight * factor, totals, solver)
        rows = cells.reweighted(rows, factor, params[0])
        assert rows.reported is not None
        return rows.replace(reported=jnp.append(rows.reported, misfit))


@jax.jit  # It is traced once for all its calls.
def _extended_moments(
    cells: Attempts, weight: jax.Array, squares: jax.Array, params: jax.Array, a: Array, b: Array
) -> Moments:
    """The moments, followed by g_iT y_i.

    They are u = (A + eB)z, where e = 1/p − 1 at the unit's own attempt, and A and B depend on that
    attempt alone. So Σwzz', Σwezz' and Σwe²zz' by attempt give U, G and V.
    """
    once, twice = cells.odds_squares(weight, params[0])
    moved = b @ once
    with_z, with_ez = a @ squares + moved, a @ once + b @ twice  # Σwuz' and Σwu(ez)'
    size, total = squares[:, 0, 0].sum(), with_z[..., 0].sum(axis=0)
    slope = -jnp.hstack([moved[1:, :, 0].T, moved.sum(axis=0) @ cells.loading.T])
    spread = (with_z @ a.mT + with_ez @ b.mT).sum(axis=0) - jnp.outer(total, total) / size
    return Moments(size[None], total[None], slope[None], spread[None])


def _coefficients(last: int, known: int, size: int) -> tuple[jax.Array, jax.Array]:
    """A and B for each attempt from 0, from the moments of z's axes at e = 0 and at e = 1."""

    def at(logit: Array, attempt: Array, z: Array) -> jax.Array:
        logits, x, y = jnp.full(last, logit), z[:known], z[known:]
        moments = equations.callback_moments(logits, attempt, x, y)
        return jnp.append(moments, equations.callback_factors(logits, attempt)[-1] * y)

    each = jax.vmap(jax.vmap(jax.vmap(at, (None, None, 0), 1), (None, 0, None)), (0, None, None))
    certain, even = each(np.array([np.inf, 0.0]), np.arange(last + 1), np.eye(size))
    return certain, even - certain


def _leading(moments: Moments, count: int) -> Moments:
    size, total, slope, spread = moments
    return Moments(size, total[:, :count], slope[:, :count], spread[:, :count, :count])


def _raking(cells: Attempts, weight: jax.Array, totals: jax.Array, solver: Solver) -> jax.Array:
    """The factors exp(λ'z) that bring Σ weight · z to `totals`."""

    def dual(params: jax.Array) -> tuple[jax.Array, jax.Array]:
        reached = cells.total(weight * jnp.exp(cells.linear(params[0])))
        return params @ totals - reached[0], (totals - reached)[None]

    return jnp.exp(cells.linear(solver.maximum(dual, jnp.zeros((1, len(totals))))[0]))


def overidentification(chain: Chain) -> Test:
    """The test of the surplus moments, for a chain that ends in `CalibrateAttempts`."""
    step, name = chain.pipeline.steps[-1], "Over-identification test"
    assert isinstance(step, CalibrateAttempts)
    domains = select(chain, ())
    return misfit_test(name, evaluate_reported(domains, name, -step.surplus, None), domains)
