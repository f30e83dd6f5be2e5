"""Mean, ratio, regression and a user's own imputation, against Kim and Rao's pseudo-values."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
import written_out as ref
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurvey as jsv

DATA = samples.made_up()
SURVEY = samples.survey(DATA)
W, CELLS = DATA.w.to_numpy(), ref.indicators(DATA.g)
A, Y = ref.reported(DATA, "y_gaps")


def test_a_ratio_has_the_pseudo_values():
    x = DATA["size"].to_numpy()
    imputed = SURVEY.impute(jsv.RatioImputer("y_gaps", on="size", cells="g"))
    m = x * ref.cell_mean(Y, W * A, CELLS) / ref.cell_mean(x, W * A, CELLS)
    growth = CELLS @ (CELLS.T @ (W * x) / (CELLS.T @ (W * A * x)))
    pseudo = m + A * growth * (Y - m)
    total = imputed.total("y_gaps")
    assert_allclose(total.value, W @ pseudo)
    assert_allclose(total.se, samples.design_se(W * pseudo, DATA))
    rows = imputed.to_frame()
    assert_array_equal(rows.y_gaps[A], Y[A])
    assert_array_equal(rows["_imputed"], ~A)


def test_logistic_domain_totals_have_the_pseudo_values():
    (a, y), x = ref.reported(DATA, "event_gaps"), ref.with_intercept(DATA.x)
    survey = samples.survey(DATA.assign(event_gaps=DATA.event_gaps.astype("boolean")))
    imputed = survey.impute(jsv.RegressionImputer("event_gaps ~ x", family="binomial"))
    m, inside = ref.expit(x @ ref.logistic(x, y, W * a)), ref.indicators(DATA.sex)
    slope = x.T * W * m * (1 - m)
    c = np.linalg.solve((slope * a) @ x, (slope * ~a) @ inside)
    pseudo = inside * np.where(a, y, m)[:, None] + (a * (y - m))[:, None] * (x @ c)
    found = imputed.total("event_gaps", by="sex")
    assert_allclose(found.se, samples.design_se(W[:, None] * pseudo, DATA))
    assert_allclose(ref.completed(imputed, "event_gaps"), np.where(a, y, m))


def test_a_chain_fits_on_reported_values_and_predicts_from_imputed_ones():
    b, z = ref.reported(DATA, "z_gaps")

    def total(w):
        x = ref.with_intercept(np.where(b, z, ref.cell_mean(z, w * b, CELLS)))
        return w @ np.where(A, Y, x @ ref.least_squares(x, Y, w * A * b))

    first = SURVEY.impute(jsv.MeanImputer("z_gaps", cells="g"))
    found = first.impute(jsv.RegressionImputer("y_gaps ~ z_gaps")).total("y_gaps")
    assert_allclose(found.value, total(W))
    assert_allclose(found.se, samples.design_se(ref.influence(total, W), DATA))


def test_your_own_equation_needs_only_the_values_columns_in_recipients():
    def instrumented(b, row):
        return (row["y_gaps"] - b * row["size"]) * jnp.exp(row["z_gaps"] / 4)

    method = jsv.EquationImputer(
        "y_gaps", instrumented, 1.0, value=lambda b, row: b * row["size"], cells="g"
    )
    (b, z), x = ref.reported(DATA, "z_gaps"), DATA["size"].to_numpy()
    weight = W * A * b * np.exp(z / 4)
    m = x * ref.cell_mean(Y, weight, CELLS) / ref.cell_mean(x, weight, CELLS)
    assert_allclose(ref.completed(SURVEY.impute(method), "y_gaps"), np.where(A, Y, m))


def test_a_replicate_that_leaves_a_cell_too_few_respondents_keeps_its_model():
    # Without the first PSU the thin cell has one respondent for two terms.
    given = np.flatnonzero(A)
    thin = np.isin(DATA.id, [*given[:3], given[-1], *np.flatnonzero(~A)[-9:]])
    cells, x = [thin, ~thin], ref.with_intercept(DATA.x)

    def total(w):
        fits = [w * A * c if np.count_nonzero(w * A * c) > 1 else W * A * c for c in cells]
        m = sum(c * (x @ ref.least_squares(x, Y, u)) for c, u in zip(cells, fits, strict=True))
        return w @ np.where(A, Y, m)

    survey = samples.survey(DATA.assign(thin=thin)).replicate("jackknife")
    with pytest.warns(jsv.SurveyWarning, match="replicate 1 .*keeps its full-sample model"):
        found = survey.impute(jsv.RegressionImputer("y_gaps ~ x", cells="thin")).total("y_gaps")
    assert_allclose(found.replicates[:, 0], [total(w) for w in samples.jackknife_weights(DATA)])


def test_the_report_holds_the_cells_that_have_gaps():
    data = DATA.assign(y_gaps=DATA.y_gaps.mask(DATA.g == "b", DATA.y))
    report = samples.survey(data).impute(jsv.MeanImputer("y_gaps", cells="g")).imputation
    direct = SURVEY.mean("y_gaps", by="g", missing="drop")
    assert report.to_frame().term.tolist() == ["g=a: y_gaps", "g=c: y_gaps"]
    assert_allclose([report.value, report.se], [direct.value[::2], direct.se[::2]])
    assert report.imputed == {"y_gaps": data.y_gaps.isna().sum()}


def test_an_item_without_gaps_stays_as_it_is():
    imputed = SURVEY.impute(jsv.MeanImputer("y", cells="g"))
    assert_allclose(imputed.variance("y").se, SURVEY.variance("y").se)  # and with no warning


def test_distributions_and_exports_warn():
    imputed = SURVEY.impute(jsv.MeanImputer("y_gaps", cells="g"))
    with pytest.warns(jsv.SurveyWarning, match="without its spread"):
        imputed.variance("y_gaps")
    with pytest.warns(jsv.SurveyWarning, match="this correlation is biased"):
        imputed.correlation("x", "y_gaps")
    with pytest.warns(jsv.SurveyWarning, match="replicate weights cannot carry"):
        imputed.replicate("jackknife").to_frame()


@pytest.mark.parametrize(
    "method",
    [
        jsv.MeanImputer("event_gaps", cells="g"),
        jsv.HotDeck("event_gaps", adjusted=True),
        jsv.RegressionImputer("event_gaps ~ x", random=True),
        jsv.PFI("event_gaps ~ x", draws=10),
    ],
)
def test_an_item_imputed_as_an_amount_has_no_classes(method):
    imputed = SURVEY.impute(method)
    for estimator in (
        lambda: imputed.proportion("event_gaps"),
        lambda: imputed.chisq("sex", "event_gaps"),
        lambda: imputed.mean("x", by="event_gaps"),
    ):
        with pytest.raises(jsv.SurveyError, match="'event_gaps' was imputed as an amount"):
            estimator()


def test_classes_from_donors_need_not_be_whole_numbers():
    halves = samples.survey(DATA.assign(event_gaps=DATA.event_gaps / 2))
    found, whole = (x.impute(jsv.HotDeck("event_gaps")) for x in (halves, SURVEY))
    assert_allclose(found.proportion("event_gaps").value[1], whole.mean("event_gaps").value[0])


def test_those_who_reported_it_keep_their_classes():
    imputed = SURVEY.impute(jsv.MeanImputer("event_gaps", cells="g"))
    found = imputed.subset(DATA.event_gaps.notna()).proportion("event_gaps")
    direct = SURVEY.proportion("event_gaps", missing="drop")
    assert_allclose([found.value, found.se], [direct.value, direct.se])


def test_separation_names_its_cell():
    data = DATA.assign(event_gaps=DATA.event_gaps.mask((DATA.g == "b") & (DATA.event_gaps > 0), 0))
    method = jsv.RegressionImputer("event_gaps ~ 1", family="binomial", cells="g")
    with pytest.raises(jsv.ConvergenceError, match=r"in the cell \(g=b\).*separation"):
        samples.survey(data).impute(method)


def own(value):
    return jsv.EquationImputer("y_gaps", lambda p, row: row["y_gaps"] - p, 0.0, value=value)


FAULTY = DATA.assign(
    unasked=DATA.y.where(DATA.g != "b"),
    endless=DATA.y_gaps.mask(DATA.id == 3, np.inf),
    nothing=1.0 * (DATA.g != "c"),
    twice=2 * DATA.x,
    novel=np.where(A, DATA.sex, "new"),
    empty=pd.Series(np.nan, DATA.index),
)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda: jsv.MeanImputer("unasked", cells="g"), r"'unasked'.*\(g=b\)"),
        (lambda: jsv.MeanImputer("empty"), "no respondent"),
        (lambda: jsv.MeanImputer("y_gaps", cells="event_gaps"), "'event_gaps'.*gaps"),
        (lambda: jsv.MeanImputer("y_gaps", cells="y_gaps"), "from itself"),
        (lambda: jsv.MeanImputer("sex"), "needs numbers"),
        (lambda: jsv.MeanImputer("endless"), "infinite"),
        (lambda: jsv.MeanImputer("y_gap"), "Did you mean 'y_gaps'"),
        (lambda: jsv.RatioImputer("y_gaps", on="x"), "'x'.*negative"),
        (lambda: jsv.RatioImputer("y_gaps", on="nothing", cells="g"), r"positive.*\(g=c\)"),
        (lambda: jsv.RegressionImputer("y_gaps ~ z_gaps"), "'z_gaps'.*impute it first"),
        (lambda: jsv.RegressionImputer("y_gaps ~ x", family="binomial"), "'y_gaps' must be 0 or 1"),
        (lambda: jsv.RegressionImputer("y_gaps ~ x", family="poisson"), "`family`"),
        (lambda: jsv.RegressionImputer("y_gaps ~ x", random="no"), "True or False"),
        (lambda: jsv.RegressionImputer("np.log(y_gaps) ~ x"), "the column to fill"),
        (lambda: jsv.RegressionImputer("y_gaps ~ 0"), "no terms"),
        (lambda: jsv.RegressionImputer("y_gaps ~ x + twice", cells="g"), r"\(g=a\).*collinear"),
        (lambda: jsv.RegressionImputer("y_gaps ~ novel"), "level.*new"),
        (lambda: own(lambda p, row: row["y_gaps"]), "from itself"),
        (lambda: own(lambda p, row: p * jnp.log(row["x"])), "NaN or infinite"),
    ],
)
@pytest.mark.filterwarnings("ignore:Nobody reported")
def test_bad_input(method, words):
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey(FAULTY).impute(method())
