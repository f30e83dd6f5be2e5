"""A random hot deck of a continuous item, where recipients × donors would not fit in memory."""

import numpy as np

import jaxsurvey as jsv

from . import Workload
from .surveys import DESIGN, made_up


def make(rows, seed):
    """30% gaps, and 100 cells that cut across the 50 domains."""
    data, random = made_up(rows, seed, outcomes=1), np.random.default_rng([seed, 1])
    cell = random.integers(100, size=rows)
    return data.assign(cell=cell, y1=(data.y1 + cell / 50).where(random.random(rows) > 0.3))


def run(data):
    imputed = jsv.Survey(data, **DESIGN).impute(jsv.HotDeck("y1", cells="cell"))
    mean, median = imputed.mean("y1", by="domain"), imputed.quantile("y1", 0.5, by="domain")
    return np.append(mean.se, median.se)


WORKLOADS = [Workload("hot-deck", 1_000_000, make, run)]
