"""V2: the share of each unit's nonresponse noise that a finite population correction removes.

    V2 = Σᵢ πᵢ Σⱼ pᵢⱼ (bᵢ + u*ᵢ − uᵢⱼ)²  +  Σᵢ πᵢ Σ_steps (∂θ/∂shockᵢ)²

bᵢ is the unit's influence through the imputation fits alone. uᵢⱼ is the derivative of θ with
respect to the fraction of a row that holds possible value j, pᵢⱼ that value's chance, and u*ᵢ
the same derivative over the rows that the unit has. All come from autodiff, with respect to
zero-valued inputs: a *nudge* to the weights that one step fits with, and a *shock* to values
that a step marks as noisy.

Reference: Kim and Rao (2009), Biometrika 96, 917-932, with the finite population as the target.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..design.codes import Floats
from ..design.variance import inner, sum_rows
from .arrays import Array, divide, to_host
from .batches import batch_size, gathered, resident
from .chain import Chain
from .compile import kernel
from .lent import Lent
from .pipeline import Probe
from .program import Program
from .row import Row
from .rows import Rows
from .solver import Mode
from .table import Role


def nonresponse_variance(
    chain: Chain, program: Program, terms: int
) -> Callable[[bool], Floats] | None:
    """V2, as a function that gives the matrix or its diagonal; None if there is nothing to add."""
    if not any(link.about.imputes or link.about.shocks for link in chain.links):
        return None
    share = chain.sample.removed_share()
    if share is None:
        return None
    table, n = chain.table, len(share)
    *steps, last = _derivatives(chain, program, terms)

    through_fits = np.zeros((n, program.view.count * terms))
    shocks: list[Floats] = []
    indirect: Floats | None = None  # ∂θ/∂fraction through the fits of steps after an imputation
    imputed = False
    for link, (nudge, shock) in zip(chain.links, steps, strict=True):
        before = link.before
        if shock is not None:
            shocks.append(sum_rows(shock, before.unit, n))
        if link.about.imputes and nudge is not None:
            through_fits += sum_rows(before.weight[:, None] * nudge, before.unit, n)
        if imputed and nudge is not None:
            part = np.asarray(before.rows.whole)[:, None] * nudge
            indirect = part if indirect is None else indirect + part
        if indirect is not None and link.parent is not None:
            indirect = indirect[link.parent]
        imputed |= link.about.imputes

    whole, fraction, chance = map(
        np.asarray, (table.rows.whole, table.rows.fraction, table.rows.chance)
    )
    scale = share[table.unit] * chance
    direct, within = _over_offers(chain, program, np.array(last.nudge), scale * whole**2, terms)
    slope = whole[:, None] * direct + (0 if indirect is None else indirect)
    actual = sum_rows(fraction[:, None] * slope, table.unit, n)
    noise = (through_fits + actual)[table.unit] - slope

    def variance(diagonal: bool) -> Floats:
        total = inner(noise, scale[:, None] * noise, diagonal)
        for shock in shocks:
            total += inner(shock, share[:, None] * shock, diagonal)
        if diagonal:
            return total + np.maximum(np.einsum("dkk->dk", within).ravel(), 0)
        for domain, block in enumerate(within):
            own = slice(domain * terms, (domain + 1) * terms)
            total[own, own] += block
        return total

    return variance


def _derivatives(chain: Chain, program: Program, terms: int) -> list[Probe]:
    """For each step and then the estimator, rows × estimates derivatives by its probe."""
    probes, imputed = [], False
    for link, tape in zip(chain.links, chain.pipeline.tapes, strict=True):
        zeros = np.zeros(len(link.before))
        nudged = link.about.imputes or (imputed and len(tape) > 0)
        probes.append(Probe(zeros if nudged else None, zeros if link.about.shocks else None))
        imputed |= link.about.imputes
    probes.append(Probe(np.zeros(len(chain.table))))
    passes = program.view.count * terms
    size = batch_size(program, passes)
    inputs = resident((program, chain.weights, probes), passes / size)
    found = gathered(lambda chosen: _passes(*inputs, chosen), np.arange(passes), size, "V2")
    return jax.tree.map(np.transpose, found)


@kernel()
def _passes(
    program: Program, weights: tuple[Array, ...], probes: list[Probe], chosen: Array
) -> list[Probe]:
    value, pull_back = jax.vjp(lambda p: program.value(weights, Mode.TANGENT, p).ravel(), probes)
    return jax.vmap(lambda j: pull_back(jax.nn.one_hot(j, len(value)))[0])(chosen)


def _over_offers(
    chain: Chain, program: Program, direct: Floats, scale: Floats, terms: int
) -> tuple[Floats, Floats]:
    """Give a pool's recipients their mean derivative, and total their variances by domain."""
    view = program.view
    within = np.zeros((view.count, terms, terms))
    pools = view.for_squares(chain.table, Role).lent
    if not pools:
        return direct, within
    found = to_host(_moments(program, pools, chain.table.rows))
    for lent, (mean, variance) in zip(pools, found, strict=True):
        used = np.asarray(lent.recipient) < len(direct)
        used[used] = np.asarray(view.inside)[lent.recipient[used]]
        row, kind = np.asarray(lent.recipient)[used], np.asarray(lent.kind)[used]
        domain = 0 * row if view.frozen.place is None else np.asarray(view.frozen.place)[row]
        direct[row[:, None], domain[:, None] * terms + np.arange(terms)] = mean[kind]
        np.add.at(within, domain, scale[row, None, None] * variance[kind])
    return direct, within


@kernel()
def _moments(
    program: Program, pools: tuple[Lent, ...], rows: Rows
) -> list[tuple[jax.Array, jax.Array]]:
    function, slopes = program.slopes(rows)

    def powers(row: Row) -> tuple[Any, ...]:
        slope = slopes[row.domain] @ function(row)
        return jnp.ones(()), slope, jnp.outer(slope, slope)

    table, found = program.view.bind(rows).table, []
    for lent in pools:
        lender = rows.lenders[lent.place]
        mass, first, second = lent.mean(powers, table, lender, lender.chance)
        mean = divide(first, mass[:, None])
        found.append((mean, divide(second, mass[:, None, None]) - mean[:, :, None] * mean[:, None]))
    return found
