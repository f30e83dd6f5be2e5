import jax
import numpy as np
from numpy.testing import assert_allclose

from jaxsurvey.runtime import float64, kernel
from jaxsurvey.solve.roots import fixed_point


@kernel()
def limit_and_slope(rate, shift):
    def limit(shift):
        return fixed_point(lambda x: rate * x + shift, np.ones(len(rate)), solved=False)

    point, pull_back, status = jax.vjp(limit, shift, has_aux=True)
    return point, pull_back(shift)[0], status


@float64()
def test_a_contraction_too_slow_for_plain_sweeps_converges_with_its_derivative():
    rate, shift = np.array([0, 0.5, 0.9, 0.9999]), np.array([1.0, -2.0, 0.0, 1e-3])
    point, slope, status = limit_and_slope(rate, shift)
    assert status == 0
    assert_allclose([point, slope], [shift / (1 - rate)] * 2, rtol=1e-7, atol=1e-9)


@float64()
def test_a_map_without_a_fixed_point_fails():
    assert limit_and_slope(np.array([0, 0.5, np.nan, 0.5]), np.ones(4))[2] != 0
