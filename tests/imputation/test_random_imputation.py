"""Hot decks and random regression. Each identity holds whatever was drawn."""

import numpy as np
import pandas as pd
import pytest
import samples
import written_out as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsurvey as jsv

DATA = samples.made_up()
SURVEY = samples.survey(DATA)
W, CELLS = DATA.w.to_numpy(), ref.indicators(DATA.g)
A, Y = ref.reported(DATA, "y_gaps")
B, Z = ref.reported(DATA, "z_gaps")


def adjusted(values, w, gives=A, lacks=~A):
    """Rao and Shao's adjusted values."""
    now, then = (ref.cell_mean(values, u * gives, CELLS) for u in (w, W))
    return values + lacks * (now - then)


def se_of(theta):
    return samples.design_se(ref.influence(theta, W), DATA)


@pytest.fixture(scope="module")
def deck():
    return SURVEY.impute(jsv.HotDeck("y_gaps", cells="g"), seed=3)


def test_the_jackknife_is_rao_and_shaos(deck):
    below, inside = 1.0 * (ref.completed(deck, "y_gaps") <= 10), ref.indicators(DATA.sex)
    shares = [
        w * adjusted(below, w) @ inside / (w @ inside) for w in samples.jackknife_weights(DATA)
    ]
    assert_allclose(deck.replicate("jackknife").cdf("y_gaps", 10, by="sex").replicates, shares)


def test_a_regression_on_the_item_is_corrected_in_each_of_its_sums(deck):
    y, x = ref.completed(deck, "y_gaps"), DATA.x.to_numpy()

    def coefficients(w):
        first, second = adjusted(y, w), adjusted(y**2, w)
        gram = [[w.sum(), w @ first], [w @ first, w @ second]]
        return np.linalg.solve(gram, [w @ x, w * x @ first])

    assert_allclose(deck.glm("x ~ y_gaps").se, se_of(coefficients))


def test_a_quantile_inverts_the_corrected_cdf(deck):
    y = ref.completed(deck, "y_gaps")
    median = np.quantile(y, 0.5, weights=W, method="inverted_cdf")
    reach = stats.t.ppf(0.975, 8) * se_of(lambda w: w @ adjusted(1.0 * (y <= median), w) / w.sum())
    shares = np.average(y <= median, weights=W) + reach * [-1, 1]
    found = deck.quantile("y_gaps", 0.5)
    assert_allclose(found.value, median)
    assert_allclose(found.ci()[0], np.quantile(y, shares, weights=W, method="inverted_cdf"))


def test_one_seed_gives_one_draw_whatever_the_options(deck):
    with jsv.options(memory="1MB"):
        same, other = (SURVEY.impute(jsv.HotDeck("y_gaps", cells="g"), seed=s) for s in (3, 4))
    pd.testing.assert_frame_equal(same.to_frame(), deck.to_frame())
    assert (other.to_frame()["_donor"] != deck.to_frame()["_donor"]).any()


@pytest.mark.parametrize(("weighted", "shares"), [(True, [0.1, 0.9]), (False, [0.5, 0.5])])
def test_donors_give_by_their_chances_and_never_without_weight(weighted, shares):
    data = pd.DataFrame({"y": [*"abc", *[None] * 4000], "w": [1.0, 0, 9, *[1] * 4000]})
    imputed = jsv.Survey(data, weights="w").impute(jsv.HotDeck("y", weighted=weighted))
    counts = imputed.to_frame().y[3:].value_counts().sort_index()
    assert counts.index.tolist() == ["a", "c"]
    assert_allclose(counts / 4000, shares, atol=0.03)


def test_several_items_come_from_one_donor():
    data = DATA.assign(label=DATA.sex.where(B))
    imputed = samples.survey(data).impute(jsv.HotDeck(["y_gaps", "label"], cells="g"))
    rows = imputed.to_frame()
    donor, lacks = rows["_donor"].to_numpy(), ~(A & B)
    assert (A & B)[donor[lacks]].all() and (donor[~lacks] == -1).all()
    assert_array_equal(CELLS[donor[lacks]], CELLS[lacks])
    assert_array_equal(rows.y_gaps, np.where(A, Y, Y[donor]))
    assert_array_equal(rows.label, np.where(B, DATA.sex, DATA.sex.to_numpy()[donor]))

    y, woman = rows.y_gaps.to_numpy(), 1.0 * (rows.label == "f").to_numpy()

    def total_of_women(w):
        return w @ (
            (A & B) * y * woman
            + (A & ~B) * y * adjusted(woman, w, A & B, 1)
            + (~A & B) * woman * adjusted(y, w, A & B, 1)
            + (~A & ~B) * adjusted(y * woman, w, A & B, 1)
        )

    assert_allclose(imputed.total("y_gaps", by="label").se[0], se_of(total_of_women))


def test_the_adjusted_hot_deck_corrects_with_the_unshifted_values():
    imputed = SURVEY.impute(jsv.HotDeck("y_gaps", cells="g", adjusted=True))
    y = ref.completed(imputed, "y_gaps")
    assert_allclose(ref.cell_mean(y, W, CELLS), ref.cell_mean(Y, W * A, CELLS))
    assert_array_equal(y[A], Y[A])

    def moved(w):
        return ~A * (ref.cell_mean(y, W * ~A, CELLS) - ref.cell_mean(y, w * ~A, CELLS))

    density = stats.norm.pdf(10, y, np.sqrt(np.cov(y, aweights=W, ddof=0)) * 240**-0.2)
    share = se_of(lambda w: w @ (adjusted(1.0 * (y <= 10), w) - density * moved(w)) / w.sum())
    assert_allclose(imputed.cdf("y_gaps", 10).se, share)
    # A subset on the item lists the correction rows, which must then hold the donors' values.
    # Moved values also cross into it, as they cross the CDF's point.
    total = se_of(lambda w: w @ (adjusted(y * (y > 10), w) + ((y > 10) + y * density) * moved(w)))
    assert_allclose(imputed.subset("y_gaps > 10").total("y_gaps").se, total)


def test_random_residuals_are_centred_and_carry_the_cdfs_variance():
    imputed = SURVEY.impute(jsv.RegressionImputer("y_gaps ~ 0 + size", random=True))
    rows, x = imputed.to_frame(), DATA[["size"]].to_numpy()
    y = rows.y_gaps.to_numpy()

    def possible(w):
        m = x @ ref.least_squares(x, Y, w * A)
        p = w * A / (w @ A)
        return m[:, None] + (Y - m - p @ (Y - m)), p

    values, chances = possible(W)
    assert_allclose(y[~A], values[~A, rows["_donor"][~A]])
    density = stats.norm.pdf(10, values, np.sqrt(np.cov(y, aweights=W, ddof=0)) * 240**-0.2)

    def share(w):
        now, p = possible(w)
        correction = (values <= 10) @ (p - chances) - density * (now - values) @ p
        return w @ ((y <= 10) + ~A * correction) / w.sum()

    assert_allclose(imputed.cdf("y_gaps", 10).se, se_of(share))


def test_drawn_outcomes_move_with_their_probability():
    method = jsv.RegressionImputer("event_gaps ~ x", family="binomial", random=True)
    imputed, (a, event) = SURVEY.impute(method), ref.reported(DATA, "event_gaps")
    y, x = ref.completed(imputed, "event_gaps"), ref.with_intercept(DATA.x)
    assert set(y) == {0, 1} and np.corrcoef(y[~a], DATA.x[~a])[0, 1] > 0.2

    def share(w):
        now, then = (ref.expit(x @ ref.logistic(x, event, u * a)) for u in (w, W))
        return w @ (y + ~a * (now - then)) / w.sum()

    assert_allclose(imputed.proportion("event_gaps").se[1], se_of(share))


def test_a_drawn_predictor_passes_its_variance_on():
    imputed = SURVEY.impute(jsv.RegressionImputer("z_gaps ~ x", random=True))
    imputed = imputed.impute(jsv.RegressionImputer("y_gaps ~ z_gaps", random=True))
    y, z = (ref.completed(imputed, item) for item in ("y_gaps", "z_gaps"))
    first, second = ref.with_intercept(DATA.x), ref.with_intercept(z)

    def total(w):
        drift = ~B * (
            first @ (ref.least_squares(first, Z, w * B) - ref.least_squares(first, Z, W * B))
        )
        now, then = (ref.least_squares(second, Y, u * A * B) for u in (w, W))
        return w @ (y + ~A * (second @ (now - then) + then[1] * drift))

    assert_allclose(imputed.total("y_gaps").se, se_of(total))


def test_chained_hot_decks_add_rows_and_never_multiply_them():
    survey = samples.survey(DATA.assign(**{f"y{k}": DATA.y_gaps for k in range(4)}))
    for k in range(4):
        survey = survey.impute(jsv.HotDeck(f"y{k}", cells="g"))
    assert len(survey._chain.table) == 512 >= 240 + 4 * (~A).sum()
    rows = survey.to_frame()
    assert (rows.y0 != rows.y1).any()  # Steps do not share their draws.
    wanted = se_of(lambda w: [w @ adjusted(rows[item].to_numpy(), w) for item in ("y0", "y3")])
    assert_allclose(survey.total(["y0", "y3"]).se, wanted)


def test_a_replicate_that_deletes_a_cells_donors_keeps_their_chances():
    thin = np.isin(DATA.id, [*np.flatnonzero(A)[:3], *np.flatnonzero(~A)[-9:]])
    imputed = samples.survey(DATA.assign(thin=thin)).impute(jsv.HotDeck("y_gaps", cells="thin"))
    with pytest.warns(jsv.SurveyWarning, match="keeps its full-sample model"):
        found = imputed.replicate("jackknife").total("y_gaps", by="thin")
    y, w = ref.completed(imputed, "y_gaps"), samples.jackknife_weights(DATA)[0]
    assert_allclose(found.replicates[0, 1], w * thin @ y)


def test_negative_weights_cannot_be_chances():
    with pytest.warns(jsv.SurveyWarning, match="negative"):
        calibrated = SURVEY.calibrate({"x": 3000.0})
    with pytest.raises(jsv.SurveyError, match="negative weight"):
        calibrated.impute(jsv.HotDeck("y_gaps"))


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda: jsv.HotDeck("sex", adjusted=True), "needs numbers"),
        (lambda: jsv.HotDeck(["y", "y"]), "twice"),
        (lambda: jsv.HotDeck([]), "no column"),
        (lambda: jsv.HotDeck(["y_gaps", "z_gaps"], cells="id"), "no unit that reported"),
    ],
)
def test_bad_input(method, words):
    with pytest.raises(jsv.SurveyError, match=words):
        SURVEY.impute(method())
