import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from neo_decoders.filters.units.baseline import measure_baseline
from neo_decoders.filters.units.unit_guard import fit_guard

RNG = np.random.default_rng(0)
TUNING = RNG.normal(0, 0.7, (2, 30))


def counts_at(places):
    return RNG.normal(5 + places @ TUNING)


def wandering(n_bins):
    return np.repeat(RNG.normal(size=(n_bins // 20, 2)), 20, axis=0)


TRAINING = counts_at(wandering(8000))
GUARD = fit_guard(measure_baseline(TRAINING, 0.05, False), np.split(TRAINING, 2), 0.05)
ORDINARY, RESTING = counts_at(wandering(1200)), counts_at(np.full((1200, 2), 1.0))


def offsets(counts):
    return np.median((counts - GUARD.correct(counts, GUARD.begin()))[600:], axis=0)


def test_ordinary_counts_pass_unchanged():
    assert_array_equal(offsets(ORDINARY), 0)


def test_a_long_rest_away_from_the_centre_is_not_taken_for_drift():
    assert np.abs(RESTING.mean(axis=0) - 5).max() > 1.5
    assert np.abs(offsets(RESTING)).max() < 0.1


def test_the_units_that_changed_are_found_and_put_back():
    shifts = np.zeros(30)
    shifts[[3, 17]] = 2, -1.5
    assert_allclose(offsets(ORDINARY + shifts), shifts, atol=0.15)


def test_a_burst_is_held_to_the_training_range_and_nan_stays():
    counts = ORDINARY.copy()
    counts[100, 0], counts[200:220, 1] = 500, np.nan
    corrected = GUARD.correct(counts, GUARD.begin())
    assert (counts[100, 0], corrected[100, 0]) == (500, GUARD.highest[0])
    assert_array_equal(np.isnan(corrected), np.isnan(counts))
