"""Settings that change how work is done, never its result."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import platformdirs

from .._arguments import flag
from .._errors import SurveyError
from .blas import blas_threads

_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


@dataclasses.dataclass(frozen=True)
class Options:
    memory: int = 2 * 2**30
    progress: bool | None = None
    devices: tuple[Any, ...] | None = None
    cache: Path | bool | None = None


_current: contextvars.ContextVar[Options] = contextvars.ContextVar("options")


def current() -> Options:
    return _current.get(Options())


@contextlib.contextmanager
def options(
    memory: str | int | None = None,
    progress: bool | None = None,
    devices: Sequence[Any] | None = None,
    cache: str | os.PathLike[str] | bool | None = None,
) -> Iterator[None]:
    """Set how the work inside a `with` block is done. No option changes a result beyond rounding.

    Args:
        memory: The working memory for chunks, as bytes or as text such as "500MB". It starts
            at "2GB".
        progress: Whether long work shows a bar on standard error. By default it does on a
            terminal or in a notebook.
        devices: The JAX devices that share the replicates. By default, all.
        cache: A folder for compiled kernels, or `False` to keep none on disk. By default it is
            what `JAXSURVEY_CACHE` names ("off" for none), or else the user's cache folder.

    An option that is left out keeps the value it has outside the block.

    Examples:
        >>> with jsv.options(memory="200MB"):
        ...     print(jsv.Survey(pd.DataFrame({"y": [1.0, 3.0]})).mean("y").value)
        [2.]
    """
    changes: dict[str, Any] = {}
    if memory is not None:
        changes["memory"] = _bytes(memory)
    if progress is not None:
        changes["progress"] = flag(progress, "progress")
    if devices is not None:
        changes["devices"] = _devices(devices)
    if cache is not None:
        changes["cache"] = _cache(cache)
    token = _current.set(dataclasses.replace(current(), **changes))
    try:
        yield
    finally:
        _current.reset(token)


def cache_folder() -> Path | None:
    """Where compiled kernels are kept, if anywhere."""
    chosen = current().cache
    if chosen is None and (named := os.environ.get("JAXSURVEY_CACHE", "").strip()):
        chosen = named.lower() not in ("off", "0", "false", "no") and Path(named).expanduser()
    if chosen is None or chosen is True:
        return platformdirs.user_cache_path("jaxsurvey")
    return chosen or None


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The settings of JAX and BLAS that kernels need. The caller's own come back afterwards."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        blas_threads(wanted=False),
    ):
        yield


def _bytes(memory: object) -> int:
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]?)(?:i?b)?", str(memory).strip().lower()
    )
    size = int(float(match[1]) * _UNITS[match[2]]) if match else 0
    if size < 1:
        raise SurveyError(f'`memory` must be a size such as "500MB" or "2GB", not {memory!r}.')
    return size


def _cache(cache: object) -> Path | bool:
    if isinstance(cache, bool):
        return cache
    if not isinstance(cache, str | os.PathLike) or not os.fspath(cache):
        raise SurveyError(f"`cache` must be a folder or False, not {cache!r:.60}.")
    return Path(cache).expanduser().absolute()


def _devices(devices: object) -> tuple[Any, ...]:
    chosen = tuple(devices) if isinstance(devices, Sequence) else (devices,)
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise SurveyError(f"`devices` must list some of `jax.devices()`, not {devices!r}.")
    return chosen
