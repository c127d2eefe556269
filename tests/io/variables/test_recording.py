import numpy as np
import pytest
import quantities as pq

import neo_decoders as nd
from support.named_arrays import COUNTS, POSITION, signal, spike_times

TIMES = 10 + 0.05 * np.arange(60)
ARRAYS = {
    "n": COUNTS,
    "hand": POSITION,
    "kin": np.c_[POSITION, POSITION],
    "t": TIMES,
    "ms": TIMES * 1000,
    "paused": TIMES + 5 * (np.arange(60) >= 20),
    "repeated": np.r_[TIMES[:30], TIMES[29:-1]],
    "square": COUNTS[:7],
    "cube": COUNTS.reshape(3, 20, 7),
    "bins": np.array([[1, 10], [21, 30], [41, 60]]),
    "goals": np.array([[1.0, 2], [3, 4], [5, 6]]),
    "trial": np.repeat([1, 2, np.nan], 20),
    "phase": np.repeat(["hold", "", "go"], 20),
    "ticks": np.array([300, 3000, 4500, 9000]),
    "cluster": np.array([10, 2, 10, 2]),
    "padded": np.array([[0.1, 0.3, 0.4], [0.05, 0.2, np.nan]]),
}


@pytest.fixture
def read(tmp_path):
    np.savez(tmp_path / "file.npz", **ARRAYS)
    return lambda **options: nd.read(tmp_path / "file.npz", **options)


def test_a_wrong_name_lists_the_file_and_suggests_options(read):
    with pytest.raises(ValueError, match="Did you mean 'hand'") as error:
        read(counts="n", position="hands", bin_size="50ms")
    assert "kin: (60, 4) float64" in str(error.value)
    assert 'position="hand"' in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Say which variable is what"),
        ({"counts": "n"}, "width of the bins is not known"),
        ({"counts": "n", "bin_size": 50}, "has no unit"),
        ({"counts": COUNTS, "bin_size": "50ms"}, "is not a name"),
        ({"counts": "phase", "bin_size": "50ms"}, "where numbers are expected"),
        ({"counts": "square", "bin_size": "50ms"}, "nothing tells which axis is time"),
        ({"counts": "cube", "bin_size": "50ms"}, "axis of trials with a star"),
        ({"counts": "n", "times": "ms"}, "unlikely to be seconds"),
        ({"counts": "n", "times": "t", "bin_size": "70ms"}, "50 ms apart"),
        ({"counts": "n", "times": "repeated"}, "Two bins start at"),
        ({"counts": "n", "times": "t", "position": "kin"}, "may hold more than position"),
        ({"counts": "n", "times": "t", "position": "hand[:50]"}, "50 samples .* 60 bins"),
        ({"counts": "n", "times": "t", "trials": "bins"}, "may be bins or times"),
        ({"counts": "n", "times": "t", "trials": "bins[:, 1]", "first_bin": 0}, "hold 60"),
        ({"counts": "n", "times": "t", "targets": "goals"}, "need trials"),
        ({"counts": "n", "times": "t", "unit_ids": "cluster"}, "4 ids, but counts has 7"),
        ({"spikes": "n"}, "For binned data, use counts="),
        ({"spikes": "ticks", "unit_ids": "cluster"}, "unlikely to be seconds"),
        ({"spikes": "padded", "position": "hand"}, "times of position are not known"),
        ({"spikes": "padded", "position": "hand", "times": "t"}, "run from 10 s to 13 s"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_cause(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(**options)


def test_stating_the_axis_or_the_columns_settles_a_doubt(read):
    block = read(counts="square", bin_size="50ms", time_axis="1")
    np.testing.assert_array_equal(signal(block, "counts").magnitude, COUNTS[:7].T)
    assert signal(read(counts="n", times="t", position="kin[:]"), "position").shape == (60, 4)


def test_a_star_marks_the_axis_of_trials(read):
    data = nd.bin_block(read(counts="cube[*]", bin_size="50ms", time_axis=0, targets="goals"))
    np.testing.assert_array_equal(data.counts, COUNTS)
    assert data.trials.tolist() == [[0, 20], [20, 40], [40, 60]]


def test_a_jump_in_the_times_starts_a_segment(read):
    data = nd.bin_block(read(counts="n", position="hand", times="paused"))
    assert list(data.lengths) == [20, 40]
    np.testing.assert_allclose(data.times.magnitude, ARRAYS["paused"])
    np.testing.assert_array_equal(data.position.magnitude, POSITION)


def test_times_in_milliseconds_give_the_same_bins(read):
    counts = signal(read(counts="n", times="ms", time_unit="ms"), "counts")
    assert (counts.t_start, counts.sampling_period) == (10 * pq.s, 0.05 * pq.s)


@pytest.mark.parametrize(
    ("first_bin", "expected"),
    [(1, [[0, 10], [20, 30], [40, 60]]), ("0", [[1, 10], [21, 30], [41, 60]])],
)
def test_trials_in_bins_count_as_their_language_does(read, first_bin, expected):
    block = read(
        counts="n",
        times="paused",
        trials="bins",
        first_bin=first_bin,
        targets="goals",
        position="hand",
        length_unit="mm",
    )
    data = nd.bin_block(block)
    assert data.trials.tolist() == expected
    assert data.targets.dimensionality.string == "mm"
    np.testing.assert_array_equal(data.targets.magnitude, ARRAYS["goals"])


def test_rows_may_carry_their_trial_and_label(read):
    data = nd.bin_block(read(counts="n", times="t", trial_ids="trial", epochs="phase"))
    assert data.trials.tolist() == [[0, 20], [20, 40]]
    np.testing.assert_array_equal(data.epochs, ARRAYS["phase"])


def test_spikes_come_as_ticks_with_ids_or_as_a_padded_matrix(read):
    block = read(spikes="ticks", unit_ids="cluster", time_unit="30kHz")
    assert list(spike_times(block).items()) == [("2", [0.1, 0.3]), ("10", [0.01, 0.15])]
    assert spike_times(read(spikes="padded")) == {"0": [0.1, 0.3, 0.4], "1": [0.05, 0.2]}


def test_a_long_silence_after_the_last_spike_is_not_taken_as_recorded(read):
    short = read(spikes="padded", position="hand", sampling_rate="100Hz")
    long = read(spikes="padded", position="hand", sampling_rate="10Hz")
    assert len(nd.bin_block(short, "100ms")) == 6
    assert len(nd.bin_block(long, "100ms")) == 4
