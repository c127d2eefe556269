import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.notes import warns_of
from support.segments import ramp, segment, train

SPIKES = np.sort(np.random.default_rng(0).uniform(0, 40, (12, 800)))
STARTS = np.arange(0.0, 40, 4)


def recording(kept, trials=None, **more):
    trains = [train(t[kept(t)], str(n), 40, **more) for n, t in enumerate(SPIKES)]
    epochs = [] if trials is None else [neo.Epoch(STARTS * pq.s, trials * pq.s, name="trials")]
    return segment(*trains, ramp(20, stop=40), *epochs)


WHOLE = nd.bin_block(recording(np.isfinite)).counts
PLACES = np.arange(800) % 80


@pytest.mark.parametrize(("length", "n_bins"), [(2.5, 50), (3.8, 76)])
def test_time_between_trials_is_unobserved_if_spikes_were_kept_only_in_them(length, n_bins):
    with warns_of("between_trials") as caught:
        data = nd.bin_block(recording(lambda t: t % 4 < length, length))
    assert len(caught) == 1
    assert_array_equal(data.counts, np.where((n_bins > PLACES)[:, None], WHOLE, np.nan))


def test_spikes_that_were_kept_a_little_beyond_each_trial_all_count():
    with warns_of("between_trials"):
        data = nd.bin_block(recording(lambda t: t % 4 < 3.7, 3.0))
    assert_array_equal(data.counts, np.where((PLACES < 74)[:, None], WHOLE, np.nan))


def test_zeros_that_only_fill_the_time_between_trials_are_unobserved():
    inside, trials = (PLACES < 50)[:, None], np.c_[STARTS * 20, STARTS * 20 + 50]
    with pytest.warns(UserWarning, match="15 s between trials"):
        data = nd.Binned.from_arrays(WHOLE * inside, bin_size="50 ms", trials=trials)
    assert_array_equal(data.counts, np.where(inside, WHOLE, np.nan))


def test_behaviour_before_and_after_the_spikes_is_cut_off():
    with pytest.warns(UserWarning, match=r"25 s in 2"):
        data = nd.bin_block(recording(lambda t: (t > 5) & (t < 20)))
    assert_array_equal(data.counts, WHOLE[100:400])
    assert_allclose(data.times.magnitude, data.position.magnitude[:, 0])


def test_an_unmarked_pause_is_unobserved():
    with pytest.warns(UserWarning, match=r"3 s from 10 s \(8%"):
        data = nd.bin_block(recording(lambda t: (t < 10) | (t > 13)))
    assert np.flatnonzero(np.isnan(data.counts).all(axis=1)).tolist() == list(range(200, 260))


def test_a_long_run_of_written_zeros_stays_with_a_warning():
    counts = WHOLE * (np.arange(800) < 500)[:, None]
    with pytest.warns(UserWarning, match="silent for 15 s from 25 s.* put NaN"):
        assert_array_equal(nd.Binned.from_arrays(counts, bin_size="50 ms").counts, counts)


@pytest.mark.filterwarnings("error")
def test_stated_intervals_are_believed():
    block = recording(lambda t: t % 4 < 2.5, 2.5, obs_intervals=[[0, 40]] * pq.s)
    assert np.isfinite(nd.bin_block(block).counts).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(5))
def test_the_silences_of_sleep_and_of_sparse_units_are_true(seed):
    rng = np.random.default_rng(seed)
    spells = np.repeat(np.arange(400) % 2, rng.geometric(1 / 5, 400))
    for counts in (rng.poisson(spells[:, None] * np.ones(40)), rng.poisson(0.004, (20_000, 4))):
        assert np.isfinite(nd.Binned.from_arrays(counts, bin_size="50 ms").counts).all()


def test_a_bin_that_was_mostly_observed_is_scaled_to_the_whole():
    steady = train(np.arange(0.005, 1, 0.01), obs_intervals=[[0, 0.28], [0.47, 1]] * pq.s)
    counts = nd.bin_block([steady], "100 ms").counts[:, 0]
    assert_allclose(counts, [10, 10, 10, np.nan, np.nan, 10, 10, 10, 10, 10])


def test_more_than_a_little_unshared_time_is_reported():
    with pytest.warns(UserWarning, match="share only 30 s of 40 s, and the other 25%"):
        nd.bin_block(segment(train([], t_stop=40), ramp(20, stop=30)))


def test_units_that_fall_silent_one_by_one_are_resting_and_not_paused():
    force, rng = 1 - np.abs(np.arange(800) % 200 - 70) / 60, np.random.default_rng(0)
    counts = rng.poisson(0.7 * (force[:, None] > np.linspace(0, 0.9, 20)))
    times = np.arange(800) / 20 + 0.01
    trains = [train(np.repeat(times, each), str(n), 40) for n, each in enumerate(counts.T)]
    with warns_of("silence"):
        assert_array_equal(nd.bin_block(trains).counts, counts)


def test_much_silence_of_every_length_is_reported():
    lengths = np.linspace(0.05, 3, 10)
    with warns_of("silence"):
        data = nd.bin_block(recording(lambda t: t % 4 > lengths[(t // 4).astype(int)]))
    assert np.isfinite(data.counts).all()


def test_the_long_silence_of_two_units_is_reported():
    with pytest.warns(UserWarning, match="silent for 20 s from 20 s.*may be true silence"):
        nd.bin_block([train(t[t < 20], str(n), 40) for n, t in enumerate(SPIKES[:2])])
