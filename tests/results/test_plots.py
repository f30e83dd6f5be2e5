"""What each plot draws."""

import io
import itertools
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from samples import made_up, survey

import jaxsurvey as jsv


@pytest.fixture
def ax():
    return Figure().subplots()


def test_estimates_are_drawn_at_their_values_with_their_intervals(ax):
    labels = {"a": r"$\nonsense$", "b": "$10,000-$20,000", "c": "_x\x1b"}
    result = survey(made_up().replace({"g": labels})).mean("y", by="g")
    result.plot(ax=ax, level=0.9)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), result.value)
    np.testing.assert_array_equal(
        np.array(ax.collections[0].get_segments())[..., 0], result.ci(0.9)
    )
    ticks = ax.get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["$10,000-$20,000", r"$\nonsense$", r"_x\x1b"]
    assert not any(tick.get_parse_math() for tick in ticks)
    ax.figure.savefig(io.BytesIO())


def test_terms_stand_side_by_side_in_each_domain(ax):
    data = made_up().rename(columns={"event": "_$e$"})
    result = survey(data).proportion("_$e$", by="responded")
    result.plot(ax=ax)
    np.testing.assert_array_equal(ax.lines[1].get_xdata(), result.value[1::2])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1"]
    title = ax.get_legend().get_title()
    assert (title.get_text(), title.get_parse_math()) == ("_$e$", False)


def test_gaps(ax):
    lacks = made_up()[["y_gaps", "z_gaps"]].isna()
    lacks = lacks[lacks.sum().sort_values(ascending=False).index]
    counts = lacks.value_counts()
    survey().plot_gaps(["x", "y_gaps", "z_gaps"], ax=ax)
    assert [int(tick.get_text().split()[0]) for tick in ax.get_yticklabels()] == counts.tolist()
    np.testing.assert_array_equal(ax.collections[0].get_array(), list(counts.index))
    other = survey(made_up().assign(e=np.nan)).plot_gaps(["x", "e"], ax=Figure().subplots())
    assert other.get_title("left") == "No gaps in 240 rows, apart from 1 empty column"


def test_imputed_values_follow_the_final_rows(ax):
    imputed = survey().impute(jsv.FHDI("y_gaps", using="g", donors=3, bins=3), seed=1)
    imputed.plot_imputed("y_gaps", ax=ax)
    rows = imputed.to_frame().query("_imputed")
    shares, edges, _ = ax.patches[1].get_data()
    weights = rows["_weight"] / rows["_weight"].sum()
    np.testing.assert_allclose(shares, np.histogram(rows["y_gaps"], edges, weights=weights)[0])
    with pytest.raises(jsv.SurveyError, match="No value of 'z_gaps' was imputed"):
        imputed.plot_imputed("z_gaps", ax=ax)


def test_weights_before_and_after(ax):
    calibrated = survey().calibrate({"x": 100}, population=2400)
    calibrated.subset("x > 0").plot_weights(ax=ax)
    expected = calibrated.to_frame()[["w", "_weight"]]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), expected)


def test_weights_without_a_step_are_a_histogram(ax):
    survey().subset("x > 0").plot_weights(ax=ax)
    counts, _ = np.histogram(made_up().query("x > 0").w, 40)
    assert [bar.get_height() for bar in ax.patches] == counts.tolist()


def test_the_labels_of_large_weights_do_not_overlap():
    large = survey(made_up().eval("w = 11000 * w")).calibrate({"x": 100}, population=2.6e7)
    ax = large.plot_weights(ax=Figure((7.5, 4.5), layout="constrained").subplots())
    ax.set_xlim(0, 165_000)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(jsv.SurveyError, match=r"jaxsurvey\[plot\]"):
        survey().plot_gaps()


def test_ratios_are_drawn_on_a_log_scale_with_a_line_at_one(ax):
    survey().mean("y", by=["g", "sex"]).differences(ratio=True).plot(ax=ax)
    assert ax.get_xscale() == "log"
    assert list(ax.lines[-1].get_xdata()) == [1, 1]


def test_the_last_by_column_of_one_term_stands_side_by_side(ax):
    survey().mean("y", by=["g", "sex"]).plot(ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["f", "m"]
    assert ax.get_legend().get_title().get_text() == "sex"


def test_a_plot_uses_labels_and_large_units(ax):
    data = made_up().eval("y = 1e6 * y")
    data.attrs = {
        "column_labels": {"y": "Pay", "responded": "Answer"},
        "value_labels": {"responded": {0: "No", 1: "Yes"}},
    }
    survey(data).total("y", by="responded").plot(ax=ax)
    assert (ax.get_title("left"), ax.get_ylabel()) == ("Total of Pay by Answer", "Answer")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["No", "Yes"]
    assert ax.get_xlabel().endswith("in billions")
    assert ax.xaxis.get_major_formatter()(1.25e10) == "12.5"


def test_ratios_leave_out_the_intercept_and_keep_the_title_in_the_figure():
    data = made_up()
    data.attrs["column_labels"] = {"x": "Floor area of the home, in thousands of square feet"}
    odds = survey(data).glm("event ~ x", family="binomial").exp()
    ax = odds.plot()
    ax.figure.draw_without_rendering()
    pyplot.close(ax.figure)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), odds.value[1:])
    assert ax.get_tightbbox().x1 <= ax.figure.bbox.x1
