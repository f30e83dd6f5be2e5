"""A derived column has the estimate and the variance of the same function inside an estimator."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.derived import coarse

SURVEY = samples.survey()


def assert_same(found, expected, rows=slice(None)):
    assert_allclose(found.value[rows], expected.value, rtol=1e-9)
    assert_allclose(found.se[rows], expected.se, rtol=1e-7)


@pytest.fixture(scope="module")
def donated():
    return SURVEY.impute(jsv.FEFI("y_gaps", cells="g"))


@pytest.fixture(scope="module")
def moving():
    return SURVEY.impute(jsv.RegressionImputer("y_gaps ~ x"))


def test_a_function_of_donor_values_is_donated_and_may_replace_them(donated):
    made = donated.assign(low="y_gaps <= 9", y_gaps="3 * y_gaps - 1")
    assert len(made._chain.table) == len(donated._chain.table)
    assert_same(made.mean("low"), donated.cdf("y_gaps", 9))
    found, old = made.mean("y_gaps"), donated.mean("y_gaps")
    assert_allclose([found.value, found.se], [3 * old.value - 1, 3 * old.se])


def test_donor_values_meet_the_recipients_own(donated):
    rows = donated.assign(both="y_gaps > 9 and x > 0", per="y_gaps / size").to_frame()
    assert (rows.both == (rows.y_gaps > 9) & (rows.x > 0)).all()
    assert_allclose(rows.per, rows.y_gaps / rows["size"])
    made, before = donated.assign(both="y_gaps > 9 and x > 0"), donated.to_frame()
    assert len(made._chain.table) <= 512  # two rows for a recipient, not one for each donor
    share = np.average((before.y_gaps > 9) & (before.x > 0), weights=before["_weight"])
    assert_allclose(made.mean("both").value, share)


def test_a_value_moves_with_the_fit_that_imputed_its_input(moving):
    # The root has an infinite slope in rows that do not move, and the log is undefined in some.
    text = "sqrt(maximum(y_gaps - 99, 0)) + where(x > 0, log(x * y_gaps), y_gaps)"

    def term(row):
        return jnp.where(row["x"] > 0, jnp.log(abs(row["x"]) * row["y_gaps"]), row["y_gaps"])

    expected = moving.solve(lambda mean, row: term(row) - mean, 0.0)
    assert_same(moving.assign(new=text).mean("new"), expected)


def test_classes_of_moving_values_count_the_fit_as_the_cdf_does(moving):
    with pytest.warns(jsv.SurveyWarning, match="without its spread"):
        expected = moving.cdf("y_gaps", [9, 11])
    with pytest.warns(jsv.SurveyWarning, match="without its spread"):
        made = moving.assign(band=jsv.Cut("y_gaps", [9, 11], right=True), low="9 >= y_gaps")
    found, low = made.proportion("band"), made.mean("low")
    assert_allclose(found.value[[0, 2]], [expected.value[0], 1 - expected.value[1]])
    assert_allclose([*found.se[[0, 2]], *low.se], expected.se[[0, 1, 0]], rtol=1e-6)
    assert len(made.to_frame()) == 240


@pytest.mark.parametrize("given", ["floor(y_gaps)", lambda row: row["y_gaps"] > 9])
def test_a_jump_that_cannot_be_counted_gets_a_warning(moving, given):
    with pytest.warns(jsv.SurveyWarning) as caught:
        moving.assign(new=given)
    assert any("leave out the imputation model's part" in str(x.message) for x in caught)


def test_only_what_follows_from_imputed_values_counts_as_imputed(moving):
    table = moving.assign(twice="2 * y_gaps", other="z_gaps + 1", y_gaps="x")._chain.table
    data = samples.made_up()
    assert_allclose(table.reported("twice").values, 2 * data.y_gaps)
    assert_allclose(table.reported("other").values, data.z_gaps + 1)
    assert list(table.filled) == list(table.rows.values) == ["twice"]


def test_each_copy_gets_its_own_column():
    data = samples.made_up()
    data = data.assign(pv1=data.y, pv2=data.y + data.z, high1=data.y > 9, high2=data.y + data.z > 9)
    sets = {"pv": ["pv1", "pv2"], "high": ["high1", "high2"]}
    survey = samples.survey(data, plausible_values=sets).assign(limit=np.full(240, 9))
    assert len(survey.to_frame()) == 240  # No plausible value was read yet.
    assert_same(survey.assign(pv="pv > limit").mean("pv"), survey.mean("high"))
    stacked = pd.concat([data.assign(copy=k, pv=data[f"pv{k}"]) for k in (1, 2)])
    made = samples.survey(stacked, implicates="copy").assign(high=stacked.pv > 9)
    assert_same(made.mean("high"), survey.mean("high"))


def test_merged_residuals_still_cancel_in_the_estimate(monkeypatch):
    monkeypatch.setattr(coarse, "_MOST_PAIRS", 0)
    monkeypatch.setattr(coarse, "_BINS", 8)
    filled = SURVEY.impute(jsv.RegressionImputer("y_gaps ~ x", random=True))
    made, rows = filled.assign(square="y_gaps ** 2"), filled.to_frame()
    table = made._chain.table
    assert table.active.sum() == 240 + 2 * 8 * rows["_imputed"].sum()
    total = table.weight[table.active] @ table.column("square").values[table.active]
    assert_allclose(total, rows["_weight"] @ rows.y_gaps**2)


def test_a_subset_on_moving_values_counts_the_fit_as_the_cdf_does(moving):
    with pytest.warns(jsv.SurveyWarning, match="without its spread"):
        expected = moving.cdf("y_gaps", [9, 11])
    with pytest.warns(jsv.SurveyWarning, match="estimates in this subset are biased"):
        low = moving.assign(one=1).subset("y_gaps <= 9").total("one")
    weights = samples.made_up().w.to_numpy()
    share = low.value / weights.sum()
    z = (np.ravel(low.influence) - share * weights) / weights.sum()
    assert_allclose(share, expected.value[0])
    assert_allclose(samples.design_se(z, samples.made_up()), expected.se[0], rtol=1e-6)


def test_a_subset_that_cannot_count_the_fit_says_so(moving):
    with pytest.warns(jsv.SurveyWarning, match="leave out how the imputation model moves 'y_gaps'"):
        rows = moving.subset("y_gaps > y_gaps.median()").to_frame()
    assert (rows["_weight"] > 0).sum() == 120
