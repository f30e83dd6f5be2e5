"""Checks of an estimate against a NumPy function of the weights, with every pair written out."""

import numpy as np
import samples
from numpy.testing import assert_allclose
from written_out import influence


def by_domain(values, weights, labels):
    """The weighted mean in each class, in sorted order."""
    inside = np.asarray(labels) == np.unique(labels)[:, None]
    return inside @ (weights * values) / (inside @ weights)


def assert_linearized(result, statistic, data):
    weights = data.w.to_numpy()
    assert_allclose(result.value, statistic(weights), rtol=1e-9)
    assert_allclose(result.se, samples.design_se(influence(statistic, weights), data), rtol=1e-8)


def assert_jackknifed(result, statistic, data):
    expected = [np.ravel(statistic(weights)) for weights in samples.jackknife_weights(data)]
    assert_allclose(result.replicates, expected, rtol=1e-8)


def means_by_unit(frame, name):
    return (frame[name] * frame["_fraction"]).groupby(frame["_unit"]).sum().to_numpy()
