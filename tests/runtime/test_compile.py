import jax
import jax.numpy as jnp
import numpy as np
from compiling import compilations

from jaxsurvey.runtime import compile


def settings_used(monkeypatch, *, at_once=True):
    seen, real = [], compile._compile
    monkeypatch.setattr(compile, "_compile", lambda *x: seen.append(x[1]) or real(*x))
    if at_once:
        monkeypatch.setattr(compile, "_UNCOMPILED_UP_TO", 0)
    return seen


def test_a_small_kernel_is_compiled_once_its_runs_have_cost_more(monkeypatch):
    seen, x = settings_used(monkeypatch, at_once=False), np.arange(2.0**20)
    double = compile.Kernel(lambda x: 2 * x, ())
    counts = [double(x)[3] == 6 and len(seen) for _ in range(300)]
    assert (counts[10], counts[-1]) == (0, 1)
    assert "xla_backend_optimization_level" not in seen[0]


def test_xla_takes_a_long_loop_a_failed_factorization_and_an_unknown_operation(monkeypatch):
    seen = settings_used(monkeypatch, at_once=False)
    count = compile.Kernel(lambda n: jax.lax.while_loop(lambda k: k < n, lambda k: k + 1, 0), ())
    assert (count(np.int32(9)), len(seen), count(np.int32(10**6)), len(seen)) == (9, 0, 10**6, 1)
    factor = compile.Kernel(jnp.linalg.cholesky, ())
    assert (factor(4 * np.eye(1)), len(seen)) == (2, 1)
    assert (np.isnan(factor(-np.eye(1))), len(seen)) == (True, 2)
    assert (compile.Kernel(jnp.cbrt, ())(np.array(8.0)), len(seen)) == (2, 3)


def test_xla_takes_a_function_applied_in_place_and_a_callback():
    assert list(compile.Kernel(lambda x: x.at[0].apply(jnp.sqrt), ())(np.full(2, 9.0))) == [3, 9]
    seen = []
    compile.Kernel(lambda x: jax.debug.callback(seen.append, x) or x, ())(np.array(7))
    jax.effects_barrier()
    assert seen == [7]


def test_a_kernel_keeps_the_constants_that_it_was_traced_with():
    factors = np.ones(2, "f4")
    scaled = compile.Kernel(lambda x: x * factors, ())
    scaled(np.ones(2))
    factors += 1  # That makes another function, with a key and a kernel of its own.
    assert list(scaled(np.ones(2))) == [1, 1]


def test_a_result_shares_no_memory_with_an_argument_or_a_later_result():
    both, x = compile.Kernel(lambda x: (x[:1], jnp.asarray(np.ones(2))), ()), np.zeros(2, "f4")
    for result in both(x):
        result += 1
    assert [*x, *both(x)[1]] == [0, 0, 1, 1]


def test_a_kernel_in_heavy_use_is_optimized_and_gives_the_same(monkeypatch):
    monkeypatch.setattr(compile, "_HOT_SECONDS", 0.0)
    double, seen = compile.Kernel(lambda x: 2 * x, ()), settings_used(monkeypatch)
    for _ in range(compile._HOT_CALLS + 2):
        np.testing.assert_array_equal(double(np.arange(3)), [0, 2, 4])
    double(np.arange(4))  # Another shape starts again.
    assert ["xla_backend_optimization_level" in x for x in seen] == [True, False, True]


def test_a_setting_that_the_compiler_does_not_know_is_dropped_alone(monkeypatch):
    monkeypatch.setattr(compile, "_QUICK", {"xla_cpu_a_setting_that_is_gone": False})
    monkeypatch.setattr(compile, "_unknown_settings", set())
    settings_used(monkeypatch)
    np.testing.assert_array_equal(compile.Kernel(jnp.square, ())(np.arange(3)), [0, 1, 4])
    assert compile._unknown_settings == {"xla_cpu_a_setting_that_is_gone"}


def test_the_kernels_in_memory_are_bounded_and_the_least_recently_used_goes(monkeypatch):
    monkeypatch.setattr(compile, "_MOST_HELD", 2)
    monkeypatch.setattr(compile, "_held", {})
    negative = compile.Kernel(lambda x: -x, ())
    seen = settings_used(monkeypatch)
    counts = [len(negative(np.ones(size))) and len(seen) for size in (1, 2, 1, 3, 1, 2)]
    assert counts == [1, 2, 2, 3, 3, 4]


def test_a_kernel_follows_the_precision_in_force():
    third = compile.Kernel(lambda x: x / 3, ())
    with jax.enable_x64(True):
        assert third(np.ones(2)).dtype == np.float64
    assert third(np.ones(2)).dtype == np.float32


def test_a_function_run_once_compiles_nothing_unless_it_branches_on_its_values():
    x = np.array([2.0, 5.0, 7.0], np.float32)
    with compilations() as seen:
        np.testing.assert_array_equal(compile.run_once(lambda v: v[1:] / v[0], x), [2.5, 3.5])
    assert seen == []
    np.testing.assert_array_equal(compile.run_once(lambda v: -v if v[0] > 0 else v, x), -x)
