import numpy as np
import pytest
from matplotlib.figure import Figure

from neo_decoders.analysis import compare_subspaces
from neo_decoders.plots import epochs, population
from neo_decoders.plots.epochs import epoch_panels, plot_epoch_analysis
from support.epoch_analysis import small_analysis
from support.notes import refuses


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_every_panel_is_drawn_into_the_given_axes_with_both_labels():
    given = Figure().subplots(5, 3)
    axes = plot_epoch_analysis(small_analysis(), axes=given)
    assert axes == list(given.flat)
    assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    assert axes[0].get_ylabel() == "speed (cm/s)"


def test_bars_show_the_table_and_mark_the_truth_that_was_used(ax):
    table = small_analysis().metrics.query("epoch == 'hold'")
    epochs.plot_epoch_metrics(table, ax=ax)
    expected = table.query("metric == 'd_ratio'")["value"]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected)
    assert legend(ax) == ["one model", "inferred", "soft", "labels (upper bound)"]
    assert "true start" in ax.get_xlabel()


def test_the_overviews_bars_are_the_pooled_values_of_the_table(ax):
    analysis = small_analysis()
    epoch_panels(analysis)["Distance travelled"](ax=ax)
    table = analysis.metrics.query("metric == 'd_ratio' and n_bins >= 50")
    np.testing.assert_allclose(
        sorted(bar.get_height() for bar in ax.patches), sorted(table["value"])
    )
    epochs.plot_epoch_metrics(analysis.fold_metrics, ax=ax)
    assert "mean over the folds" in ax.get_ylabel()


def test_each_histogram_and_each_row_of_the_confusion_adds_up_to_100(ax):
    epochs.plot_direction_errors(small_analysis().direction_errors, epoch="move", ax=ax)
    np.testing.assert_allclose([step.get_data().values.sum() for step in ax.patches], [100] * 4)
    epochs.plot_epoch_confusion(small_analysis().confusion, decoder="soft", ax=ax)
    np.testing.assert_allclose(ax.images[0].get_array().sum(axis=1), 100)


def test_own_labels_stay_text(ax):
    data, name = small_analysis().data, r"_$\bad$"
    data = data.replace(epochs=np.where(data.epochs == "hold", name, data.epochs))
    table = compare_subspaces(data, [name, "move"], n_components=1, n_resamples=2)
    population.plot_subspaces(table, epoch=name, ax=ax)
    epochs.plot_epochs(data, ax=ax)
    ax.figure.draw_without_rendering()
    assert r" _\$\bad\$" in legend(ax)


def test_a_wrong_table_or_name_is_refused(ax):
    with refuses("table"):
        population.plot_subspaces(small_analysis().metrics, ax=ax)
    with refuses("metric", "d-ratio"):
        epochs.plot_epoch_metrics(small_analysis().metrics, metric="d-ratio", ax=ax)
