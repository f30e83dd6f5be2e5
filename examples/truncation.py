"""A test score and later grades, where only those who scored 55 or more were admitted.

The data is made up, with a correlation of 0.6 among all applicants.
"""

import numpy as np
import pandas as pd

import jaxsurvey as jsv

random = np.random.default_rng(0)
ability, luck = random.normal(size=(2, 10_000))
applicants = pd.DataFrame(
    {
        "school": random.integers(60, size=10_000),
        "score": 50 + 10 * ability,
        "grade": 3 + 0.3 * ability + 0.4 * luck,
    }
)
admitted = jsv.Survey(applicants[applicants["score"] >= 55], clusters="school")

print(admitted.correlation("score", "grade"), end="\n\n")

corrected = admitted.correlation("score", "grade", truncated=jsv.Truncated(lower=55))
print(corrected, end="\n\n")
print(corrected.marginal, end="\n\n")
print(corrected.goodness_of_fit(5))
