"""The families' full densities and inverse CDFs, against SciPy's."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxsurvey.models.families import find_family

U = np.array([1e-9, 0.003, 0.2, 0.5, 0.77, 0.999, 1 - 1e-9])
CUTS = np.array([-1.0, 0.4])


def levels(chances):
    return stats.rv_discrete(values=(np.arange(len(chances)), chances))


@pytest.mark.parametrize(
    ("name", "link", "eta", "law"),
    [
        ("gaussian", None, 2.0, stats.norm(2, 0.5)),
        ("gamma", "log", np.log(3), stats.gamma(4, scale=3 / 4)),
        ("poisson", None, np.log(0.02), stats.poisson(0.02)),
        ("poisson", None, np.log(700), stats.poisson(700)),
        ("binomial", None, 0.4, stats.bernoulli(special.expit(0.4))),
        ("multinomial", None, CUTS, levels(special.softmax([0, *CUTS]))),
        ("ordinal", None, CUTS, levels(np.diff([0, *special.expit(CUTS), 1]))),
    ],
)
def test_quantiles_and_densities(name, link, eta, law):
    family, eta = find_family(name, link), np.asarray(eta)
    drawn = family.quantile(U, eta[None], np.array(0.5))
    expected = (law.logpdf if family.has_sigma else law.logpmf)(law.ppf(U))
    assert_allclose(drawn.value, law.ppf(U), rtol=1e-7)
    assert_allclose(drawn.log_density, expected, rtol=1e-7)
    with jax.enable_x64(True):
        density = jax.jit(jax.vmap(lambda y: family.log_density(y, eta, np.log(0.5))))
        assert_allclose(density(drawn.value), expected, rtol=1e-7)
