"""Parametric fractional imputation of two correlated items."""

from . import Workload
from .surveys import DESIGN, gaps


def pfi(data):
    import jaxsurvey as jsv

    imputed = jsv.Survey(data, **DESIGN).impute(jsv.PFI(["y1 ~ 1", "y2 ~ y1"], draws=100))
    return imputed.mean(["y1", "y2"]).se


WORKLOADS = [Workload("pfi", 20_000, gaps, pfi)]
