import jaxsurvey as jsv

from . import Case

ITEMS = ["y_gaps", "z_gaps"]

CASES = {
    "FEFI": Case(lambda s, k: s.impute(jsv.FEFI(ITEMS, bins=2)).correlation(*ITEMS, by="sex")),
    "FHDI": Case(lambda s, k: s.impute(jsv.FHDI(ITEMS, bins=2)).cdf(ITEMS, 0.5), draws=True),
    "FEFI then calibrate": Case(
        lambda s, k: (
            s.impute(jsv.FEFI(["event_gaps", "y_gaps"], bins=2))
            .calibrate({"event_gaps": {0: 1300 * k, 1: 1100 * k}})
            .total("y_gaps")
        ),
        is_total=True,
    ),
}
