import numpy as np
import pytest
import quantities as pq
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter
from scipy.stats import binned_statistic_2d

import neo_decoders as nd
from neo_decoders.analysis import compare_tuning, rate_maps, rayleigh_test
from support.notes import refuses

RANDOM = np.random.default_rng(0)
POSITION, COUNTS = RANDOM.normal(size=(500, 2)), RANDOM.poisson(2, size=(500, 2))
DATA = nd.Binned.from_arrays(COUNTS, bin_size="50 ms", position=POSITION * pq.cm)


def recording(turns, depth=1.0, n_trials=60):
    """Units that turn by `turns` degrees from epoch a to b, with noise that lasts a whole epoch."""
    random, n_units = np.random.default_rng(0), len(turns)
    labels = np.tile(np.repeat(["a", "b"], 10), n_trials)
    velocity = lfilter([1], [1, -0.8], random.normal(size=(len(labels), 2)), axis=0)
    preferred = random.uniform(0, 2 * np.pi, n_units)
    angles = preferred + np.radians(turns) * (labels == "b")[:, None]
    signal = np.cos(angles) * velocity[:, :1] + np.sin(angles) * velocity[:, 1:]
    slow = np.repeat(random.normal(size=(2 * n_trials, n_units)), 10, axis=0)
    noise = slow + random.normal(size=signal.shape)
    data = nd.Binned.from_arrays(
        depth * np.where(labels == "b", 2, 1)[:, None] * signal + noise,
        bin_size="50 ms",
        velocity=velocity * pq.cm / pq.s,
        epochs=labels,
        lengths=[20] * n_trials,
    )
    return data, np.degrees(preferred)


def test_planted_directions_and_turns_are_found_and_no_others():
    turns = np.r_[60, -90, 180, np.zeros(27)]
    data, preferred = recording(turns)
    directions, differences = compare_tuning(data)
    first = directions.query("epoch == 'a'")
    assert np.abs((first["direction"] - preferred + 180) % 360 - 180).max() < 15
    assert first["depth"].median() == pytest.approx(20, rel=0.05)
    np.testing.assert_allclose(differences["difference"], np.abs(turns), atol=15)
    assert np.flatnonzero(differences["p_corrected"] < 0.05).tolist() == [0, 1, 2]
    assert 1 < differences["floor"].median() < 15


@pytest.mark.parametrize(("depth", "fewest"), [(1.0, 0.02), (0.1, 0.0), (0.0, 0.0)])
def test_without_a_turn_false_positives_keep_to_their_level(depth, fewest):
    differences = compare_tuning(recording(np.zeros(300), depth)[0], n_resamples=300).differences
    assert fewest <= np.mean(differences["p_value"] < 0.05) < 0.085
    assert differences["p_corrected"].min() > 0.05


def test_the_gain_is_that_of_the_riccati_equation_and_selects_the_tuned_units():
    data, _ = recording(np.zeros(8), depth=np.repeat([1.0, 0.0], 4))
    data = data.replace(epochs=["a"] * len(data))
    velocity, follows = data.velocity.magnitude, np.arange(1, len(data)) % 20 > 0

    def fit(inputs, outputs):
        design = np.c_[inputs, np.ones(len(inputs))]
        weights = np.linalg.lstsq(design, outputs)[0]
        return weights[:-1].T, np.cov((outputs - design @ weights).T)

    (a, w), (h, q) = fit(velocity[:-1][follows], velocity[1:][follows]), fit(velocity, data.counts)
    prior = solve_discrete_are(a.T, h.T, w, q)
    gain = prior @ h.T @ np.linalg.inv(h @ prior @ h.T + q)
    directions, differences = compare_tuning(data)
    np.testing.assert_allclose(directions["gain"], np.linalg.norm(gain, axis=0), rtol=0.01)
    assert directions["selected"].tolist() == [True] * 4 + [False] * 4
    assert differences.empty


def test_a_silent_unit_has_no_direction_and_no_change():
    data, _ = recording(np.zeros(4))
    directions, differences = compare_tuning(data.replace(counts=data.counts * [0, 1, 1, 1]))
    assert directions.query("unit_id == '0'")["direction"].isna().all()
    assert differences.loc[0, "p_value"] == 1
    assert not differences.loc[0, "selected"]


def test_the_length_unit_changes_no_conclusion():
    data, _ = recording(np.r_[40, 0, 0, 0])
    in_metres = data.replace(velocity=data.velocity.rescale("m/s"))
    one, other = (compare_tuning(each).differences for each in (data, in_metres))
    np.testing.assert_allclose(
        one[["difference", "p_value"]], other[["difference", "p_value"]], 1e-6
    )


def test_false_positives_keep_to_their_level_with_few_trials():
    data = recording(np.zeros(300), n_trials=8)[0]
    assert np.mean(compare_tuning(data, n_resamples=300).differences["p_value"] < 0.05) < 0.085


def test_a_gain_threshold_selects_the_units_that_pass_it_in_every_epoch():
    data, _ = recording(np.zeros(8), depth=np.repeat([1.0, 0.0], 4))
    gains = compare_tuning(data, n_resamples=20).directions.groupby("unit_id")["gain"].min()
    least = gains.nlargest(4).iloc[-2:].mean()
    directions, differences = compare_tuning(
        data, n_resamples=20, gain_threshold=f"{10 * least} mm/s"
    )
    assert differences["selected"].tolist() == (gains > least).tolist()
    assert directions["selected"].sum() == 2 * 3


def test_rates_give_the_depth_and_the_gain_of_their_counts():
    data, _ = recording(np.zeros(4))
    counts = np.round(data.counts + 30)
    one, other = (
        compare_tuning(data.replace(counts=each), n_resamples=20).directions
        for each in (counts, counts * 20 * pq.Hz)
    )
    assert_frame_equal(one, other)


def test_features_keep_their_own_unit():
    data, _ = recording(np.zeros(4))
    power = compare_tuning(data.replace(counts=data.counts * pq.uV**2), n_resamples=20).directions
    assert set(power["depth_unit"]) == {"uV**2/(cm/s)"}
    assert power.query("epoch == 'a'")["depth"].median() == pytest.approx(1, rel=0.1)


def test_the_rayleigh_test_is_calibrated_and_needs_units():
    random = np.random.default_rng(0)
    for shape in ((10, 2), (40, 2), (40, 3)):
        p_values = np.array([*map(rayleigh_test, random.normal(size=(2000, *shape)))])
        assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.015)
    assert rayleigh_test([0, 90] * 6 * pq.deg) == pytest.approx(np.exp(-6))
    with refuses("directions"):
        rayleigh_test([0, 90, 180])


@pytest.mark.parametrize("data", [DATA, DATA.replace(counts=COUNTS * 20 * pq.Hz)])
def test_a_map_is_the_mean_rate_in_each_cell_from_counts_or_rates(data):
    table = rate_maps(data, n_cells=6, lag="100 ms").query("unit_id == '1'")
    expected = binned_statistic_2d(*POSITION[2:].T, COUNTS[:-2, 1] * 20, bins=6).statistic
    np.testing.assert_allclose(table["rate"].to_numpy().reshape(6, 6), expected)
    assert table["n_bins"].sum() == 498


def test_the_cells_of_an_angle_span_a_whole_turn_and_are_drawn_as_a_curve():
    data = DATA.replace(behaviour={"heading": RANDOM.uniform(0, 360, 500) * pq.deg})
    table = rate_maps(data, "heading", n_cells=4)
    ax = nd.plots.plot_rate_map(table, "0", ax=Figure().subplots())
    assert ax.lines[0].get_xdata().tolist() == [45, 135, 225, 315]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("heading (°)", "rate (Hz)")


def test_seldom_visited_cells_stay_blank():
    table = rate_maps(DATA, n_cells=6)
    ax = nd.plots.plot_rate_map(table, "0", ax=Figure().subplots())
    assert ax.collections[0].get_array().count() == len(
        table.query("unit_id == '0' and n_bins > 2")
    )
