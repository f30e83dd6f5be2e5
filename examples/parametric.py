"""A regression whose predictor was measured well in a subsample only, on made-up data."""

import numpy as np
import pandas as pd

import jaxsurvey as jsv

random = np.random.default_rng(1)
dose = random.normal(size=800)
data = pd.DataFrame(
    {
        "psu": np.arange(800) // 20,
        "weight": random.uniform(50, 150, 800),
        "dose": np.where(random.random(800) < 0.25, dose, np.nan),  # the laboratory's value
        "recalled": 0.5 + 0.8 * dose + random.normal(0, 0.7, 800),  # everybody's own account
        "ill": random.logistic(size=800) < dose - 0.5,
    }
)
survey = jsv.Survey(data, weights="weight", clusters="psu")

# Given the true dose, what a person recalls says nothing more about the illness.
imputed = survey.impute(jsv.PFI(["dose ~ 1", "recalled ~ dose", "ill ~ dose"]), seed=1)

print("The true slope is 1. On the recalled dose it is flattened:")
print(survey.glm("ill ~ recalled", family="binomial"), end="\n\n")
print(imputed.imputation)
print(f"Fewest effective draws: {imputed.imputation.ess[data.dose.isna()].min():.0f} of 100")
