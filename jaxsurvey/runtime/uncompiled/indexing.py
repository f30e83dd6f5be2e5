"""JAX's operations that move numbers about, in NumPy."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode
from numpy.lib.stride_tricks import sliding_window_view

Shape = Sequence[int]


def _along(array: Any, axes: Sequence[int], rank: int) -> Any:
    """With its axes at these rising places among `rank`."""
    shape = [1] * rank
    for axis, length in zip(axes, array.shape, strict=True):
        shape[axis] = length
    return array.reshape(shape)


def _broadcast(x: Any, *, shape: Shape, broadcast_dimensions: Shape) -> Any:
    x = _along(x, broadcast_dimensions, len(shape))
    return x if x.shape == shape else np.broadcast_to(x, shape)


def _iota(*, shape: Shape, dimension: int) -> Any:
    return _broadcast(np.arange(shape[dimension]), shape=shape, broadcast_dimensions=[dimension])


def _reshape(x: Any, *, new_sizes: Shape, dimensions: Shape | None) -> Any:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _squeeze(x: Any, *, dimensions: Shape) -> Any:
    return x.squeeze(tuple(dimensions))


def _transpose(x: Any, *, permutation: Shape) -> Any:
    return x.transpose(permutation)


def _reverse(x: Any, *, dimensions: Shape) -> Any:
    return np.flip(x, tuple(dimensions))


def _slice(x: Any, *, start_indices: Shape, limit_indices: Shape, strides: Shape | None) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _split(x: Any, *, sizes: Shape, axis: int) -> list[Any]:
    return np.split(x, np.cumsum(sizes)[:-1], axis)


def _unstack(x: Any, *, axis: int) -> list[Any]:
    return list(np.moveaxis(x, axis, 0))


def _concatenate(*parts: Any, dimension: int) -> Any:
    """A short axis goes outermost in memory, since NumPy is slow over short rows."""
    if dimension == 0 or sum(part.shape[dimension] for part in parts) ** 2 > parts[0].size:
        return np.concatenate(parts, dimension)
    others = [axis for axis in range(parts[0].ndim) if axis != dimension]
    turned = [part.transpose(dimension, *others) for part in parts]
    result = np.empty((sum(map(len, turned)), *turned[0].shape[1:]), parts[0].dtype)
    return np.moveaxis(np.concatenate(turned, out=result), 0, dimension)


def _stack(*parts: Any, axis: int) -> Any:
    return _concatenate(*(np.expand_dims(part, axis) for part in parts), dimension=axis)


def _tile(x: Any, *, reps: Shape) -> Any:
    return np.tile(x, reps)


def _pad(x: Any, fill: Any, *, padding_config: Sequence[Shape]) -> Any:
    """A negative padding cuts."""
    shape, inner, kept = [], [], []
    for length, (low, high, between) in zip(x.shape, padding_config, strict=True):
        end = max(low, 0) + max(0, length + (length - 1) * between)
        shape.append(end + max(high, 0))
        inner.append(slice(max(low, 0), end, between + 1))
        kept.append(slice(max(-low, 0), end + high))
    result = np.full(shape, fill)
    result[tuple(inner)] = x
    return result[tuple(kept)]


def _window(x: Any, starts: Sequence[Any], sizes: Shape) -> tuple[slice, ...]:
    """As in XLA, a window that sticks out is moved inside."""
    parts = zip(starts, x.shape, sizes, strict=True)
    firsts = [max(0, min(int(start), length - size)) for start, length, size in parts]
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _dynamic_slice(x: Any, *starts: Any, slice_sizes: Shape) -> Any:
    return x[_window(x, starts, slice_sizes)]


def _dynamic_update(x: Any, update: Any, *starts: Any) -> Any:
    result = x.copy()
    result[_window(x, starts, update.shape)] = update
    return result


def _corners(
    x: Any, indices: Any, sizes: Shape, indexed: Shape, batches: tuple[Shape, Shape]
) -> tuple[dict[int, Any], Any]:
    """By axis of `x`, where each window starts once moved inside; and which were moved."""
    corners, moved = {}, np.zeros(indices.shape[:-1], dtype=bool)
    for k, axis in enumerate(indexed):
        given = indices[..., k].astype(np.intp)
        corners[axis] = np.minimum(np.maximum(given, 0), x.shape[axis] - sizes[axis])
        moved |= corners[axis] != given
    for axis, own in zip(*batches, strict=True):
        corners[axis] = _along(np.arange(x.shape[axis]), [own], moved.ndim)
    return corners, moved


def _gather(
    x: Any, indices: Any, *, dimension_numbers: Any, slice_sizes: Shape, mode: Any, fill_value: Any
) -> Any:
    offsets, collapsed, indexed, *batches = dimension_numbers
    corners, moved = _corners(x, indices, slice_sizes, indexed, (batches[0], batches[1]))
    if len(corners) == 1 and tuple(corners) == collapsed:  # `take` is three times as fast.
        (axis,) = collapsed
        whole = x[tuple(slice(None if k == axis else size) for k, size in enumerate(slice_sizes))]
        found = whole.take(corners[axis], axis, mode="wrap")
        found = np.moveaxis(found, range(axis, axis + moved.ndim), range(moved.ndim))
    else:
        windows = sliding_window_view(x, tuple(slice_sizes))
        found = windows[tuple(corners.get(axis, 0) for axis in range(x.ndim))]
        found = found.squeeze(tuple(moved.ndim + axis for axis in (*collapsed, *batches[0])))
    if mode == GatherScatterMode.FILL_OR_DROP and moved.any():
        found = np.where(_along(moved, range(moved.ndim), found.ndim), fill_value, found)
    return np.moveaxis(found, range(moved.ndim, found.ndim), offsets)


def _scatter(
    combine: np.ufunc | None, x: Any, indices: Any, new: Any, *, dimension_numbers: Any, mode: Any
) -> Any:
    windows, inserted, indexed, *batches = dimension_numbers
    spanned = [axis for axis in range(x.ndim) if axis not in (*inserted, *batches[0])]
    sizes, strides = [1] * x.ndim, [math.prod(x.shape[axis + 1 :]) for axis in range(x.ndim)]
    offset = np.zeros((), dtype=np.intp)
    for axis, own in zip(spanned, windows, strict=True):
        sizes[axis] = new.shape[own]
        offset = offset + _along(np.arange(sizes[axis]) * strides[axis], [own], new.ndim)
    corners, moved = _corners(x, indices, sizes, indexed, (batches[0], batches[1]))
    start = sum((strides[k] * at for k, at in corners.items()), np.zeros(moved.shape, np.intp))
    result = x.flatten()
    if mode != GatherScatterMode.CLIP and moved.any():  # What is dropped lands past the end.
        start, result = np.where(moved, x.size, start), np.tile(result, 2)
    places = offset + _along(start, [k for k in range(new.ndim) if k not in windows], new.ndim)
    if combine is None:
        result[places] = new
    elif combine is np.add and x.dtype.kind == "f":
        result += np.bincount(places.ravel(), new.ravel(), len(result))
    else:
        combine.at(result, places.ravel(), new.ravel())
    return result[: x.size].reshape(x.shape)


_VIEWS: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "squeeze": _squeeze,
    "transpose": _transpose,
    "rev": _reverse,
    "slice": _slice,
    "split": _split,
    "unstack": _unstack,
    "dynamic_slice": _dynamic_slice,
}
_COPIES: dict[str, Callable[..., Any]] = {
    "iota": _iota,
    "reshape": _reshape,
    "concatenate": _concatenate,
    "stack": _stack,
    "tile": _tile,
    "pad": _pad,
    "dynamic_update_slice": _dynamic_update,
}
_INDEXED: dict[str, Callable[..., Any]] = {
    "gather": _gather,
    "scatter": partial(_scatter, None),
    "scatter-add": partial(_scatter, np.add),
    "scatter-mul": partial(_scatter, np.multiply),
    "scatter-min": partial(_scatter, np.minimum),
    "scatter-max": partial(_scatter, np.maximum),
}
RULES = _VIEWS | _COPIES | _INDEXED
WORK: dict[str, float] = {**dict.fromkeys(_VIEWS, 0), **dict.fromkeys(_INDEXED, 5)}
READ_IN_PART = {"gather"}
