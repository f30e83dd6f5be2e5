import jax
import jax.numpy as jnp
import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.solve.newton_method import Status, newton
from jaxsurvey.solve.roots import implicit_root, newton_after_lbfgs, with_gradient, without_value

DATA = samples.made_up()


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


def test_each_problem_has_its_own_root_and_status(float64):
    # Plain Newton diverges on arctan from 5. The second has no root, and the third starts at NaN.
    def residual(x):
        return jnp.stack([jnp.arctan(x[0] - 1), jnp.exp(x[1]), jnp.log(x[2]), 1e9 * x[3] - 2])

    start = np.array([[5.0], [0.0], [-1.0], [0.0]])
    found = newton(without_value(residual), start, maximize=False)
    assert found.status.tolist() == [Status.OK, Status.NOT_CONVERGED, Status.NOT_FINITE, Status.OK]
    assert_allclose(found.params[::3, 0], [1, 2e-9], rtol=1e-12)


def test_the_optimizer_climbs_where_the_curvature_is_wrong_and_refuses_a_saddle(float64):
    def objective(x):
        valley = -((1 - x[0, 0]) ** 2) - 100 * (x[0, 1] - x[0, 0] ** 2) ** 2
        return jnp.stack([valley, x[1, 0] ** 2 - x[1, 1] ** 2])

    found = newton(with_gradient(objective), np.array([[-1.2, 3.0], [0.0, 1.0]]), maximize=True)
    assert_allclose(found.params[0], [1, 1], rtol=1e-10)
    assert found.status.tolist() == [Status.OK, Status.SINGULAR]


def test_lbfgs_gets_there_where_newton_alone_does_not(float64):
    climb = with_gradient(lambda x: x[:, 0] - jnp.exp(x[:, 0]))  # Newton moves 1 a step from afar.
    start = np.array([[200.0]])
    assert newton(climb, start, maximize=True).status == Status.NOT_CONVERGED
    found = newton_after_lbfgs(climb, start, maximize=True)
    assert found.status == Status.OK
    assert_allclose(found.params, 0, atol=1e-12)


def test_a_root_has_implicit_derivatives_of_the_second_order(float64):
    def cube_root(a):
        return implicit_root(without_value(lambda x: x**3 - a), np.ones((1, 1)), maximize=False)[
            0
        ].sum()

    assert_allclose(jax.jit(jax.grad(jax.grad(cube_root)))(8.0), -2 / 9 * 8 ** (-5 / 3))


def test_one_step_replicates_are_near_the_full_refits_but_not_them():
    full, quick = (
        samples.survey().replicate(one_step=flag).glm("size ~ x", family="gamma").se
        for flag in (False, True)
    )
    assert_allclose(quick, full, rtol=0.15)
    assert (abs(quick / full - 1) > 1e-4).all()


def test_a_replicate_that_loses_a_level_is_an_error_that_names_it():
    data = DATA.assign(sex=np.where((DATA.id >= 60) & (DATA.id < 70), "f", "m"))
    with pytest.raises(jsv.ConvergenceError, match=r"replicate 4 \(without a PSU of stratum=1\)"):
        samples.survey(data).replicate().glm("y ~ sex")
