"""Work for several cores. NumPy's loops and XLA's runs let other threads go on."""

import collections
import contextlib
import contextvars
import itertools
import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # More would wait for the memory.
_FOR_EACH_THREAD = (
    jax.enable_x64,
    jax.numpy_rank_promotion,
    jax.numpy_dtype_promotion,
    jax.default_device,
    jax.default_matmul_precision,
)


def mapped_on_cores(
    function: Callable[[Item], Result], items: Iterable[Item], most: int = _MOST_THREADS
) -> Generator[Result]:
    """`map`, with up to `most` calls under way at once, and one more item waiting."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads, items = min(cores or 1, most, _MOST_THREADS), iter(items)
    first = list(itertools.islice(items, 2 * (threads > 1)))
    if len(first) < 2:
        yield from map(function, itertools.chain(first, items))
        return
    settings = [(setting, setting.value) for setting in _FOR_EACH_THREAD]

    def call(item: Item) -> Result:
        with contextlib.ExitStack() as stack:
            for setting, value in settings:
                stack.enter_context(setting(value))
            return function(item)

    def begun(item: Item) -> Callable[[], Result]:
        try:
            return pool.submit(contextvars.copy_context().run, call, item).result
        except RuntimeError:  # A pool takes no work once the main thread has ended.
            return lambda: function(item)

    pending: collections.deque[Callable[[], Result]] = collections.deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in itertools.chain((first.pop(0) for _ in range(2)), items):
            pending.append(begun(item))
            if len(pending) > threads:
                yield pending.popleft()()
        while pending:
            yield pending.popleft()()
    finally:
        pool.shutdown(cancel_futures=True)
