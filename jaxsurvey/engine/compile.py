"""`jax.jit`, with no more effort spent on compiling than the problem's size repays."""

import functools
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# For up to so many numbers in its arguments, a kernel gets these settings of XLA's CPU compiler.
# They compile several times as fast as the default, and give code that is somewhat slower.
_QUICKER = {"xla_cpu_use_fusion_emitters": False}
_QUICKEST = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_EFFORTS: tuple[tuple[int, dict[str, Any]], ...] = (
    (2**17, _QUICKER | _QUICKEST),
    (2**23, _QUICKER),
)


class Kernel(Generic[Arguments, Result]):
    """A pure function that the host calls, compiled once for each shape of its arguments."""

    def __init__(self, function: Callable[Arguments, Result], static: tuple[int, ...]) -> None:
        self.function = function
        jit = functools.partial(jax.jit, function, static_argnums=static)
        self.jitted = jit()
        self._quick = [(most, jit(compiler_options=settings)) for most, settings in _EFFORTS]

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        leaves = jax.tree.leaves(args)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self.jitted(*args, **kwargs)
        size = sum(getattr(leaf, "size", 0) for leaf in leaves)
        fitting = [compiled for most, compiled in self._quick if size <= most]
        with jax.core.eval_context():  # A user's own `jit` may be tracing around this call.
            if fitting and jax.default_backend() == "cpu":
                try:
                    return fitting[0](*args, **kwargs)
                except jax.errors.JaxRuntimeError as error:
                    if "No such compile option" not in str(error):
                        raise
                    self._quick.clear()  # Another release of XLA has other settings.
            return self.jitted(*args, **kwargs)


def kernel(*static: int) -> Callable[[Callable[Arguments, Result]], Kernel[Arguments, Result]]:
    """Make a function a `Kernel`, with the arguments at these positions static."""
    return lambda function: Kernel(function, static)
