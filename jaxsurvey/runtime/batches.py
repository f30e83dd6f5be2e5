"""Running a kernel over many replicates or directions, in batches that fit the memory."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ..design import Ints
from .arrays import empty
from .progress import tracked
from .settings import current

_VECTORS_IN_FLIGHT = 16
_CHUNKED_IN_FLIGHT = 6
_CACHED_NUMBERS = 2**20
_MOST_ON_A_CPU = 32
_MOST_THREADS = 8  # More would wait for the memory.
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
    if jax.default_backend() == "cpu":
        # A batch should stay in the cache, unless that means reading wide inputs many more times.
        width = sum(leaf.nbytes for leaf in leaves) // (8 * longest)
        cached = _CACHED_NUMBERS >> (longest - 1).bit_length()
        best = min(_MOST_ON_A_CPU, max(cached, 3 * width // 2))
        most = min(most, max(best, _FEW_NUMBERS // longest))
    return even_size(count, most)


def even_size(count: int, most: int) -> int:
    """The size that covers `count` in the fewest batches of at most `most`, with least padding."""
    return -(-count // -(-count // max(1, most)))


def gathered(run: Callable[[Ints], Any], chosen: Ints, size: int, activity: str) -> Any:
    """`run(batch)` for batches of `chosen`, joined along the first axis of each result."""
    whole: Any = None
    waiting: list[tuple[int, Any]] = []

    def collect() -> None:
        start, part = waiting.pop(0)
        for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[start : start + size] = np.asarray(values)[: len(chosen) - start]

    for start in tracked(range(0, len(chosen), size), activity):
        batch = chosen[start : start + size]
        part = run(np.pad(batch, (0, size - len(batch)), mode="edge"))  # One shape for all.
        if whole is None:
            whole = jax.tree.map(lambda x: empty((len(chosen), *x.shape[1:]), x.dtype), part)
        waiting.append((start, part))
        if len(waiting) > 1:  # The host prepares a batch while the device runs the one before.
            collect()
    collect()
    return whole


@contextlib.contextmanager
def shared_among_cores(count: int) -> Iterator[Callable[[Callable[[range], Any]], list[Any]]]:
    """A function that calls `work(part)` on a part of `range(count)` for each core, all at once.

    It is for NumPy's and SciPy's loops, which run on one core and let other threads run.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    size = -(-count // min(cores or 1, _MOST_THREADS))
    parts = [range(count)[start : start + size] for start in range(0, count, size)]
    with ThreadPoolExecutor(len(parts)) as threads:
        yield lambda work: list(threads.map(work, parts))


def resident(inputs: Any, batches: float) -> Any:
    """Move inputs to the device once, if more than one batch will read them."""
    if batches <= 1:
        return inputs
    is_small = sum(leaf.size for leaf in jax.tree.leaves(inputs)) <= _FEW_NUMBERS
    return inputs if is_small and jax.default_backend() == "cpu" else jax.device_put(inputs)
