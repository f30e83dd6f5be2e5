"""Tables and their tests against R's survey package, whose values `r_tables.R` stored."""

import json
from pathlib import Path

import pandas as pd
import pytest
import samples
from numpy.testing import assert_allclose

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "r_tables.json").read_text())


@pytest.fixture(params=list(EXPECTED))
def kind(request):
    return request.param


@pytest.fixture
def survey(kind):
    data = pd.read_csv(HERE / "made_up.csv")
    return samples.survey(data) if kind == "plain" else samples.survey(data, fpc="psus").replicate()


def assert_holds(result, expected):
    for name, values in expected.items():
        assert_allclose(getattr(result, name), values, rtol=1e-8)


@pytest.mark.parametrize("shares", ["row", "column", "all", None])
def test_crosstab(survey, kind, shares):
    table = survey.crosstab("g", "sex", shares=shares)
    assert_holds(table, EXPECTED[kind][shares or "totals"])
    assert_holds(table.independence, EXPECTED[kind]["rao_scott"])
    assert table.to_frame()[["g", "term"]].to_numpy()[1].tolist() == ["a", "sex=m"]


def test_the_margin_of_a_crosstab(survey, kind):
    margin = EXPECTED[kind]["margin"]
    cells = [f"{100 * x:.1f} ({100 * se:.1f})" for x, se in zip(*margin.values(), strict=True)]
    assert f"All {' '.join(cells)} 240" in " ".join(str(survey.crosstab("g", "sex")).split())


def test_wald_test_of_independence(survey, kind):
    assert_holds(survey.chisq("g", "grade", method="wald"), EXPECTED[kind]["wald"])


def test_all_the_shares_at_once(survey, kind):
    shares = survey.proportion("g")
    for null in ([0.3, 0.3, 0.4], {"c": 40, "a": 30, "b": 30}):
        assert_holds(shares.test(null=null), {"p_value": EXPECTED[kind]["shares_p"], "df": [2, 8]})


def test_describe(survey, kind):
    frame, expected = survey.describe(["y_gaps", "sex"], by="g").to_frame(), EXPECTED[kind]
    frame = frame.rename(columns={"estimate": "value"})
    for rows, name in [([0], "mean"), ([1, 2, 3], "means"), ([4, 5], "margin")]:
        assert_holds(frame.iloc[rows], expected[name])
    assert_holds(frame.iloc[6:], expected["row"])
    p_values = [expected["means_p"], expected["rao_scott"]["p_value"]]
    assert_allclose(frame.p_value[[0, 4]], p_values, rtol=1e-8)
