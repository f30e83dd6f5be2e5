"""Compiled kernels on disk, so that a later run neither traces nor compiles them.

A file is a checksum, and then the kernel. A cache that cannot be read or written costs time, and
nothing else.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from .._errors import warn
from .settings import cache_folder
from .uncompiled import Routine

_SUFFIX = ".kernel"
_MOST_BYTES = 2**29
_CHECKSUM = 32  # bytes

_bytes_held: dict[Path, int] = {}


class Prepared(NamedTuple):
    run: Any  # from the arguments' leaves to the result's: XLA's code, or a `Routine`
    result: Any  # the result's tree definition


def file_for(key: str) -> Path | None:
    """Where the kernel with this key is kept; None if there is no cache to use."""
    folder = cache_folder()
    if folder is None or not _is_usable(folder):
        return None
    return folder / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)


def load(file: Path, device: Any) -> Prepared | None:
    """The kernel in a file; None if there is none that is sound."""
    try:
        content = file.read_bytes()
        if content[:_CHECKSUM] != _checksum(file, content[_CHECKSUM:]):
            return None
        code, inputs, outline = pickle.loads(zlib.decompress(content[_CHECKSUM:]))
        outputs, result = jax.tree.flatten(outline)
        run = code if isinstance(code, Routine) else _executable(code, inputs, outputs, device)
    except Exception:  # Loading has no list of errors, and compiling again always serves.
        return None
    with contextlib.suppress(OSError):
        os.utime(file)
    return Prepared(run, result)


def _executable(code: bytes, inputs: int, outputs: list[int], device: Any) -> Any:
    if b"lapack_" in code:
        _start_lapack()
    trees = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure(outputs)
    return serialize_executable.deserialize_and_load(code, *trees, device.client, [device])


def store(file: Path, prepared: Prepared) -> None:
    """Write the file whole or not at all, since another run may be reading it."""
    with contextlib.suppress(Exception):  # As in `load`.
        code, inputs = prepared.run, None
        if not isinstance(code, Routine):
            code, tree, _ = serialize_executable.serialize(code)
            inputs = tree.num_leaves
        # A tree definition cannot be pickled, but a tree can.
        outline = prepared.result.unflatten([0] * prepared.result.num_leaves)
        content = zlib.compress(pickle.dumps((code, inputs, outline)), 1)
        handle, temporary = tempfile.mkstemp(_SUFFIX, dir=file.parent)  # for the user alone
        with os.fdopen(handle, "wb") as stream:
            stream.write(_checksum(file, content) + content)
        os.replace(temporary, file)
        _make_room(file.parent, len(content))


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


@functools.cache
def _is_usable(folder: Path) -> bool:
    """A kernel is code that will be run, so nobody else may be able to put one there."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        about = folder.stat()
    except OSError:
        return False
    if hasattr(os, "geteuid") and (about.st_uid != os.geteuid() or about.st_mode & 0o022):
        warn(
            f"Compiled kernels are not kept in {str(folder)!r}, because other users can write "
            "there. Make it private (chmod 700), or choose another with `options(cache=)`."
        )
        return False
    return True


def _make_room(folder: Path, added: int) -> None:
    """Past the bound, remove the kernels that were used longest ago, down to half of it."""
    if folder in _bytes_held and _bytes_held[folder] + added <= _MOST_BYTES:
        _bytes_held[folder] += added
        return
    files = {file: file.stat() for file in folder.glob(f"*{_SUFFIX}")}
    held = sum(about.st_size for about in files.values())
    if held > _MOST_BYTES:
        for file in sorted(files, key=lambda file: files[file].st_mtime_ns):
            if held > _MOST_BYTES // 2:
                file.unlink(missing_ok=True)
                held -= files[file].st_size
    _bytes_held[folder] = held


@functools.cache
def _start_lapack() -> None:
    """JAX finds LAPACK when it lowers a call to it. A loaded kernel would crash without that."""
    jax.jit(jnp.linalg.cholesky).lower(np.ones((1, 1), dtype=np.float32))
