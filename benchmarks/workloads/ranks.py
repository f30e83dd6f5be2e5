"""Estimators that sort the rows. Ten times the rows should take at most 15 times as long."""

import numpy as np

import jaxsurvey as jsv

from . import Workload
from .surveys import DESIGN, made_up


def incomes(rows, seed):
    """Lognormal, and all distinct."""
    data = made_up(rows, seed, outcomes=1)
    return data.assign(income=np.exp(10 + 0.7 * data.y1))


def cohort(rows, seed):
    """Exponential times, all distinct, whose hazard depends on y1, y2 and y3. Half are censored."""
    data = made_up(rows, seed, outcomes=3)
    to_event, to_censoring = np.random.default_rng([seed, 1]).exponential(size=(2, rows))
    to_event = to_event * np.exp(-0.5 * data.y1 + 0.3 * data.y2 - 0.1 * data.y3)
    return data.assign(time=np.minimum(to_event, to_censoring), died=to_event < to_censoring)


def gini(data):
    return jsv.Survey(data, **DESIGN).gini("income").se


def survival(data):
    return jsv.Survey(data, **DESIGN).survival("time", "died", at=[0.5, 1, 2]).se


def cox(data):
    return jsv.Survey(data, **DESIGN).cox("~ y1 + y2 + y3", time="time", event="died").se


WORKLOADS = [
    Workload("gini", 1_000_000, incomes, gini),
    Workload("survival", 1_000_000, cohort, survival),
    Workload("cox", 1_000_000, cohort, cox),
]
