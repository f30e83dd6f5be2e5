import jaxsurvey as jsv

from . import Case

METHOD = jsv.PFI(["z_gaps ~ x", "y_gaps ~ x + z_gaps"], draws=40, keep=8)

CASES = {"PFI": Case(lambda s, k: s.impute(METHOD).mean(["y_gaps", "z_gaps"]), draws=True)}
