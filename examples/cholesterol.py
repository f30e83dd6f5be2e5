"""High cholesterol by age in NHANES 2009–2010, with the imputation in the standard errors."""

from pathlib import Path

import jaxsurvey as jsv

data = jsv.read(Path(__file__).parent / "data" / "nhanes.csv")
survey = jsv.Survey(data, weights="WTMEC2YR", strata="SDMVSTRA", clusters="SDMVPSU")
imputed = survey.impute(jsv.FHDI("HI_CHOL", using=["race", "agecat", "RIAGENDR"]), seed=1)

print(imputed.mean("HI_CHOL", by="agecat"), end="\n\n")
print(imputed.replicate("jackknife").glm("HI_CHOL ~ agecat", family="binomial"))
