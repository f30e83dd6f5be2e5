import dataclasses

import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurvey as jsv
from jaxsurvey.imputation.fractional.fhdi import _fit_joint
from jaxsurvey.runtime import float64

DATA = samples.made_up()
ITEMS = ["y_gaps", "z_gaps"]


def cell_mean(values, weights, cells):
    return (values * weights).groupby(cells).transform("sum") / weights.groupby(cells).transform(
        "sum"
    )


@pytest.mark.parametrize("fpc", [None, "psus"])
def test_one_item_in_cells_has_the_closed_form_variance(fpc):
    """Fuller and Kim's (12), with V2 from its definition."""
    w, seen = DATA.w, DATA.y_gaps.notna()
    mean = cell_mean(DATA.y, w * seen, DATA.g)
    donated = seen * (1 / cell_mean(seen, w, DATA.g) - 1) * (DATA.y - mean)
    completed = DATA.y.where(seen, mean)
    fraction = 3 / DATA.psus if fpc else 0 * w
    v1 = samples.design_se(w * (completed + donated), DATA, fraction.to_numpy()[::60]) ** 2
    v2 = fraction @ (
        w**2 * (donated**2 + ~seen * cell_mean((DATA.y - mean) ** 2, w * seen, DATA.g))
    )
    total = samples.survey(fpc=fpc).impute(jsv.FEFI("y_gaps", cells="g")).total("y_gaps")
    assert_allclose(total.value, w @ completed)
    assert_allclose(total.se**2, v1 + v2)
    assert total.to_frame().n.item() == 240


def test_the_joint_probabilities_are_those_of_a_plain_em():
    data = DATA.assign(g=DATA.g.where(DATA.z_gaps.notna()))
    cells = [(event, g) for event in (0, 1) for g in "abc"]
    agrees = np.column_stack(
        [(data.event_gaps.fillna(event) == event) & (data.g.fillna(g) == g) for event, g in cells]
    )
    probability = np.ones(6)
    for _ in range(500):
        probability = data.w.to_numpy() @ (agrees * probability / (agrees @ probability)[:, None])
        probability /= probability.sum()
    imputed = samples.survey(data).impute(jsv.FEFI("event_gaps", using="g"))
    assert_allclose(imputed.imputation.value, probability, rtol=1e-9)
    assert_allclose(imputed.mean("event_gaps").value, probability[3:].sum(), rtol=1e-9)
    rows = imputed.to_frame()
    assert rows.groupby("_unit").size().max() == 2  # Donors with equal values are one row.
    assert_array_equal(rows.g.isna(), data.g.isna()[rows["_unit"]])  # `using` is not filled.


def test_pools_that_do_not_overlap_need_one_step_of_the_em():
    (step,) = samples.survey().impute(jsv.FEFI("y_gaps", using="g"))._chain.pipeline.steps
    assert not step.model.pools_overlap
    weight = np.where(DATA.y > 11, 0, DATA.w)  # as in a replicate that empties some cells
    general = dataclasses.replace(step.model, pools_overlap=True)
    with float64():
        for found, expected in zip(
            *(_fit_joint(x, weight)[0] for x in (step.model, general)), strict=True
        ):
            assert_allclose(found, expected, rtol=1e-10)


def test_pools_agree_in_more_columns_than_one_word_holds():
    random = np.random.default_rng(0)
    rare = random.random((60, 70)) < 0.02
    rare[:40] = rare[:20].repeat(2, axis=0)  # Two donors in each cell, so that no pool is widened.
    rare[40:] = rare[:40:2]
    data = pd.DataFrame(rare * 1.0).add_prefix("x").assign(y=np.arange(60.0))
    data.iloc[40:] = data[40:].mask(random.random((20, 71)) < 0.3).assign(y=np.nan)
    method = jsv.FEFI("y", using=list(data)[:-1], bins={"y": 1})
    found = jsv.Survey(data).impute(method).to_frame().query("_imputed")
    x = data.to_numpy()[:, :-1]
    recipient, donor = np.nonzero(((x[40:, None] == x[:40]) | np.isnan(x[40:, None])).all(axis=2))
    assert_array_equal(
        found[["_unit", "_donor"]].sort_values(["_unit", "_donor"]).T, [recipient + 40, donor]
    )


def test_a_value_at_a_cut_goes_below_it_and_a_thin_pool_is_widened_within_its_cell():
    data = pd.DataFrame(
        {
            "x": [1, 2, 3, 4, 5, 6, 7, 8, 9, 3, 9, 9],
            "y": [10, 20, 30, 40, 50, 60, None, None, 90, None, 1, 2],
            "cell": list("aaaaaaaaaabb"),
        }
    )
    with pytest.warns(jsv.SurveyWarning, match="1 of the 3 recipients"):
        imputed = jsv.Survey(data).impute(jsv.FEFI("y", using="x", cells="cell", bins={"x": 3}))
    donors = imputed.to_frame().query("_imputed").groupby("_unit")["_donor"].agg(list)
    assert donors.to_dict() == {6: [3, 4, 5], 7: [3, 4, 5, 8], 9: [0, 1, 2]}


@pytest.mark.parametrize("method", [jsv.FEFI, jsv.FHDI])
def test_a_replicate_that_deletes_a_whole_pool_keeps_its_weight_and_its_mean(method):
    data = DATA.assign(
        g=np.where((DATA.id < 10) | ((DATA.id > 220) & DATA.y_gaps.isna()), "a", "b")
    )
    with pytest.warns(jsv.SurveyWarning, match="one PSU"):
        imputed = samples.survey(data).impute(method("y_gaps", cells="g", bins=1))
    rows, replicates = imputed.replicate().to_frame(), samples.jackknife_weights(data)
    weights = rows.filter(like="_repweight")
    assert_allclose(weights.groupby(rows["_unit"]).sum().T, replicates)
    w, seen = pd.Series(replicates[0]), data.y_gaps.notna()
    mean = cell_mean(data.y, w * seen, data.g).fillna(cell_mean(data.y, data.w * seen, data.g))
    assert_allclose(weights.iloc[:, 0] @ rows.y_gaps, w @ data.y_gaps.fillna(mean), rtol=1e-3)


@pytest.fixture(scope="module")
def fhdi():
    return samples.survey().impute(jsv.FHDI(ITEMS, bins=2), seed=3)


def test_an_fhdi_file_is_small_positive_and_true_to_its_donors(fhdi):
    rows = fhdi.replicate().to_frame()
    by_unit, replicates = rows.groupby("_unit"), rows.filter(like="_repweight")
    assert by_unit.size().max() == 5
    assert (rows["_fraction"] > 0).all() and (replicates >= 0).all(axis=None)
    assert_allclose(by_unit["_weight"].sum(), DATA.w)
    assert_allclose(replicates.groupby(rows["_unit"]).sum().T, samples.jackknife_weights(DATA))
    own, donated = (DATA[ITEMS].to_numpy()[rows[key]] for key in ("_unit", "_donor"))
    assert_array_equal(rows[ITEMS], np.where(np.isnan(own), donated, own))
    assert_array_equal(rows["_imputed"], np.isnan(own).any(axis=1))
    means = replicates.T @ rows[ITEMS] / replicates.sum().to_numpy()[:, None]
    assert_allclose(fhdi.replicate().mean(ITEMS).replicates, means, rtol=1e-9)


@pytest.mark.parametrize("fpc", [None, "psus"])
def test_fhdi_has_the_means_and_standard_errors_of_fefi(fpc):
    thin, full = (
        samples.survey(fpc=fpc).impute(method(ITEMS, bins=2)).mean(ITEMS)
        for method in (jsv.FHDI, jsv.FEFI)
    )
    assert (abs(thin.value - full.value) < 0.02 * full.se).all()
    assert_allclose(thin.se, full.se, rtol=0.02)


def test_the_seed_settles_the_donors(fhdi):
    def donors(seed):
        return (
            samples.survey()
            .impute(jsv.FHDI(ITEMS, bins=2), seed=seed)
            .to_frame()["_donor"]
            .tolist()
        )

    assert donors(3) == fhdi.to_frame()["_donor"].tolist() != donors(4)


def test_a_subset_before_confines_the_donors_and_one_after_does_not():
    method = jsv.FEFI("y_gaps", cells="g")
    before = samples.survey().subset("sex == 'f'").impute(method).to_frame()
    after = samples.survey().impute(method).subset("sex == 'f'").to_frame()
    for rows, sexes in ((before, {"f"}), (after, {"f", "m"})):
        assert set(DATA.sex[rows.query("_imputed and _weight > 0")["_donor"]]) == sexes


def test_text_items_chained_steps_and_an_item_without_gaps():
    data = DATA.assign(g=DATA.g.where(DATA.z_gaps.notna()))
    imputed = (
        samples.survey(data).impute(jsv.FEFI(["g", "sex"])).impute(jsv.FEFI("y_gaps", cells="g"))
    )
    rows = imputed.to_frame()
    assert set(rows.g) == set("abc")
    expected = (rows["_weight"] * rows.y_gaps).groupby(rows.g).sum()
    assert_allclose(imputed.total("y_gaps", by="g").value, expected)
    untouched = samples.survey().impute(jsv.FHDI("y", using="g"))
    assert_allclose(untouched.mean("y").se, samples.survey().mean("y").se)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: jsv.FEFI("holes", cells=["sex", "g"]), r"'holes'.*\(sex=f, g=a\)"),
        (lambda: jsv.FEFI(["y_gaps", "none"], using="x"), "^'none' has only gaps"),
        (lambda: jsv.FEFI(["holes", "others"]), "no row that is complete"),
        (lambda: jsv.FHDI("y_gaps", donors=3, per_class=2), "takes the place of `donors`"),
        (lambda: jsv.FEFI("y_gaps", cells="event_gaps"), "'event_gaps' .*gaps"),
        (lambda: jsv.FEFI("y_gaps", using="y_gaps"), "twice"),
        (lambda: jsv.FEFI("y_gaps", bins={"x": 3}), "`bins` names 'x'"),
        (lambda: jsv.FEFI("y_gap"), "Did you mean 'y_gaps'"),
        (lambda: jsv.FHDI("y_gaps", donors=0), "`donors`"),
    ],
)
def test_bad_input_is_refused_in_plain_words(make, words):
    data = DATA.assign(holes=DATA.y.where(DATA.g != "a"), none=np.nan)
    data["others"] = DATA.z.where(DATA.g == "a")
    with pytest.raises(jsv.SurveyError, match=words):
        samples.survey(data).impute(make())


def test_the_tilt_stays_well_conditioned_however_many_recipients_there_are():
    """Only the ridge, 1/recipients, once held the sum of an item's λ. Large files then stalled."""
    imputed = samples.survey().impute(jsv.FHDI(ITEMS, bins=2, donors=3), seed=1)
    (step,), (tape,) = imputed._chain.pipeline.steps, imputed._chain.pipeline.tapes
    sums = step.fractions.of_items
    assert_allclose(-tape[-1].inverse[0] @ sums.T, sums.T / (2 + step.fractions.ridge), atol=1e-9)


def test_draws_that_need_no_tilt_converge():
    """Each donor is drawn equally often, so the tilt starts within rounding of its top."""
    cell, place = np.divmod(np.arange(100), 50)
    for seed in range(30):
        y = np.random.default_rng(seed).normal(cell, 0.6)
        data = pd.DataFrame({"y": np.where(place < 25, y, np.nan), "c": cell})
        found = jsv.Survey(data).impute(jsv.FHDI("y", cells="c"), seed=seed).mean("y")
        assert_allclose(found.value, data.groupby("c").y.mean().mean())
