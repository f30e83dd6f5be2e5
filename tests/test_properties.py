"""What must hold for every step and estimator, on the pairs that `catalogue/` marks as tested."""

import jax
import numpy as np
import pytest
import samples
from catalogue import TESTED, pair
from compiling import compilations
from numpy.testing import assert_allclose

from jaxsurvey.runtime.compile import Kernel

CASES = {" with ".join(names): pair(*names) for names in TESTED}
ESTIMATES = [name for name, case in CASES.items() if not case.estimator.is_test]


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(name, marks=pytest.mark.xdist_group(name.split(" with ")[0]))
        for name in ESTIMATES
    ],
)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def data(case):
    return case.data(0)


@pytest.fixture(scope="module")
def result(case, data):
    return case.run(samples.survey(data))


def test_autodiff_equals_finite_differences(case, data, result):
    weights = data.w.to_numpy()
    assert_allclose(result.function(weights), result.value, rtol=1e-8, atol=1e-10)
    design_se = samples.design_se(result.influence, data)
    if case.step.adds_variance:
        assert (result.se > design_se).all()
    else:
        assert_allclose(result.se, design_se, rtol=1e-8, atol=1e-10)
    if case.estimator.smooth:
        direction, step = np.random.default_rng(1).normal(size=len(data)), 1e-4
        up, down = (result.function(weights * (1 + s * direction)) for s in (step, -step))
        error = (up - down) / (2 * step) - direction @ result.influence
        assert (abs(error) <= 1e-4 * result.se + 1e-9).all()


def test_vmap_equals_a_loop(case, data, result):
    replicated = case.run(samples.survey(data).replicate("jackknife"))
    assert_allclose(replicated.value, result.value, rtol=1e-10)
    assert_allclose(replicated.se, result.se, rtol=0.35)
    if case.estimator.smooth:
        looped = np.array([result.function(w) for w in samples.jackknife_weights(data)])
        assert (abs(replicated.replicates - looped) <= 1e-6 * result.se + 1e-9).all()


def test_row_order_does_not_matter(case, data, result):
    shuffled = case.run(samples.survey(data.sample(frac=1, random_state=0)))
    if case.step.draws:
        assert (abs(shuffled.value - result.value) < 2 * result.se).all()
    else:
        assert_allclose(shuffled.value, result.value, rtol=1e-8, atol=1e-10)
        assert_allclose(shuffled.se, result.se, rtol=1e-6, atol=1e-10)


def test_scaling_the_weights_scales_totals_alone(case, data, result):
    scaled = case.run(samples.survey(data.assign(w=data.w * 1024)), 1024)
    growth = 1024 if case.estimator.is_total else 1
    assert_allclose(scaled.value, result.value * growth, rtol=1e-8, atol=1e-10)
    assert_allclose(scaled.se, result.se * growth, rtol=1e-6, atol=1e-10)


def test_the_counter_sees_a_compilation_and_a_kernel_that_needs_none():
    with compilations() as seen:
        jax.jit(lambda x: x + 17)(1.0)
        Kernel(lambda x: x + 17, ())(np.ones(1))
    assert len(seen) == 2


def test_new_data_of_the_same_shape_does_not_compile(case, result):
    with compilations() as seen:
        other = case.run(samples.survey(case.data(1)))
    assert seen == []
    assert (other.value != result.value).any()


@pytest.mark.filterwarnings("ignore:.*nearly all of its variance lies between")
def test_implicates_are_pooled_by_rubins_rules(case, data, result):
    if case.estimator.after_pooling:
        pytest.skip("A ratio is taken of the pooled estimates, and is no mean of the copies'.")
    other = case.run(samples.survey(case.data(1)))
    pooled = case.run(samples.survey([data, case.data(1)]))
    assert_allclose(pooled.value, (result.value + other.value) / 2, atol=1e-10)
    between = (result.value - other.value) ** 2 / 2
    assert_allclose(pooled.se**2, (result.se**2 + other.se**2) / 2 + 1.5 * between, atol=1e-10)


def test_a_step_that_reads_no_plausible_value_runs_once(case, data):
    survey = samples.survey(data, plausible_values={"score": ["x", "z"]})
    assert case.step.run(survey, case.estimator.item, 1)._chain.copies.agree


def test_every_kernel_lowers_for_cuda(case, data, monkeypatch):
    """This needs no GPU, and fails on a host callback."""
    calls, launch = {}, Kernel.__call__

    def record(kernel, *args):
        calls[kernel, jax.tree.structure(args)] = args
        return launch(kernel, *args)

    monkeypatch.setattr(Kernel, "__call__", record)
    for survey in (samples.survey(data), samples.survey(data).replicate("jackknife")):
        case.run(survey)
    assert len(calls) >= 2
    with jax.enable_x64(True):
        for (kernel, _), args in calls.items():
            assert jax.export.export(kernel.jitted, platforms=["cuda"])(*args).platforms == (
                "cuda",
            )
