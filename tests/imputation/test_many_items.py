"""`Impute`: its equations, its estimates and variances, and what it does with odd input."""

import contextlib
import logging
import os
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

import jaxsurvey as jsv
from jaxsurvey.imputation.many_items import fitting, likelihood
from jaxsurvey.imputation.many_items.equations import impute_chances, impute_score
from jaxsurvey.runtime import progress


def rows_of(data, method, **design):
    return jsv.Survey(data, **design).impute(method, seed=1).to_frame()


def blank(values, random, share):
    return pd.Series(values).mask(random.random(len(values)) < share)


def assert_sound(rows, data, items):
    """No answer is changed, none is made up, and each unit keeps its weight."""
    before = data.iloc[rows["_unit"]].reset_index(drop=True)
    for item in items:
        answered = before[item].notna()
        assert (rows[item][answered] == before[item][answered]).all()
        assert rows[item].dropna().isin(data[item].dropna()).all()
    assert_allclose(rows.groupby("_unit")["_fraction"].sum(), np.ones(len(data)))


def test_the_score_is_the_gradient_of_the_log_likelihood():
    random = np.random.default_rng(0)
    a, b, scores, z = (random.normal(size=shape) for shape in (4, (2, 3), (2, 4), (3, 9)))
    answers, weights = np.eye(4)[:, random.integers(4, size=9)], random.random(9)

    def loglik(a, b):
        return weights @ (answers * jax.nn.log_softmax(a[:, None] + scores.T @ b @ z, 0)).sum(0)

    with jax.enable_x64(True):
        expected = jax.jit(jax.grad(loglik, (0, 1)))(a, b)
        for score in (impute_score, jax.jit(impute_score)):
            for found, wanted in zip(
                score(a, b, scores, z, answers, weights), expected, strict=True
            ):
                assert_allclose(found, wanted, rtol=1e-10)
        assert isinstance(impute_chances(*map(jnp.asarray, (a, b, scores, z))), jax.Array)


def test_without_predictors_it_has_the_respondents_mean_and_its_influence():
    """With many draws. The skewed item's top class is wide, so its donors' own part matters."""
    data = samples.made_up().assign(y=lambda d: np.exp(1.5 * d.z_gaps))
    found = samples.survey(data).impute(jsv.Impute("y", draws=800)).mean("y")
    share = data.w * data.y.notna() / (data.w * data.y.notna()).sum()
    mean = (share * data.y).sum()
    influence = (share * (data.y - mean)).fillna(0).to_numpy()
    assert abs(found.value[0] - mean) < 0.05 * found.se[0]
    assert np.linalg.norm(found.influence[:, 0] - influence) < 0.05 * np.linalg.norm(influence)


@pytest.fixture(scope="module")
def bodies():
    """A product of two items as a third, and a label. Gaps are likelier at a high x."""
    random, n = np.random.default_rng(3), 1500
    x, u, v = random.normal(size=(3, n))
    full = pd.DataFrame({"x": x, "height": 1.7 + 0.1 * u, "bmi": 26 * np.exp(0.1 * x + 0.17 * v)})
    full["weight"] = full.bmi * full.height**2
    full["ill"] = np.where(random.logistic(size=n) < 0.3 * (full.bmi - 30), "yes", "no")
    items = ["height", "bmi", "weight", "ill"]
    data = full.assign(**{c: full[c].mask(random.logistic(size=n) < x - 1) for c in items})
    return full, data, jsv.Survey(data).impute(jsv.Impute(items, using="x"), seed=1)


def test_items_that_determine_each_other_keep_their_relation_and_spread(bodies):
    full, data, filled = bodies
    rows = filled.to_frame()
    assert_sound(rows, data, ["height", "bmi", "weight", "ill"])
    drawn = rows[data.bmi.isna().to_numpy()[rows["_unit"]]]
    assert np.log(drawn.weight / drawn.height**2 / drawn.bmi).std() < 0.4 * np.log(full.bmi).std()
    both = (data.bmi.isna() & data.weight.isna()).to_numpy()
    assert_allclose(rows.bmi[both[rows["_unit"]]].std(), full.bmi[both].std(), rtol=0.12)
    assert "determine each other" in repr(filled)


def test_it_removes_the_bias_of_complete_cases_at_little_cost_in_variance(bodies):
    full, data, filled = bodies
    names = ["bmi", "weight", "ill"]
    truth, found = jsv.Survey(full).mean(names), filled.mean(names)
    assert abs(data.bmi.mean() - truth.value[0]) > 4 * truth.se[0]
    assert (abs(found.value - truth.value) < 1.6 * truth.se).all()
    assert (found.se > truth.se).all()
    assert (found.se < 1.4 * truth.se).all()


@pytest.mark.filterwarnings("ignore:The chains of 'y' did not settle")  # x all but determines it
def test_the_classes_of_a_small_sample_flatten_a_slope_by_under_a_twentieth():
    """Eight classes flattened it by 8%."""

    def kept(seed):
        random = np.random.default_rng(seed)
        x = random.normal(size=300)
        data = pd.DataFrame({"x": x, "y": blank(x + 0.1 * random.normal(size=300), random, 0.5)})
        drawn, known = rows_of(data, jsv.Impute("y", using="x")).query("_imputed"), data.dropna()
        return np.polyfit(drawn.x, drawn.y, 1)[0] / np.polyfit(known.x, known.y, 1)[0]

    assert_allclose(np.mean([kept(seed) for seed in range(8)]), 1, rtol=0.05)


def test_the_report_counts_each_item_and_says_that_the_chains_settled(bodies):
    _, data, filled = bodies
    report, gaps = filled.imputation, data.drop(columns="x").isna()
    assert report.imputed == gaps.sum().to_dict()
    assert_allclose(report.value, gaps.mean())
    assert (report.settled, report.unsettled) == (True, [])


def test_chains_that_have_not_settled_are_named(monkeypatch):
    """Ten items of one factor, which some units skipped together, mix slowly."""
    random = np.random.default_rng(0)
    values = np.digitize(
        random.normal(size=(400, 1)) + random.normal(0, 0.4, (400, 10)), [-1, 0, 1]
    )
    data = pd.DataFrame(values, columns=list("abcdefghij")).where(pd.Series(range(400)) >= 150)
    monkeypatch.setattr(fitting, "_MOST_ROUNDS", 4)
    with pytest.warns(jsv.SurveyWarning, match="The chains of 'a', .* did not settle"):
        jsv.Survey(data).impute(jsv.Impute())


def test_written_replicate_weights_carry_the_variance(tmp_path):
    method = jsv.Impute(["y_gaps", "z_gaps"], using=["x", "g"])
    filled = samples.survey().impute(method)
    jackknife = filled.replicate("jackknife")
    jackknife.write(tmp_path / "rows.parquet")
    found = jsv.load(tmp_path / "rows.parquet").mean(["y_gaps", "z_gaps"])
    assert_allclose(found.se, jackknife.mean(["y_gaps", "z_gaps"]).se, rtol=1e-8)
    assert_allclose(found.se, filled.mean(["y_gaps", "z_gaps"]).se, rtol=0.05)


def test_an_answer_opens_every_gate_above_it_and_no_draw_breaks_a_skip():
    random, n = np.random.default_rng(0), 600
    works = pd.Series(random.choice(["yes", "no", "retired"], n, p=[0.1, 0.8, 0.1]))
    hours = pd.Series(random.integers(1, 61, n)).where(works == "yes")
    overtime = pd.Series(random.gamma(2, size=n)).where(hours > 40)
    lost = np.arange(n) % 3 == 0
    data = pd.DataFrame({"overtime": blank(overtime, random, 0.2), "hours": hours.mask(lost)})
    data["works"] = works.mask(lost)
    assert (data.overtime.notna() & lost).sum() > 3
    full_time = 40  # noqa: F841
    asked = {"overtime": "hours > @full_time", "hours": "works == 'yes'"}
    rows = rows_of(data, jsv.Impute(asked=asked))
    assert_sound(rows, data, data.columns)
    assert rows.works.notna().all()
    assert (rows.hours.notna() == (rows.works == "yes")).all()
    assert (rows.overtime.notna() == (rows.hours > 40)).all()
    assert set(rows.works[rows["_imputed"]]) == {"yes", "no", "retired"}


@pytest.mark.parametrize("skips_on", [True, False])
def test_a_missing_filter_keeps_its_share_whether_or_not_its_follow_up_was_asked(skips_on):
    """Where others who lack the filter answered the follow-up, silence points to a no."""
    random, n = np.random.default_rng(2), 4000
    works = blank(1.0 * (random.random(n) < 0.5), random, 0.4)
    was_asked = (works == 1) | (works.isna() & (random.random(n) < 0.5 * skips_on))
    data = pd.DataFrame({"works": works, "pay": blank(random.normal(size=n), random, 0.2)})
    data["pay"] = data.pay.where(was_asked)
    rows = rows_of(data, jsv.Impute(asked={"pay": "works == 1"}))
    assert abs(np.average(rows.works, weights=rows["_weight"]) - works.mean()) < 0.01


def test_a_condition_may_compare_two_items_that_are_both_drawn():
    random = np.random.default_rng(1)
    wanted, had = random.normal(size=(2, 300))
    why = pd.Series(random.choice(list("abc"), 300)).where(wanted > had)
    data = pd.DataFrame({"wanted": wanted, "had": had, "why": why})
    data = data.apply(blank, args=(random, 0.3))
    rows = rows_of(data, jsv.Impute(asked={"why": "wanted > had"}))
    assert_sound(rows, data, data.columns)
    assert (rows.why.notna() == (rows.wanted > rows.had)).all()


def test_answers_against_their_condition_are_kept_with_a_warning():
    data = pd.DataFrame({"works": [1, 1, 0, 0, 1, 0], "pay": [5, 6, 7, None, None, None]})
    with pytest.warns(jsv.SurveyWarning, match="1 unit answered 'pay' without 'works == 1'"):
        rows = rows_of(data, jsv.Impute("pay", asked={"pay": "works == 1"}))
    assert_sound(rows, data, ["pay"])
    assert rows.pay.notna().groupby(rows["_unit"]).mean().tolist() == [1, 1, 1, 0, 1, 0]


@pytest.fixture
def workers():
    random, n = np.random.default_rng(4), 200
    data = pd.DataFrame({"age": random.integers(18, 80, n), "works": random.integers(2, size=n)})
    data["pay"] = blank(random.gamma(5, size=n), random, 0.2).where(data.works == 1)
    return data.assign(hours=blank(random.normal(size=n), random, 0.2))


def test_an_answer_does_not_contradict_a_filter_that_is_unknown(workers):
    data = workers.assign(works=workers.works.mask(workers.index % 4 == 0))
    rows = rows_of(data, jsv.Impute("pay", using="works", asked={"pay": "works == 1"}))
    assert rows.pay[rows.works.isna()].count() == data.pay[data.works.isna()].count() > 10


def test_a_skip_that_is_not_declared_gets_a_warning(workers):
    idle = (workers.works == 0).sum()
    with pytest.warns(jsv.SurveyWarning, match=rf"'pay' among those with works=0 \({idle} units"):
        jsv.Survey(workers).impute(jsv.Impute())
    adults = workers.assign(hours=workers.hours.where(workers.age >= 35))
    with pytest.warns(jsv.SurveyWarning, match="'hours' among those with age below 3.*`asked=`"):
        jsv.Survey(adults).impute(jsv.Impute("hours", using="age"))


def test_gaps_by_design_stay_in_columns_that_move_with_an_earlier_fit(workers):
    """They once became 0 wherever another item of the unit was imputed."""
    data = workers.assign(works=workers.works.mask(workers.index % 4 == 0))
    first = jsv.Survey(data).impute(jsv.RegressionImputer("hours ~ age"))
    first = first.assign(rate="pay * exp(hours)", unfilled="pay * hours")
    filled = first.impute(jsv.Impute(["works", "rate"], asked={"rate": "works == 1"}))
    rows = filled.to_frame()
    assert (rows.rate.notna() == (rows.works == 1)).all()
    assert (rows.unfilled.notna() == rows.pay.notna()).all()
    with pytest.raises(jsv.SurveyError, match=r"'rate'.* If they were not asked"):
        filled.mean("rate")


def test_the_plot_and_the_summary_count_the_same_units_under_a_skip(workers):
    from matplotlib import pyplot

    data = workers.assign(works=workers.works.mask(workers.index % 4 == 0))
    filled = jsv.Survey(data).impute(jsv.Impute(["pay", "works"], asked={"pay": "works == 1"}))
    rows = filled.to_frame().dropna(subset="pay")
    count = data.pay.iloc[rows["_unit"].unique()].isna().sum()
    assert f"{count} values of pay" in repr(filled)
    titles = [ax.get_title("left") for ax in filled.plot_imputed()]
    assert titles == [f"pay: {count} imputed", "works: 50 imputed"]
    pyplot.close("all")


def test_many_items_are_summed_up_under_a_table():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.integers(2, size=(200, 7))).add_prefix("q")
    data = data.apply(blank, args=(random, 0.1))
    filled = jsv.Survey(data).impute(jsv.Impute(list(data)))
    assert repr(filled).endswith(f"draws: 7 items, in {data.isna().any(axis=1).sum()} units.")


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    def impute(cores):
        monkeypatch.setattr(likelihood, "_MOST_CORES", cores)
        filled = samples.survey().impute(jsv.Impute(["y_gaps", "z_gaps"], using=["x", "g"]))
        found = filled.mean(["y_gaps", "z_gaps"])
        return [*found.value, *found.se]

    monkeypatch.setattr(likelihood, "_FEW_PRODUCTS", 0)
    monkeypatch.setattr("jaxsurvey.imputation.many_items.derivative._BATCH", 100)
    assert impute(1) == impute(3)


def test_a_long_file_with_few_psus_keeps_its_tangents(monkeypatch, caplog):
    """Each estimate would otherwise form all the terms of all the draws again."""
    monkeypatch.setattr("jaxsurvey.variance.fast.choose._FEW_NUMBERS", 0)
    filled = samples.survey().impute(jsv.Impute(["y_gaps", "z_gaps"], using=["x", "g"]))
    with caplog.at_level(logging.DEBUG, "jaxsurvey"):
        filled.mean(["y_gaps", "z_gaps"])
    assert "STORED_TOTALS" in caplog.text


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_shows_the_bar_rise_and_is_wiped(monkeypatch, workers):
    screen, device = os.openpty()
    seen = bytearray()

    def read():  # all the while, since a full terminal stops its writer
        while not seen.endswith(b"end"):
            seen.extend(os.read(screen, 4096))

    def wait_for(text):
        deadline = time.monotonic() + 20
        while text not in seen:
            assert time.monotonic() < deadline, seen
            time.sleep(0.005)

    def after_showing(text, stage):
        return lambda *arguments: (wait_for(text), stage(*arguments))

    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_TICK", 0.005)
    monkeypatch.setattr(fitting.Fit, "approach", after_showing(b"| 0%", fitting.Fit.approach))
    monkeypatch.setattr(fitting.Fit, "spread", after_showing(b"| 67%", fitting.Fit.spread))
    threading.Thread(target=read, daemon=True).start()
    with open(screen, "rb"), open(device, "w", encoding="utf-8") as terminal:
        with contextlib.redirect_stderr(terminal):
            jsv.Survey(workers).impute(jsv.Impute("hours"))
        print("end", end="", file=terminal, flush=True)
        wait_for(b"end")
    *drawn, wiped, end = seen.decode().split("\r")[1:]
    assert all(line.startswith(("Imputing |", "Preparing the variance |")) for line in drawn)
    assert (wiped, end) == (" " * max(map(len, drawn)), "end")


def test_by_default_it_takes_the_answers_and_leaves_ids_dates_and_text():
    data = samples.made_up()[["stratum", "psu", "w", "id", "x", "y_gaps", "z_gaps"]]
    some = data.y_gaps.notna()
    data["remark"] = ("remark " + data.id.astype(str)).where(some)
    data["day"] = pd.to_datetime(data.id, unit="D").where(some)
    data["partner_id"] = (1000 + 7 * data.id).where(some)
    data["nothing"] = np.nan
    filled = samples.survey(data).impute(jsv.Impute())
    assert repr(filled).endswith(
        f"{data.y_gaps.isna().sum()} values of y_gaps and {data.z_gaps.isna().sum()} values of "
        "z_gaps. Further predictors: x. Left with their gaps: remark (free text or ids), day "
        "(dates), partner_id (ids) and nothing (empty)."
    )


def test_predictors_with_gaps_are_used_and_not_filled():
    data = samples.made_up().assign(copy=lambda d: d.y.mask(d.id % 7 == 0))
    rows = rows_of(data, jsv.Impute("y_gaps", using="copy"))
    assert (
        rows["copy"]
        .isna()
        .groupby(rows["_unit"])
        .all()
        .equals(data["copy"].isna().rename_axis("_unit"))
    )
    known = rows[rows["_imputed"]].dropna(subset="copy")
    assert known.y_gaps.corr(known.y) > 0.9


@pytest.mark.parametrize("way", ["categorical", "labels"])
def test_codes_without_an_order_are_labels(way):
    """Odd and even codes go with the two groups, which no smooth score could follow."""
    random = np.random.default_rng(0)
    code = random.integers(12, size=600)
    data = pd.DataFrame({"code": blank(code, random, 0.2), "odd": code % 2})
    if way == "labels":
        data.attrs["value_labels"] = {"code": dict(enumerate("abcdefghijkl"))}
    method = jsv.Impute("code", using="odd", categorical="code" if way == "categorical" else None)
    drawn = rows_of(data, method).query("_imputed")
    assert (drawn.code % 2 == drawn.odd).mean() > 0.9


def test_a_code_for_no_answer_among_amounts_gets_a_warning():
    data = pd.DataFrame({"age": [20, 30, 40, 999, None]})
    data.attrs["value_labels"] = {"age": {999: "Refused"}}
    with pytest.warns(jsv.SurveyWarning, match="999 .'Refused'."):
        jsv.Survey(data).impute(jsv.Impute("age"))


def test_a_file_without_gaps_stays_as_it_is():
    data = samples.made_up()[["x", "g"]]
    for method in (jsv.Impute(), jsv.Impute(["x", "g"])):
        assert rows_of(data, method)[["x", "g"]].equals(data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"items": ["y_gaps", "nothing"]}, "^Nobody reported 'nothing', so"),
        ({"items": "y_gaps", "asked": {"y_gaps": "sexx == 'f'"}}, "'sexx'.* Did you mean 'sex'"),
        (
            {"asked": {"y_gaps": "z_gaps > 0", "z_gaps": "y_gaps > 9"}},
            "circle: '._gaps' depends on '._gaps' depends on",
        ),
        ({"items": "y_gaps", "asked": {"z_gaps": "x > 0"}}, "`asked` names 'z_gaps', which is in"),
        ({"items": "y_gaps", "categorical": "count"}, "`categorical` names 'count', which is in"),
        ({"asked": ["y_gaps"]}, "`asked` takes a condition for each"),
        ({"asked": {"y_gaps": "x > x.median()"}}, "reads a whole column"),
        ({"items": "y_gaps", "draws": 1}, "`draws` must be a whole number from 2 up"),
        ({"items": "y_gaps", "using": "endless"}, "'endless' has 240 infinite values"),
        ({"items": "y_gap"}, "no column 'y_gap'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    survey = samples.survey(samples.made_up().assign(nothing=np.nan, endless=np.inf))
    with pytest.raises(jsv.SurveyError, match=message):
        survey.impute(jsv.Impute(**arguments))


def test_a_job_too_large_is_refused_before_the_chains_start(monkeypatch):
    monkeypatch.setenv("JAXSURVEY_MAX_MEMORY", "2e7")
    monkeypatch.setattr("jaxsurvey.imputation.many_items.impute.Chains", None)
    with pytest.raises(jsv.SurveyError, match=r"5,000 draws needs about .* MB.* fewer `draws`"):
        samples.survey().impute(jsv.Impute("y_gaps", draws=5000))


def test_several_items_get_a_panel_each(bodies):
    from matplotlib import pyplot

    _, data, filled = bodies
    panels = filled.plot_imputed()
    titles = {ax.get_title("left") for ax in panels}
    assert titles == {f"{c}: {data[c].isna().sum()} imputed" for c in data.columns[1:]}
    drawn = filled.to_frame().loc[lambda rows: data.ill.isna().to_numpy()[rows["_unit"]]]
    bars = filled.plot_imputed(["bmi", "ill"])[1].containers[1]
    assert_allclose(
        [bar.get_width() for bar in bars], [(drawn.ill == x).mean() for x in ("no", "yes")]
    )
    with pytest.raises(jsv.SurveyError, match="for each of the 2 items, not 1"):
        filled.plot_imputed(["bmi", "ill"], ax=panels[0])
    pyplot.close("all")
