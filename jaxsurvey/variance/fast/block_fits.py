"""The tuned path for the root of one sum over fixed rows, as in a regression.

Kernels give the sum for a block of rows and hold no solver. The host adds up the blocks, and runs
Newton's method for the full sample and the chord method for the replicates.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from ...design import Floats, Generated, Ints, Sample
from ...rows import Chain, Rows, View
from ...runtime import Array, batch_size, gathered, kernel, mapped_on_cores, repeating, to_host
from ...solve import (
    Solution,
    Status,
    block_jacobian,
    chord_on_host,
    newton_on_host,
    undoes_a_nudge,
)
from ..program import AbstractFit, Program, Run
from ..replication import design_replicates, refit_unsolved
from ..split import Split
from .blocks import Blocks, added

_USUAL_PASSES = 4
_BLOCKS_TO_SAMPLE = 10  # With fewer, a fit to a sample saves less than it costs.

Parts = Sequence[tuple[View, Floats]]  # blocks, with their rows' weights in each replicate
Weights = Sequence[NDArray[Any]]  # a column for each replicate


def fit_by_blocks(fit: AbstractFit, view: View, weights: Floats) -> Solution:
    """With many rows, a sample's fit and its Jacobian leave one Jacobian to take over all."""
    blocks, start = Blocks(view, len(weights)), np.asarray(fit.start)
    parts = [(own, blocks.cut([weights], k)) for k, own in enumerate(blocks.views)]

    def over(parts: Parts, function: Callable[..., Any], params: Array) -> Any:
        return added(mapped_on_cores(lambda part: to_host(function(fit, *part, params)), parts))

    def newton(parts: Parts, start: Floats) -> Solution:
        evaluate = partial(over, parts, _with_jacobian)
        return newton_on_host(evaluate, start, evaluate(start), maximize=fit.maximizes)

    with repeating(_USUAL_PASSES * len(blocks)):
        if len(blocks) >= _BLOCKS_TO_SAMPLE:
            rough = newton([(blocks.sample, blocks.sampled([weights]))], start)
            nearer, is_near = chord_on_host(lambda x: over(parts, _residuals, x[None])[0], rough)
            is_near &= rough.status == Status.OK
            found = newton(parts, np.where(is_near[:, None], nearer, start))
            if not found.status[is_near].any():
                return found
        return newton(parts, start)


def block_refits(chain: Chain, program: Program, source: int) -> Run:
    fit, (solution,), sample = program.estimator, program.tape, chain.samples[source]
    assert isinstance(fit, AbstractFit)
    assert sample.replicates is not None
    weights, count = _replicate_weights(chain, source), sample.replicates.scheme.count
    blocks = Blocks(program.view, len(chain.table))
    size = batch_size(program.view, count, is_chunked=True)

    def run(chosen: Ints) -> tuple[Floats, Ints]:
        with repeating(_USUAL_PASSES * len(blocks) * -(-count // size)):
            return _refit(fit, solution, blocks, weights(chosen))

    value, status = gathered(run, np.arange(count), size, "Replicates")
    runs = Run(value, status, np.zeros((count, len(chain.links)), dtype=np.int32))  # type: ignore[arg-type]
    return refit_unsolved(runs, *design_replicates(chain, source, program), size)


def _replicate_weights(chain: Chain, source: int) -> Callable[[Ints], Weights]:
    if not chain.is_plain:
        stored, same = Split.of(chain, source).replicates()[0], chain.table.weight
        return lambda chosen: [same if stored is None else stored[r] for r in chosen]
    sample: Sample = chain.sample
    replicates = sample.replicates
    assert replicates is not None
    if isinstance(replicates, Generated):
        psu = replicates.stage.cluster
        return lambda chosen: [x.take(psu) * sample.weights for x in replicates.factors(chosen)]
    return lambda chosen: [replicates.columns[r] for r in chosen]


def _refit(
    fit: AbstractFit, solution: Solution, blocks: Blocks, weights: Weights
) -> tuple[Floats, Ints]:
    """Each domain of each replicate is one problem."""
    shape = (len(weights), *solution.params.shape)
    near = jax.tree.map(lambda x: np.concatenate([x] * len(weights)), solution)
    parts = [(view, blocks.cut(weights, k)) for k, view in enumerate(blocks.views)]

    def residual(parts: Parts, params: Floats) -> Floats:
        found = added([_residuals(fit, *part, params.reshape(shape)) for part in parts])
        return np.reshape(found, params.shape)

    params, found = chord_on_host(partial(residual, parts), near)
    occupied = added(_domain_weights(*part) for part in parts).ravel() != 0
    matters = occupied & (near.status == Status.OK)
    # What a sample of the rows identifies, all of them do.
    unsure = found & matters
    if len(blocks) > 1 and unsure.any():
        some = [(blocks.sample, blocks.sampled(weights))]
        unsure &= ~undoes_a_nudge(partial(residual, some), params, near, unsure)
    if unsure.any():
        unsure &= ~undoes_a_nudge(partial(residual, parts), params, near, unsure)
    status = np.where(matters & (unsure | ~found), Status.NOT_CONVERGED, Status.OK)
    value = fit.estimates(np.where((occupied & found)[:, None], params, np.nan).reshape(shape))
    return np.asarray(value), status.reshape(shape[:2])


def _domain_weights(view: View, weights: Floats) -> Floats:
    inside, place = np.asarray(view.inside), view.frozen.place
    if place is None:
        return weights @ (1.0 * inside)[:, None]
    return np.array([np.bincount(place, row * inside, view.count) for row in weights])


@kernel(unoptimized_up_to=0)
def _with_jacobian(fit: AbstractFit, view: View, weights: Any, params: Any) -> Any:
    return block_jacobian(partial(fit.equations, view.sums(Rows.of((weights[0],)))), params)


@kernel(unoptimized_up_to=0)
def _residuals(fit: AbstractFit, view: View, weights: Any, params: Any) -> jax.Array:
    def of_one(weight: jax.Array, own: jax.Array) -> jax.Array:
        return fit.equations(view.sums(Rows.of((weight,)).replace(is_replicate=True)), own)[1]

    return jax.vmap(of_one)(weights, params)
