"""`KernelFI` on many rows, against its formula over all pairs."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurvey as jsv


@pytest.mark.filterwarnings("ignore:.*no donor left")  # An outlier loses its only donor.
def test_boxes_give_what_all_pairs_give():
    random, n, width = np.random.default_rng(0), 8000, 0.05
    x, psu, cell = random.lognormal(size=n), np.arange(n) % 4, random.random(n) < 0.4
    y, w, gap = random.normal(100 + np.sin(x)), random.uniform(1, 9, n), random.random(n) < 0.4
    data = pd.DataFrame({"x": x, "y": np.where(gap, np.nan, y), "w": w, "psu": psu, "cell": cell})
    survey = jsv.Survey(data, weights="w", clusters="psu").replicate("jackknife")
    imputed = survey.impute(jsv.KernelFI("y ~ x + cell", bandwidth=width))
    pairs = imputed._chain.pipeline.steps[0].pairs
    assert 0.8 * gap.sum() < pairs.transform.covers.sum() < gap.sum()

    score = np.where(cell[gap, None] == cell[~gap], -((x[gap, None] - x[~gap]) ** 2), -np.inf)
    kernel = np.exp((score - score.max(axis=1, keepdims=True)) / (2 * width**2))
    totals = kernel @ (w[~gap, None] * (y[~gap, None] - y[~gap][0]) ** [0, 1, 2])
    moments = imputed._chain.table.rows.donations[0].moments[gap]
    assert_allclose(moments, totals[:, 1:] / totals[:, :1], rtol=1e-9, atol=1e-11)

    def total(weights):
        mass = kernel @ weights[~gap]
        kept = np.where(mass > 1e-290, mass, np.nan)
        means = kernel @ (weights * y)[~gap] / kept
        means = np.where(np.isnan(kept), totals[:, 1] / totals[:, 0] + y[~gap][0], means)
        return weights[~gap] @ y[~gap] + weights[gap] @ means

    found = imputed.total("y").replicates[:, 0]
    assert_allclose(found, [total(w * (psu != k) * 4 / 3) for k in range(4)], rtol=1e-12)
    ess = imputed._chain.reports["imputation"].diagnostics["ess"]
    with jax.enable_x64(True):
        assert_allclose(ess(imputed._chain)[gap], totals[:, 0] ** 2 / (kernel**2 @ w[~gap] ** 2))
