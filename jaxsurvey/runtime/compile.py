"""`jax.jit`, with no more effort spent on compiling than the problem's size and use repay."""

import contextlib
import dataclasses
import gc
import time
import uuid
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import jax

from . import cache
from .cache import Compiled
from .fingerprint import kernel_key

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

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


@dataclasses.dataclass
class _Held:
    compiled: Compiled
    is_unoptimized: bool
    calls: int = 0
    seconds: float = 0.0

    @property
    def is_hot(self) -> bool:
        return self.calls >= _HOT_CALLS and self.seconds >= _HOT_SECONDS


@jax.tree_util.register_static
class _Token:
    pass


# As the result of a trace, the token is new for other JAX settings and after `jax.clear_caches`.
_token = jax.jit(lambda: _Token())
_held: dict[Hashable, _Held] = {}  # the least recently used first


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Tracing makes so many objects that Python would search all of JAX and pandas for garbage."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Kernel(Generic[Arguments, Result]):
    """A pure function that the host calls, compiled once for each shape of its arguments."""

    def __init__(
        self,
        function: Callable[Arguments, Result],
        static: tuple[int, ...],
        quick_up_to: int = _QUICK_UP_TO,
        unoptimized_up_to: int = _UNOPTIMIZED_UP_TO,
    ) -> None:
        self.function = function
        self.jitted = jax.jit(function, static_argnums=static, inline=True)
        self._static = static
        self._quick_up_to, self._unoptimized_up_to = quick_up_to, unoptimized_up_to

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        leaves, structure = self._flatten(args)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return self.jitted(*args, **kwargs)
        with jax.core.eval_context():  # A user's own `jit` may be tracing around this call.
            static = (args[k] for k in self._static)
            key = (_token.eval_shape(), self, structure, *static, *map(_kind, leaves))
            held = _held.pop(key, None)
            if held is None or held.is_hot:
                held = self._prepare(args, is_hot=held is not None)
            _held[key] = held
            for oldest in list(_held)[:-_MOST_HELD]:
                _held.pop(oldest, None)
            began = time.perf_counter()
            outputs = held.compiled.run(*leaves)
            if held.is_unoptimized:
                jax.block_until_ready(outputs)
                held.calls, held.seconds = (
                    held.calls + 1,
                    held.seconds + time.perf_counter() - began,
                )
            return held.compiled.result.unflatten(outputs)

    def _flatten(self, args: tuple[Any, ...]) -> tuple[list[Any], Any]:
        return jax.tree.flatten([None if k in self._static else x for k, x in enumerate(args)])

    def _prepare(self, args: tuple[Any, ...], *, is_hot: bool) -> _Held:
        """From the cache on disk, or else compiled and put there."""
        device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
        device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
        size = sum(getattr(leaf, "size", 1) for leaf in self._flatten(args)[0])
        is_quick = device.platform == "cpu" and size <= self._quick_up_to
        is_unoptimized = is_quick and size <= self._unoptimized_up_to and not is_hot
        settings = (_QUICK if is_quick else {}) | (_UNOPTIMIZED if is_unoptimized else {})
        key = kernel_key(self.function, (args, settings), device)
        file = cache.file_for(key) if key else None
        compiled = cache.load(file, device) if file else None
        if compiled is None:
            # What JAX loads from a cache of its own cannot be stored again, so it must find none.
            name = self.function.__name__ + (f"_{uuid.uuid4().hex}" if file else "")
            compiled = self._compile(args, settings, name)
            if file:
                cache.store(file, compiled)
        return _Held(compiled, is_unoptimized)

    @_without_collecting()
    def _compile(self, args: tuple[Any, ...], settings: dict[str, Any], name: str) -> Compiled:
        (leaves, structure), results = self._flatten(args), []
        static = {place: args[place] for place in self._static}

        def flat(*leaves: Any) -> list[Any]:
            given = [static.get(k, x) for k, x in enumerate(structure.unflatten(leaves))]
            outputs, result = jax.tree.flatten(self.jitted(*given))
            results.append(result)
            return outputs

        flat.__name__ = name
        lowered = jax.jit(flat).lower(*leaves)
        while True:
            known = {key: x for key, x in settings.items() if key not in _unknown_settings}
            try:
                return Compiled(lowered.compile(known), results[0])
            except jax.errors.JaxRuntimeError as error:
                if not (named := {key for key in known if f"'{key}'" in str(error)}):
                    raise
                _unknown_settings.update(named)


def _kind(leaf: Any) -> Hashable:
    if not hasattr(leaf, "dtype"):
        return type(leaf).__name__
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)


def kernel(
    *static: int, quick_up_to: int = _QUICK_UP_TO, unoptimized_up_to: int = _UNOPTIMIZED_UP_TO
) -> Callable[[Callable[Arguments, Result]], Kernel[Arguments, Result]]:
    """Make a function a `Kernel`, with the arguments at these positions static."""
    return lambda function: Kernel(function, static, quick_up_to, unoptimized_up_to)
