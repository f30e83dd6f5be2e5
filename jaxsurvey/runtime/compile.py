"""`jax.jit`, with no more effort spent on compiling than the problem's size and use repay.

A kernel runs in NumPy, as unoptimized code or as optimized code, and moves up as it is used.
"""

import contextlib
import contextvars
import enum
import logging
import math
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np

from .._garbage import without_collecting
from ..design import Floats
from . import cache
from .cache import Prepared
from .fingerprint import kernel_key
from .uncompiled import Meter, Routine, plain_jaxpr, translate

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# A kernel runs in NumPy if the job at hand costs at most this share of compiling it, and until
# its runs have cost this multiple of compiling it.
_SHARE, _PATIENCE = 0.5, 2
_UNCOMPILED_UP_TO = 2**23  # numbers in its arguments
# Settings of XLA's CPU compiler that compile several times as fast as its default, for kernels
# with up to so many numbers in their arguments.
_QUICK: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
_QUICK_UP_TO = 2**23
_UNOPTIMIZED = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_UNOPTIMIZED_UP_TO = 2**17
# An unoptimized kernel is compiled again once it has run for about as long as that takes.
_HOT_SECONDS = 1.0
_HOT_CALLS = 3
# Kernels in memory. Each takes about 120 memory maps, and XLA aborts at Linux's limit of 65,530.
_MOST_HELD = 160

_unknown_settings: set[str] = set()  # Each release of XLA has its own.
_runs = contextvars.ContextVar("runs", default=1)
_log = logging.getLogger("jaxsurvey.runtime")


class _Effort(enum.IntEnum):
    NONE = 0
    SOME = 1
    FULL = 2


class _Held:
    def __init__(self, prepared: Prepared) -> None:
        self.prepared, self.next_effort = prepared, _Effort.FULL

    def run(self, leaves: list[Any]) -> list[Any] | None:
        """None once the kernel should be prepared with the next effort."""
        return self.prepared.run(*leaves)


class _Unoptimized(_Held):
    calls, seconds = 0, 0.0

    def run(self, leaves: list[Any]) -> list[Any] | None:
        if self.calls >= _HOT_CALLS and self.seconds >= _HOT_SECONDS:
            return None
        began = time.perf_counter()
        outputs = jax.block_until_ready(self.prepared.run(*leaves))
        self.calls, self.seconds = self.calls + 1, self.seconds + time.perf_counter() - began
        return outputs


class _Uncompiled(_Held):
    def __init__(self, prepared: Prepared, patience: float) -> None:
        super().__init__(prepared)
        self._meter = Meter(patience * _work_to_compile(prepared.run))

    def run(self, leaves: list[Any]) -> list[Any] | None:
        try:
            with np.errstate(all="ignore"):
                # A result may be a view of an argument, or a constant of the routine.
                return [np.array(x) for x in self.prepared.run(self._meter, *leaves)]
        except Exception as error:  # Where NumPy raises, XLA gives the NaN that the kernel expects.
            _log.debug("NumPy hands a kernel to XLA: %.200r", error)
            self.next_effort = _Effort.FULL if self._meter.left < 0 else _Effort.SOME
            return None


@jax.tree_util.register_static
class _Token:
    pass


# As the result of a trace, the token is new for other JAX settings and after `jax.clear_caches`.
_token = jax.jit(lambda: _Token())
_held: dict[Hashable, _Held] = {}  # the least recently used first
_lock = threading.RLock()


@contextlib.contextmanager
def repeating(runs: int) -> Iterator[None]:
    """Say that the kernels in the block will each be run about so often."""
    token = _runs.set(1 << (runs - 1).bit_length())  # Like counts share their files on disk.
    try:
        yield
    finally:
        _runs.reset(token)


class Kernel(Generic[Arguments, Result]):
    """A pure function that the host calls, prepared once for each shape of its arguments."""

    def __init__(
        self,
        function: Callable[Arguments, Result],
        static: tuple[int, ...],
        quick_up_to: int = _QUICK_UP_TO,
        unoptimized_up_to: int = _UNOPTIMIZED_UP_TO,
        only_moves: bool = False,
    ) -> None:
        self.function = function
        self.jitted = jax.jit(function, static_argnums=static, inline=True)
        self._static, self._only_moves = static, only_moves
        self._quick_up_to, self._unoptimized_up_to = quick_up_to, unoptimized_up_to

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        leaves, structure = self._flatten(args)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self.jitted(*args, **kwargs)
        with jax.core.eval_context():  # A user's own `jit` may be tracing around this call.
            static = (args[k] for k in self._static)
            key = (_token.eval_shape(), self, structure, *static, *map(_kind, leaves))
            held = self._hold(key, args, None)
            while (outputs := held.run(leaves)) is None:
                held = self._hold(key, args, held)
            return held.prepared.result.unflatten(outputs)

    def _hold(self, key: Hashable, args: tuple[Any, ...], outgrown: _Held | None) -> _Held:
        with _lock:
            held = _held.pop(key, None)
            if held is None or held is outgrown:
                held = self._prepare(args, outgrown.next_effort if outgrown else _Effort.NONE)
            _held[key] = held
            while len(_held) > _MOST_HELD:
                del _held[next(iter(_held))]
            return held

    def _flatten(self, args: tuple[Any, ...]) -> tuple[list[Any], Any]:
        return jax.tree.flatten([None if k in self._static else x for k, x in enumerate(args)])

    def _prepare(self, args: tuple[Any, ...], least: _Effort) -> _Held:
        """From the cache on disk, or else made and put there."""
        device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
        device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
        size = sum(getattr(leaf, "size", 1) for leaf in self._flatten(args)[0])
        is_quick = device.platform == "cpu" and size <= self._quick_up_to
        is_unoptimized = is_quick and size <= self._unoptimized_up_to and least < _Effort.FULL
        settings = (_QUICK if is_quick else {}) | (_UNOPTIMIZED if is_unoptimized else {})
        may_wait = is_quick and size <= _UNCOMPILED_UP_TO and least is _Effort.NONE
        # Unoptimized code compiles three times as fast.
        runs = 0 if self._only_moves else _runs.get() * (3 if is_unoptimized else 1)
        key = kernel_key(self.function, (args, settings, may_wait and runs), device)
        file = cache.file_for(key) if key else None
        prepared = cache.load(file, device) if file else None
        if prepared is None:
            # What JAX loads from a cache of its own cannot be stored again, so it must find none.
            name = self.function.__name__ + (f"_{uuid.uuid4().hex}" if file else "")
            with without_collecting():
                traced, result = self._trace(args, name)
                routine = _worth_running(traced, runs) if may_wait else None
                prepared = Prepared(routine or _compile(traced, settings), result)
            if file:
                cache.store(file, prepared)
        if isinstance(prepared.run, Routine):
            return _Uncompiled(prepared, math.inf if self._only_moves else _PATIENCE)
        return _Unoptimized(prepared) if is_unoptimized else _Held(prepared)

    def _trace(self, args: tuple[Any, ...], name: str) -> tuple[Any, Any]:
        """As a function from leaves to leaves, with the tree definition of its result."""
        (leaves, structure), results = self._flatten(args), []
        static = {place: args[place] for place in self._static}

        def flat(*leaves: Any) -> list[Any]:
            given = [static.get(k, x) for k, x in enumerate(structure.unflatten(leaves))]
            outputs, result = jax.tree.flatten(self.jitted(*given))
            results.append(result)
            return outputs

        flat.__name__ = name
        return jax.jit(flat).trace(*leaves), results[0]


def run_once(function: Callable[[jax.Array], jax.Array], x: Floats) -> Floats:
    """`function(x)`, where JAX would compile each of its operations for this one use."""
    with contextlib.suppress(Exception):  # What cannot be traced, or fails, is for JAX to run.
        routine = _worth_running(jax.jit(lambda x: function(x)).trace(x), 1)
        if routine and (outputs := _Uncompiled(Prepared(routine, None), _PATIENCE).run([x])):
            return np.asarray(outputs[0])
    return np.array(function(jax.device_put(x)))


def _worth_running(traced: Any, runs: int) -> Routine | None:
    """The trace for NumPy, if so many runs of it would end before XLA had compiled it."""
    try:
        routine = translate(plain_jaxpr(traced))
    except Exception as error:  # Jaxprs change between JAX's releases, and XLA always serves.
        _log.debug("%s is compiled: %.200r", traced.fun_name, error)
        return None
    return routine if runs * routine.expected_work <= _SHARE * _work_to_compile(routine) else None


def _work_to_compile(routine: Routine) -> float:
    return 6e7 + 3e6 * routine.length


def _compile(traced: Any, settings: dict[str, Any]) -> Any:
    lowered = traced.lower()
    while True:
        known = {key: x for key, x in settings.items() if key not in _unknown_settings}
        try:
            return lowered.compile(known)
        except jax.errors.JaxRuntimeError as error:
            if not (named := {key for key in known if f"'{key}'" in str(error)}):
                raise
            _unknown_settings.update(named)


def _kind(leaf: Any) -> Hashable:
    if not hasattr(leaf, "dtype"):
        return type(leaf).__name__
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def kernel(
    *static: int,
    quick_up_to: int = _QUICK_UP_TO,
    unoptimized_up_to: int = _UNOPTIMIZED_UP_TO,
    only_moves: bool = False,
) -> Callable[[Callable[Arguments, Result]], Kernel[Arguments, Result]]:
    """Make a function a `Kernel`, with the arguments at these positions static.

    `only_moves` says that it does little but move numbers, which XLA would do no faster than NumPy.
    """
    return lambda function: Kernel(function, static, quick_up_to, unoptimized_up_to, only_moves)
