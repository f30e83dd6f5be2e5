"""`Impute` on a wide file: 50 mixed items, each with a fifth of its answers missing."""

import numpy as np
import pandas as pd

from . import Workload
from .surveys import DESIGN, STRATA, made_up

FACTORS = 5
NUMBERS = [f"amount{k + 1}" for k in range(25)]
RATINGS = [f"rating{k + 1}" for k in range(15)]
LABELS = [f"label{k + 1}" for k in range(10)]


def make(rows, seed):
    """Skewed numbers, five-point ratings and labels of four levels, from five common factors."""
    data, random = made_up(rows, seed, psus=2), np.random.default_rng([seed, 1])
    of_psus = 0.3 * random.normal(size=(2 * STRATA, FACTORS))
    factors = of_psus[data.psu] + random.normal(size=(rows, FACTORS))

    def latent(count):
        return factors @ random.normal(0, 0.4, (FACTORS, count)) + random.normal(size=(rows, count))

    items = dict(zip(NUMBERS, np.exp(latent(len(NUMBERS)) / 2).T, strict=True))
    for name, values in zip(RATINGS, latent(len(RATINGS)).T, strict=True):
        codes = np.digitize(values, [-1.5, -0.5, 0.5, 1.5])
        items[name] = pd.Categorical.from_codes(codes, range(1, 6), ordered=True)
    for name in LABELS:
        items[name] = pd.Categorical.from_codes(latent(4).argmax(axis=1), list("abcd"))
    gaps = random.random((rows, len(items))) < 0.2
    return data.join(pd.DataFrame(items).mask(gaps))


def run(data):
    import jaxsurvey as jsv

    imputed = jsv.Survey(data, **DESIGN).impute(jsv.Impute(NUMBERS + RATINGS + LABELS))
    return imputed.mean(NUMBERS).se


WORKLOADS = [Workload("many-items", 100_000, make, run)]
