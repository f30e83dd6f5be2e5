"""Make up a health survey, for the tutorial. No real person is in it.

The script makes a population of adults, draws a clustered sample, and leaves some answers out. It
writes the sample to health.dta, and the population's true values to health-truth.csv.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

STRATA, AREAS, ADULTS = 20, 40, 250  # areas in a stratum, and adults in an area
SAMPLED_AREAS, SAMPLED_ADULTS = 3, 40

COLUMN_LABELS = {
    "age": "Age in years",
    "sex": "Sex",
    "education": "Education",
    "health": "Self-rated health",
    "smoker": "Smokes",
    "cigarettes": "Cigarettes a day",
    "bmi": "Body mass index",
    "diabetes": "Diabetes",
}
VALUE_LABELS = {
    "sex": {1: "Male", 2: "Female"},
    "education": {1: "Primary", 2: "Secondary", 3: "Tertiary"},
    "health": {1: "Very good", 2: "Good", 3: "Fair", 4: "Poor"},
    "smoker": {0: "No", 1: "Yes"},
    "diabetes": {0: "No", 1: "Yes"},
}


def population(random):
    size = STRATA * AREAS * ADULTS
    area = np.arange(size) // ADULTS
    poverty = random.normal(size=STRATA * AREAS)[area]  # makes neighbours alike
    age = np.floor(20 + 68 * random.beta(1.3, 1.9, size))
    female = random.random(size) < 0.51
    schooling = random.logistic(size=size) - 0.4 * poverty - 0.02 * (age - 47)
    education = 1 + np.digitize(schooling, [-1.5, 0.7])
    smoker = random.random(size) < expit(-0.1 - 0.5 * education - 0.4 * female - 0.01 * (age - 47))
    cigarettes = np.ceil(random.gamma(2.5, 5.5 - female, size))
    build = 0.07 - ((age - 58) / 130) ** 2 - 0.025 * education + 0.02 * poverty
    bmi = np.round(13 + 14 * np.exp(build + random.normal(0, 0.33, size)), 1)
    diabetes = random.random(size) < expit(-2.4 + 0.05 * (age - 47) + 0.1 * (bmi - 28) - female / 4)
    illness = random.logistic(size=size) + 0.2 * (bmi - 28) + 1.8 * diabetes + 0.6 * smoker
    return pd.DataFrame(
        {
            "stratum": 1 + area // AREAS,
            "psu": 1 + area,
            "age": age,
            "sex": 1 + female,
            "education": education,
            "health": 1 + np.digitize(illness, [-1, 1, 3]),
            "smoker": 1.0 * smoker,
            "cigarettes": np.where(smoker, cigarettes, np.nan),  # Only smokers are asked.
            "bmi": bmi,
            "diabetes": 1.0 * diabetes,
        }
    )


def sample(people, random):
    """Areas at random in each stratum, then adults in each; from 60 with twice the chance."""
    first = 1 + AREAS * np.arange(STRATA)
    areas = [start + random.choice(AREAS, SAMPLED_AREAS, replace=False) for start in first]
    people = people[people.psu.isin(np.concatenate(areas))]
    rate = 1.0 + (people.age >= 60)
    chance = SAMPLED_ADULTS * rate / rate.groupby(people.psu).transform("sum")
    people = people.assign(weight=AREAS / SAMPLED_AREAS / chance)
    return people[random.random(len(people)) < chance].reset_index(drop=True)


def with_gaps(people, random):
    """People in poor health miss the examination and skip questions more often."""

    def lost(logit):
        return random.random(len(people)) < expit(logit)

    unwell, older = people.health - 2, (people.age - 47) / 20
    no_smoking_answer = lost(-2.6 + 0.3 * unwell)
    return people.assign(
        bmi=people.bmi.mask(lost(-1.7 + 1.0 * unwell)),
        diabetes=people.diabetes.mask(lost(-2.6 + 0.9 * unwell + 0.3 * older)),
        education=people.education.mask(lost(-2.5 + 0.4 * older)),
        smoker=people.smoker.mask(no_smoking_answer),
        cigarettes=people.cigarettes.mask(no_smoking_answer | lost(-2.0)),
    )


def truth(people):
    """The tutorial's quantities in the whole population, found without jaxsurvey."""
    obese, age = people.bmi >= 30, people.age
    terms = [age > 0, obese, age.between(40, 59), age >= 60, people.sex == 2]
    x, y, beta = np.column_stack(terms).astype(float), people.diabetes.to_numpy(), np.zeros(5)
    for _ in range(10):  # Newton's method for the logistic regression
        risk = expit(x @ beta)
        beta += np.linalg.solve((x.T * (risk * (1 - risk))) @ x, x.T @ (y - risk))
    without = x @ beta - x[:, 1] * beta[1]
    return pd.Series(
        {
            "share obese": obese.mean(),
            "share with diabetes": y.mean(),
            "cigarettes a day": people.cigarettes.mean(),
            "odds ratio": np.exp(beta[1]),
            "risk difference": np.mean(expit(without + beta[1]) - expit(without)),
        },
        name="truth",
    )


if __name__ == "__main__":
    random = np.random.default_rng(1)
    people = population(random)
    survey = with_gaps(sample(people, random), random)
    labels = {"variable_labels": COLUMN_LABELS, "value_labels": VALUE_LABELS}
    survey.to_stata("health.dta", write_index=False, **labels)
    truth(people).to_csv("health-truth.csv", index_label="quantity")
    print(f"Made up {len(people):,} adults, and wrote a sample of {len(survey):,} to health.dta.")
