import all_pairs
import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
SEEN = DATA.y_gaps.notna().to_numpy()
METHODS = {
    "pairs": lambda keep: jsv.KernelFI("y_gaps ~ x + sex", keep=keep),
    "residuals": lambda keep: jsv.DoublyRobustFI("y_gaps ~ x", response="~ z", keep=keep),
}


def rows_of(data, method):
    return samples.survey(data).impute(method).to_frame()


@pytest.mark.parametrize("kind", METHODS)
@pytest.mark.parametrize("shape", ["normal", "mostly zeros"])
def test_each_recipient_keeps_its_mean_with_positive_fractions(kind, shape):
    # With mostly zeros, a systematic sample often lies wholly below the mean.
    y = DATA.y_gaps if shape == "normal" else np.maximum(DATA.y_gaps - 12, 0) ** 3
    whole, kept = (rows_of(DATA.assign(y_gaps=y), METHODS[kind](keep)) for keep in (None, 3))
    assert kept.groupby("_unit").size().max() == 3 and (kept["_fraction"] > 0).all()
    assert_allclose(kept.groupby("_unit")["_fraction"].sum(), 1, rtol=1e-11)
    expected = all_pairs.means_by_unit(whole, "y_gaps")
    assert_allclose(all_pairs.means_by_unit(kept, "y_gaps"), expected, rtol=1e-9, atol=1e-9)
    offered = whole.set_index(["_unit", "_donor"])["y_gaps"]
    assert_allclose(kept["y_gaps"], offered[list(zip(kept["_unit"], kept["_donor"], strict=True))])


def test_a_file_carries_the_replicates_of_the_whole_pool():
    survey = samples.survey().replicate()
    expected = survey.impute(METHODS["residuals"](None)).total("y_gaps")
    rows = survey.impute(METHODS["residuals"](3)).to_frame()
    totals = rows["y_gaps"] @ rows.filter(like="_repweight")
    assert_allclose(totals, expected.replicates.ravel(), rtol=1e-9)


def test_recipients_with_one_dominant_donor_still_follow_their_means():
    survey = samples.survey().replicate()
    whole, kept = (
        survey.impute(jsv.KernelFI("y_gaps ~ x + sex", bandwidth=0.04, keep=keep)).total("y_gaps")
        for keep in (None, 3)
    )
    assert_allclose(kept.replicates, whole.replicates, rtol=1e-9)


def test_v2_still_sees_the_whole_pool():
    survey = samples.survey(fpc="psus")
    whole, kept = (survey.impute(METHODS["residuals"](keep)).total("y_gaps") for keep in (None, 3))
    assert_allclose(kept.se, whole.se, rtol=1e-9)


def test_a_small_pool_is_kept_whole():
    whole, kept = (rows_of(DATA, METHODS["pairs"](keep)) for keep in (None, 1000))
    large = [
        rows[rows["_fraction"] > 1e-9].sort_values(["_unit", "_donor"]) for rows in (whole, kept)
    ]
    assert_allclose(*(rows[["_unit", "_donor", "_fraction"]] for rows in large), atol=1e-12)
