"""Implicates and plausible values, against Rubin's rules on a survey of each copy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import samples
from compiling import compilations
from numpy.testing import assert_allclose

import jaxsurvey as jsv

DATA = samples.made_up()
M, MOVED = 3, DATA.id % 4 == 0
COPIES = [
    DATA.assign(
        y=DATA.y.mask(MOVED, samples.made_up(k + 1).y),
        sex=DATA.sex.mask(MOVED & (DATA.id % 3 == k), "f"),
    )
    for k in range(M)
]
STACK = pd.concat([x.assign(copy=k + 1) for k, x in enumerate(COPIES)], ignore_index=True)
WIDE = DATA.drop(columns="y").assign(**{f"pv{k + 1}": x.y for k, x in enumerate(COPIES)})
SEXES = {"sex": {"f": 1300, "m": 1100}}


def stacked(data=STACK, **design):
    return samples.survey(data, **({"implicates": "copy"} | design))


def plausible(**design):
    return samples.survey(WIDE, **({"plausible_values": {"y": r"pv\d"}} | design))


def assert_pools(found, results):
    values = np.array([x.value for x in results])
    between = (1 + 1 / len(values)) * np.atleast_2d(np.cov(values.T))
    total = np.mean([x.cov for x in results], axis=0) + between
    assert_allclose(found.value, values.mean(axis=0))
    assert_allclose(found.cov, total, atol=1e-12)
    assert_allclose(found.missing_information, np.diag(between) / np.diag(total), atol=1e-12)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.subset("y > 9").mean("x"),
        lambda s: s.calibrate({"y": 24_000}, population=2400).weighting,
        lambda s: s.assign(u="2 * x").assign(v="u + y").mean("v"),
        lambda s: s.impute(jsv.MassImputer("z ~ y", source=s.subset("id < 200"))).mean("z"),
        lambda s: samples.survey().impute(jsv.MassImputer("y ~ x", source=s)).mean("y"),
    ],
)
def test_every_step_is_redone_in_each_copy(call):
    results = [call(samples.survey(copy)) for copy in COPIES]
    assert_pools(call(stacked()), results)
    assert_pools(call(plausible()), results)


def test_every_form_of_the_copies_gives_the_same():
    expected = stacked().mean("y", by="sex")
    for other in (samples.survey(COPIES), stacked(STACK.sample(frac=1, random_state=0), unit="id")):
        assert_same(other.mean("y", by="sex"), expected)
    from_zero = stacked(STACK.assign(copy=STACK["copy"] - 1))
    assert_same(from_zero.mean("y", by="sex"), expected)
    before = pd.concat([DATA.assign(copy=0, y=DATA.y.mask(MOVED)), STACK])
    with pytest.warns(jsv.SurveyWarning, match=r"\(copy=0\) is left out.*'y'"):
        assert_same(stacked(before).mean("y", by="sex"), expected)


def test_values_for_each_row_may_cover_the_stack_or_one_copy():
    shuffled = STACK.sample(frac=1, random_state=0)
    survey = stacked(shuffled, unit="id")
    assert_same(survey.subset(shuffled.y > 9).mean("x"), survey.subset("y > 9").mean("x"))
    first = shuffled.query("copy == 1")
    assert_same(survey.subset(first.z > 0).mean("y"), survey.subset("z > 0").mean("y"))
    weights = samples.jackknife_weights(shuffled).T
    supplied = stacked(
        shuffled, unit="id", replicate_weights=weights, replicate_type="jkn", rscales=2 / 3
    )
    assert_allclose(supplied.total("y").se, survey.total("y").se)


def test_each_copy_has_its_own_weights():
    copies = [x.assign(w=x.w * np.where(x.sex == "f", 2, 1)) for x in COPIES]
    found = samples.survey(copies).mean("x")
    assert_pools(found, [samples.survey(x).mean("x") for x in copies])
    assert_allclose(found.function(copies[0].w), found.value)


@pytest.mark.filterwarnings("ignore:.*nearly all of its variance lies between")
def test_a_level_or_a_domain_that_some_copies_lack_counts_0_there():
    rare = (STACK["copy"] == 2) & STACK.id.isin([0, 20, 60, 80])
    data = STACK.assign(g=STACK.g.mask(rare, "ab"), grade=STACK.grade.mask(rare, -1))
    survey, declared = stacked(data), stacked(data.astype({"g": "category", "grade": "category"}))
    assert_same(survey.total("g"), declared.total("g"))
    assert_same(survey.proportion("grade"), declared.proportion("grade"))
    assert_same(survey.chisq("g", "sex"), declared.chisq("g", "sex"))
    assert_same(survey.crosstab("sex", "g"), declared.crosstab("sex", "g"))
    assert_same(survey.describe("g", by="sex"), declared.describe("g", by="sex"))
    totals = stacked(data.assign(one=1)).total("one", by="g")
    assert_allclose(totals.value, data.groupby("g").w.sum() / M)
    assert_allclose(totals.cov, declared.total("g").cov)
    with pytest.warns(jsv.SurveyWarning, match=r"\(g=ab\) is left out"):
        assert survey.mean("y", by="g").to_frame().g.tolist() == list("abc")
    with pytest.raises(jsv.SurveyError, match="Not all of them hold grade=-1"):
        survey.glm("y ~ C(grade)")


def test_what_reads_no_plausible_value_is_done_once_and_as_before():
    survey, plain = (x.calibrate(SEXES) for x in (plausible(), samples.survey(WIDE)))
    assert survey._chain.copies.agree
    assert_same(survey, plain)
    assert repr(survey.mean("pv1")) == repr(plain.mean("pv1"))
    assert survey.mean("pv1").missing_information == 0
    results = [samples.survey(x.assign(sex=DATA.sex)).calibrate(SEXES).mean("y") for x in COPIES]
    assert_pools(survey.mean("y"), results)


def test_plausible_values_copy_no_column():
    first, *_, last = (x.table.data for x in plausible()._chain.copies.every)
    assert first.column("x") is last.column("x")
    assert np.shares_memory(last.column("y").raw, first.column("pv3").raw)


def test_the_copies_share_their_kernels():
    samples.survey(COPIES[0]).mean("y", by="sex")
    with compilations() as seen:
        stacked().mean("y", by="sex")
    assert seen == []


def test_values_that_differ_among_the_copies_are_plotted_as_imputed():
    differing = (STACK.groupby("id").sex.nunique() > 1).sum()
    labels = [text.get_text() for text in stacked().plot_imputed("sex").get_legend().get_texts()]
    assert labels == [f"Reported (n = {240 - differing})", f"Imputed (n = {differing})"]


def test_a_warning_comes_once_and_an_error_names_its_copy():
    with pytest.warns(jsv.SurveyWarning, match="do not apply the `fpc`") as caught:
        stacked(fpc="psus").replicate("sdr")
    assert len(caught) == 1
    with pytest.raises(jsv.SurveyError, match=r"In the copy \(copy=2\): No row"):
        stacked().subset("copy != 2")


@pytest.mark.parametrize(
    ("written", "version", "rows"),
    [
        (stacked, 2, 720),
        (lambda: plausible().assign(u="2 * x"), 1, 240),
        (plausible, 1, 240),
        (lambda: plausible().subset("y > 9"), 2, 720),
    ],
)
def test_files_keep_the_copies(tmp_path, written, version, rows):
    survey = written()
    for name in ("a.sav", "b.csv"):
        survey.write(tmp_path / name)
        survey = jsv.load(tmp_path / name)
    assert_same(survey.mean("y", by="g"), written().mean("y", by="g"))
    assert_same(survey, written())
    record = json.loads(Path(tmp_path, "b.csv.json").read_text())
    assert (record["version"], record["rows"]) == (version, rows)


@pytest.mark.filterwarnings("ignore:There are no replicate weights")
def test_copies_with_imputed_rows_of_their_own_come_back(tmp_path):
    data = STACK.assign(y_gaps=STACK.y_gaps.mask(STACK.id < STACK["copy"] + 1))
    method = jsv.FHDI("y_gaps", using="g", donors=3, bins=3)
    written = stacked(data).impute(method, seed=1)
    written.write(tmp_path / "a.parquet")
    found, rows = jsv.load(tmp_path / "a.parquet").total("y_gaps"), written.to_frame()
    assert_allclose(found.value, rows["_weight"] @ rows["y_gaps"] / M)
    with pytest.raises(jsv.SurveyError, match="share no rows"):
        found.influence  # noqa: B018


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: stacked(STACK[:-1]), r"\(copy=3\) has 239 rows"),
        (lambda: stacked(STACK.sample(frac=1, random_state=0)), "name the column of ids as `unit`"),
        (lambda: stacked(STACK.assign(id=STACK.id + STACK["copy"]), unit="id"), "lacks 1 in 'id'"),
        (lambda: stacked(unit="psu"), "repeats 0, 1 and 2 in 'psu'"),
        (lambda: stacked(implicates="id"), "240 copies of 3 rows"),
        (lambda: stacked(STACK.query("copy == 1")), "one completed copy"),
        (lambda: samples.survey(COPIES[:1]), "two frames or more"),
        (lambda: samples.survey([DATA, DATA.drop(columns="x")]), r"data\[1\] has 'x'"),
        (lambda: plausible(plausible_values=r"pv\d"), "a name for each set"),
        (lambda: plausible(plausible_values={"x": r"pv\d"}), "a column already"),
        (lambda: plausible(plausible_values={"a": "pv1"}), "has 1 column"),
        (lambda: plausible(plausible_values={"a": ["pv1", "pv9"]}), "no column 'pv9'"),
        (lambda: plausible(plausible_values={"a": r"pv\d", "b": ["x", "z"]}), "'b' has 2"),
        (lambda: plausible().mean("yy"), "Did you mean 'y'"),
        (lambda: stacked(plausible_values={"a": ["x", "z"]}), "3 copies and 2 values"),
    ],
)
def test_bad_copies_are_refused(call, words):
    with pytest.raises(jsv.SurveyError, match=words):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: samples.survey(STACK.rename(columns={"copy": ".imp"})), "implicates='.imp'"),
        (lambda: samples.survey([DATA.assign(y=DATA.y_gaps), *COPIES]), "has gaps in 'y'"),
        (lambda: plausible(plausible_values={"y": "pv[12]"}), "2 of the 3"),
    ],
)
def test_a_slip_is_warned_of(call, words):
    with pytest.warns(jsv.SurveyWarning, match=words):
        call()
