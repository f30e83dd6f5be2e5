"""A progress bar for long work, as one line on standard error that is wiped at the end."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import io
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from .settings import current

Item = TypeVar("Item")

_PATIENCE = 2.0  # seconds
_TICK = 0.25
_BAR_WIDTH = 24


@dataclasses.dataclass
class Task:
    name: str
    total: int | None
    done: int = 0
    began: float = dataclasses.field(default_factory=time.monotonic)

    def line(self, width: int) -> str:
        from rich.console import Console
        from rich.progress_bar import ProgressBar

        elapsed = time.monotonic() - self.began
        if self.total is None:
            return f"{self.name} {elapsed:.0f} s"[:width]
        console = Console(file=io.StringIO(), color_system=None, force_jupyter=False)
        bar = console.render(ProgressBar(self.total, self.done, _BAR_WIDTH))
        left = f", {elapsed * (self.total / self.done - 1):.0f} s left" if self.done > 1 else ""
        drawn = "".join(segment.text for segment in bar).ljust(_BAR_WIDTH)
        return f"{self.name} |{drawn}| {self.done / self.total:.0%}{left}"[:width]


_tasks: contextvars.ContextVar[list[Task] | None] = contextvars.ContextVar("tasks", default=None)


@contextlib.contextmanager
def working(name: str, total: int | None = None) -> Iterator[Task]:
    """Show the innermost task once the outermost has proved to be long."""
    task, outer = Task(name, total), _tasks.get()
    with contextlib.nullcontext(outer) if outer is not None else _shown() as tasks:
        tasks.append(task)
        try:
            yield task
        finally:
            tasks.remove(task)


def tracked(items: Sequence[Item], activity: str) -> Iterator[Item]:
    """Yield the items, with a bar on standard error once the work has proved to be long."""
    with working(activity, max(1, len(items))) as task:
        for item in items:
            yield item
            task.done += 1


@contextlib.contextmanager
def _shown() -> Iterator[list[Task]]:
    """A thread draws, since the work may sit in one compiled call for a long time."""
    wanted, stream = current().progress, sys.stderr
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (stream is not None and stream.isatty())
    tasks: list[Task] = []
    if not wanted or stream is None:
        yield tasks
        return
    finished = threading.Event()

    def draw() -> None:
        longest, pause = 0, _PATIENCE
        with contextlib.suppress(OSError, ValueError):  # A closed stream must not stop the work.
            while not finished.wait(pause):
                for task in tasks[-1:]:
                    line = task.line(shutil.get_terminal_size().columns - 1)
                    longest = max(longest, len(line))
                    print("\r" + line.ljust(longest), end="", file=stream, flush=True)
                pause = _TICK
            if longest:
                print("\r" + " " * longest, end="\r", file=stream, flush=True)

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    _tasks.set(tasks)
    try:
        yield tasks
    finally:
        _tasks.set(None)
        finished.set()
        thread.join()
