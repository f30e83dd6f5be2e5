"""Writing the final rows, and loading them again."""

import dataclasses
import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import jackknife_weights, made_up, survey

import jaxsurvey as jsv
from jaxsurvey.io.writing import export, formats, storage

SUFFIXES = [".csv", ".tsv.gz", ".parquet", ".xlsx", ".dta", ".sav", ".xpt"]
AWKWARD = pd.DataFrame(
    {
        "amount": [0.1 + 0.2, 0.0, np.nan, -1e-30],
        "code": [1, 2, 1, 2],
        "long id": [2**60 + 1, 2**60 + 2, 3, 4],
        "count": pd.array([1, None, 3, 4], dtype="Int64"),
        "flag": [True, False, True, False],
        "unsure": pd.array([True, None, False, True], dtype="boolean"),
        "size": pd.Categorical(["big", "small", None, "big"], ["small", "mid", "big"], True),
        "rank": pd.Categorical([3, 1, 2, 3], [3, 2, 1]),
        "Größe": ["007", "NA", None, ' a,"b"\nc'],
        "in": ["", "trailing ", "<r><t>x</t></r>", "\x1b[31m_x0041_\r"],
        "SIZE": ["日本", "1.5", "TRUE", "'quoted"],
        "2nd " + "x" * 40: pd.to_datetime(
            ["2024-01-02 03:04:05.678", None, *["1890-01-01 00:00:00.0"] * 2], utc=True
        ),
        "single": np.float32([24.9, 0.1, np.nan, 3]),
        "lasted": pd.to_timedelta(["25:00:00", None, "1.5s", "0s"]),
        "nothing": [np.nan] * 4,
        "no text": pd.Series([None] * 4, dtype=float if pd.__version__ < "3" else "str"),
    }
)
AWKWARD.attrs = {"value_labels": {"code": {1: "Yes", 2: "No"}}, "column_labels": {"code": "Agrees"}}


@pytest.fixture(scope="module")
def imputed():
    return survey().impute(jsv.FHDI("y_gaps", using="g", donors=3, bins=3), seed=1)


@pytest.fixture(scope="module")
def replicated(imputed):
    return imputed.replicate()


def again(written, file, **arguments):
    written.write(file, **arguments)
    return jsv.load(file)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-10, atol=0)


def record_of(file):
    return json.loads(Path(f"{file}.json").read_text())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_kind_of_column_comes_back_exactly(tmp_path, suffix):
    written = jsv.Survey(AWKWARD)
    found = again(written, tmp_path / f"a{suffix}").to_frame()
    pd.testing.assert_frame_equal(found, written.to_frame(), check_exact=True)
    assert found.attrs == AWKWARD.attrs


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_imputed_rows_give_the_same_estimates(tmp_path, replicated, suffix):
    loaded = again(replicated, tmp_path / f"a{suffix}")
    assert_same(loaded.mean("y_gaps", by="sex"), replicated.mean("y_gaps", by="sex"))


def test_replicate_weights_of_another_number_of_rows_share_a_kernel(monkeypatch):
    shapes, replicate = [], export.replicate

    def spy(chain, kernel, source):
        shapes.append(kernel.kept.shape)
        return replicate(chain, kernel, source)

    monkeypatch.setattr(export, "replicate", spy)
    data, sizes = made_up(), []
    for gaps in (30, 31):
        gappy = survey(data.assign(y=data.y.mask((data.id % 7 == 0) & (data.id < 7 * gaps))))
        rows = gappy.impute(jsv.FHDI("y")).replicate().to_frame()
        by_unit = rows.groupby("_unit").sum(numeric_only=True).filter(like="_repweight")
        np.testing.assert_allclose(by_unit.T, jackknife_weights(data), atol=1e-9)
        sizes.append(len(rows))
    assert sizes[0] != sizes[1]
    assert shapes[0] == shapes[1]


def test_a_domain_keeps_its_own_degrees_of_freedom(tmp_path):
    written = survey().replicate()
    loaded = again(again(written, tmp_path / "a.csv"), tmp_path / "b.csv")
    assert_same(loaded.mean("y", by="stratum"), written.mean("y", by="stratum"))


def test_loaded_rows_keep_their_history_when_written_again(tmp_path, replicated):
    twice = again(again(replicated, tmp_path / "a.csv"), tmp_path / "b.parquet")
    pd.testing.assert_frame_equal(twice.to_frame(), replicated.to_frame())


@pytest.mark.parametrize(
    "design",
    [
        {"fpc": "psus"},
        {"clusters": ["psu", "id"], "fpc": ["psus", "people"]},
        {"strata": "lonely", "lonely_psu": "adjust"},
        {"df": 4.5},
        {"strata": [["stratum", "sex"]]},
        {"strata": ["stratum", "sex"], "clusters": None},
        {"strata": None, "clusters": None, "zones": ("stratum", "event")},
        {"strata": None, "clusters": None, "joint_probabilities": 0.009 + 0.091 * np.eye(240)},
    ],
)
def test_a_plain_design_comes_back(tmp_path, design):
    data = made_up().assign(people=50, lonely=lambda d: d.stratum.where(d.id >= 20, 9))
    written = survey(data, **design).subset("id < 200")
    loaded = again(written, tmp_path / "a.csv")
    assert_same(loaded.mean("y", by="sex"), written.mean("y", by="sex"))


def test_supplied_replicates_and_their_centre_come_back(tmp_path):
    data = made_up()
    weights = data[["w"]].to_numpy() * np.random.default_rng(0).choice([0.3, 1.7], (240, 12))
    written = survey(data, replicate_weights=weights, replicate_type="fay", fay=0.3, center="mean")
    assert_same(again(written, tmp_path / "a.dta").mean("y", by="sex"), written.mean("y", by="sex"))


def test_negative_weights_come_back(tmp_path):
    with pytest.warns(jsv.SurveyWarning, match="negative"):
        written = survey().replicate().calibrate({"x": 2500}, population=2400)
    assert_same(again(written, tmp_path / "a.csv").mean("y", by="sex"), written.mean("y", by="sex"))


def test_without_replicates_a_step_is_warned_of_and_a_units_rows_stay_together(tmp_path, imputed):
    sample = dataclasses.replace(
        imputed._chain.sample, arguments=jsv.Survey(made_up())._chain.sample.arguments
    )
    with pytest.warns(jsv.SurveyWarning, match="no replicate weights"):
        jsv.Survey._of(imputed._chain.with_sample(sample)).write(tmp_path / "a.csv")
    with pytest.warns(jsv.SurveyWarning, match="no replicate weights"):
        loaded = jsv.load(tmp_path / "a.csv")
    assert "240 PSUs" in repr(loaded)
    with pytest.warns(jsv.SurveyWarning, match="no replicate weights"):
        loaded.write(tmp_path / "b.csv")


def test_v2_is_warned_of(tmp_path):
    method = jsv.FHDI("y_gaps", using="g", donors=3, bins=3)
    written = survey(fpc="psus").impute(method, seed=1).replicate()
    for call in (written.write, jsv.load, lambda _: written.to_frame()):
        with pytest.warns(jsv.SurveyWarning, match="V2"):
            call(tmp_path / "a.csv")


def test_multiple_imputation_gives_reported_rows_once_and_each_draw(tmp_path):
    written = survey().replicate().impute(jsv.MultipleImputer("y_gaps ~ x", m=2))
    with pytest.warns(jsv.SurveyWarning, match="single or multiple imputation"):
        rows = again(written, tmp_path / "a.csv").to_frame()
    data = made_up()
    lacks = data["y_gaps"].isna()
    assert rows["_unit"].tolist() == np.repeat(data["id"], 1 + lacks).tolist()
    assert rows["_imputation"].tolist() == [k for x in lacks for k in ((1, 2) if x else (0,))]
    totals = rows.groupby("_unit").sum(numeric_only=True)
    np.testing.assert_allclose(totals["_fraction"], 1)
    np.testing.assert_allclose(totals["_weight"], data["w"])
    np.testing.assert_allclose(totals.filter(like="_repweight").T, jackknife_weights(data))
    draws = [draw.table.column("y_gaps").values[draw.table.shown] for draw in written._chain.draws]
    np.testing.assert_array_equal(rows.query("_imputation == 2")["y_gaps"], draws[1][lacks])


def test_the_datas_own_columns_make_way_for_ours(tmp_path):
    data = made_up().rename(columns={"w": "_weight", "psu": "_unit"})
    written = survey(data, weights="_weight", clusters="_unit")
    loaded = again(written, tmp_path / "a.csv")
    assert loaded.to_frame()["input_unit"].tolist() == data["_unit"].tolist()
    assert_same(loaded.mean("y", by="sex"), written.mean("y", by="sex"))


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [
        (".dta", ["a_b_2", "a_b", "vin", "v1st", "Ecole", "_weight", "x" * 32, "x" * 30 + "_2"]),
        (".sav", ["a_b_2", "a_b", "in", "v1st", "Ecole", "v_weight", "x" * 32, "x" * 30 + "_2"]),
    ],
)
def test_names_are_mapped_by_the_rule(suffix, expected):
    names = ["a b", "a_b", "in", "1st", "École", "_weight", "x" * 33, "x" * 34]
    assert formats.named_by(Path(f"a{suffix}")).stored_names(names) == expected


def test_stata_files_have_format_118_and_transport_files_name_their_reader(tmp_path):
    for name, mark in (("a.dta", b"<release>118<"), ("a.xpt", b"%XPT2LOC")):
        jsv.Survey(AWKWARD).write(tmp_path / name)
        assert mark in (tmp_path / name).read_bytes()


def test_a_gap_in_text_is_no_word_in_the_file(tmp_path):
    data = pd.DataFrame({"a": pd.Series(["x", None, np.nan], dtype=object), "b": [1, "x", None]})
    jsv.Survey(data).write(tmp_path / "a.csv")
    stored = pd.read_csv(tmp_path / "a.csv", keep_default_na=False)
    assert stored[["a", "b"]].to_numpy().tolist() == [["x", "1"], ["", "x"], ["", ""]]


def test_another_programs_json_file_is_not_replaced(tmp_path):
    (tmp_path / "a.csv.json").write_text('{"codebook": []}')
    with pytest.raises(jsv.SurveyError, match="not from jaxsurvey"):
        survey().write(tmp_path / "a.csv")
    assert record_of(tmp_path / "a.csv") == {"codebook": []}


def test_either_file_of_the_pair_opens_it(version_1):
    assert_same(jsv.load(f"{version_1}.json"), jsv.load(version_1))


def test_value_labels_are_in_the_file_itself(tmp_path):
    jsv.Survey(AWKWARD).write(tmp_path / "a.sav")
    assert jsv.read(tmp_path / "a.sav").attrs["value_labels"] == AWKWARD.attrs["value_labels"]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.dta", ["x" * 3000, "y"], "text of 3,000 bytes"),
        ("a.xlsx", ["x" * 40_000, "y"], "text of 40,000 bytes"),
        ("a.xlsx", [np.inf, 1], "number inf"),
        ("a.xpt", [1e80, 1], r"number 1e\+80"),
        ("a.xpt", [1e-90, 1], "number 1e-90"),
        ("a.sav", ["a", "a "], "both 'a' and 'a '"),
        ("a.sav", ["", None], "both '' and a gap"),
        ("a.dta", ["a\0b", "c"], "zero byte"),
        ("a.txt", [1, 2], "names no format"),
        ("absent/a.csv", [1, 2], "no folder"),
    ],
)
def test_what_a_format_would_cut_is_refused(tmp_path, name, values, message):
    with pytest.raises(jsv.SurveyError, match=message):
        jsv.Survey(pd.DataFrame({"y": values})).write(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_more_rows_than_a_sheet_holds_are_refused(tmp_path):
    with pytest.raises(jsv.SurveyError, match="1,048,576 rows"):
        jsv.Survey(pd.DataFrame({"y": np.zeros(2**20)})).write(tmp_path / "a.xlsx")


FORMULAS = pd.DataFrame({"=name": ["=1+1", "'=1", " @x", "-1+2", "-1", "\tx", "a=b", "'a"]})


def test_csv_text_that_would_run_is_escaped_and_restored(tmp_path):
    with pytest.warns(jsv.SurveyWarning, match="'=name'.*apostrophe"):
        loaded = again(jsv.Survey(FORMULAS), tmp_path / "a.csv")
    stored = pd.read_csv(tmp_path / "a.csv")["'=name"].tolist()
    assert stored == ["'=1+1", "''=1", "' @x", "'-1+2", "-1", "'\tx", "a=b", "'a"]
    assert loaded.to_frame()["=name"].equals(FORMULAS["=name"])
    loaded = again(jsv.Survey(FORMULAS), tmp_path / "a.csv", escape_formulas=False)
    assert pd.read_csv(tmp_path / "a.csv")["=name"].equals(FORMULAS["=name"])
    assert loaded.to_frame()["=name"].equals(FORMULAS["=name"])


def test_a_workbook_holds_no_formula(tmp_path):
    loaded = again(jsv.Survey(FORMULAS), tmp_path / "a.xlsx")
    assert loaded.to_frame()["=name"].equals(FORMULAS["=name"])
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")


@pytest.mark.parametrize("fault", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("moment", ["writing", "between the two files"])
def test_a_failed_write_leaves_the_earlier_pair(tmp_path, monkeypatch, fault, moment):
    jsv.Survey(AWKWARD).write(tmp_path / "a.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    replace = os.replace

    def half_written(table, entries, file, to):
        file.write_text("half")
        raise fault

    def all_but_json(source, target):
        if str(target).endswith(".json"):
            raise fault
        replace(source, target)

    if moment == "writing":
        monkeypatch.setattr(storage, "store", half_written)
    else:
        monkeypatch.setattr(os, "replace", all_but_json)
    with pytest.raises(jsv.SurveyError if fault is OSError else fault):
        survey().write(tmp_path / "a.csv")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_private_file_stays_private(tmp_path):
    (tmp_path / "a.csv").touch(0o600)
    survey().write(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").stat().st_mode & 0o777 == 0o600


@pytest.fixture
def version_1(tmp_path):
    shutil.copytree(Path(__file__).parent / "version1", tmp_path, dirs_exist_ok=True)
    return tmp_path / "imputed.csv"


def test_format_version_1_still_loads(version_1):
    rows, record = pd.read_csv(version_1), record_of(version_1)
    means = [np.average(rows["y"], weights=rows[x]) for x in rows.filter(regex="weight")]
    variance = record["scale"] * np.dot(record["rscales"], (means[1:] - means[0]) ** 2)
    loaded = jsv.load(version_1)
    found = loaded.mean("y").to_frame().iloc[0]
    assert found[["estimate", "se", "df", "n"]].tolist() == pytest.approx(
        [means[0], variance**0.5, 2, 8], rel=1e-12
    )
    assert list(loaded.to_frame()["size"].cat.categories) == ["small", "big"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_the_first_release_open_whole(suffix):
    loaded = jsv.load(Path(__file__).parent / "version1" / f"each{suffix}")
    found = loaded.mean("y", by="size").to_frame()
    # What that release gave for the survey that it wrote.
    assert found["estimate"].tolist() == pytest.approx([5.013636363636184, 3.5625], rel=1e-12)
    assert found["se"].tolist() == pytest.approx([0.6369653610819548, 0.7274321432161278])
    assert found[["size", "df", "n"]].to_numpy().tolist() == [["small", 2, 4], ["big", 2, 4]]
    rows = loaded.to_frame()
    assert rows.attrs == AWKWARD.attrs
    units = rows.drop_duplicates("_unit")
    assert units["first name"].fillna("?").tolist()[:5] == ["Åse", "?", "b ", "007", "NA"]
    assert units["day"].dropna().tolist() == [pd.Timestamp("2024-01-02")] * 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "version 3.*Upgrade"),
        ({"format": "other"}, "not from jaxsurvey"),
        ({"rows": 99}, "cut off or edited"),
        ({"columns": [{"name": "y"}]}, "do not fit together"),
        ({"rscales": None}, "do not fit together"),
    ],
)
def test_a_json_file_that_does_not_fit(version_1, change, message):
    Path(f"{version_1}.json").write_text(json.dumps(record_of(version_1) | change))
    with pytest.raises(jsv.SurveyError, match=message):
        jsv.load(version_1)


def test_an_edited_file_is_warned_of_and_a_lone_one_refused(version_1):
    version_1.write_text(version_1.read_text().replace('"small"', '"big"', 1))
    with pytest.warns(jsv.SurveyWarning, match="has changed"):
        jsv.load(version_1)
    Path(f"{version_1}.json").unlink()
    with pytest.raises(jsv.SurveyError, match=r"no '.*\.json'.*jaxsurvey\.read"):
        jsv.load(version_1)


def test_mass_imputation_carries_both_surveys_replicates(tmp_path):
    def filled(source):
        lacking = survey(made_up().drop(columns="event")).replicate()
        return lacking.impute(
            jsv.MassImputer(jsv.Model("event ~ x", family="binomial"), source=source)
        )

    written = filled(survey(made_up(1)).replicate("bootstrap", n=12))
    assert_same(again(written, tmp_path / "a.csv").mean("event"), written.mean("event"))
    record = record_of(tmp_path / "a.csv")
    assert record["replicate_type"] == "other"
    assert record["rscales"] == pytest.approx([2 / 3] * 12 + [1 / 11] * 12)
    with pytest.raises(jsv.SurveyError, match="one has no replicates"):
        filled(survey(made_up(1))).write(tmp_path / "b.csv")
