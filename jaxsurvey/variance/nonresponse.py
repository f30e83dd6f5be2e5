"""V2: the share of each unit's nonresponse noise that a finite population correction removes.

    V2 = Σᵢ πᵢ Σⱼ pᵢⱼ (bᵢ + u*ᵢ − uᵢⱼ)²  +  Σᵢ πᵢ Σ_steps (∂θ/∂shockᵢ)²

bᵢ is the unit's influence through the imputation fits alone. uᵢⱼ is the derivative of θ with
respect to the fraction of a row that holds possible value j, pᵢⱼ that value's chance, and u*ᵢ
the same derivative over the rows that the unit has. All come from autodiff, with respect to
zero-valued inputs: an *extra weight* in the fit of one step, and a *shock* to values
that a step marks as noisy.

Reference: Kim and Rao (2009), Biometrika 96, 917-932, with the finite population as the target.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..design import Floats, Ints, inner, sum_rows
from ..rows import Chain, Perturbation, Role, Row, Rows, Summed, View
from ..runtime import (
    Array,
    batch_size,
    divide,
    even_size,
    float64,
    kernel,
    memory_budget,
    run_shared,
    to_host,
)
from ..solve import Mode
from .program import Program

_ARRAYS_AT_ONCE = 8  # of rows × estimates, beside those of the steps


class _DonorValues(NamedTuple):
    """The derivatives of a pool's recipients, over their donor values."""

    row: Ints
    domain: Ints
    mean: Floats  # recipients × terms


def nonresponse_variance(
    chain: Chain, program: Program, terms: int
) -> Callable[[bool], Floats] | None:
    """V2, as a function that gives the matrix or its diagonal; None if there is nothing to add."""
    if not any(link.about.imputes or link.about.shocks for link in chain.links):
        return None
    share = chain.sample.removed_share()
    if share is None:
        return None
    table, count = chain.table, program.view.count * terms
    scale = share[table.unit] * np.asarray(table.rows.chance)
    donor_values, within = _over_donors(
        chain, program, scale * np.asarray(table.rows.whole) ** 2, terms
    )

    @float64()
    def squares(chosen: Ints, diagonal: bool) -> Floats:
        noise, shocks = _noise(chain, program, donor_values, chosen, terms)
        total = inner(noise, scale[:, None] * noise, diagonal)
        for shock in shocks:
            total += inner(shock, share[:, None] * shock, diagonal)
        return total

    # The matrix needs all estimates at once, so a long table gets it only on request.
    arrays = _ARRAYS_AT_ONCE + 2 * len(chain.links)
    width = even_size(count, memory_budget() // (8 * arrays * len(table)))
    everything = np.arange(count)
    matrix = squares(everything, False) if width == count <= len(table) else None
    if matrix is None:
        blocks = np.split(everything, range(width, count, width))
        variances = np.concatenate([squares(block, True) for block in blocks])
    else:
        variances = np.diag(matrix)

    def variance(diagonal: bool) -> Floats:
        if diagonal:
            return np.asarray(variances + np.maximum(np.einsum("dkk->dk", within).ravel(), 0))
        total = squares(everything, False) if matrix is None else matrix.copy()
        for domain, block in enumerate(within):
            own = slice(domain * terms, (domain + 1) * terms)
            total[own, own] += block
        return total

    return variance


def _noise(
    chain: Chain, program: Program, donor_values: list[_DonorValues], chosen: Ints, terms: int
) -> tuple[Floats, list[Floats]]:
    """For the estimates `chosen`: each row's b + u* − u, and each unit's slopes in the shocks."""
    table, n = chain.table, len(chain.sample.weights)
    *steps, last = _derivatives(chain, program, chosen)
    through_fits = np.zeros((n, len(chosen)))
    shocks: list[Floats] = []
    indirect: Floats | None = None  # ∂θ/∂fraction through the fits of steps after an imputation
    imputed = False
    for link, (extra_weight, shock) in zip(chain.links, steps, strict=True):
        before = link.before
        if shock is not None:
            shocks.append(sum_rows(shock, before.unit, n))
        if link.about.imputes and extra_weight is not None:
            through_fits += sum_rows(before.weight[:, None] * extra_weight, before.unit, n)
        if imputed and extra_weight is not None:
            part = np.asarray(before.rows.whole)[:, None] * extra_weight
            indirect = part if indirect is None else indirect + part
        if indirect is not None and link.parent is not None:
            indirect = indirect[link.parent]
        imputed |= link.about.imputes

    direct = np.array(last.extra_weight)
    for row, domain, mean in donor_values:
        direct[row] = np.where(domain[:, None] == chosen // terms, mean[:, chosen % terms], 0)
    slope = np.asarray(table.rows.whole)[:, None] * direct + (0 if indirect is None else indirect)
    actual = sum_rows(np.asarray(table.rows.fraction)[:, None] * slope, table.unit, n)
    return (through_fits + actual)[table.unit] - slope, shocks


def _derivatives(chain: Chain, program: Program, chosen: Ints) -> list[Perturbation]:
    """For each step and then the estimator, rows × estimates derivatives by its perturbation."""
    perturbations, imputed = [], False
    for link, tape in zip(chain.links, chain.pipeline.tapes, strict=True):
        zeros = np.zeros(len(link.before))
        has_extra_weight = link.about.imputes or (imputed and len(tape) > 0)
        perturbations.append(
            Perturbation(zeros if has_extra_weight else None, zeros if link.about.shocks else None)
        )
        imputed |= link.about.imputes
    perturbations.append(Perturbation(np.zeros(len(chain.table))))
    inputs, size = (program, chain.weights, perturbations), batch_size(program, len(chosen))
    found = run_shared(_passes, inputs, np.asarray, (), chosen, size, "V2")
    return jax.tree.map(np.transpose, found)


@kernel()
def _passes(
    inputs: tuple[Program, tuple[Array, ...], list[Perturbation]], chosen: Array
) -> list[Perturbation]:
    program, weights, perturbations = inputs
    value, pull_back = jax.vjp(
        lambda p: program.value(weights, Mode.TANGENT, p).ravel(), perturbations
    )
    return jax.vmap(lambda j: pull_back(jax.nn.one_hot(j, len(value)))[0])(chosen)


def _over_donors(
    chain: Chain, program: Program, scale: Floats, terms: int
) -> tuple[list[_DonorValues], Floats]:
    """The mean derivative of each pool's recipients, and the total of their variances by domain."""
    view = program.view
    donor_values, within = [], np.zeros((view.count, terms, terms))
    squares = view.for_squares(chain.table, Role)
    pools = squares.donated
    found = to_host(_moments(program, squares, chain.table.rows)) if pools else []
    for donated, (mean, variance) in zip(pools, found, strict=True):
        used = np.asarray(donated.recipient) < len(scale)
        row, kind = np.asarray(donated.recipient)[used], np.asarray(donated.kind)[used]
        domain = 0 * row if view.frozen.place is None else np.asarray(view.frozen.place)[row]
        donor_values.append(_DonorValues(row, domain, mean[kind]))
        kinds, first, place = np.unique(kind, return_index=True, return_inverse=True)
        total = np.bincount(place, scale[row])
        np.add.at(within, domain[first], total[:, None, None] * variance[kinds])
    return donor_values, within


@kernel()
def _moments(program: Program, view: View, rows: Rows) -> list[tuple[jax.Array, jax.Array]]:
    variable = program.slopes(rows).variable

    def powers(row: Row) -> tuple[Any, ...]:
        slope = variable(row)
        return jnp.ones(()), slope, jnp.outer(slope, slope)

    view.checked(Summed(powers, None))
    table, found = view.bind(rows).table, []
    for donated in view.donated:
        donation = rows.donations[donated.place]
        mass, first, second = donated.mean(powers, table, donation, donation.chance)
        mean = divide(first, mass[:, None])
        found.append((mean, divide(second, mass[:, None, None]) - mean[:, :, None] * mean[:, None]))
    return found
