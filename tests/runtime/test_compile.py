import jax
import jax.numpy as jnp
import numpy as np

from jaxsurvey.runtime import compile


def settings_used(monkeypatch, kernel):
    seen, real = [], kernel._compile
    monkeypatch.setattr(kernel, "_compile", lambda *x: seen.append(x[1]) or real(*x))
    return seen


def test_a_kernel_in_heavy_use_is_optimized_and_gives_the_same(monkeypatch):
    monkeypatch.setattr(compile, "_HOT_SECONDS", 0.0)
    double = compile.Kernel(lambda x: 2 * x, ())
    seen = settings_used(monkeypatch, double)
    for _ in range(compile._HOT_CALLS + 2):
        np.testing.assert_array_equal(double(np.arange(3)), [0, 2, 4])
    double(np.arange(4))  # Another shape starts again.
    assert ["xla_backend_optimization_level" in x for x in seen] == [True, False, True]


def test_a_setting_that_the_compiler_does_not_know_is_dropped_alone(monkeypatch):
    monkeypatch.setattr(compile, "_QUICK", {"xla_cpu_a_setting_that_is_gone": False})
    monkeypatch.setattr(compile, "_unknown_settings", set())
    np.testing.assert_array_equal(compile.Kernel(jnp.square, ())(np.arange(3)), [0, 1, 4])
    assert compile._unknown_settings == {"xla_cpu_a_setting_that_is_gone"}


def test_the_kernels_in_memory_are_bounded_and_the_least_recently_used_goes(monkeypatch):
    monkeypatch.setattr(compile, "_MOST_HELD", 2)
    monkeypatch.setattr(compile, "_held", {})
    negative = compile.Kernel(lambda x: -x, ())
    seen = settings_used(monkeypatch, negative)
    counts = [len(negative(np.ones(size))) and len(seen) for size in (1, 2, 1, 3, 1, 2)]
    assert counts == [1, 2, 2, 3, 3, 4]


def test_a_kernel_follows_the_precision_in_force():
    third = compile.Kernel(lambda x: x / 3, ())
    with jax.enable_x64(True):
        assert third(np.ones(2)).dtype == np.float64
    assert third(np.ones(2)).dtype == np.float32
