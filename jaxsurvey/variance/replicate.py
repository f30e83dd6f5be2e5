"""F under `vmap`, over replicate weights."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import numpy as np

from .._errors import ConvergenceError, listing, warn
from ..design.codes import Ints
from ..design.generated import Generated
from ..design.replicates import Supplied
from ..rows.chain import Chain
from ..runtime.arrays import Array, empty, index, take
from ..runtime.batches import batch_size
from ..runtime.compile import kernel
from ..runtime.devices import run_shared
from ..solve.newton import Status
from ..solve.solver import Mode
from .fast.cell_totals import cell_totals
from .fast.psu_totals import psu_totals
from .program import Program

# What runs, the samples' design weights, and each row's PSU if a replicate is a factor for each.
_Inputs: TypeAlias = tuple[Any, tuple[Array, ...], Array | None]


def replicate(chain: Chain, program: Any, source: int) -> Any:
    """`program.run(weights, mode)` for each replicate of `chain.samples[source]`, stacked.

    The result of `run` has the fields `status` and `step_status`. Replicates that the chord
    method leaves unsolved are run again with full Newton; a step that still fails is an error.
    """
    replicates = chain.samples[source].replicates
    assert replicates is not None
    count = replicates.scheme.count
    inputs, make, size = _plan(chain, program, replicates)
    one_step = isinstance(replicates, Generated) and replicates.one_step
    mode = Mode.ONE_STEP if one_step else Mode.CHORD
    runs = run_shared(_run, inputs, make, (source, mode), np.arange(count), size, "Replicates")
    worst = np.concatenate([runs.status, runs.step_status], axis=1).max(axis=1, initial=0)
    stragglers = np.flatnonzero(worst > Status.FELL_BACK)
    if len(stragglers) and not one_step:
        # A Jacobian for each replicate takes more memory, so these go in smaller batches.
        static = (source, Mode.NEWTON)
        again = run_shared(_run, inputs, make, static, stragglers, -(-size // 8), "Hard replicates")
        for whole, part in zip(runs, again, strict=True):
            whole[stragglers] = part
    _check_steps(chain, source, runs.step_status)
    return runs


def _plan(
    chain: Chain, program: Any, replicates: Generated | Supplied
) -> tuple[_Inputs, Callable[[Ints], Array], int]:
    """What all replicates share, what each brings, and how many to run at once."""
    count, is_estimate = replicates.scheme.count, isinstance(program, Program)
    if is_estimate and (found := cell_totals(chain, program)):
        on_cells, totals = found
        one = np.empty(on_cells.shape).ravel()  # as long as a replicate's totals
        return (on_cells, (), None), totals, batch_size((on_cells, one), count)
    is_plain = is_estimate and chain.is_plain
    size = batch_size(program, count, is_chunked=is_plain and program.estimator.uses_sums)
    if isinstance(replicates, Supplied):
        return (program, chain.weights, None), partial(_stacked, replicates), size
    if is_plain and (collapsed := psu_totals(chain.sample, program)):
        return (collapsed, (), None), replicates.factors, batch_size(collapsed.totals, count)
    psu = index(replicates.stage.cluster, replicates.stage.n_clusters)
    return (program, chain.weights, psu), replicates.factors, size


def _stacked(replicates: Supplied, chosen: Ints) -> Array:
    """`replicates.weights(chosen)`, in memory that JAX need not copy."""
    batch = empty((len(chosen), len(replicates.columns[0])))
    return np.stack([replicates.columns[r] for r in chosen], out=batch)


@kernel(2, 3)
def _run(inputs: _Inputs, batch: Array, source: int, mode: Mode) -> Any:
    program, weights, psu = inputs

    def one(replicate: Array) -> Any:
        moved = replicate if psu is None else weights[source] * take(replicate, psu)
        return program.run((*weights[:source], moved, *weights[source + 1 :]), mode)

    return jax.vmap(one)(batch)


def name_replicates(chain: Chain, source: int, chosen: Ints) -> str:
    """Such as "replicate 3 (without a PSU of stratum=7)", for a message."""
    replicates = chain.samples[source].replicates
    text = f"replicate{'s' * (len(chosen) > 1)} {listing(chosen + 1)}"
    if isinstance(replicates, Supplied) and replicates.names:
        return f"{text} ({listing(replicates.names[r] for r in chosen)})"
    if isinstance(replicates, Generated) and replicates.deleted is not None:
        stage = replicates.stage
        if stage.labels and len(chosen) == 1:
            stratum = stage.describe(stage.stratum[replicates.deleted[chosen]])[0]
            return f"{text} (without a PSU of {stratum})"
    return text


REPLICATE_ADVICE = (
    'Replicates that keep every PSU, such as replicate("brr", fay=0.5), or linearization may work.'
)


def _check_steps(chain: Chain, source: int, statuses: Ints) -> None:
    for link, status in zip(chain.links, statuses.T, strict=True):
        about, worst = link.about, Status(status.max())
        where = name_replicates(chain, source, np.flatnonzero(status == worst)) if worst else ""
        if worst is Status.FELL_BACK:
            warn(f"In {where}, {about.fallback}")
        elif worst:
            raise ConvergenceError(
                f"{about.name} failed in {where}: {worst.reason}. {about.advice} {REPLICATE_ADVICE}"
            )
