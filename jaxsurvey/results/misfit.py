"""The test that some estimates, which a model says are 0, are 0."""

import numpy as np

from .._errors import SurveyError, warn
from ..rows import Domains
from ..variance import Outcome
from .hypothesis import Test, adjusted_wald, f_test


def misfit_test(name: str, misfit: Outcome, domains: Domains) -> Test:
    """For each domain's k terms, (d − k + 1) W/(dk) on k and d − k + 1 degrees of freedom.

    W is Wald's statistic, and d the design's degrees of freedom. The plain W/k would reject too
    often here, since a model's surplus moments can be nearly as many as d.
    """
    terms = len(misfit.value) // domains.count
    covariance = misfit.covariance(diagonal=False)
    statistic, left = np.full(domains.count, np.nan), domains.df - terms + 1
    for domain in np.flatnonzero(~misfit.unknown[::terms]).tolist():
        own = slice(domain * terms, (domain + 1) * terms)
        where = f" in the domain ({domains.name(domain)})" * bool(domains.labels)
        if left[domain] < 1:
            warn(f"{name}: there is no result{where}, as it has more terms than the design has df.")
            continue
        try:
            statistic[domain] = adjusted_wald(
                misfit.value[own], covariance[own, own], domains.df[domain]
            )
        except SurveyError:
            warn(f"{name}: there is no result{where}, as its terms have a singular covariance.")
    sizes, labels = np.full(domains.count, terms), domains.table.data.value_labels
    return f_test(name, statistic, sizes, np.maximum(left, 0), domains.labels, labels)
