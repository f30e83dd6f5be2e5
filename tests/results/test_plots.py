"""What each plot draws."""

import io
import itertools
import sys

import numpy as np
import pytest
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
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_$e$=0", "_$e$=1"]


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
    with pytest.raises(jsv.SurveyError, match="no weighting step"):
        survey().plot_weights(ax=ax)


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
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["sex=f", "sex=m"]
