"""`jax.jit`, with no more effort spent on compiling than the problem's size and use repay."""

import dataclasses
import functools
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, Generic, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Settings of XLA's CPU compiler that compile several times as fast as its default, for kernels
# with up to so many numbers in their arguments.
_QUICK = {"xla_cpu_use_fusion_emitters": False}
_QUICK_UP_TO = 2**23
_UNOPTIMIZED = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_UNOPTIMIZED_UP_TO = 2**17
# An unoptimized kernel is compiled again once it has run for about as long as that takes.
_HOT_SECONDS = 1.0
_HOT_CALLS = 20


@dataclasses.dataclass
class _Use:
    calls: int = 0
    seconds: float = 0.0

    @property
    def is_hot(self) -> bool:
        return self.calls >= _HOT_CALLS and self.seconds >= _HOT_SECONDS


class Kernel(Generic[Arguments, Result]):
    """A pure function that the host calls, compiled once for each shape of its arguments."""

    def __init__(
        self,
        function: Callable[Arguments, Result],
        static: tuple[int, ...],
        quick_up_to: int = _QUICK_UP_TO,
    ) -> None:
        self.function = function
        self.jitted = jax.jit(function, static_argnums=static)
        self._static = static
        self._quick_up_to = quick_up_to
        self._uses: defaultdict[Hashable, _Use] = defaultdict(_Use)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        leaves, structure = jax.tree.flatten(args)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.jitted(*args, **kwargs)
        size = sum(getattr(leaf, "size", 0) for leaf in leaves)
        with jax.core.eval_context():  # A user's own `jit` may be tracing around this call.
            if size <= self._quick_up_to and jax.default_backend() == "cpu":
                return self._run_on_cpu(args, size, structure)
            return self.jitted(*args, **kwargs)

    @functools.cached_property
    def _quick(self) -> Any:
        return self._with(_QUICK)

    @functools.cached_property
    def _unoptimized(self) -> Any:
        return self._with(_QUICK | _UNOPTIMIZED)

    def _with(self, settings: dict[str, Any]) -> Any:
        known = {name: value for name, value in settings.items() if _is_known(name, value)}
        return jax.jit(self.function, static_argnums=self._static, compiler_options=known)

    def _run_on_cpu(self, args: tuple[Any, ...], size: int, structure: Hashable) -> Result:
        if size > _UNOPTIMIZED_UP_TO:
            return self._quick(*args)
        use = self._uses[hash((structure, size, *(args[place] for place in self._static)))]
        if use.is_hot:
            return self._quick(*args)
        began = time.perf_counter()
        result = jax.block_until_ready(self._unoptimized(*args))
        use.seconds += (time.perf_counter() - began) * (use.calls > 0)  # The first one compiles.
        use.calls += 1
        return result


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """Each release of XLA has its own settings."""
    try:
        jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def kernel(
    *static: int, quick_up_to: int = _QUICK_UP_TO
) -> Callable[[Callable[Arguments, Result]], Kernel[Arguments, Result]]:
    """Make a function a `Kernel`, with the arguments at these positions static."""
    return lambda function: Kernel(function, static, quick_up_to)
