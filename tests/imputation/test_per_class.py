"""`FHDI(per_class=)`: Im's two-phase estimator."""

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.imputation.fractional.selection import _inclusion, _systematic

DATA = samples.made_up()
SURVEY = samples.survey().replicate("jackknife")


def test_two_donors_share_each_class_and_its_variance_is_fefis():
    full = SURVEY.impute(jsv.FEFI("y_gaps", cells="sex", bins=3))
    two = SURVEY.impute(jsv.FHDI("y_gaps", cells="sex", bins=3, per_class=2), seed=1)
    cuts = full.imputation.cuts["y_gaps"]
    rows = two.to_frame().query("_imputed")
    rows["class"] = np.searchsorted(cuts, rows.y_gaps)
    assert (rows.groupby(["_unit", "class"])["_donor"].nunique() == 2).all()
    assert len(rows) == 6 * DATA.y_gaps.isna().sum()

    # (4.9), in the full sample and in each replicate.
    given = DATA.assign(c=np.searchsorted(cuts, DATA.y), seen=DATA.y_gaps.notna())
    names = ["_weight", *(f"_repweight{k + 1}" for k in range(12))]
    for name, w in zip(names, [DATA.w.to_numpy(), *samples.jackknife_weights(DATA)], strict=True):
        totals = pd.crosstab(given.sex, given.c, w * given.seen, aggfunc="sum", normalize="index")
        share = totals.to_numpy()[1 * (rows.sex == "m"), rows["class"]] * w[rows["_unit"]]
        assert_allclose(rows.groupby(["_unit", "class"])[name].transform("sum"), share, atol=1e-9)
        if name == "_weight":
            assert_allclose(rows[name], share / 2)

    # (4.15): a replicate is FEFI's, plus the recipients' own errors of imputation.
    fefi = full.to_frame().query("_imputed")
    error = (rows.y_gaps * rows["_fraction"]).groupby(rows["_unit"]).sum()
    error -= (fefi.y_gaps * fefi["_fraction"]).groupby(fefi["_unit"]).sum()
    expected = full.total("y_gaps").replicates[:, 0]
    expected = expected + samples.jackknife_weights(DATA)[:, error.index] @ error.to_numpy()
    assert abs(two.total("y_gaps").replicates[:, 0] - expected).max() < 0.05 * expected.std()


def test_a_class_with_few_donors_gives_them_all():
    y = [1.0, 2.0, 11.0, 12.0, 13.0, 14.0, None]
    survey = jsv.Survey(pd.DataFrame({"y": y, "w": [1.0, 3, 1, 1, 1, 1, 5]}), weights="w")
    rows = survey.impute(jsv.FHDI("y", bins=2, per_class=2)).to_frame().query("_imputed")
    assert_allclose(rows["_fraction"], [1 / 8, 3 / 8, 1 / 4, 1 / 4])


def test_donors_are_drawn_without_replacement_in_proportion_to_size():
    stratum, size = np.repeat([0, 1], [4, 3]), np.array([1.0, 2, 3, 4, 1, 3, 20])
    chance = _inclusion(stratum, size, 2)
    assert_allclose(chance, [0.2, 0.4, 0.6, 0.8, 0.25, 0.75, 1])
    offset = np.tile((np.arange(100) + 0.5) / 100, 2)
    found = _systematic(stratum, chance, np.repeat([0, 1], 100), offset, 2)
    assert (found[:, 0] < found[:, 1]).all()
    assert_allclose(np.bincount(found.ravel()) / 100, chance)


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setenv("JAXSURVEY_MAX_ROWS", "100")
    with pytest.raises(jsv.SurveyError, match="`donors` in place of `per_class`"):
        SURVEY.impute(jsv.FHDI("y_gaps", cells="sex", bins=3, per_class=2))
