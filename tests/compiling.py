"""Counts what is traced or compiled anew."""

import contextlib
from unittest import mock

import jax

from jaxsurvey.runtime.compile import Kernel

_counters = []


def _listen(event, duration, **details):
    if event == "/jax/core/compile/backend_compile_duration":
        for seen in _counters:
            seen.append(details)


jax.monitoring.register_event_duration_secs_listener(_listen)  # JAX 0.8 cannot remove one.


@contextlib.contextmanager
def compilations():
    """New kernels, and what JAX compiles outside one. A kernel's move up a tier does not count."""
    seen, prepare = [], Kernel._prepare

    def record(kernel, args, least):
        before = len(seen)
        held = prepare(kernel, args, least)
        seen[before:] = [] if least else [kernel.function]
        return held

    _counters.append(seen)
    try:
        with mock.patch.object(Kernel, "_prepare", record):
            yield seen
    finally:
        _counters.pop()
