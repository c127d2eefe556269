import pandas as pd
import pytest
from matplotlib.figure import Figure

from neo_decoders.plots import plot_channel_scores, plot_scores


def table(metric, unit="cm**2"):
    scores = {"wide": ([4, 6, 8], ""), "told": ([1, 2, 3], "true start")}
    rows = [
        (name, "position", metric, "all", value, unit, truth)
        for name, (values, truth) in scores.items()
        for value in values
    ]
    columns = ["decoder", "variable", "metric", "axis", "value", "unit", "used_truth"]
    return pd.DataFrame(rows, columns=columns)


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_best_is_on_top_with_its_spread_its_unit_and_what_it_was_told():
    ax = plot_scores(table("mse"), ax=Figure().subplots())
    assert names(ax) == ["told\ngiven the true start", "wide"] and ax.yaxis_inverted()
    assert ax.get_xlabel() == "position MSE (cm²)"
    bars = [bar.get_segments()[0].tolist() for bar in ax.collections]
    assert bars == [[[1, 0], [3, 0]], [[4, 1], [8, 1]]]


def test_more_is_better_where_the_metric_says_so():
    assert names(plot_scores(table("r2", ""), metric="r2", ax=Figure().subplots()))[0] == "wide"


def test_an_absent_score_and_mixed_units_are_refused():
    with pytest.raises(ValueError, match="Scores: position mse"):
        plot_scores(table("mse"), metric="r2")
    with pytest.raises(ValueError, match="several units"):
        plot_scores(pd.concat([table("mse"), table("mse", "m**2")]))


def test_no_bar_runs_off_a_log_axis():
    ax = plot_scores(table("mse").assign(value=[50, 60, 5000, 1, 2, 3]), ax=Figure().subplots())
    lows = [bar.get_segments()[0][0, 0] for bar in ax.collections]
    assert ax.get_xscale() == "log" and lows == pytest.approx([1, 50])


def test_no_bar_reaches_a_score_that_cannot_be():
    scores = table("r2", "").assign(value=[-10, 0.1, 0.2, 0.7, 0.8, 0.9])
    ax = plot_scores(scores, metric="r2", ax=Figure().subplots())
    assert [bar.get_segments()[0][1, 0] for bar in ax.collections] == pytest.approx([0.9, 1])


def test_one_ruinous_r2_leaves_most_of_the_axis_to_the_others():
    scores = table("r2", "").assign(value=[-200, -100, -3, 0.7, 0.8, 0.9])
    ax = plot_scores(scores, metric="r2", ax=Figure().subplots())
    to_axes = ax.transData + ax.transAxes.inverted()
    worst, zero, one = to_axes.transform([(-200, 0), (0, 0), (1, 0)])[:, 0]
    assert 0 < worst < zero < 0.4 and 0.9 < one < 1


def test_a_position_that_drifts_comes_last_and_flags_and_chance_are_drawn():
    scores = table("mse").assign(used_truth="", chance=9.0)
    scores["drifts"], scores["smoothed"] = scores.decoder == "told", scores.decoder == "wide"
    ax = plot_scores(scores, ax=Figure().subplots())
    assert names(ax)[0] == "wide\nsmoothed with later spikes" and "drifts" in names(ax)[1]
    (chance,) = [line for line in ax.lines if line.get_label() == "chance"]
    assert list(chance.get_xdata()) == [9, 9]


def test_channels_have_a_row_each_and_a_flat_one_is_named_but_not_drawn():
    scores = table("r2", "").assign(variable="emg", axis=["FCR", "ECU", "all"] * 2)
    scores = scores.assign(value=[0.5, -900, 0.5, 0.7, -800, 0.7], note=["", "nearly flat", ""] * 2)
    ax = plot_channel_scores(scores, ax=Figure().subplots())
    assert names(ax) == ["FCR", "ECU (nearly flat)"] and ax.get_xlabel() == "emg R²"
    assert [line.get_xdata()[0] for line in ax.lines] == [0.5, 0.7] and ax.get_xlim()[0] > -1
