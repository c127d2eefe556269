import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from neo_decoders.filters.ensembles import (
    apply_fallback,
    correct_stalls,
    fit_fallback,
    fit_stall_correction,
)

RNG = np.random.default_rng(0)
TRUTH = RNG.normal(0, 5, (2000, 2))
ESTIMATES = TRUTH + RNG.normal(size=(4, 2000, 2)) * np.array([1, 0.2, 0.2, 0.2])[:, None, None]
WATCHED = np.array([True, False])


def corrected(estimates, held_out=ESTIMATES):
    fallback = fit_fallback(held_out, held_out[1:].mean(axis=0), TRUTH, WATCHED, np.zeros(2), 0.05)
    mean, covariance = estimates[1:].mean(axis=0), np.zeros((estimates.shape[1], 2, 2))
    apply_fallback(fallback, estimates, 0.0, mean, covariance)
    return mean, covariance.diagonal(axis1=1, axis2=2)


def astray(estimates, bins):
    estimates = estimates.copy()
    estimates[1, bins] += 6
    return estimates


def test_usual_disagreement_and_one_wild_bin_change_nothing():
    estimates = astray(ESTIMATES, 100)
    mean, variances = corrected(estimates)
    assert_array_equal(mean, estimates[1:].mean(axis=0))
    assert not variances.any()


def test_lasting_disagreement_moves_the_watched_columns_to_the_linear_member_and_widens_all():
    mean, variances = corrected(astray(ESTIMATES, slice(100, 300)))
    assert_allclose((mean - TRUTH)[120:300].mean(axis=0), [0.2, 2], atol=0.2)
    assert_allclose(variances[120:300], 1, atol=0.1)
    assert not variances[350:].any()


def test_a_linear_member_that_was_far_behind_is_hardly_leant_on():
    poor = ESTIMATES.copy()
    poor[0] *= 0.1
    strayed = poor + np.array([0, 30, 0, 0])[:, None, None]
    assert_allclose((corrected(strayed, poor)[0] - TRUTH).mean(axis=0), 10, atol=0.2)


REACHES = np.c_[np.zeros(4000), 10 * np.sin(np.arange(4000) / 5) ** 3]
LINEAR = REACHES + np.random.default_rng(0).normal(0, 2, REACHES.shape)
VELOCITY = np.array([1])


def test_a_lasting_push_gets_through_and_brisk_reaches_are_left_alone():
    stalls = fit_stall_correction(LINEAR, REACHES, REACHES, VELOCITY, 0.05)
    reaches, still = REACHES.copy(), np.zeros((200, 2))
    correct_stalls(stalls, LINEAR, stalls.begin(), reaches)
    correct_stalls(stalls, still + 2, stalls.begin(), still)
    assert_allclose(reaches[50:], REACHES[50:])
    assert_allclose(still[-1], [0, 3], atol=0.01)


def test_it_is_left_off_where_the_linear_decoder_wanders_during_long_rests():
    rests = REACHES * (np.arange(4000) % 400 < 100)[:, None]
    wandering = rests + np.sin(np.arange(4000) / 100)[:, None]
    assert fit_stall_correction(wandering, rests, rests, VELOCITY, 0.05) is None
