"""Made-up surveys: lognormal weights, a PSU effect in each outcome, and rows in random order."""

import numpy as np
import pandas as pd

DESIGN = {"weights": "w", "strata": "stratum", "clusters": "psu"}
STRATA = 100


def made_up(rows, seed, *, psus=20, outcomes=0, replicates=0, dtype=np.float64):
    """The design columns, `domain` (50 classes), outcomes y1… and bootstrap weights r1…"""
    random = np.random.default_rng(seed)
    psu = random.permutation(rows) % (STRATA * psus)
    weights = 100 * random.lognormal(0, 0.5, rows)
    columns = {"stratum": psu // psus, "psu": psu, "w": weights}
    columns["domain"] = random.integers(50, size=rows)
    for k in range(outcomes):
        columns[f"y{k + 1}"] = 0.3 * random.normal(size=STRATA * psus)[psu] + random.normal(
            size=rows
        )
    for r in range(replicates):
        hits = random.multinomial(psus - 1, np.full(psus, 1 / psus), STRATA).ravel()
        columns[f"r{r + 1}"] = (weights * (hits * psus / (psus - 1))[psu]).astype(dtype)
    return pd.DataFrame(columns, copy=False)


def gaps(rows, seed):
    """Two PSUs in a stratum, and four correlated items y1…y4, each missing in 20% to 30%."""
    data = made_up(rows, seed, psus=2, outcomes=4)
    random = np.random.default_rng([seed, 1])
    common = random.normal(size=rows)
    for k, share in enumerate(np.linspace(0.2, 0.3, 4)):
        name = f"y{k + 1}"
        data[name] = (data[name] + common).where(random.random(rows) > share)
    return data
