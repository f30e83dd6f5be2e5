"""Text that tells one kernel from every other, in any process."""

import dataclasses
import enum
import functools
import hashlib
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_KNOWN_CODE = ("jaxsurvey", "jax", "numpy", "builtins")  # Their versions are in `_surroundings`.


class _UnknownCodeError(Exception):
    """An argument holds code that could change while its name stays."""


def kernel_key(function: Callable[..., Any], arguments: Any, device: Any) -> str | None:
    """None where the kernel depends on code that no name and version pin down."""
    names = function.__module__, function.__qualname__
    target = str(device), device.device_kind, device.client.platform_version
    modes = [str(jax.config.values[x]) for x in ("jax_enable_x64", "jax_default_matmul_precision")]
    if not names[0].startswith("jaxsurvey.") or "<" in names[1]:
        return None
    try:
        return _fingerprint((names, arguments, target, modes, _surroundings()))
    except _UnknownCodeError:
        return None


def _fingerprint(item: Any, *, is_static: bool = False) -> str:
    """All of a pytree that a trace can depend on: its static fields, and its arrays' shapes."""
    if item is None or isinstance(item, bool | int | float | str | bytes | enum.Enum | np.generic):
        return repr(item)
    if isinstance(item, np.ndarray | jax.Array) and not is_static:
        return f"{item.dtype}{item.shape}{getattr(item, 'weak_type', False)}"
    if isinstance(item, functools.partial):
        return f"partial({_fingerprint((item.func, item.args, item.keywords), is_static=True)})"
    if isinstance(item, tuple | list):
        parts = [(part, is_static) for part in item]
    elif isinstance(item, dict):
        parts = [((key, item[key]), is_static) for key in sorted(item, key=repr)]
    elif dataclasses.is_dataclass(item) and not isinstance(item, type):
        is_static |= not isinstance(item, equinox.Module)
        fields = [field for field in dataclasses.fields(item) if field.compare]
        parts = [(getattr(item, x.name), is_static or "static" in x.metadata) for x in fields]
    else:
        return _name(item)
    inside = ",".join(_fingerprint(part, is_static=static) for part, static in parts)
    return f"{_name(type(item))}({inside})"


def _name(code: Any) -> str:
    """Of a class or a function that is defined at the top of a known module."""
    module, name = getattr(code, "__module__", None) or "", getattr(code, "__name__", "")
    is_known = module.partition(".")[0] in _KNOWN_CODE
    if not is_known or getattr(sys.modules.get(module), name, None) is not code:
        raise _UnknownCodeError
    return f"{module}.{name}"


@functools.cache
def _surroundings() -> str:
    """A digest of the code, the compiler and the processor that a compiled kernel is tied to."""
    files = [(str(file), file.stat()) for file in sorted(_PACKAGE.rglob("*.py"))]
    parts = [
        [(name, about.st_size, about.st_mtime_ns) for name, about in files],
        [library.__version__ for library in (jax, jaxlib, equinox, np)],
        [sys.version, os.environ.get("XLA_FLAGS"), _processor()],
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _processor() -> list[str]:
    """Its instruction sets. Where the system does not list them, the machine's name stands in."""
    try:
        with open("/proc/cpuinfo") as file:
            lines = file.read(2**14).partition("\n\n")[0].splitlines()
    except OSError:
        lines = []
    listed = [x for x in lines if x.startswith(("flags", "Features", "model", "CPU part"))]
    return [platform.machine(), *(listed or [platform.node(), platform.processor()])]
