"""Running a kernel over many replicates or directions, in batches that fit the memory."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..design.codes import Ints
from .options import current
from .progress import tracked

_MOST_AT_ONCE = 32  # More leaves the processor's cache, and gains nothing.
_VECTORS_IN_FLIGHT = 16


def batch_size(inputs: Any, count: int) -> int:
    """How many of `count` runs to make at once, from the longest vector among their inputs."""
    longest = max(
        x.size // (x.shape[-1] if x.ndim == 2 else 1) for x in jax.tree.leaves(inputs) if x.size
    )
    most = min(_MOST_AT_ONCE, current().memory // (8 * _VECTORS_IN_FLIGHT * longest))
    return even_size(count, most)


def even_size(count: int, most: int) -> int:
    """The size that covers `count` in the fewest batches of at most `most`, with least padding."""
    return -(-count // -(-count // max(1, most)))


def gathered(run: Callable[[Ints], Any], chosen: Ints, size: int, activity: str) -> Any:
    """`run(batch)` for batches of `chosen`, joined along the first axis of each result."""
    whole: Any = None
    for start in tracked(range(0, len(chosen), size), activity):
        batch = chosen[start : start + size]
        part = run(np.pad(batch, (0, size - len(batch)), mode="edge"))  # One shape for all.
        if whole is None:
            whole = jax.tree.map(lambda x: np.empty((len(chosen), *x.shape[1:]), x.dtype), part)
        for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[start : start + size] = np.asarray(values)[: len(batch)]
    return whole


def resident(inputs: Any, batches: float) -> Any:
    """Move inputs to the device once, if more than one batch will read them."""
    return jax.device_put(inputs) if batches > 1 else inputs
