"""Quantiles of a column that a pool lends, against the rows written out."""

import numpy as np
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv


def test_the_quantile_of_fractional_rows():
    imputed = samples.survey().impute(jsv.FEFI("y_gaps", cells="g", bins=1))
    wanted = [
        np.quantile(rows.y_gaps, [0.3, 0.5], weights=rows["_weight"], method="inverted_cdf")
        for _, rows in imputed.to_frame().groupby("sex")
    ]
    assert_allclose(imputed.quantile("y_gaps", [0.3, 0.5], by="sex").value, np.ravel(wanted))
