"""Running a kernel over many replicates or directions, in batches that fit the memory."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._cores import mapped_on_cores
from ..design import Ints
from .arrays import empty, to_host
from .compile import repeating
from .progress import tracked
from .settings import current

_VECTORS_IN_FLIGHT = 16
_CHUNKED_IN_FLIGHT = 6
_CACHED_NUMBERS = 2**20
_MOST_ON_A_CPU = 32
_SIDE_BY_SIDE = 2
_FEW_NUMBERS = 2**16  # Up to here, a call costs more than its arithmetic.


def memory_budget() -> int:
    """`options(memory=)`, and at most half of what an accelerator has."""
    device = (current().devices or jax.local_devices())[0]
    stats = device.memory_stats() if device.process_index == jax.process_index() else None
    return min(current().memory, (stats or {}).get("bytes_limit", 2**63) // 2)


def batch_size(inputs: Any, count: int, *, is_chunked: bool = False) -> int:
    """How many of `count` runs to make at once, from the longest vector among their inputs.

    `is_chunked` says that a run reads its weights in chunks, and makes no other long vector.
    """
    leaves = [leaf for leaf in jax.tree.leaves(inputs) if leaf.size]
    shapes = [sorted(length for length in leaf.shape if length > 1) for leaf in leaves]
    longest = max(math.prod(shape[1:] or shape) for shape in shapes)
    most = memory_budget() // (
        8 * longest * (_CHUNKED_IN_FLIGHT if is_chunked else _VECTORS_IN_FLIGHT)
    )
    most = most if count <= most else most // _SIDE_BY_SIDE
    if jax.default_backend() == "cpu":
        # A batch should stay in the cache, unless that means reading wide inputs many more times.
        width = sum(leaf.nbytes for leaf in leaves) // (8 * longest)
        cached = _CACHED_NUMBERS >> (longest - 1).bit_length()
        best = min(_MOST_ON_A_CPU, max(cached, 3 * width // 2))
        most = min(most, max(best, _FEW_NUMBERS // longest))
    batches = -(-count // max(1, most))
    return -(-count // (batches + (-batches % _SIDE_BY_SIDE) * (batches > 1)))


def even_size(count: int, most: int) -> int:
    """The size that covers `count` in the fewest batches of at most `most`, with least padding."""
    return -(-count // -(-count // max(1, most)))


def gathered(
    run: Callable[[Ints], Any], chosen: Ints, size: int, activity: str, *, in_turn: bool = False
) -> Any:
    """`run(batch)` for batches of `chosen`, joined along the first axis of each result.

    XLA runs loops, gathers and scatters on one core, so batches go side by side unless `in_turn`.
    """

    def of_batch(start: int) -> Any:
        batch = chosen[start : start + size]
        batch = np.pad(batch, (0, size - len(batch)), mode="edge")  # One shape for all.
        return to_host(run(batch))

    starts = range(0, len(chosen), size)
    parts = mapped_on_cores(of_batch, starts, 1 if in_turn else _SIDE_BY_SIDE)
    with repeating(len(starts)), contextlib.closing(parts):
        for start in tracked(starts, activity):
            part = next(parts)
            if not start:
                whole = jax.tree.map(lambda x: empty((len(chosen), *x.shape[1:]), x.dtype), part)
            for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
                target[start : start + size] = values[: len(chosen) - start]
    return whole


def resident(inputs: Any, batches: float) -> Any:
    """Move inputs to the device once, if more than one batch will read them."""
    if batches <= 1:
        return inputs
    is_small = sum(leaf.size for leaf in jax.tree.leaves(inputs)) <= _FEW_NUMBERS
    return inputs if is_small and jax.default_backend() == "cpu" else jax.device_put(inputs)
