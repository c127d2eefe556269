import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.notes import warns_of
from support.segments import segment, signal, stamped, train


def binned(position, bin_size="50 ms"):
    return nd.bin_block(segment(train([], t_stop=10), position), bin_size)


def path(times):
    return np.c_[5 * np.sin(1.3 * times), 5 * np.cos(0.9 * times)]


@given(st.sampled_from([60, 90, 200, 1000]), st.sampled_from([0.02, 0.1]), st.integers(0, 99))
def test_scattered_nan_frames_cost_no_more_than_absent_ones(rate, share, seed):
    times = np.arange(10 * rate + 5) / rate
    lost = (np.random.default_rng(seed).random(len(times)) < share) & (times > 0)
    whole = binned(signal(path(times), "position", rate))
    marked = binned(signal(np.where(lost[:, None], np.nan, path(times)), "position", rate))
    absent = binned(stamped(times[~lost], path(times[~lost])))
    assert_allclose(marked.position.magnitude, absent.position.magnitude, atol=1e-9)
    known = np.isfinite(marked.position.magnitude)
    assert known.mean() > 0.98
    assert_allclose(marked.position.magnitude[known], whole.position.magnitude[known], atol=0.01)


def test_one_channels_nan_leaves_the_others_alone():
    values = path(np.arange(1000) / 100)
    whole = binned(signal(values.copy(), "position")).position.magnitude
    values[100:120, 0] = np.nan
    found = binned(signal(values, "position")).position.magnitude
    assert np.flatnonzero(np.isnan(found[:, 0])).tolist() == [20, 21, 22, 23]
    assert_allclose(found[:, 1], whole[:, 1], rtol=1e-12)


@pytest.mark.parametrize("rate", [1000, 333])
def test_a_bin_that_a_gap_only_touches_keeps_its_true_mean(rate):
    times = np.arange(10 * rate + 5) / rate
    whole = binned(signal(times, "position", rate)).position.magnitude
    values = np.where((times > 1.035) & (times < 1.21), np.nan, times)
    found = binned(signal(values, "position", rate)).position.magnitude
    whole = np.where(np.isin(np.arange(200), [21, 22, 23])[:, None], np.nan, whole)
    assert_allclose(found, whole)


def test_a_signal_that_is_already_binned_keeps_its_nan():
    values = np.r_[0:7, np.nan, 8:200]
    assert_array_equal(binned(signal(values, "position", 20)).position.magnitude[:, 0], values)


@pytest.mark.parametrize(("rate", "size"), [(300, 9), (100, 2), (1000, 120), (60, 5)])
@pytest.mark.parametrize("within", [0, 1e-5])
def test_samples_stamped_in_bursts_go_back_to_when_they_were_taken(rate, size, within):
    numbers = np.arange(size * (11 * rate // size))
    numbers = numbers[(numbers < 20 * size) | (numbers >= 20 * size + size * (rate // size))]
    arrivals = (numbers // size * size + size - 1) / rate + numbers % size * within
    with pytest.warns(UserWarning, match="no position in (9|10)%"):
        found, true = (binned(stamped(t, path(numbers / rate))) for t in (arrivals, numbers / rate))
    assert_allclose(found.position.magnitude, true.position.magnitude, atol=1e-6)


def test_samples_at_random_times_fill_every_bin_that_has_some():
    times = np.r_[0, np.cumsum(np.random.default_rng(0).exponential(0.004, 3000))]
    data = binned(stamped(times, path(times)))
    assert_allclose(data.position.magnitude, path(data.times.magnitude + 0.025), atol=0.02)


def test_jittered_rows_that_pair_with_binned_counts_pass_unchanged():
    times = np.arange(200) / 20
    jittered = times + np.random.default_rng(0).uniform(-0.005, 0.005, 200)
    counts = signal(np.ones(200), "counts", 20, "dimensionless")
    data = nd.bin_block(segment(counts, stamped(jittered, path(times))))
    assert_array_equal(data.position.magnitude, path(times))


@pytest.mark.parametrize(("rate", "size", "within"), [(300, 9, 1e-3), (100, 50, 1e-5)])
def test_bursts_may_be_loose_or_far_apart(rate, size, within):
    numbers = np.arange(size * (10 * rate // size + 1))
    arrivals = (numbers // size * size + size - 1) / rate + numbers % size * within
    found, true = (
        binned(stamped(t, path(numbers / rate)), "20 ms") for t in (arrivals, numbers / rate)
    )
    assert_allclose(found.position.magnitude, true.position.magnitude, atol=1e-6)


def test_stamps_of_whole_seconds_are_spread_with_a_warning():
    times = np.arange(600) / 50
    with warns_of("bursts"):
        data = binned(stamped(np.floor(times) + 0.98, path(times)), "20 ms")
    assert_allclose(data.position.magnitude, path(times[:500]), atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "times",
    [
        np.r_[np.arange(0, 2, 0.002), np.arange(2, 10.1, 1 / 30)],
        np.union1d(np.arange(0, 10_100, 100), np.r_[2000:2500:2, 6000:6500:2]) / 1000,
    ],
    ids=["two rates", "dense while moving"],
)
def test_a_rate_that_changes_is_neither_bursts_nor_gaps(times):
    data = binned(stamped(times, path(times)), "20 ms")
    assert_allclose(data.position.magnitude, path(np.arange(0.01, 10, 0.02)), atol=0.02)


@pytest.mark.parametrize("bin_size", ["20 ms", "50 ms"])
def test_a_slow_signal_among_the_nan_rows_of_a_fast_clock_fills_every_bin(bin_size):
    times = np.arange(10_100) / 1000
    sparse = np.where(np.arange(10_100)[:, None] % 33, np.nan, path(times))
    found, true = (
        binned(signal(each, "position", 1000), bin_size) for each in (sparse, path(times))
    )
    assert_allclose(found.position.magnitude, true.position.magnitude, atol=0.002)


def test_samples_that_changed_places_or_lost_their_time_do_not_spoil_the_rest():
    times = np.arange(1000) / 100
    stamps = times[np.r_[0:300, 301, 300, 302:1000]]
    values = path(stamps)
    stamps[702] = np.nan
    found, true = binned(stamped(stamps, values)), binned(stamped(times, path(times)))
    assert_allclose(found.position.magnitude, true.position.magnitude, atol=1e-4)


def test_short_spells_of_fast_sampling_are_not_taken_for_bursts():
    times = np.flatnonzero(np.arange(10_000) % 300 < 100) / 1000
    with pytest.warns(UserWarning, match="no position in 66%"):
        found = binned(stamped(times, times)).position.magnitude[:, 0]
    assert_allclose(found[::6], np.arange(0, 10, 0.3) + 0.0245)
