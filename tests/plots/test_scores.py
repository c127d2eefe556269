import pandas as pd
import pytest
from matplotlib.figure import Figure

from neo_decoders.plots import plot_scores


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
