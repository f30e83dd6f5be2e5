"""Jobs that svy cannot do, or that test memory."""

from functools import partial

import numpy as np

from . import Workload
from .beside_svy import our_table
from .surveys import DESIGN, gaps, made_up

ITEMS = ["y1", "y2", "y3", "y4"]


def fhdi(data):
    import jaxsurvey as jsv

    imputed = jsv.Survey(data, **DESIGN).impute(jsv.FHDI(ITEMS, bins=3, donors=5))
    return np.append(imputed.mean(ITEMS).se, imputed.replicate("jackknife").mean(ITEMS).se)


def fhdi_linearized(data):
    import jaxsurvey as jsv

    return jsv.Survey(data, **DESIGN).impute(jsv.FHDI(ITEMS, bins=3, donors=5)).mean(ITEMS).se


def many_psus(data):
    import jaxsurvey as jsv

    survey = jsv.Survey(data, weights="w", strata="stratum")
    return survey.replicate("jackknife").ratio("y1", "domain").se


national = partial(made_up, outcomes=3, replicates=80, dtype=np.int32)

WORKLOADS = [
    Workload("fhdi", 20_000, gaps, fhdi),
    Workload("fhdi-million", 1_000_000, gaps, fhdi_linearized, grows=False),
    Workload("national", 16_000_000, national, our_table, grows=False),
    Workload("many-psus", 200_000, partial(made_up, outcomes=1), many_psus),
]
