"""What PFI and its models refuse, before anything is compiled."""

import numpy as np
import pytest
import samples

import jaxsurvey as jsv
from jaxsurvey import PFI, Density, Model

DATA = samples.made_up().assign(nothing=np.nan, one=1.0, label=lambda d: d.id.astype(str))
DATA["line"] = (2 * DATA.x).where(DATA.y_gaps.notna())
DATA["side"] = DATA.y_gaps.isna()


def square(params, row):
    return -((row["x"] - params) ** 2)


def shared(formula="u ~ 0", by=("stratum", "psu")):
    return [Model(formula, latent=by), "y ~ u"]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PFI([]), "is empty"),
        (lambda: PFI(3), "takes a formula"),
        (lambda: PFI(["y ~ x", "y ~ z"]), "two models of 'y'"),
        (lambda: PFI("y ~ x", draws=0), "`draws`"),
        (lambda: PFI("y ~ x", draws=10**9), "JAXSURVEY_MAX_DRAWS"),
        (lambda: PFI("y ~ x", keep=1), "`keep`"),
        (lambda: PFI("y ~ x", response="r ~ y"), "nothing before its ~"),
        (lambda: PFI("y ~ x", response={"x": "~ y"}), "`response` names 'x'"),
        (lambda: PFI("I(y**2) ~ x"), "write a `Density`"),
        (lambda: PFI("np.log(y + 1) ~ x"), "write a `Density`"),
        (lambda: PFI("y ~ x + I(y**2)"), "cannot be a predictor"),
        (lambda: Model("y ~ x", family="gausian"), "Did you mean 'gaussian'"),
        (lambda: Model("np.log(y) ~ x", family="poisson"), "needs the gaussian"),
        (lambda: Model("y ~ x", fixed=[1]), "maps terms"),
        (lambda: Model("y ~ x", fixed={"sigma": 0}), "must be positive"),
        (lambda: Model("t ~ x", family="ordinal", latent=True), "no reported levels"),
        (lambda: Density("y", 3, 0.0), "must be a function"),
        (lambda: Density("y", square, 0.0, proposal="x ~ 1"), "`proposal` must have 'y'"),
        (lambda: PFI(Density("y_gaps", square, 0.0)), "never looks up"),
        (lambda: PFI("y_gaps ~ z_gaps"), "'z_gaps' .a predictor of 'y_gaps'. has"),
        (lambda: PFI(["y_gaps ~ z_gaps", "z_gaps ~ x"]), "comes later"),
        (lambda: PFI(["y_gaps ~ x", "x ~ y_gaps"]), "comes later"),
        (lambda: PFI(["z_gaps ~ 1", Model("y_gaps ~ x", cells="z_gaps")]), "`cells`"),
        (lambda: PFI("t ~ x"), "latent=True"),
        (lambda: PFI("y_gaps ~ xx"), "no column 'xx'"),
        (lambda: PFI("nothing ~ x"), "no respondent"),
        (lambda: PFI(Model("y_gaps ~ x", cells="side")), r"no respondent in the cell \(side=True"),
        (lambda: PFI(Model("y_gaps ~ x", fixed={"X": 1})), "Did you mean 'x'"),
        (lambda: PFI("np.log(z_gaps) ~ x"), "infinite or undefined"),
        (lambda: PFI(Model("z_gaps ~ x", family="gamma")), "must be positive"),
        (lambda: PFI("y_gaps ~ x + one"), "collinear"),
        (lambda: PFI("y_gaps ~ label:C(x)"), "model columns"),
        (lambda: PFI("line ~ x"), "sigma is not identified"),
        (lambda: PFI(Model("event_gaps ~ x", family="binomial", cells="event")), "not identified"),
        (lambda: PFI([Model("y ~ x", latent=True), "z ~ y"]), "has values"),
        (lambda: PFI(Model("t ~ x", latent=True)), "no later model reads it"),
        (lambda: PFI(shared(by="psu")), "within a PSU"),
        (lambda: PFI(shared("u ~ x")), "constant in each group"),
        (lambda: PFI([Model("v ~ 0", latent="id"), *shared()]), "same groups"),
        (lambda: PFI(["y_gaps ~ x", "z_gaps ~ x"], response="~ x"), "whose model"),
        (lambda: PFI("y ~ x", response="~ y"), "No item has gaps"),
    ],
)
def test_bad_input_names_its_cause(make, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey(DATA).impute(make())


def test_too_many_rows_point_to_keep(monkeypatch):
    monkeypatch.setenv("JAXSURVEY_MAX_ROWS", "1000")
    with pytest.raises(jsv.SurveyError, match="Thin the draws with `keep=`"):
        samples.survey().impute(PFI("y_gaps ~ x"))
    with pytest.raises(jsv.SurveyError, match="even with `keep=`"):
        samples.survey().impute(PFI("y_gaps ~ x", keep=5, draws=1000))


def test_response_without_an_instrument_is_a_warning():
    with pytest.raises(jsv.SurveyWarning, match="only the assumed shape"):
        samples.survey().impute(PFI("y_gaps ~ x", response="~ y_gaps + x"))


def test_very_few_draws_are_a_warning():
    with pytest.raises(jsv.SurveyWarning, match="standard errors are too small"):
        samples.survey().impute(PFI("y_gaps ~ x", draws=2))
