"""The mathematics of adapting, on arrays whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import ortho_group

from neo_decoders.filters.adaptation.alignment import courses, find_anchors, rotation_by_courses
from neo_decoders.filters.adaptation.following import half_life_for, make_follower
from neo_decoders.filters.adaptation.profiles import loadings, take_profile
from neo_decoders.filters.adaptation.usual import Usual
from neo_decoders.filters.packing import pack


def smooth_noise(n_bins, memories, seed=0):
    """Columns of variance 1, whose autocorrelations fall by these factors a bin."""
    random = np.random.default_rng(seed)
    white = random.normal(size=(len(memories), n_bins))
    rows = [lfilter([np.sqrt(1 - a**2)], [1, -a], x) for a, x in zip(memories, white, strict=True)]
    return np.transpose(rows)


def profile_of(counts):
    return take_profile(counts, np.arange(len(counts)), 0.05, spiking=False)


def test_loadings_hold_the_slow_signals_and_not_the_noise_that_units_share():
    random = np.random.default_rng(0)
    true = random.normal(0, 0.5, (30, 3))
    noise = random.normal(size=(20_000, 30)) + random.normal(size=(20_000, 1))
    profile = profile_of(smooth_noise(20_000, [0.98] * 3) @ true.T + noise)
    found = loadings(profile, 3) * profile.spread[:, None]
    assert np.linalg.norm(found @ found.T - true @ true.T) < 0.15 * np.linalg.norm(true @ true.T)


def test_wander_is_the_variance_of_a_long_mean():
    counts = smooth_noise(40_000, [0.9] * 20)
    assert np.median(profile_of(counts).wander) == pytest.approx(1.9 / 0.1, rel=0.35)


def test_the_quick_levels_equal_those_of_the_profile():
    counts = np.random.default_rng(0).poisson(np.arange(1, 9), (1600, 8)).astype(float)
    counts[100:140, 2] = np.nan
    usual, profile = Usual.of(pack(counts, np.arange(8)), 0.05, False), profile_of(counts)
    assert_allclose(usual[:3], [profile.mean, profile.spread, profile.wander])


def test_packing_keeps_counts_exactly_and_other_values_closely():
    random = np.random.default_rng(0)
    values = np.column_stack([random.poisson(9, 500), random.normal(1e6, 1e-3, 500), np.zeros(500)])
    values[7] = np.nan
    back = pack(values, np.arange(3)).unpacked()
    assert_array_equal(back[:, [0, 2]], values[:, [0, 2]])
    assert_allclose(back[:, 1], values[:, 1], rtol=0, atol=3e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_minority_of_unchanged_units_is_found(seed):
    random = np.random.default_rng(seed)
    known = random.normal(0, 0.2, (120, 6))
    now = np.vstack([known[:45], random.normal(0, 0.2, (75, 6))]) @ ortho_group.rvs(6, 1, random)
    anchors = find_anchors(known, now, np.ones(120))
    assert anchors.confirmed
    assert anchors.similarity[:45].min() > 0.9
    assert abs(anchors.similarity[45:].mean()) < 0.2


def test_unrelated_units_are_not_confirmed():
    random = np.random.default_rng(0)
    found = [find_anchors(*random.normal(0, 0.2, (2, 60, 5)), np.ones(60)) for _ in range(10)]
    assert all(each.testable and not each.confirmed for each in found)


def test_time_courses_mend_a_rotation_that_the_units_leave_vague():
    memories, places = [0.99, 0.9, 0.5], np.arange(20_000)
    true = ortho_group.rvs(3, random_state=0)
    known = courses(smooth_noise(20_000, memories), places, 0.05)
    now = courses(smooth_noise(20_000, memories, seed=1) @ true.T, places, 0.05)
    cos, sin = np.cos(0.5), np.sin(0.5)
    vague = true @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]
    assert_allclose(rotation_by_courses(0.02 * vague, known, now), true, atol=0.1)


def test_slower_behaviour_is_given_a_longer_half_life():
    quick, slow = (half_life_for(smooth_noise(60_000, [a] * 4), 0.05) for a in (0.5, 0.99))
    assert quick == 60
    assert slow == pytest.approx(100 * 0.9 * 0.05 / 0.01, rel=0.3)


def test_slow_drift_halves_in_a_half_life_and_a_jump_goes_at_once():
    noise = np.random.default_rng(0).normal(size=(2400, 400))
    profile = profile_of(noise)
    follower = make_follower(profile, [noise], 60.0, 0.05, spiking=False)
    counts = profile.mean + noise[::-1] + np.repeat([0.15, 3.0], 200)
    follower.standardise(counts, follower.begin())
    assert counts[1100:1300, :200].mean() == pytest.approx(0.075, abs=0.02)
    assert abs(counts[400:600, 200:].mean()) < 0.3
