"""F under `vmap`, over replicate weights."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import numpy as np

from .._errors import ConvergenceError, listing, warn
from ..design import Generated, Ints, Supplied
from ..rows import Chain
from ..runtime import Array, batch_size, empty, index, kernel, run_shared
from ..solve import Mode, Status
from .program import Program, with_multiplier

Make: TypeAlias = Callable[[Ints], Array]  # what each of some replicates brings


class _Reweighted(eqx.Module):
    """A function of the samples' weights, as one of a replicate's weights or PSU factors."""

    function: Any
    weights: tuple[Array, ...]
    psu: Array | None
    source: int = eqx.field(static=True)

    def run(self, replicate: Array, mode: Mode) -> Any:
        weights, source = self.weights, self.source
        if self.psu is None:
            return self.function.run((*weights[:source], replicate, *weights[source + 1 :]), mode)
        return self.function.run(with_multiplier(weights, source, replicate, self.psu), mode)


def replicate(chain: Chain, function: Any, source: int) -> Any:
    """The general path: `function.run(weights, mode)` for each replicate of a sample, stacked."""
    replicates = chain.samples[source].replicates
    assert replicates is not None
    is_chunked = isinstance(function, Program) and chain.is_plain and function.view.is_summed
    size = batch_size(function, replicates.scheme.count, is_chunked=is_chunked)
    runs = run_replicates(chain, source, *design_replicates(chain, source, function), size)
    check_steps(chain, source, runs.step_status)
    return runs


def design_replicates(chain: Chain, source: int, function: Any) -> tuple[Any, Make]:
    """The arguments of `run_replicates` for a function of the samples' weights."""
    replicates = chain.samples[source].replicates
    assert replicates is not None
    if isinstance(replicates, Supplied):
        return _Reweighted(function, chain.weights, None, source), partial(_stacked, replicates)
    psu = index(replicates.stage.cluster, replicates.stage.n_clusters)
    return _Reweighted(function, chain.weights, psu, source), replicates.factors


def run_replicates(chain: Chain, source: int, function: Any, make: Make, size: int) -> Any:
    """`function.run(replicate, mode)` for each one that `make` gives, `size` at a time.

    The result of `run` has the fields `status` and `step_status`.
    """
    replicates = chain.samples[source].replicates
    assert replicates is not None
    one_step = isinstance(replicates, Generated) and replicates.one_step
    mode, everyone = Mode.ONE_STEP if one_step else Mode.CHORD, np.arange(replicates.scheme.count)
    runs = run_shared(_run, function, make, (mode,), everyone, size, "Replicates")
    return runs if one_step else refit_unsolved(runs, function, make, size)


def refit_unsolved(runs: Any, function: Any, make: Make, size: int) -> Any:
    """Run again with full Newton the replicates that the chord method has left."""
    worst = np.concatenate([runs.status, runs.step_status], axis=1).max(axis=1, initial=0)
    stragglers = np.flatnonzero(worst > Status.FELL_BACK)
    if len(stragglers):
        # A Jacobian for each replicate takes more memory, so these go in smaller batches.
        size = -(-size // 8)
        again = run_shared(
            _run, function, make, (Mode.NEWTON,), stragglers, size, "Hard replicates"
        )
        for whole, part in zip(jax.tree.leaves(runs), jax.tree.leaves(again), strict=True):
            whole[stragglers] = part
    return runs


def _stacked(replicates: Supplied, chosen: Ints) -> Array:
    """`replicates.weights(chosen)`, in memory that JAX need not copy."""
    batch = empty((len(chosen), len(replicates.columns[0])))
    return np.stack([replicates.columns[r] for r in chosen], out=batch)


@kernel(2)
def _run(function: Any, batch: Array, mode: Mode) -> Any:
    return jax.vmap(lambda replicate: function.run(replicate, mode))(batch)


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


def check_steps(chain: Chain, source: int, statuses: Ints) -> None:
    """Warn of a step that fell back in a replicate, and refuse one that failed."""
    for link, status in zip(chain.links, statuses.T, strict=False):
        about, worst = link.about, Status(status.max())
        where = name_replicates(chain, source, np.flatnonzero(status == worst)) if worst else ""
        if worst is Status.FELL_BACK:
            warn(f"In {where}, {about.fallback}")
        elif worst:
            raise ConvergenceError(
                f"{about.name} failed in {where}: {worst.reason}. {about.advice} {REPLICATE_ADVICE}"
            )
