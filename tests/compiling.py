"""Counts what is traced or compiled anew."""

import contextlib
from unittest import mock

import jax

from jaxsurvey.runtime.compile import Kernel


@contextlib.contextmanager
def compilations():
    """New kernels, and what JAX compiles outside one. A kernel's move up a tier does not count."""
    seen, prepare = [], Kernel._prepare

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details)

    def record(kernel, args, least):
        before = len(seen)
        held = prepare(kernel, args, least)
        seen[before:] = [] if least else [kernel.function]
        return held

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        with mock.patch.object(Kernel, "_prepare", record):
            yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
