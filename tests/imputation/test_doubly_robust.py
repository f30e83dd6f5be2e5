import all_pairs
import numpy as np
import pytest
import samples
import written_out
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up().eval("y = y + 5\ny_gaps = y_gaps + 5")  # so that it has a log
SEEN, W, Y = DATA.y_gaps.notna().to_numpy(), DATA.w.to_numpy(), DATA.y.to_numpy()
X, Z = written_out.with_intercept(DATA.x), written_out.with_intercept(DATA.z)
METHOD = jsv.DoublyRobustFI("y_gaps ~ x", response="~ z")


def response_fit(weights):
    """φ, by Newton's method on Σ w (δ/π − 1) z = 0."""
    phi = np.zeros(2)
    for _ in range(12):
        odds = weights * SEEN * np.exp(-Z @ phi)
        phi = phi + np.linalg.solve(Z.T @ (odds[:, None] * Z), Z.T @ (odds - weights * ~SEEN))
    return phi


def augmented_total(weights):
    """The augmented inverse-probability estimator, which has no fractions in it."""
    fitted = X @ written_out.least_squares(X, Y, weights * SEEN)
    return weights @ (fitted + SEEN * (1 + np.exp(-Z @ response_fit(weights))) * (Y - fitted))


@pytest.fixture(scope="module")
def imputed():
    return samples.survey(DATA).impute(METHOD)


def test_the_total_is_the_augmented_estimator(imputed):
    all_pairs.assert_linearized(imputed.total("y_gaps"), augmented_total, DATA)


def test_one_step_is_near_the_jackknife(imputed):
    refits = np.array([augmented_total(weights) for weights in samples.jackknife_weights(DATA)])
    found = imputed.replicate(one_step=True).total("y_gaps")
    assert 1e-7 < abs(found.replicates.ravel() - refits).max() / found.se.item() < 0.02


def test_report(imputed):
    beta, phi = written_out.least_squares(X, Y, W * SEEN), response_fit(W)
    sigma = np.sqrt(np.average((Y - X @ beta) ** 2, weights=W * SEEN))
    assert_allclose(imputed.imputation.value, [*beta, sigma, *phi], rtol=1e-8)
    odds = W * SEEN * np.exp(-Z @ phi)
    assert_allclose(imputed.imputation.ess, np.where(SEEN, 1, odds.sum() ** 2 / (odds @ odds)))


def test_a_transformed_item_is_stored_on_its_own_scale():
    fitted = X @ written_out.least_squares(X, np.log(Y), W * SEEN)
    odds = W * SEEN * np.exp(-Z @ response_fit(W))
    means = np.exp(fitted[:, None] + np.log(Y) - fitted) @ odds / odds.sum()
    imputed = samples.survey(DATA).impute(jsv.DoublyRobustFI("np.log(y_gaps) ~ x", response="~ z"))
    found = all_pairs.means_by_unit(imputed.to_frame(), "y_gaps")
    assert_allclose(found, np.where(SEEN, Y, means), rtol=1e-9)


def test_an_item_without_gaps_is_left_as_it_is():
    rows = (
        samples.survey(DATA).impute(jsv.DoublyRobustFI("y ~ x", response="~ z", keep=2)).to_frame()
    )
    assert rows["y"].tolist() == Y.tolist() and not rows["_imputed"].any()


@pytest.mark.filterwarnings("ignore:Nobody reported")
def test_a_response_model_that_separates_is_an_error():
    with pytest.raises(jsv.ConvergenceError, match="separation"):
        samples.survey(DATA.assign(z=SEEN + DATA.x / 100)).impute(METHOD)


@pytest.mark.parametrize(
    ("formula", "response", "message"),
    [
        ("y_gaps ~ x", "~ y_gaps", "may not hold the item"),
        ("y_gaps ~ x", "~ 0 + x", "intercept"),
        ("y_gaps ~ x", "responded ~ x", "nothing before its ~"),
        ("y_gaps ~ x", "~ z_gaps", "'z_gaps' .* gaps"),
        ("g ~ x", "~ x", "must hold numbers"),
    ],
)
def test_bad_input(formula, response, message):
    with pytest.raises(jsv.SurveyError, match=message):
        samples.survey(DATA).impute(jsv.DoublyRobustFI(formula, response=response))
