import jaxsurvey as jsv

from . import Case


def second_phase(survey):
    return jsv.MassImputer("y ~ x", source=survey.subset("responded == 1"))


CASES = {
    "KernelFI": Case(lambda s, k: s.impute(jsv.KernelFI("y_gaps ~ x + sex")).cdf("y_gaps", 9.0)),
    "SemiparametricFI": Case(
        lambda s, k: s.impute(jsv.SemiparametricFI("y_gaps ~ x")).total("y_gaps"), is_total=True
    ),
    "DoublyRobustFI with keep": Case(
        lambda s, k: s.impute(jsv.DoublyRobustFI("y_gaps ~ x", response="~ z", keep=3)).cdf(
            "y_gaps", 9.0
        ),
        draws=True,
    ),
    "MassImputer": Case(lambda s, k: s.impute(second_phase(s)).mean("y", by="sex")),
}
