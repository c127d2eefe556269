import numpy as np
import pytest
import quantities as pq
from scipy.linalg import subspace_angles

import neo_decoders as nd
from neo_decoders.analysis import rayleigh_test
from neo_decoders.simulation import center_out, ground_truth, pinball, pursuit
from support.notes import refuses

TASKS = [pinball, pursuit, center_out]


def regress(data, lag_bins):
    """Least squares of the rates on velocity in units of 20 cm/s: slopes, offsets and error."""
    velocity = data.velocity.magnitude[1 + lag_bins :] / 20
    rates = data.counts[1 : len(data) - lag_bins] / float(data.bin_size)
    fit, errors, *_ = np.linalg.lstsq(np.c_[velocity, np.ones(len(rates))], rates)
    return fit[:-1].T, fit[-1], errors.sum()


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("n_dims", [2, 3])
def test_a_block_has_what_was_asked_for_and_says_it_is_simulated(task, n_dims):
    block = task(n_units=7, duration="12 s", n_dims=n_dims, bin_size="50 ms")
    data = nd.bin_block(block)
    assert block.annotations["simulated"] is True
    assert data.counts.shape == (240, 7)
    assert data.position.shape == (240, n_dims)
    assert data.targets.shape == (len(data.trials), n_dims)
    assert data.unit_ids == ground_truth(block).unit_ids
    assert len(task(n_units=7, n_trials=3, n_dims=n_dims).segments[0].epochs[0]) == 3


@pytest.mark.parametrize("task", TASKS)
def test_the_seed_decides_the_spikes_and_the_duration_leaves_the_units(task):
    one, again, other = (task(n_units=5, n_trials=2, random_state=seed) for seed in (1, 1, 2))
    trains = [block.segments[0].spiketrains[0].magnitude for block in (one, again, other)]
    assert np.array_equal(trains[0], trains[1])
    assert not np.array_equal(trains[0], trains[2])
    longer = task(n_units=5, n_trials=4, random_state=1)
    np.testing.assert_array_equal(ground_truth(one).tuning, ground_truth(longer).tuning)


def test_regression_on_the_spike_trains_recovers_tuning_baseline_and_lag():
    block = pinball(n_units=12, duration="400 s", lag="150 ms", tuned_to="velocity")
    data, truth = nd.bin_block(block, "25 ms"), ground_truth(block)
    best = np.argmin([regress(data, lag)[2] / (len(data) - lag) for lag in range(13)])
    assert best in (6, 7)  # a backward difference is half a bin late
    tuning, baseline, _ = regress(data, best)
    np.testing.assert_allclose(tuning, truth.tuning, atol=1.8)
    np.testing.assert_allclose(baseline, truth.baseline, atol=1)


@pytest.mark.parametrize(("noise", "n_repetitions"), [(0, 1), (0, 20), (0.3, 20)])
def test_the_variance_of_the_counts_is_poisson_plus_the_noise(noise, n_repetitions):
    options = {"noise": noise, "n_repetitions": n_repetitions, "bin_size": "50 ms"}
    block = pursuit(n_units=5, tuned_to=(), **options)
    mean = 0.05 * ground_truth(block).baseline
    expected = mean / n_repetitions + (noise * mean) ** 2
    np.testing.assert_allclose(nd.bin_block(block).counts.var(axis=0), expected, rtol=0.1)


def test_direction_tuning_ignores_speed():
    options = {"bin_size": "10 ms", "n_repetitions": 10_000, "lag": "0 ms", "duration": "20 s"}
    block = pursuit(n_units=4, tuned_to="direction", **options)
    data, truth = nd.bin_block(block), ground_truth(block)
    velocity = data.velocity.magnitude[1:]
    heading = velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
    misses = data.counts[1:] / 0.01 - truth.baseline - heading @ truth.tuning.T
    assert np.median(np.abs(misses)) < 0.5


@pytest.mark.parametrize("n_dims", [2, 3])
def test_a_narrower_spread_is_less_uniform(n_dims):
    blocks = [pursuit(duration="1 s", spread=s * pq.deg, n_dims=n_dims) for s in (360, 270, 90)]
    directions = [ground_truth(block).preferred_directions for block in blocks]
    p_values = [rayleigh_test(each) for each in directions]
    assert p_values[0] > 0.99 > p_values[1] > 1e-6 > p_values[2]
    assert directions[2][:, 0].min() >= np.cos(np.pi / 4)


def test_center_out_goes_to_eight_targets_and_back_and_holds_each():
    data = nd.bin_block(center_out(n_units=4, n_trials=32, bin_size="5 ms"))
    targets = data.targets.magnitude
    np.testing.assert_allclose(np.linalg.norm(targets, axis=1), [8, 0] * 16)
    assert np.unique(targets[::2], axis=0, return_counts=True)[1].tolist() == [2] * 8
    for (_, stop), target in zip(data.trials, targets, strict=True):
        distance = np.abs(data.position.magnitude[stop - 101 : stop] - target).max(axis=1)
        assert distance[0] > 1.25 >= distance[1:].max()


@pytest.mark.parametrize("angle", [0, 25, 90])
def test_the_ground_truth_has_the_planted_angle(angle):
    truth = ground_truth(center_out(n_units=20, n_trials=1, n_dims=3, angle=angle * pq.deg))
    found = np.degrees(subspace_angles(truth.tuning, truth.hold_tuning))
    np.testing.assert_allclose(found, angle, atol=1e-5)
    assert truth.angle == angle * pq.deg


@pytest.mark.parametrize(
    ("options", "at_fault"),
    [
        ({"duration": "10 s", "n_trials": 3}, "n_trials"),
        ({"n_units": 0}, "n_units"),
        ({"n_units": 3}, "angle"),
        ({"n_dims": 4}, "n_dims"),
        ({"noise": -1}, "noise"),
        ({"angle": "120 deg"}, "angle"),
        ({"tuned_to": "velocty"}, "tuned_to"),
        ({"n_repetitions": 5}, "bin_size"),
        ({"window": "2 s"}, "window"),
        ({"lag": "5 s"}, "lag"),
    ],
)
def test_a_bad_option_is_named(options, at_fault):
    with refuses(at_fault):
        center_out(**options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration": 10}, "no unit"),
        ({"spread": 180}, "no unit"),
        ({"duration": "1e9 s"}, "too much"),
        ({"n_trials": 10**9}, "too much"),
    ],
)
def test_bare_numbers_and_huge_sizes_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        center_out(**options)
