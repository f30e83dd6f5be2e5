import all_pairs
import numpy as np
import pandas as pd
import pytest
import samples
import written_out
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
SEEN, W = DATA.y_gaps.notna().to_numpy(), DATA.w.to_numpy()
X, Y, SEX = DATA.x.to_numpy(), DATA.y.to_numpy(), DATA.sex.to_numpy()
BANDWIDTH = X[SEEN].std(ddof=1) * SEEN.sum() ** (-1 / 3)
METHOD = jsv.KernelFI("y_gaps ~ x + sex")


def fractions(weights, x=X, bandwidth=BANDWIDTH):
    """Units × units; a respondent has all of itself."""
    near = np.exp(-(((x[:, None] - x) / bandwidth) ** 2) / 2) * (SEX[:, None] == SEX)
    near = near * weights * SEEN
    return np.where(SEEN[:, None], np.eye(len(x)), near / near.sum(axis=1, keepdims=True))


def share_below(weights):
    return weights @ fractions(weights) @ (Y <= 9) / weights.sum()


@pytest.fixture(scope="module")
def imputed():
    return samples.survey().impute(METHOD)


def test_linearized_cdf(imputed):
    all_pairs.assert_linearized(imputed.cdf("y_gaps", 9.0), share_below, DATA)


def test_replicates_keep_the_bandwidth(imputed):
    all_pairs.assert_jackknifed(imputed.replicate().cdf("y_gaps", 9.0), share_below, DATA)


def test_rows_hold_each_donor_with_its_fraction(imputed):
    rows = imputed.to_frame().query("_imputed")
    assert_allclose(rows["_fraction"], fractions(W)[rows["_unit"], rows["_donor"]], rtol=1e-10)
    assert_allclose(rows["y_gaps"], Y[rows["_donor"]])


def test_report(imputed):
    assert_allclose(imputed.imputation.value, [BANDWIDTH, 0])
    assert_allclose(imputed.imputation.ess, 1 / (fractions(W) ** 2).sum(axis=1))


def test_a_census_has_the_variance_of_nonresponse_alone():
    census = samples.survey(DATA.assign(psus=3), fpc="psus")
    shares = fractions(W)
    through_fit = written_out.influence(lambda w: W @ fractions(w) @ Y, W).ravel()
    within = W**2 * (shares @ Y**2 - (shares @ Y) ** 2)
    expected = np.sqrt(through_fit @ through_fit + within.sum())
    assert_allclose(census.impute(METHOD).total("y_gaps").se, expected, rtol=1e-8)


def test_a_text_item_gets_one_row_for_each_level():
    data = DATA.assign(label=DATA.g.where(SEEN))
    rows = samples.survey(data).impute(jsv.KernelFI("label ~ x + sex")).to_frame()
    assert len(rows) == SEEN.sum() + 3 * (~SEEN).sum()
    found = rows.pivot_table("_fraction", "_unit", "label", fill_value=0)
    assert_allclose(found, fractions(W) @ pd.get_dummies(DATA.g).to_numpy(), atol=1e-12)


def test_a_recipient_far_from_all_donors_takes_the_nearest():
    x = np.where(np.arange(240) == np.argmin(SEEN), 500.0, X)
    rows = samples.survey(DATA.assign(x=x)).impute(METHOD).to_frame()
    far = rows[rows["_unit"] == np.argmin(SEEN)].nlargest(1, "_fraction")
    candidates = np.flatnonzero(SEEN & (SEX[np.argmin(SEEN)] == SEX))
    assert far["_donor"].item() == candidates[np.argmax(X[candidates])]
    assert_allclose(far["_fraction"], 1)


def test_a_replicate_without_donors_keeps_the_full_samples_fractions():
    # The first PSU holds all donors of a class, whose other recipient lies elsewhere.
    rare = (DATA.id < 20) | (DATA.id == np.flatnonzero(~SEEN)[-1])
    survey = samples.survey(DATA.assign(sex=np.where(rare, "f", "m"))).impute(METHOD)
    with pytest.warns(jsv.SurveyWarning, match="replicate 1 .* no donor left"):
        rows = survey.replicate().to_frame()
    last = rows[rows["_unit"] == np.flatnonzero(~SEEN)[-1]]
    assert_allclose(last["_repweight1"], last["_weight"], rtol=1e-10)


def test_a_predictor_that_was_imputed_moves_the_fractions():
    has_z, z = DATA.z_gaps.notna().to_numpy(), DATA.z.to_numpy()

    def total(weights):
        filled = np.where(has_z, z, weights @ (has_z * z) / (weights @ has_z))
        return weights @ fractions(weights, filled, 0.5) @ Y

    survey = samples.survey().impute(jsv.MeanImputer("z_gaps"))
    survey = survey.impute(jsv.KernelFI("y_gaps ~ z_gaps + sex", bandwidth={"z_gaps": 0.5}))
    all_pairs.assert_linearized(survey.total("y_gaps"), total, DATA)


def test_a_predictor_from_a_hot_deck_does_not_blow_up_the_variance():
    drawn = samples.survey().impute(jsv.HotDeck("z_gaps"))
    z = drawn.to_frame()["z_gaps"].to_numpy()

    def total(weights):
        return weights @ fractions(weights, z, 0.2) @ Y

    found = drawn.impute(jsv.KernelFI("y_gaps ~ z_gaps + sex", bandwidth=0.2)).total("y_gaps")
    assert_allclose(found.value, total(W), rtol=1e-9)
    # Few recipients have a drawn predictor, so the draws add little to the variance.
    assert_allclose(found.se, samples.design_se(written_out.influence(total, W), DATA), rtol=0.05)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y_gaps ~ z_gaps", {}, "'z_gaps' .* gaps"),
        ("y_gaps ~ C(id)", {}, r"no respondent .* \(id="),
        ("y_gaps ~ 1", {}, "a predictor after it"),
        ("np.log(y_gaps) ~ x", {}, "plain column"),
        ("y_gaps ~ y_gaps", {}, "right side must not hold it"),
        ("y_gaps ~ x", {"bandwidth": 0}, "above 0"),
        ("y_gaps ~ x + g", {"bandwidth": {"g": 1}}, "'g', which is not a numeric predictor"),
        ("y_gaps ~ I(0 * x)", {}, "does not vary"),
        ("y_gaps ~ x", {"keep": 1}, "`keep` must be a whole number from 2"),
        ("label ~ x", {"keep": 2}, "3 levels"),
        ("nothing ~ x", {}, "no unit reported it"),
    ],
)
def test_bad_input(formula, options, message):
    data = DATA.assign(label=DATA.g.where(SEEN), nothing=np.nan)
    with pytest.raises(jsv.SurveyError, match=message):
        samples.survey(data).impute(jsv.KernelFI(formula, **options))


def test_a_bandwidth_too_small_to_compute_with_is_refused():
    with pytest.raises(jsv.SurveyError, match="wider `bandwidth`"):
        samples.survey().impute(jsv.KernelFI("y_gaps ~ x + sex", bandwidth=1e-12))


def test_many_numeric_predictors_warn():
    with pytest.raises(jsv.SurveyWarning, match="3 numeric predictors"):
        samples.survey().impute(jsv.KernelFI("y_gaps ~ x + z + size"))
