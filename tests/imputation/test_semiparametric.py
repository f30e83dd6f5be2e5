import all_pairs
import numpy as np
import pytest
import samples
import written_out
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurvey as jsv

DATA = samples.made_up().eval("y = y + 5\ny_gaps = y_gaps + 5")  # so that it has a log
SEEN, W = DATA.y_gaps.notna().to_numpy(), DATA.w.to_numpy()
X, Y = written_out.with_intercept(DATA.x), DATA.y.to_numpy()


def fit(weights, z):
    beta = written_out.least_squares(X, z, weights)
    return beta, np.sqrt(weights @ (z - X @ beta) ** 2 / weights.sum())


def completed(weights, z=Y):
    """Each unit's mean of y. The weights are 0 for all but the donors."""
    beta, sigma = fit(weights, z)
    density = np.exp(-(((z - (X @ beta)[:, None]) / sigma) ** 2) / 2)
    shares = density * weights / (weights @ density)
    return np.where(SEEN, Y, shares @ Y / shares.sum(axis=1))


def test_linearized_total():
    def total(weights):
        return weights @ completed(weights * SEEN)

    imputed = samples.survey(DATA).impute(jsv.SemiparametricFI("y_gaps ~ x"))
    all_pairs.assert_linearized(imputed.total("y_gaps"), total, DATA)


def test_cells_have_their_own_fits_and_donors():
    model = jsv.Model("np.log(y_gaps) ~ x", cells="sex")
    imputed = samples.survey(DATA).impute(jsv.SemiparametricFI(model))
    means, terms, loglik = np.empty(240), [], 0.0
    for cell in ((DATA.sex == sex).to_numpy() for sex in "fm"):
        weights = W * SEEN * cell
        means[cell] = completed(weights, np.log(Y))[cell]
        beta, sigma = fit(weights, np.log(Y))
        terms += [*beta, sigma]
        loglik += weights @ stats.lognorm.logpdf(Y, sigma, scale=np.exp(X @ beta))
    assert_allclose(all_pairs.means_by_unit(imputed.to_frame(), "y_gaps"), means, rtol=1e-9)
    assert_allclose(imputed.imputation.value, terms, rtol=1e-8)
    assert_allclose(imputed.imputation.loglik, loglik, rtol=1e-9)


def test_a_binary_item_gets_the_models_probabilities():
    model = jsv.Model("event_gaps ~ g", family="binomial")
    rows = samples.survey(DATA).impute(jsv.SemiparametricFI(model)).to_frame()
    seen = DATA.event_gaps.notna().to_numpy()
    shares = all_pairs.by_domain(DATA.event.to_numpy(), W * seen, DATA.g)
    expected = np.where(seen, DATA.event, shares[np.unique(DATA.g, return_inverse=True)[1]])
    assert len(rows) == 240 + (~seen).sum()
    assert_allclose(all_pairs.means_by_unit(rows, "event_gaps"), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("y_gaps ~ z_gaps", "'z_gaps' .* gaps"),
        (jsv.Model("y_gaps ~ x", latent=True), "cannot be `latent`"),
        (jsv.Model("y_gaps ~ x", cells="seen"), r"no respondent in the cell \(seen=False\)"),
        (["y_gaps ~ x"], "takes a formula"),
    ],
)
def test_bad_input(model, message):
    with pytest.raises(jsv.SurveyError, match=message):
        samples.survey(DATA.assign(seen=SEEN)).impute(jsv.SemiparametricFI(model))
