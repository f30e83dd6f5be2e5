"""The jobs that svy can do too."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from . import Workload
from .surveys import DESIGN, made_up

NHANES = Path(__file__).parents[2] / "examples" / "data" / "nhanes.csv"
OUTCOMES = [f"y{k}" for k in range(1, 11)]
PREDICTORS = [f"y{k}" for k in range(1, 20)]
MARGINS = {"m2": 2, "m6": 6, "m12": 12, "m30": 30}


def with_event(rows, seed, replicates=0):
    data = made_up(rows, seed, outcomes=len(PREDICTORS), replicates=replicates)
    logit = sum(data[name] * 0.2 * (-1) ** k for k, name in enumerate(PREDICTORS)) - 0.5
    noise = np.random.default_rng([seed, 1]).logistic(size=rows)
    return pd.concat([data, (noise < logit).astype(float).rename("event")], axis=1)


def with_margins(rows, seed):
    random = np.random.default_rng([seed, 1])
    classes = {name: random.integers(size, size=rows) for name, size in MARGINS.items()}
    return pd.concat(
        [made_up(rows, seed, outcomes=1, replicates=200), pd.DataFrame(classes)], axis=1
    )


def known_totals(rows):
    shares = {name: np.linspace(0.8, 1.2, size) / size for name, size in MARGINS.items()}
    return {name: dict(enumerate((120 * rows * share).tolist())) for name, share in shares.items()}


def nhanes(rows, seed):
    data = pd.read_csv(NHANES).dropna().sample(frac=1, random_state=seed, ignore_index=True)
    names = {"WTMEC2YR": "w", "SDMVSTRA": "stratum", "SDMVPSU": "psu", "HI_CHOL": "y1"}
    return data.rename(columns=names | {"agecat": "domain"})


def our_survey(data, center="estimate"):
    import jaxsurvey as jsv

    if "r1" in data:
        return jsv.Survey(
            data, weights="w", replicate_weights=r"r\d+", replicate_type="bootstrap", center=center
        )
    return jsv.Survey(data, **DESIGN)


def our_table(data):
    return our_survey(data).mean([name for name in OUTCOMES if name in data], by="domain").se


def our_logit(data):
    """svy centres a regression's replicates at their mean, so all sides do."""
    return our_survey(data, "mean").glm("event ~ " + " + ".join(PREDICTORS), family="binomial").se


def our_own_logit(data):
    import jax
    import jax.numpy as jnp

    def score(beta, row):
        x = jnp.array([1.0, *(row[name] for name in PREDICTORS)])
        return (row["event"] - jax.nn.sigmoid(x @ beta)) * x

    return our_survey(data, "mean").solve(score, np.zeros(len(PREDICTORS) + 1)).se


def our_rake(data):
    return our_survey(data).calibrate(known_totals(len(data)), distance="raking").mean("y1").se


def svy_sample(data):
    """The sample, the arguments that choose its variance, and the factor to our convention."""
    import svy

    count = sum(name[0] == "r" and name[1:].isdigit() for name in data.columns)
    if not count:
        return svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="w")), {}, 1.0
    weights = svy.RepWeights(method="bootstrap", prefix="r", n_reps=count)
    sample = svy.Sample(data, svy.Design(wgt="w", rep_wgts=weights))
    # svy scales a bootstrap by 1/R, where we and R use 1/(R − 1).
    return sample, {"method": "replication"}, np.sqrt(count / (count - 1))


def svy_means(sample, method, names, by=None):
    centre = {"variance_center": "estimate"} if method else {}
    results = sample.estimation.mean(names, by=by, **method, **centre)
    return np.concatenate([result.to_polars()["se"].to_numpy() for result in results])


def svy_table(data):
    sample, method, factor = svy_sample(data)
    return factor * svy_means(sample, method, [n for n in OUTCOMES if n in data.columns], "domain")


def svy_logit(data):
    sample, method, factor = svy_sample(data)
    fit = sample.glm.fit("event", x=PREDICTORS, family="binomial", **method)
    return factor * np.array([coefficient.se for coefficient in fit.coefs])


def svy_rake(data):
    sample, method, factor = svy_sample(data)
    raked = sample.weighting.rake(controls=known_totals(len(data)), tol=1e-4)
    return factor * svy_means(raked, method, ["y1"])


def delicatessen_logit(data):
    """Its sandwich knows clusters but not strata, so its standard errors differ a little."""
    from delicatessen import MEstimator
    from delicatessen.estimating_equations import ee_regression
    from delicatessen.utilities import aggregate_efuncs

    x = np.column_stack([np.ones(len(data)), data[PREDICTORS]])
    y, weights, psu = (data[name].to_numpy() for name in ("event", "w", "psu"))

    def scores(theta):
        return aggregate_efuncs(ee_regression(theta, x, y, "logistic", weights=weights), psu)

    estimator = MEstimator(scores, init=np.zeros(x.shape[1]))
    estimator.estimate()
    return np.sqrt(np.diag(estimator.variance))


TABLE = {"svy": svy_table, "R": "table"}
LOGIT = {"svy": svy_logit, "R": "logit"}
WITH_DELICATESSEN = LOGIT | {"delicatessen": delicatessen_logit}
table = partial(made_up, outcomes=len(OUTCOMES))
replicated_logit = partial(with_event, replicates=200)

WORKLOADS = [
    Workload("table-lin", 1_000_000, table, our_table, TABLE),
    Workload("table-rep", 1_000_000, partial(table, replicates=80), our_table, TABLE),
    Workload("logit-lin", 1_000_000, with_event, our_logit, LOGIT),
    # delicatessen needs minutes for a million rows, so it gets a smaller job.
    Workload("logit-20k", 20_000, with_event, our_logit, WITH_DELICATESSEN, grows=False),
    Workload("logit-rep", 100_000, replicated_logit, our_logit, LOGIT),
    Workload("own-rep", 100_000, replicated_logit, our_own_logit, {"svy": svy_logit}),
    Workload("rake-rep", 100_000, with_margins, our_rake, {"svy": svy_rake, "R": "rake"}),
    Workload("small", 7_846, nhanes, our_table, TABLE, grows=False),
]
