import numpy as np
import samples

import jaxsurvey as jsv

from . import Case


def with_attempts(seed):
    """Three attempts, at which response depends on y."""
    data = samples.made_up(seed)
    answers = np.random.default_rng([seed, 4]).logistic(size=(3, 240)) < 0.3 * data.y.values - 3.5
    attempt = (answers.argmax(axis=0) + 1) * answers.any(axis=0)
    return data.assign(attempt=attempt, y=data.y.where(attempt > 0), g=data.g.where(attempt > 0))


def case(**arguments):
    method = jsv.Callbacks("attempt", **arguments)
    return Case(lambda s, k: s.reweight(method).total("y"), is_total=True, data=with_attempts)


CASES = {
    "Callbacks": case(on="y", auxiliary="x"),
    "Callbacks-conditional": case(on=["y", "z"], auxiliary="x", method="conditional"),
    "Callbacks-drew-fuller": case(on="g", method="drew-fuller"),
}
