"""F under `vmap`, over replicate weights."""

from typing import Any

import jax
import numpy as np

from .._errors import ConvergenceError, listing, warn
from ..design.codes import Ints
from ..design.generated import Generated
from ..design.replicates import Supplied
from .arrays import Array, empty, index, take
from .batches import batch_size
from .by_psu import by_psu
from .chain import Chain
from .compile import kernel
from .devices import run_shared
from .newton import Status
from .program import Program
from .solver import Mode


def replicate(chain: Chain, program: Any, source: int) -> Any:
    """`program.run(weights, mode)` for each replicate of `chain.samples[source]`, stacked.

    The result of `run` has the fields `status` and `step_status`. Replicates that the chord
    method leaves unsolved are run again with full Newton; a step that still fails is an error.
    """
    replicates = chain.samples[source].replicates
    assert replicates is not None
    count = replicates.scheme.count
    size = batch_size(program, count)
    psu = None
    if isinstance(replicates, Generated):
        psu = index(replicates.stage.cluster, replicates.stage.n_clusters)

    def make(chosen: Ints) -> Array:
        if isinstance(replicates, Generated):
            return replicates.factors(chosen)
        batch = empty((len(chosen), len(replicates.columns[0])))
        return np.stack([replicates.columns[r] for r in chosen], out=batch)

    inputs: tuple[Any, tuple[Array, ...], Array | None] = (program, chain.weights, psu)
    can_collapse = chain.is_plain and psu is not None and isinstance(program, Program)
    if can_collapse and (collapsed := by_psu(chain.sample, program)):
        inputs, size = (collapsed, (), None), batch_size(collapsed.totals, count)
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


@kernel(2, 3)
def _run(
    inputs: tuple[Any, tuple[Array, ...], Array | None], batch: Array, source: int, mode: Mode
) -> Any:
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
