"""The callback model with one line changed: response that is probit in income, and not logit."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm

import jaxsurvey as jsv
from jaxsurvey.equations import callback_moments

random = np.random.default_rng(0)  # made-up households, with a probit slope of -0.5
age = random.normal(size=3000)
income = 0.6 * age + 0.8 * random.normal(size=3000)
answers = random.normal(size=(3, 3000)) < -0.3 - 0.5 * income
attempt = (answers.argmax(axis=0) + 1) * answers.any(axis=0)
# A nonrespondent's income drops out of the moments, so 0 can stand for it.
data = pd.DataFrame({"age": age, "attempt": attempt, "income": np.where(attempt, income, 0)})


def moments(params, row):
    index = params["alpha"] + params["phi"] * row["income"]
    logits = norm.logcdf(index) - norm.logcdf(-index)  # `Callbacks` has logits = index.
    return callback_moments(logits, row["attempt"], jnp.array([1, row["age"]]), row["income"])


print(jsv.Survey(data).solve(moments, {"alpha": np.zeros(3), "phi": 0.0}))
