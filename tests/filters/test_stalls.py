import numpy as np
from numpy.testing import assert_allclose

from neo_decoders.filters.stalls import fit_stalls, free_stalls

RNG = np.random.default_rng(0)
REACHES = np.c_[np.zeros(4000), 10 * np.sin(np.arange(4000) / 5) ** 3]
LINEAR = REACHES + RNG.normal(0, 2, REACHES.shape)
VELOCITY = np.array([1])


def test_a_lasting_push_gets_through_and_brisk_reaches_are_left_alone():
    stalls = fit_stalls(LINEAR, REACHES, REACHES, VELOCITY, 0.05)
    reaches, still = REACHES.copy(), np.zeros((200, 2))
    free_stalls(stalls, LINEAR, stalls.begin(), reaches)
    free_stalls(stalls, still + 2, stalls.begin(), still)
    assert_allclose(reaches[50:], REACHES[50:])
    assert_allclose(still[-1], [0, 3], atol=0.01)


def test_it_is_left_off_where_the_linear_decoder_wanders_during_long_rests():
    rests = REACHES * (np.arange(4000) % 400 < 100)[:, None]
    wandering = rests + np.sin(np.arange(4000) / 100)[:, None]
    assert fit_stalls(wandering, rests, rests, VELOCITY, 0.05) is None
