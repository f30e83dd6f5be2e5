"""NumPy's run of a trace against XLA's, on awkward numbers and on each kind of indexing."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose

from jaxsurvey.runtime import float64
from jaxsurvey.runtime.uncompiled import Meter, plain_jaxpr, translate
from jaxsurvey.runtime.uncompiled.translate import _RULES
from jaxsurvey.solve.roots import fixed_point

RANDOM = np.random.default_rng(0)
ODD = np.array([np.nan, -np.inf, -3e30, -2.5, -1, -0.5, 0, 0.4, 0.5, 1, 1.5, 7, 3e9, np.inf])
WHOLE = np.array([-7, -2, -1, 0, 1, 3, 8])
CUBE = RANDOM.normal(size=(3, 4, 4))
PLACES = np.array([[2, -1, 9], [0, 0, 3], [-8, 1, 4]])  # repeated, negative and out of range


def elementwise(x, k):
    y, near = x[:, None], jnp.clip(x, -20, 20)
    alone = [lax.neg, lax.abs, lax.sign, lax.square, lax.floor, lax.ceil, lax.round, jnp.round]
    alone += [lax.is_finite, lax.sqrt, lax.rsqrt, lax.exp, lax.expm1, lax.log, lax.log1p]
    alone += [lax.logistic, lax.tanh, lax.atanh, lax.atan, lax.erf, lax.erfc]
    paired = [jnp.add, jnp.subtract, jnp.multiply, jnp.divide, jnp.maximum, jnp.minimum, jnp.power]
    paired += [jnp.equal, jnp.not_equal, jnp.less, jnp.less_equal, jnp.greater, jnp.greater_equal]
    shifts = [lax.shift_left, lax.shift_right_arithmetic, lax.shift_right_logical]
    flags = x > 0, y < 1
    return (
        [f(x) for f in alone] + [f(x, y) for f in paired],
        [x**3, x**-2, x**0, jnp.sin(near), jnp.cos(near), lax.clamp(-1.0, x, 2.0), near % 0.75],
        [
            jax.scipy.special.log_ndtr(near),
            jnp.polyval(near[3:6], near[1:]),
            lax.lgamma(abs(near) + 0.1),
            lax.digamma(abs(near) + 0.1),
        ],
        [x.astype(kind) for kind in (bool, jnp.int32, jnp.int64, jnp.uint8, jnp.float32)],
        [f(k[:, None], 9 * k[None]) for f in shifts] + [lax.bitcast_convert_type(x[1:], jnp.int64)],
        [k // 3, k % -3, lax.div(k, -2), k**2, lax.select_n(k % 3, k, 2 * k, -k)],
        [f(a, a[::-1]) for f in (lax.div, lax.rem) for a in (k, k.astype(jnp.uint8))],  # by 0 too
        [~flags[0], flags[0] & flags[1], flags[0] | flags[1], flags[0] ^ flags[1], k & 6],
        [jnp.where(*flags, 3), jnp.where(k[0] < 0, x, -x), jax.grad(lambda a: a * a + a)(x[3])],
    )


def reductions(x, cube):
    table = jnp.stack([x, x[::-1], jnp.nan_to_num(x, posinf=7)])
    whole = [jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.any, jnp.all]
    ends = [lax.reduce_max, lax.reduce_min, lax.reduce_sum]
    running = [lax.cumsum, lax.cumprod, lax.cummax, lax.cummin]
    return (
        [f(array, axis=1) for f in whole for array in (cube, table[:, 3:12], table[:1])],
        [f(cube, 1, reverse=back) for f in running for back in (False, True)],
        [f(cube[:0].astype(kind), (0,)) for f in ends for kind in (float, jnp.int32)],
        [cube.sum((0, 2)), jnp.sort(table), jnp.argsort(table, 0), jnp.lexsort(cube.round())],
        [jnp.searchsorted(jnp.sort(x), x, side) for side in ("left", "right")],
    )


def moves(cube, places):
    k = places[0]
    return (
        [cube.reshape(6, -1), cube.transpose(2, 0, 1), cube[::-1, 1:, ::2], cube[1], jnp.eye(3)],
        [jnp.tile(cube, (2, 1, 1)), jnp.hstack([cube, cube]), jnp.stack([cube, -cube], 2)],
        [jnp.split(cube, [1], 2), jnp.unstack(cube, axis=1), jnp.diagonal(cube, 0, 1, 2)],
        [lax.reshape(cube, (8, 6), (2, 0, 1))],
        [lax.pad(cube, 7.0, [(1, 2, 0), (-1, 0, 1), (2, -3, 2)])],
        [lax.dynamic_slice(cube, k, (2, 2, 3)), lax.dynamic_update_slice(cube, cube[:2, :1], k)],
    )


def indexed(cube, places):
    found = []
    for mode in ("fill", "clip"):
        for at in (np.s_[:, places], (places, places.T), np.s_[places[0], 1:3, places[2]]):
            view, taken = cube.at[at], cube.at[at].get(mode=mode, fill_value=5)
            changes = view.add, view.multiply, view.min, view.max
            found += [taken, *(change(taken + 0.5, mode=mode) for change in changes)]
            found.append(view.set(3.0, mode=mode))
    window = jax.vmap(lambda x, k: lax.dynamic_slice(x, k[:2], (2, 3)))
    return (
        found,
        [window(cube, places), jax.grad(lambda x: (window(x, places) ** 2).sum())(cube)],
        [jax.vmap(lambda x, k: x.at[k].add(x[:3]), (1, None))(cube[..., 0].T, places[0])],
        [jax.vmap(lambda x, k: (x[:, k], jax.ops.segment_sum(x[:3], k, 4)))(cube, places)],
    )


def algebra(cube):
    square, linalg = cube @ cube.mT + jnp.eye(4), jnp.linalg
    ways = "left_side", "lower", "transpose_a", "unit_diagonal"
    choices = [dict(zip(ways, map(bool, x), strict=True)) for x in np.ndindex(2, 2, 2, 2)]
    products = ["aij,bjk->abik", "aij,aji->a", "aij,ajk->kia", "aij,aik->aijk", "aij,akl->ail"]
    return (
        [jnp.einsum(product, cube, square) for product in products],
        [jnp.matmul(x, x, preferred_element_type=int) for x in (cube > 0, jnp.int8(40 * cube))],
        [linalg.cholesky(square), linalg.solve(cube, square), linalg.qr(cube[..., :2], "complete")],
        [[abs(part) for part in f(square)] for f in (linalg.eigh, linalg.svd)],
        [lax.linalg.triangular_solve(square, cube, **choice) for choice in choices],
    )


def loops(cube, k):
    def doubled(x):
        return lax.while_loop(lambda y: abs(y).sum() < 9 + k[5], lambda y: 2 * y + x / 9, x)

    def scanned(x, reverse):
        return lax.scan(lambda c, y: (c * x[0] + y, (c, y.sum())), x[1], x, reverse=reverse)

    return (
        [doubled(cube[0, 0]), jax.vmap(jax.vmap(doubled))(cube), scanned(cube, True)],
        [jax.grad(lambda x: jax.checkpoint(lambda y: scanned(y, False)[0].sum())(x))(cube)],
        [
            jax.jvp(
                lambda x: fixed_point(lambda y: y / 2 + x, x, solved=True)[0],
                [cube[0, 0]],
                [cube[0, 1]],
            )
        ],
        [lax.switch(k[at], [jnp.sin, jnp.cos, jax.nn.relu], cube) for at in (0, 4, 6)],
    )


CASES = {
    elementwise: (ODD, WHOLE),
    reductions: (ODD, CUBE),
    moves: (CUBE, PLACES),
    indexed: (CUBE, PLACES),
    algebra: (CUBE,),
    loops: (CUBE, WHOLE),
}


def trace(function):
    traced = jax.jit(function).trace(*CASES[function])
    return traced, plain_jaxpr(traced)


@pytest.mark.parametrize("function", CASES)
@float64()
def test_numpy_gives_what_xla_gives(function):
    (traced, jaxpr), arguments = trace(function), CASES[function]
    routine = pickle.loads(pickle.dumps(translate(jaxpr)))
    with np.errstate(all="ignore"):
        found = routine(Meter(np.inf), *arguments)
    compiled = traced.lower().compile({"xla_backend_optimization_level": 0})
    for k, expected in enumerate(jax.tree.leaves(compiled(*arguments))):
        assert_allclose(found[k], expected, 1e-12, 1e-14, err_msg=f"result {k}", strict=True)


@float64()
def test_each_rule_is_among_those_compared():
    words = {word for x in CASES for word in str(trace(x)[1]).replace("[", " ").split()}
    in_some_releases = {
        "stack",
        "unstack",
        "tile",
        "lt_to",
        "le_to",
        "platform_index",
        "polynomial",
    }
    assert set(_RULES) - words - in_some_releases == set()


def test_what_is_repeated_or_not_needed_is_not_run_and_needs_no_rule():
    jaxpr = jax.make_jaxpr(lambda x: (jnp.exp(x) + jnp.exp(x), lax.cbrt(x))[0])(1.0)
    assert translate(jaxpr).length == 2
    with pytest.raises(NotImplementedError):
        translate(jax.make_jaxpr(lax.cbrt)(1.0))
