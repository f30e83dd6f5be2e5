import jax
import jax.numpy as jnp
import numpy as np

from jaxsurvey.runtime import compile


def test_a_kernel_in_heavy_use_is_optimized_and_gives_the_same(monkeypatch):
    monkeypatch.setattr(compile, "_HOT_SECONDS", 0.0)
    double, optimized = compile.Kernel(lambda x: 2 * x, ()), []
    double._quick = lambda x, run=double._quick: optimized.append(len(x)) or run(x)
    for _ in range(compile._HOT_CALLS + 2):
        np.testing.assert_array_equal(double(np.arange(3)), [0, 2, 4])
    double(np.arange(4))  # Another shape starts again.
    assert optimized == [3, 3]


def test_settings_that_the_compiler_does_not_know_are_dropped(monkeypatch):
    monkeypatch.setattr(compile, "_QUICK", {"xla_cpu_a_setting_that_is_gone": False})
    square = compile.Kernel(jnp.square, ())
    np.testing.assert_array_equal(square(np.arange(3)), [0, 1, 4])
    assert isinstance(square(np.arange(3)), jax.Array)
