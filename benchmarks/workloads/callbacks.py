"""Callback weighting, and the correlation of a truncated sample."""

import numpy as np

import jaxsurvey as jsv

from . import Workload
from .surveys import DESIGN, made_up


def with_attempts(rows, seed):
    """Three attempts, at which response depends on y1. y2 is known for all."""
    data = made_up(rows, seed, outcomes=2)
    y = data.y1 + data.y2
    logits = np.array([-0.5, 0.0, -0.5]) + 0.5 * y.to_numpy()[:, None]
    answers = np.random.default_rng([seed, 1]).logistic(size=logits.shape) < logits
    attempt = (answers.argmax(axis=1) + 1) * answers.any(axis=1)
    return data.assign(attempt=attempt, y1=y.where(attempt > 0))


def below_a_limit(rows, seed):
    """y2 depends on y1, which is normal but sampled only up to its mean."""
    data = made_up(rows, seed, outcomes=2)
    return data.assign(y1=-abs(data.y1), y2=data.y2 - abs(data.y1))


def callbacks(survey):
    return survey.reweight(jsv.Callbacks("attempt", on="y1", auxiliary="y2")).mean("y1").se


def truncated(survey):
    return survey.correlation("y1", "y2", truncated=jsv.Truncated(upper=0)).se


def linearized(job):
    return lambda data: job(jsv.Survey(data, **DESIGN))


def replicated(job):
    return lambda data: job(jsv.Survey(data, **DESIGN).replicate("bootstrap", n=200))


WORKLOADS = [
    Workload("callbacks-lin", 100_000, with_attempts, linearized(callbacks)),
    Workload("callbacks-rep", 100_000, with_attempts, replicated(callbacks)),
    Workload("truncated-lin", 100_000, below_a_limit, linearized(truncated)),
    Workload("truncated-rep", 100_000, below_a_limit, replicated(truncated)),
]
