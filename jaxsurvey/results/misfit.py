"""The test that some estimates, which a model says are 0, are 0."""

import numpy as np

from .._errors import SurveyError, warn
from ..engine.domains import Domains
from ..engine.outcome import Outcome
from .hypothesis import Test, f_test, wald_statistic


def misfit_test(name: str, misfit: Outcome, domains: Domains) -> Test:
    """Wald's F for each domain's share of the terms."""
    terms = len(misfit.value) // domains.count
    covariance = misfit.covariance(diagonal=False)
    statistic = np.full(domains.count, np.nan)
    for domain in np.flatnonzero(~misfit.unknown[::terms]).tolist():
        own = slice(domain * terms, (domain + 1) * terms)
        try:
            statistic[domain] = wald_statistic(misfit.value[own], covariance[own, own]) / terms
        except SurveyError:
            where = f" in the domain ({domains.name(domain)})" * bool(domains.labels)
            warn(f"{name}: there is no result{where}, as its terms have a singular covariance.")
    sizes, labels = np.full(domains.count, terms), domains.table.data.value_labels
    return f_test(name, statistic, sizes, domains.df, domains.labels, labels)
