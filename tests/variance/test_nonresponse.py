"""V2 against its formula. In a census the design adds nothing, so V2 is the whole variance."""

import numpy as np
import pytest
import samples
import written_out as ref
from numpy.testing import assert_allclose
from scipy import special

import jaxsurvey as jsv

DATA = samples.made_up()
with pytest.warns(jsv.SurveyWarning, match="every unit was sampled"):  # which leaves V2 alone
    CENSUS = jsv.Survey(DATA.assign(all=1.0), weights="w", fpc="all")
W, CELLS, X = DATA.w.to_numpy(), ref.indicators(DATA.g), ref.with_intercept(DATA.x)
A, Y = ref.reported(DATA, "y_gaps")
CHANCES = (CELLS @ CELLS.T) * W * A / ((CELLS @ CELLS.T) @ (W * A))[:, None]  # recipient × donor


def v2(b, actual, possible, chances, lacks=~A):
    """Σᵢ Σⱼ pᵢⱼ (bᵢ + u*ᵢ − uᵢⱼ)² for a weighted total of values."""
    noise = b[:, None] + W[:, None] * (actual[:, None] - possible)
    return np.where(lacks, (chances * noise**2).sum(axis=1), b**2).sum()


def through_cell_means(values, lacks=~A):
    return ref.influence(lambda w: W * lacks @ ref.cell_mean(values, w * A, CELLS), W)[:, 0]


def test_propensity_weights_take_the_derivative_in_the_response_indicator():
    responded, y, inside = (
        DATA.responded.to_numpy(float),
        DATA.y.to_numpy(),
        ref.indicators(DATA.sex),
    )

    def means(r):
        w = W * r / ref.expit(X @ ref.logistic(X, r, W))
        return w * y @ inside / (w @ inside)

    slopes = ref.influence(means, responded)  # 0 for a nonrespondent
    chance = ref.expit(X @ ref.logistic(X, responded, W))
    found = CENSUS.reweight(jsv.Propensity("responded ~ x")).mean("y", by="sex")
    assert_allclose(found.cov, (slopes.T * (1 - chance)) @ slopes)


def test_fefi_has_the_variance_within_each_unit_also_in_little_memory():
    imputed = CENSUS.impute(jsv.FEFI("y_gaps", cells="g", bins=1))
    with jsv.options(memory="20kB"):  # one estimate at a time
        found = imputed.total("y_gaps", by="sex")
        covariance = found.cov
    women, men, everyone = (
        v2(through_cell_means(Y, lacks), CHANCES @ Y, Y, CHANCES, lacks)
        for lacks in (~A & (DATA.sex == "f").to_numpy(), ~A & (DATA.sex == "m").to_numpy(), ~A)
    )
    assert_allclose(found.se**2, [women, men])
    assert_allclose(covariance.sum(), everyone)


def test_fhdi_predicts_from_the_whole_pool():
    imputed = CENSUS.impute(jsv.FHDI("y_gaps", cells="g", bins=1, donors=3))
    rows, found = imputed.to_frame(), imputed.total("y_gaps")
    actual = (rows.y_gaps * rows["_fraction"]).groupby(rows["_unit"]).sum().to_numpy()
    b = found.influence[:, 0] - W * actual  # what is left with the final weights held
    assert_allclose(found.se**2, v2(b, actual, Y, CHANCES))


def test_a_hot_deck_in_a_subset_of_its_item_and_before_a_calibration():
    imputed = CENSUS.impute(jsv.HotDeck("y_gaps", cells="g"))
    y = ref.completed(imputed, "y_gaps")
    large = y * (y > 10)
    wanted = v2(through_cell_means(large), large, large, CHANCES)
    assert_allclose(imputed.subset("y_gaps > 10").total("y_gaps").se ** 2, wanted)
    # Calibrated to its own total, the item has no variance left, whatever was drawn.
    assert imputed.calibrate({"y_gaps": 24000.0}).total("y_gaps").se < 1e-6


def test_random_regression_spreads_over_the_residuals():
    imputed = CENSUS.impute(jsv.RegressionImputer("y_gaps ~ x", random=True))
    m = X @ ref.least_squares(X, Y, W * A)
    b = ref.influence(lambda w: W * ~A @ X @ ref.least_squares(X, Y, w * A), W)[:, 0]
    wanted = v2(b, ref.completed(imputed, "y_gaps"), m[:, None] + (Y - m), W * A / (W @ A))
    assert_allclose(imputed.total("y_gaps").se ** 2, wanted)


def test_a_drawn_binomial_item():
    a, y = ref.reported(DATA, "event_gaps")
    method = jsv.RegressionImputer("event_gaps ~ x", family="binomial", random=True)
    imputed, m = CENSUS.impute(method), ref.expit(X @ ref.logistic(X, y, W * a))
    b = ref.influence(lambda w: W * ~a @ ref.expit(X @ ref.logistic(X, y, w * a)), W)[:, 0]
    wanted = v2(b, ref.completed(imputed, "event_gaps"), np.r_[1, 0], np.c_[m, 1 - m], ~a)
    assert_allclose(imputed.total("event_gaps").se ** 2, wanted)


def test_the_normal_model_has_the_variance_of_its_indicator():
    def below(w):
        m = X @ ref.least_squares(X, Y, w * A)
        return special.ndtr((9 - m) / np.sqrt(w * A @ (Y - m) ** 2 / (w @ A)))

    imputed = CENSUS.impute(jsv.MultipleImputer("y_gaps ~ x", m=3))
    drawn = imputed.to_frame().query("y_gaps <= 9 and _imputed")
    between = (3 * drawn.groupby("_imputation")["_weight"].sum()).var()
    b, p = ref.influence(lambda w: W * ~A @ below(w), W)[:, 0], below(W)
    wanted = v2(b, p, np.r_[1, 0], np.c_[p, 1 - p]) + between / 3
    assert_allclose((imputed.cdf("y_gaps", 9).se * W.sum()) ** 2, wanted)


def test_a_chain_sums_both_fits_and_carries_the_first_noise_through_the_second():
    c, z = ref.reported(DATA, "z_gaps")
    imputed = CENSUS.impute(jsv.HotDeck("y_gaps", cells="g"))
    imputed = imputed.impute(jsv.RegressionImputer("z_gaps ~ y_gaps"))
    y = ref.completed(imputed, "y_gaps")
    x, fits = ref.with_intercept(y), A & c
    beta = ref.least_squares(x, z, W * fits)
    b = ref.influence(lambda w: W * ~c @ x @ ref.least_squares(x, z, w * fits), W)[:, 0]
    b += beta[1] * through_cell_means(Y, ~A & ~c)
    shocks = W**2 @ ~c * np.average((z - x @ beta) ** 2, weights=W * fits)
    wanted = v2(b, beta[1] * y, beta[1] * y, CHANCES, ~A & ~c) + shocks
    assert_allclose(imputed.total("z_gaps").se ** 2, wanted)


def test_each_stratum_adds_its_own_share():
    imputed = samples.survey(DATA, fpc="psus").impute(jsv.MeanImputer("y_gaps", cells="g"))
    m, b = ref.cell_mean(Y, W * A, CELLS), through_cell_means(Y)
    noise = b**2 + ~A * W**2 * ref.cell_mean((Y - m) ** 2, W * A, CELLS)
    fraction = 3 / DATA.groupby("stratum").psus.first().to_numpy()
    design = samples.design_se(W * np.where(A, Y, m) + b, DATA, fraction) ** 2
    assert_allclose(imputed.total("y_gaps").se ** 2, design + fraction[DATA.stratum] @ noise)
