"""Fixed shapes for kernels: padding on the host, and the operations that ignore it."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = jax.Array | np.ndarray  # jaxtyping cannot see through NumPy's `NDArray`.

# Once glibc has taken back a block of this size, it keeps smaller ones for reuse. Until then it
# maps NumPy's temporary arrays anew each time, which doubles their cost.
np.empty(2**25 - 2**14, dtype=np.uint8)


def bucket(size: int, width: int = 1) -> int:
    """Round a size that depends on the data up, so that similar data shares a compiled kernel.

    The steps get finer as padding, of `width` numbers an entry, comes to cost more than compiling.

    >>> [bucket(size) for size in (3, 100, 5000, 70_000, 1_000_000)], bucket(70_000, width=100)
    ([16, 128, 6144, 98304, 1048576], 73728)
    """
    size = int(size)
    halvings = 0 if size <= 2**12 else 2 + (size > 2**17) + 2 * (size * width > 2**22)
    step = 1 << max(4, (size - 1).bit_length() - halvings)
    return max(1, -(-size // step)) * step


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An array aligned to 64 bytes, which JAX reads on a CPU without copying it."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    buffer = np.empty(size + 64, dtype=np.uint8)
    skip = -buffer.ctypes.data % 64
    return buffer[skip : skip + size].view(dtype).reshape(shape)


def padded(
    values: NDArray[Any], length: int, fill: Any = 0, dtype: DTypeLike | None = None
) -> NDArray[Any]:
    """A copy with `fill` appended along the first axis."""
    result = empty((length, *values.shape[1:]), dtype or values.dtype)
    result[: len(values)] = values
    result[len(values) :] = fill
    return result


def index(positions: NDArray[Any], size: int, length: int | None = None) -> NDArray[np.int32]:
    """Positions in an array of `size`, for `take` and `segment_sum`.

    Negative positions and the padding up to `length` become `size`, which both ignore.
    """
    result = padded(positions, len(positions) if length is None else length, size, np.int32)
    result[result < 0] = size
    return result


def take(values: Array, positions: Array) -> jax.Array:
    """`values[positions]`, with 0 for a position past the end."""
    return jnp.asarray(values).at[positions].get(mode="fill", fill_value=0)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def segment_sum(values: Array, segments: Array, count: int) -> jax.Array:
    """Sum along the first axis by segment, leaving out segments past the end."""

    @jax.custom_batching.custom_vmap
    def add(values: jax.Array, segments: jax.Array) -> jax.Array:
        return jax.ops.segment_sum(values, segments, count)

    @add.def_vmap
    def add_many(_: int, batched: list[bool], values: jax.Array, segments: jax.Array) -> Any:
        if batched[1]:
            axes = (0 if batched[0] else None, 0, None)
            return jax.vmap(jax.ops.segment_sum, axes)(values, segments, count), True
        # With the replicates last, a row's are side by side: three times as fast on a CPU.
        sums = jax.ops.segment_sum(jnp.moveaxis(values, 0, -1), segments, count)
        return jnp.moveaxis(sums, -1, 0), True

    return add(values, segments)


@segment_sum.defjvp
def _(count: int, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    return segment_sum(*primals, count), jax.ops.segment_sum(tangents[0], primals[1], count)


def divide(numerator: Array, denominator: Array, otherwise: Array | float = 0.0) -> jax.Array:
    """A ratio that is `otherwise` where the denominator is 0, with a finite gradient there."""
    defined = denominator != 0
    return jnp.where(defined, numerator / jnp.where(defined, denominator, 1), otherwise)


def along(vector: Array, like: Array) -> jax.Array:
    """`vector`, shaped to broadcast along the first axis of `like`."""
    return jnp.reshape(vector, (-1,) + (1,) * (like.ndim - 1))


def over_chunks(function: Callable[[Any], Any], chunks: Any) -> Any:
    """`function` of each chunk, stacked. A derivative recomputes a chunk instead of storing it."""
    if len(jax.tree.leaves(chunks)[0]) == 1:
        return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], chunks)))
    return jax.lax.map(jax.checkpoint(function, prevent_cse=False), chunks)


def to_host(tree: Any) -> Any:
    """The same pytree, with NumPy arrays."""
    return jax.tree.map(np.asarray, tree)
