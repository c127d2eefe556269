import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from neo_decoders.data.clocks import even_clock


@given(
    st.sampled_from([0.05, 0.02, 0.033, 0.045, 1 / 30, 0.0256]),
    st.sampled_from([0, 1e-5, 0.02, 0.2]),
    st.sampled_from([0, 4000, 34_000_000_000]),
    st.integers(0, 1000),
)
def test_jitter_changes_neither_the_step_nor_the_stretches(step, jitter, first, seed):
    rows = first + np.r_[0:700, 701:900, 1500:2000]
    noise = np.random.default_rng(seed).uniform(-jitter, jitter, len(rows))
    clock = even_clock([(rows + noise) * step])
    assert clock.step == step
    assert clock.lengths.tolist() == [700, 199, 500]
    assert_allclose(clock.times, rows * step, rtol=0, atol=2e-6)


def test_a_clock_that_is_truly_off_a_round_number_is_kept():
    assert even_clock([np.arange(5000) * 0.049998]).step == 0.049998


def test_times_rounded_to_milliseconds_give_the_rate_behind_them():
    assert even_clock([np.round(np.arange(3000) / 30, 3)]).step == 1 / 30


def test_waits_that_each_jitter_give_the_round_step():
    waits = np.random.default_rng(0).normal(0.05, 2e-4, 3000)
    assert even_clock([np.cumsum(waits)]).step == 0.05


def test_one_late_stamp_is_no_gap():
    times = np.arange(100) * 0.05
    times[40] += 0.035
    assert even_clock([times]).lengths.tolist() == [100]


def test_time_that_starts_again_begins_a_stretch():
    clock = even_clock([np.r_[0:5, 0:3] * 0.1, np.array([7.0])])
    assert (clock.lengths.tolist(), clock.starts.tolist()) == ([5, 3, 1], [0, 0, 7])


def test_a_wrong_step_shows_as_drift():
    assert even_clock([np.arange(101) * 0.05], 0.04).drift == pytest.approx(25)


@pytest.mark.parametrize(
    ("times", "message"),
    [([0, 1, 1, 2, 3], "Two bins start"), ([2, 2], "never advance"), ([0, np.nan], "no time")],
)
def test_times_that_are_no_bins_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        even_clock([np.array(times)])
