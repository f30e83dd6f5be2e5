"""Sizes past which work is refused, because a slip is likelier than a survey that large."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ._errors import SurveyError

# For each limit: its default, and what it counts.
LIMITS = {
    "unpacked_bytes": (16 * 2**30, "bytes once unpacked"),
    "unpack_ratio": (250, "unpacked bytes for each packed one"),
    "sheet_cells": (100_000_000, "cells in a worksheet"),
    "model_columns": (2_000, "model columns"),
    "domains": (100_000, "domains"),
    "levels": (10_000, "levels of a column"),
    "replicates": (20_000_000, "replicates"),
    "draws": (100_000, "draws"),
    "rows": (50_000_000, "written-out rows"),
    "condition_depth": (100, "levels of nesting in a condition"),
    "memory": (0, "bytes of memory"),  # Its default is what the process can still take.
}
_SYSTEM = Path("/")


def limit(name: str) -> int:
    """The limit in force: the environment's, or else the default."""
    text = os.environ.get(_variable(name), "").strip()
    if not text:
        return min(_memory_left(), default=sys.maxsize) if name == "memory" else LIMITS[name][0]
    try:
        value = int(float(text))
    except (ValueError, OverflowError):
        value = 0
    if value < 1:
        raise SurveyError(
            f"The environment variable {_variable(name)} must be a number from 1 up, such as "
            f"5000 or 2e9, not {text!r}."
        )
    return value


def require_within(name: str, value: int, advice: str = "") -> None:
    """Refuse a size past its limit. `advice` is a sentence on how to need less."""
    most = limit(name)
    if value > most:
        raise SurveyError(
            f"This needs {value:,} {LIMITS[name][1]}, and the limit is {most:,}. "
            + (f"{advice} " if advice else "")
            + f"To raise the limit, set the environment variable {_variable(name)}."
        )


def require_memory(size: float, what: str, way_on: str) -> None:
    """Refuse a job of `size` bytes that would not fit, before it takes them.

    `what` is the subject of "needs", and `way_on` a sentence on how to need less.
    """
    most = max(limit("memory"), 0)
    if size > most:
        raise SurveyError(
            f"{what} needs about {_in_units(size)} of memory, and this process can take "
            f"{_in_units(most)}. {way_on} To try it all the same, set the environment variable "
            f"{_variable('memory')} to a number of bytes."
        )


def _in_units(size: float) -> str:
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{size / 2**20:,.1f} MB"


def _memory_left() -> Iterator[int]:
    """Each ceiling on this process's memory, less what it already holds under that ceiling."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own length
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield status[1]
        return
    import resource

    page = resource.getpagesize()
    pages = _text("proc/self/statm").split() or ["0"] * 6  # Linux alone says what is held.
    mapped, resident, data = (int(pages[place]) * page for place in (0, 1, 5))
    with contextlib.suppress(ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * page - resident
    for kind, held in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (ceiling := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield ceiling - held
    # A container's or a batch job's limit is on the process's control group, or on one above it.
    for line in _text("proc/self/cgroup").splitlines():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        for folder in (group, *group.parents):
            for file in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                if (text := _text(f"sys/fs/cgroup/{file}")).isdigit():
                    yield int(text) - resident


def _text(file: str) -> str:
    try:
        return (_SYSTEM / file).read_text(errors="replace").strip()
    except OSError:
        return ""


def _variable(name: str) -> str:
    return f"JAXSURVEY_MAX_{name.upper()}"
