"""BLAS's threads, which NumPy and SciPy share with the rest of the process.

They spin after each product, and take the cores from XLA. On a busy machine they also wait for each
other, which has made a small factorization a hundred times as slow. So they rest unless asked for.
"""

import contextlib
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  It loads a BLAS of its own, which the controller must find.
import threadpoolctl

_LIBRARIES = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
_lock = threading.Lock()
_blocks: list[bool] = []  # those that are open, in any thread: whether each wants all threads
_callers: list[int] = []  # each library's threads before the first of them


@contextlib.contextmanager
def blas_threads(*, wanted: bool) -> Iterator[None]:
    """One thread inside the block, or if `wanted` as many as the caller had."""
    with _lock:
        if not _blocks:
            _callers[:] = [library.num_threads for library in _LIBRARIES]
        _blocks.append(wanted)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _blocks.remove(wanted)
            _apply()


def _apply() -> None:
    for library, threads in zip(_LIBRARIES, _callers, strict=True):
        library.set_num_threads(threads if any(_blocks) or not _blocks else 1)
