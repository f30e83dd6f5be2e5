"""`Estimate.function`, and the caller's JAX settings."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
W, Y = DATA.w.to_numpy(), DATA.y.to_numpy()


def test_the_callers_settings_are_left_alone():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        mean = samples.survey().mean(["y", "sex"], by="g")
        assert jax.config.jax_numpy_rank_promotion == "raise"
    assert type(mean.value) is np.ndarray and mean.value.dtype == np.float64
    assert jnp.ones(1).dtype == jnp.float32


def test_it_can_be_compiled_mapped_and_differentiated_twice():
    mean = samples.survey().mean("y")
    with jax.enable_x64(True):
        mapped = jax.jit(jax.vmap(mean.function))(np.stack([W, W**2]))
        curvature = jax.jit(jax.hessian(lambda t: mean.function(W * (1 + t * Y))[0]))(0.0)
        inside_another_jit = jax.jit(lambda k: k * mean.function(W))(2.0)
    m1, m2 = np.average(Y, weights=W), np.average(Y**2, weights=W)
    assert_allclose(mapped[:, 0], [m1, np.average(Y, weights=W**2)])
    assert_allclose(curvature, -2 * m1 * (m2 - m1**2))
    assert_allclose(inside_another_jit, 2 * m1)
    assert_allclose(jax.jit(lambda k: k * mean.function(W))(2.0), 2 * m1, rtol=1e-6)  # in float32


def test_a_quantile_follows_the_weights():
    other = W * np.exp(DATA.x.to_numpy())
    found = samples.survey().quantile("y", 0.5).function(other)
    assert found == np.quantile(Y, 0.5, weights=other, method="inverted_cdf")


def test_float32_and_a_wrong_length_are_refused():
    mean = samples.survey().mean("y")
    with pytest.raises(jsv.SurveyError, match="enable_x64"):
        jax.jit(mean.function)(W)
    with pytest.raises(jsv.SurveyError, match="each of the 240 rows"):
        mean.function(W[1:])
