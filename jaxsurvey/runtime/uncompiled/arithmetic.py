"""JAX's elementwise operations, reductions and sorting, in NumPy."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import numpy as np
from scipy import special

_SHORT_ROW = 64  # NumPy's `reduce` is slow over many of them.


def _divide(x: Any, y: Any) -> Any:
    if x.dtype.kind == "f":
        return x / y
    # In XLA integers round toward 0, and a division by 0 sets all bits.
    return np.where(y == 0, ~np.zeros_like(x), (x - np.fmod(x, y)) // y)


def _remainder(x: Any, y: Any) -> Any:
    return np.fmod(x, y) if x.dtype.kind == "f" else np.where(y == 0, x, np.fmod(x, y))


def _power(x: Any, *, y: int) -> Any:
    return x**y


def _polynomial(x: Any, *coefficients: Any) -> Any:
    return reduce(lambda total, lower: total * x + lower, coefficients[::-1], np.zeros_like(x))


def _inverse_root(x: Any) -> Any:
    return 1 / np.sqrt(x)


def _logistic(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _round(x: Any, *, rounding_method: Any) -> Any:
    if rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN:
        return np.rint(x)
    return np.where(abs(x - np.trunc(x)) == 0.5, np.trunc(x) + np.sign(x), np.rint(x))


def _clamp(low: Any, x: Any, high: Any) -> Any:
    return np.minimum(np.maximum(low, x), high)


def _select(which: Any, *cases: Any) -> Any:
    if which.dtype != bool:
        return np.choose(which, cases, mode="clip")
    return np.where(which, cases[-1], cases[0]) if which.ndim else cases[-int(which)]


def _bounds(whole: Any) -> tuple[int, int]:
    return np.iinfo(whole).min, np.iinfo(whole).max


def _convert(x: Any, *, new_dtype: Any) -> Any:
    if x.dtype.kind == "f" and new_dtype.kind in "iu":  # XLA stops at the bounds, and NaN is 0.
        least, most = _bounds(new_dtype)
        inside = np.where(np.isnan(x), 0, np.maximum(x, least))
        return np.where(x >= most, most, inside.astype(new_dtype))
    return x.astype(new_dtype, copy=False)


def _same_bits(x: Any, *, new_dtype: Any) -> Any:
    return x.view(new_dtype)


def _shift_right(kind: str, x: Any, y: Any) -> Any:
    """The kind "i" fills in the sign, and "u" zeros."""
    own = f"{kind}{x.itemsize}"
    return (x.view(own) >> y.view(own)).view(x.dtype)


def _before(x: Any, y: Any) -> Any:
    """In the order of sorting, which ends in NaN."""
    return (x < y) | ((x == x) & (y != y))


def _not_after(x: Any, y: Any) -> Any:
    return ~_before(y, x)


def _reduce(operation: np.ufunc, x: Any, *, axes: Sequence[int]) -> Any:
    if operation is np.add and tuple(axes) == (x.ndim - 1,) and x.shape[-1] <= _SHORT_ROW:
        return np.einsum("...i->...", x)
    if x.size or operation.identity is not None:
        return operation.reduce(x, tuple(axes), x.dtype)
    least, most = (-np.inf, np.inf) if x.dtype.kind == "f" else _bounds(x.dtype)
    return operation.reduce(x, tuple(axes), initial=least if operation is np.maximum else most)


def _position(find: Callable[..., Any], x: Any, *, axes: Sequence[int]) -> Any:
    return find(x, *axes)


def _accumulate(operation: np.ufunc, x: Any, *, axis: int, reverse: bool) -> Any:
    if reverse:
        return np.flip(operation.accumulate(np.flip(x, axis), axis), axis)
    return operation.accumulate(x, axis)


def _sort(*arrays: Any, dimension: int, num_keys: int) -> list[Any]:
    order = np.lexsort(arrays[:num_keys][::-1], dimension)
    return [np.take_along_axis(array, order, dimension) for array in arrays]


def _platform(*, platforms: Sequence[Sequence[str] | None]) -> int:
    return next(k for k, names in enumerate(platforms) if names is None or "cpu" in names)


_QUICK: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": _divide,
    "neg": np.negative,
    "abs": np.abs,
    "sign": np.sign,
    "square": np.square,
    "max": np.maximum,
    "min": np.minimum,
    "clamp": _clamp,
    "integer_pow": _power,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": _round,
    "is_finite": np.isfinite,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "lt_to": _before,
    "le_to": _not_after,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": partial(_shift_right, "i"),
    "shift_right_logical": partial(_shift_right, "u"),
    "convert_element_type": _convert,
    "bitcast_convert_type": _same_bits,
    "platform_index": _platform,
}
_MIDDLING: dict[str, Callable[..., Any]] = {
    "select_n": _select,
    "sqrt": np.sqrt,
    "rsqrt": _inverse_root,
    "argmax": partial(_position, np.argmax),
    "argmin": partial(_position, np.argmin),
    "reduce_and": partial(_reduce, np.bitwise_and),
    "reduce_or": partial(_reduce, np.bitwise_or),
}
_FOLDS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}
for _name, _operation in _FOLDS.items():
    _MIDDLING[f"reduce_{_name}"] = partial(_reduce, _operation)
    _MIDDLING[f"cum{_name}"] = partial(_accumulate, _operation)
_SLOW: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "pow": np.power,
    "polynomial": _polynomial,
    "logistic": _logistic,
    "tanh": np.tanh,
    "atanh": np.arctanh,
    "rem": _remainder,
    "sin": np.sin,
    "cos": np.cos,
    "atan": np.arctan,
    "erf": special.erf,
    "erfc": special.erfc,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
}
RULES = _QUICK | _MIDDLING | _SLOW | {"sort": _sort}
WORK: dict[str, float] = {**dict.fromkeys(_MIDDLING, 2), **dict.fromkeys(_SLOW, 6), "sort": 100}
