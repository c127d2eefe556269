"""The mathematics of adapting, on arrays whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import ortho_group

from neo_decoders.filters.adaptation.alignment import lagged_covariances, rotation_by_lags
from neo_decoders.filters.adaptation.anchors import find_anchors
from neo_decoders.filters.adaptation.profiles import loadings, take_profile
from neo_decoders.filters.adaptation.running_zscore import fit_zscore, half_life_for
from neo_decoders.filters.units.baseline import measure_baseline


def smooth_noise(n_bins, memories, seed=0):
    """Columns of variance 1, whose autocorrelations fall by these factors a bin."""
    random = np.random.default_rng(seed)
    white = random.normal(size=(len(memories), n_bins))
    rows = [lfilter([np.sqrt(1 - a**2)], [1, -a], x) for a, x in zip(memories, white, strict=True)]
    return np.transpose(rows)


def profile_of(counts):
    baseline = measure_baseline(counts, 0.05, spiking=False)
    z = (counts - baseline.mean) / baseline.spread
    return take_profile(z, baseline, np.arange(len(counts)), 0.05)


def test_loadings_hold_the_slow_signals_and_not_the_noise_that_units_share():
    random = np.random.default_rng(0)
    true = random.normal(0, 0.5, (30, 3))
    noise = random.normal(size=(20_000, 30)) + random.normal(size=(20_000, 1))
    profile = profile_of(smooth_noise(20_000, [0.98] * 3) @ true.T + noise)
    found = loadings(profile, 3) * profile.baseline.spread[:, None]
    assert np.linalg.norm(found @ found.T - true @ true.T) < 0.15 * np.linalg.norm(true @ true.T)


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


def test_lagged_covariances_mend_a_rotation_that_the_units_leave_vague():
    memories, places = [0.99, 0.9, 0.5], np.arange(20_000)
    true = ortho_group.rvs(3, random_state=0)
    known = lagged_covariances(smooth_noise(20_000, memories), places, 0.05)
    now = lagged_covariances(smooth_noise(20_000, memories, seed=1) @ true.T, places, 0.05)
    cos, sin = np.cos(0.5), np.sin(0.5)
    vague = true @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]
    assert_allclose(rotation_by_lags(0.02 * vague, known, now), true, atol=0.1)


def test_slower_behaviour_is_given_a_longer_half_life():
    quick, slow = (half_life_for(smooth_noise(60_000, [a] * 4), 0.05) for a in (0.5, 0.99))
    assert quick == 60
    assert slow == pytest.approx(100 * 0.9 * 0.05 / 0.01, rel=0.3)


def test_slow_drift_halves_in_a_half_life_and_a_jump_goes_at_once():
    noise = np.random.default_rng(0).normal(size=(2400, 400))
    baseline = measure_baseline(noise, 0.05, spiking=False)
    zscore = fit_zscore(baseline, [noise], 60.0, 0.05, burst=401)
    counts = baseline.mean + noise[::-1] + np.repeat([0.15, 3.0], 200)
    zscore.standardise(counts, zscore.begin())
    assert counts[1100:1300, :200].mean() == pytest.approx(0.075, abs=0.02)
    assert abs(counts[400:600, 200:].mean()) < 0.3
