from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import quantities as pq
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import neo_decoders as nd
from neo_decoders.plots import plot_mode_probabilities, plot_paths, plot_traces
from support.notes import refuses
from support.reaching import reaching


@pytest.fixture(scope="module")
def data():
    labels = np.repeat(["", "hold", "_cost $5 or $\\6", "hold"], 150)
    return reaching(lengths=[300, 300], epochs=labels)


@pytest.fixture(scope="module")
def decoded(data):
    return nd.get_decoder("kalman").fit(data).decode(data)


def drawn(ax, label):
    return [artist for artist in (*ax.lines, *ax.collections) if artist.get_label() == label]


def test_traces_show_the_estimate_the_truth_and_the_interval_in_their_unit(decoded, data):
    axes = Figure().subplots(2)
    in_metres = data.replace(position=data.position.rescale(pq.m))
    assert plot_traces(decoded, in_metres, start="1 s", duration="2 s", axes=axes) == list(axes)
    ax = axes[1]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (s)", "y position (cm)")
    assert_allclose(drawn(ax, "true")[0].get_ydata(), data.position.magnitude[20:60, 1])
    assert_allclose(drawn(ax, "kalman")[0].get_ydata(), decoded.position.magnitude[20:60, 1])
    assert_allclose(drawn(ax, "kalman")[0].get_xdata()[0], 1.025)
    band = drawn(ax, "95% interval")[0].get_paths()[0].vertices[:, 1]
    low, high = (bound.magnitude[20:60, 1] for bound in decoded.interval())
    assert_allclose([band.min(), band.max()], [low.min(), high.max()])


def test_epochs_are_shaded_where_they_are_and_their_names_stay_text(decoded, data):
    ax = plot_traces(decoded, data, axes=Figure().subplots())[0]
    spans = [path.get_extents().intervalx for path in drawn(ax, "hold")[0].get_paths()]
    assert_allclose(spans, [[7.5, 15], [22.5, 30]])
    ax.figure.draw_without_rendering()
    assert any("_cost" in text.get_text() for text in ax.get_legend().get_texts())


def test_no_line_bridges_a_gap(decoded, data):
    line = drawn(plot_paths(decoded, data, ax=Figure().subplots()), "kalman")[0]
    assert np.flatnonzero(np.isnan(line.get_xdata())).tolist() == [300]
    assert_allclose(line.get_xydata()[:300], decoded.position.magnitude[:300])


def test_the_legend_says_what_the_decoder_was_told(decoded):
    ax = plot_paths(replace(decoded, used_truth="true start"))
    assert drawn(ax, "kalman, given the true start") and ax.get_xlabel() == "x (cm)"
    pyplot.close(ax.figure)


@pytest.mark.parametrize("n_modes", [2, 40])
def test_mode_probabilities_are_stacked_or_an_image(decoded, n_modes):
    shares = np.random.default_rng(0).dirichlet(np.ones(n_modes), len(decoded))
    names = tuple(f"mode {mode}" for mode in range(n_modes))
    switching = replace(decoded, mode_probabilities=shares, mode_names=names)
    ax = plot_mode_probabilities(switching, duration="5 s", ax=Figure().subplots())
    if n_modes == 2:
        top = drawn(ax, "mode 0")[0].get_paths()[0].vertices[:, 1].max()
        assert top == pytest.approx(shares[:100, 0].max())
    else:
        assert_allclose(ax.collections[0].get_array(), shares[:100].T)


def test_what_cannot_be_drawn_is_refused(decoded, data):
    with refuses("decoded"):
        plot_mode_probabilities(decoded)
    with refuses("data"):
        plot_traces(decoded, data[:100])
    with refuses("start"):
        plot_traces(decoded, start="40 s")
    with pytest.raises(ValueError, match="no unit"):
        plot_traces(decoded, duration=5)
    with refuses("decoded"):
        plot_paths(replace(decoded, position=decoded.position[:, :1]))


def test_acceleration_is_drawn_against_the_difference_of_true_velocity(decoded, data):
    estimate = replace(decoded, acceleration=np.ones((600, 2)) * pq.cm / pq.s**2, covariances={})
    ax = plot_traces(estimate, data, variable="acceleration", axes=Figure().subplots())[0]
    expected = np.diff(data.velocity.magnitude[:300, 0]) / 0.05
    assert_allclose(drawn(ax, "true")[0].get_ydata()[1:300], expected)
    assert ax.get_ylabel().split() == ["x", "acceleration", "(cm/s²)"]
    with refuses("variable"):
        plot_traces(replace(decoded, acceleration=None), variable="acceleration")


@pytest.mark.parametrize(
    ("flag", "words"), [("smoothed", "later spikes"), ("seen_in_training", "not held out")]
)
def test_the_legend_flags_what_live_decoding_would_not_have(decoded, flag, words):
    flags = {"smoothed": False, "seen_in_training": False} | {flag: True}
    ax = plot_traces(replace(decoded, **flags), axes=Figure().subplots())[0]
    assert words in ax.get_legend().get_texts()[0].get_text()


def estimate_of(data, **more):
    """An estimate without any error."""
    shared = ("bin_size", "lengths", "starts", "trials", "epochs", "channel_names", "wraps_at")
    return nd.Decoded(behaviour=data.behaviour, **{n: getattr(data, n) for n in shared}, **more)


def test_channels_are_chosen_labelled_and_matched_by_name():
    def muscles(order):
        emg = (np.arange(12.0).reshape(4, 3) * pq.mV)[:, order]
        names = {"emg": np.array(["FCR", "$EC_U$", "FDS"])[order]}
        return nd.Binned.from_arrays(
            np.ones((4, 2)), bin_size="1 s", behaviour={"emg": emg}, channel_names=names
        )

    decoded, shuffled = estimate_of(muscles([0, 1, 2])), muscles([1, 2, 0])
    (ax,) = plot_traces(decoded, shuffled, channels=["$EC_U$"], axes=Figure().subplots(3))
    assert ax.get_ylabel().split() == ["emg:", r"\$EC_U\$", "(mV)"]
    assert_allclose(drawn(ax, "true")[0].get_ydata(), [1, 4, 7, 10])
    others = {"emg": ["FDS", "FCR", "APL"]}
    for lacking in (muscles([2, 0]), muscles([2, 0, 1]).replace(channel_names=others)):
        axes = plot_traces(decoded, lacking, axes=Figure().subplots(3))
        firsts = [drawn(ax, "true")[0].get_ydata()[0] for ax in axes]
        assert_allclose(firsts, [0, np.nan, 2])
    with pytest.raises(ValueError, match="Choose from: FCR"):
        plot_traces(decoded, channels=["biceps"])
    with refuses("decoded"):
        plot_paths(decoded)


def test_an_angle_and_its_interval_leave_at_one_edge_and_come_back_at_the_other():
    heading = {"heading": np.array([340.0, 355, 10, 25]) * pq.deg}
    data = nd.Binned.from_arrays(np.ones((4, 2)), bin_size="1 s", behaviour=heading)
    spread = {"covariances": {"heading": np.full((4, 1, 1), 100.0)}, "covariance_index": range(4)}
    (ax,) = plot_traces(estimate_of(data, **spread), data, axes=Figure().subplots())
    for label in ("true", "decoded"):
        assert_allclose(drawn(ax, label)[0].get_ydata(), [340, 355, 370, np.nan, -5, 10, 25])
    paths = [path for band in drawn(ax, "95% interval") for path in band.get_paths()]
    inside = [any(path.contains_point((1.4, angle)) for path in paths) for angle in (350, 5, 180)]
    assert inside == [True, True, False] and ax.get_ylim() == (0, 360)


def test_no_labels_collide_or_leave_the_figure(decoded, data):
    flagged = replace(decoded, smoothed=True, seen_in_training=True, used_truth="true start")
    small = {"position": decoded.position / 997, "covariances": {}}
    figure = Figure(figsize=(3.3, 3.4), layout="constrained")
    ax = plot_paths(replace(flagged, **small), ax=figure.subplots())
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    assert ax.get_legend().get_window_extent().x1 < figure.bbox.x1


def test_the_targets_follow_the_axes_of_the_estimate():
    block = nd.simulation.center_out(n_units=8, n_trials=8)
    data = nd.bin_block(block, "50 ms")
    decoded = nd.get_decoder("kalman").fit(data).decode(data)
    flipped = {name: getattr(data, name)[:, ::-1] for name in ("position", "velocity", "targets")}
    names = {"position": ["y", "x"], "velocity": ["y", "x"]}
    swapped = data.replace(**flipped, channel_names=names)
    ax = plot_paths(decoded, swapped, ax=Figure().subplots())
    assert_allclose(drawn(ax, "targets")[0].get_xydata(), data.targets.magnitude)
