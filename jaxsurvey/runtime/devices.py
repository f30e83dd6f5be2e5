"""Sharing replicates among devices, on one machine or under `jax.distributed` on several."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..design import Ints
from .arrays import Array
from .batches import even_size, gathered, resident
from .compile import Kernel
from .settings import current

_AXIS = "replicates"


def is_on_one_cpu() -> bool:
    """Whether replicates run where the host is, so that it can take part at each step."""
    return [device.platform for device in current().devices or jax.devices()] == ["cpu"]


def run_shared(
    kernel: Kernel[..., Any],
    inputs: Any,
    make: Callable[[Ints], Array],
    static: tuple[Any, ...],
    chosen: Ints,
    size: int,
    activity: str,
) -> Any:
    """`kernel(inputs, make(batch), *static)` over `chosen`, at most `size` at a time on a device.

    Every machine holds all the inputs, makes its own devices' batches, and gets all the results.
    """
    devices = current().devices or tuple(jax.devices())
    if len(devices) == 1:
        with jax.default_device(devices[0]):
            held = resident(inputs, len(chosen) / size)
            return gathered(
                lambda batch: kernel(held, make(batch), *static), chosen, size, activity
            )

    mesh = Mesh(np.array(devices), (_AXIS,))
    everywhere, split = (NamedSharding(mesh, PartitionSpec(*axes)) for axes in ((), (_AXIS,)))
    held = jax.tree.map(
        lambda leaf: jax.make_array_from_callback(
            leaf.shape, everywhere, np.asarray(leaf).__getitem__
        ),
        inputs,
    )
    trailing = make(chosen[:1]).shape[1:]

    def run(batch: Ints) -> Any:
        shards = jax.make_array_from_callback(
            (len(batch), *trailing),
            split,
            lambda part: make(batch[part[0]]),  # type: ignore[index]
        )
        return _sharded(kernel, mesh, static)(held, shards)

    each = even_size(-(-len(chosen) // len(devices)), size)
    return gathered(run, chosen, each * len(devices), activity, in_turn=True)  # as on each machine


@functools.cache
def _sharded(kernel: Kernel[..., Any], mesh: Mesh, static: tuple[Any, ...]) -> Any:
    def on_device(inputs: Any, batch: jax.Array) -> Any:
        return jax.lax.all_gather(kernel.function(inputs, batch, *static), _AXIS, tiled=True)

    whole, split = PartitionSpec(), PartitionSpec(_AXIS)
    return jax.jit(
        jax.shard_map(
            on_device, mesh=mesh, in_specs=(whole, split), out_specs=whole, check_vma=False
        )
    )
