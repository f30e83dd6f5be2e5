"""A progress bar for long work."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from .options import current

Item = TypeVar("Item")

_PATIENCE = 2.0  # seconds


def tracked(items: Sequence[Item], activity: str) -> Iterator[Item]:
    """Yield the items, with a bar on standard error once the work has proved to be long."""
    wanted = current().progress
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    began, done = time.monotonic(), 0
    while done < len(items) and not (wanted and time.monotonic() - began > _PATIENCE):
        yield items[done]
        done += 1
    if done == len(items):
        return

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(activity, total=len(items), completed=done)
        for item in items[done:]:
            yield item
            bar.advance(task)
