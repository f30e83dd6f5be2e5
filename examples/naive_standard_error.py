"""The standard error that treats imputed values as reported, beside the one that counts them."""

import numpy as np
import pandas as pd

import jaxsurvey as jsv

# A made-up survey: 2,000 people in 200 clusters, of whom about 40% keep their income to themselves.
random = np.random.default_rng(0)
n = 2000
data = pd.DataFrame({"psu": np.arange(n) // 10, "w": random.uniform(50, 150, n)})
data["region"] = random.integers(4, size=n)
income = 30 + 3 * data.region + random.normal(0, 10, n)
data["income"] = income.where(random.random(n) > 0.4)
survey = jsv.Survey(data, weights="w", clusters="psu")

methods = {
    "cell means": jsv.MeanImputer("income", cells="region"),
    "hot deck": jsv.HotDeck("income", cells="region"),
    "adjusted hot deck": jsv.HotDeck("income", cells="region", adjusted=True),
}
print(
    f"{'Mean income by':18}{'estimate':>10}{'naive se':>10}{'right se':>10}{'variance missed':>17}"
)
for name, method in methods.items():
    imputed = survey.impute(method, seed=1)
    right = imputed.mean("income")
    # What a reader of the completed file gets: the same estimate, with too small an error.
    naive = jsv.Survey(imputed.to_frame(), weights="w", clusters="psu").mean("income")
    missed = 1 - (naive.se[0] / right.se[0]) ** 2
    print(f"{name:18}{right.value[0]:10.2f}{naive.se[0]:10.3f}{right.se[0]:10.3f}{missed:17.0%}")
