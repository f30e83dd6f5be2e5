"""Kernel fractional imputation with one predictor."""

import numpy as np

import jaxsurvey as jsv

from . import Workload
from .surveys import DESIGN, made_up


def one_item(rows, seed):
    """y1 bends with the complete y2, and is missing in about 30% of the rows."""
    data = made_up(rows, seed, psus=2, outcomes=2)
    responds = np.random.default_rng([seed, 1]).logistic(size=rows) < 0.9 + data.y2 / 2
    return data.assign(y1=(data.y1 + np.sin(2 * data.y2)).where(responds))


def kernel(data):
    return jsv.Survey(data, **DESIGN).impute(jsv.KernelFI("y1 ~ y2")).mean("y1").se


WORKLOADS = [Workload("kernel", 50_000, one_item, kernel)]
