"""Importing and tracing make so many objects that Python would search them again and again."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collecting(*, lasting: bool = False) -> Iterator[None]:
    """`lasting` says that the block's objects will stay, so they can count as old at once."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if lasting and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()
