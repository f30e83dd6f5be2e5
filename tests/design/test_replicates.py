import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurvey as jsv
from jaxsurvey.design.hadamard import hadamard

DATA = samples.made_up()
PAIRED = DATA.assign(psu=DATA.id // 30 % 2)
LONELY = DATA.assign(psu=DATA.psu.where(DATA.stratum > 0, 0))


def weights_of(survey):
    return survey.to_frame().filter(like="_repweight").to_numpy().T


@pytest.mark.parametrize("order", [2, 4, 12, 20, 28, 36, 52, 80, 100, 244])
def test_hadamard_matrices_are_orthogonal_and_of_the_least_order(order):
    matrix = hadamard(order - (order > 2)).astype(int)
    assert_array_equal(matrix @ matrix.T, order * np.eye(order))
    assert (matrix[0] == 1).all() and (matrix[:, 0] == 1).all()


@pytest.mark.parametrize(
    ("data", "design", "method"),
    [
        (DATA, {"fpc": "psus"}, {"method": "jackknife"}),
        (DATA.assign(psus=DATA.psus.where(DATA.stratum > 0, 3)), {"fpc": "psus"}, {}),
        (LONELY, {"lonely_psu": "adjust"}, {}),
        (LONELY, {"lonely_psu": "average"}, {}),
        (LONELY, {"lonely_psu": "certainty"}, {}),
        (PAIRED, {}, {"method": "brr"}),
        (PAIRED, {}, {"method": "brr", "fay": 0.3}),
    ],
)
def test_replicates_of_a_total_give_the_linearized_variance(data, design, method):
    survey = samples.survey(data, **design)
    replicated = survey.replicate(**method)
    total = replicated.total("y")
    assert_allclose(total.se, survey.total("y").se, rtol=1e-9)
    assert_allclose(total.replicates[:, 0], weights_of(replicated) @ data.y, rtol=1e-12)


@pytest.mark.parametrize(
    ("data", "design"), [(DATA, {"fpc": "psus"}), (LONELY, {"lonely_psu": "adjust"})]
)
def test_the_bootstrap_is_near_the_linearized_variance(data, design):
    survey = samples.survey(data, **design)
    found = survey.replicate("bootstrap", n=3000).total("y").se
    assert_allclose(found, survey.total("y").se, rtol=0.05)


def test_bootstrap_draws_follow_the_seed_and_not_the_memory():
    def se(seed):
        return samples.survey().replicate("bootstrap", n=40, seed=seed).total("y").se

    with jsv.options(memory=2000):
        in_pieces = se(1)
    assert_allclose(in_pieces, se(1), rtol=1e-12)
    assert se(1) != se(2)


def test_sdr_sums_the_squares_of_successive_differences():
    z = (DATA.w * DATA.y).groupby([DATA.stratum, DATA.psu]).sum().to_numpy()
    total = samples.survey().replicate("sdr", n=12).total("y")
    assert_allclose(total.se**2, ((z - np.roll(z, 1)) ** 2).sum() / 2)


def test_the_grouped_jackknife_deals_psus_in_turn():
    replicated = samples.survey().replicate("jackknife", n=3)
    expected = np.array([1.5 * DATA.w * (DATA.psu != group) for group in range(3)])
    assert_allclose(weights_of(replicated), expected)
    deviations = (expected - DATA.w.to_numpy()) @ DATA.y
    assert_allclose(replicated.total("y").se ** 2, 2 / 3 * deviations @ deviations)


@pytest.mark.parametrize(
    ("arguments", "scale"),
    [
        ({"replicate_type": "brr"}, 1 / 12),
        ({"replicate_type": "fay", "fay": 0.5}, 4 / 12),
        ({"replicate_type": "jk1"}, 11 / 12),
        ({"replicate_type": "jk2"}, 1),
        ({"replicate_type": "jkn", "rscales": np.full(12, 0.3)}, 0.3),
        ({"replicate_type": "sdr"}, 4 / 12),
        ({"replicate_type": "bootstrap", "center": "mean"}, 1 / 11),
        ({"replicate_type": "other", "scale": 0.7}, 0.7),
    ],
)
@pytest.mark.filterwarnings("ignore:.*look like a jackknife")
def test_supplied_replicates_have_their_types_scale(arguments, scale):
    weights = samples.jackknife_weights(DATA)
    mean = jsv.Survey(DATA, weights="w", replicate_weights=weights.T, **arguments).mean("y")
    values = weights @ DATA.y / weights.sum(axis=1)
    centre = values.mean() if "center" in arguments else np.average(DATA.y, weights=DATA.w)
    assert_allclose(mean.se**2, scale * ((values - centre) ** 2).sum())
    assert mean.to_frame()["df"].item() == 8  # The twelve columns have rank 9.


def test_a_replicate_that_empties_a_domain_is_left_out_for_it_alone():
    data = DATA.assign(sex=np.where(DATA.id < 5, "f", "m"))
    with pytest.warns(jsv.SurveyWarning) as caught:
        means = samples.survey(data).replicate().mean("y", by="sex")
    assert "(sex=f) in replicate 1 (without a PSU of stratum=0)" in str(caught[0].message)
    assert_array_equal(np.isnan(means.replicates).sum(axis=0), [1, 0])
    assert_allclose(means.se[0], 0, atol=1e-12)


def test_replicates_that_ignore_the_fpc_say_so():
    with pytest.warns(jsv.SurveyWarning, match="do not apply the `fpc`"):
        samples.survey(fpc="psus").replicate("sdr")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "brr"}, '"brr" needs exactly two.*stratum=0 has 3.*jackknife'),
        ({"method": "jacknife"}, "Did you mean 'jackknife'"),
        ({"n": 13}, "12 PSUs"),
        ({"method": "bootstrap", "n": 1}, "`n`"),
        ({"fay": 0.5}, "`fay` goes with"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey().replicate(**arguments)
