import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neo_decoders as nd
from support.behaviour import explained, many_variables
from support.decoders import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore::neo_decoders.exceptions.DecodingWarning")

TRAIN, TEST = many_variables(1000, 12, names=("position",)).split(0.75)


def loss(name, column, **params):
    """What R² loses when unit 0 has this `column` in training, and is not silent there."""
    scores = []
    for values in (0, column):
        counts = TRAIN.counts.astype(float)
        counts[:, 0] = values
        decoded = nd.get_decoder(name, **params).fit(TRAIN.replace(counts=counts)).decode(TEST)
        scores.append(explained(decoded, TEST, "velocity"))
    return scores[0] - scores[1]


@pytest.mark.parametrize("name", BUILT_IN)
def test_one_training_spike_ruins_no_decoder(name):
    assert loss(name, np.arange(len(TRAIN)) == 300) < 0.05


@settings(max_examples=15)
@given(
    first=st.integers(0, 700),
    n_spikes=st.integers(1, 12),
    apart=st.sampled_from([1, 3]),
    transform=st.sampled_from([None, "sqrt"]),
)
def test_nor_does_one_short_burst(first, n_spikes, apart, transform):
    burst = np.isin(np.arange(len(TRAIN)), first + apart * np.arange(n_spikes))
    assert loss("kalman", burst, transform=transform) < 0.1


def test_nor_does_a_burst_so_strong_that_the_unit_varies_as_much_as_others():
    assert loss("kalman", 15 * (np.abs(np.arange(len(TRAIN)) - 300) < 3)) < 0.1


def test_nor_does_a_channel_that_held_only_its_noise_floor():
    assert loss("kalman", np.random.default_rng(0).normal(1, 1e-5, len(TRAIN))) < 0.01


def test_a_rare_unit_that_stays_as_it_was_is_used():
    counts = TRAIN.counts.copy()
    counts[:, 0] = TRAIN.velocity.magnitude[:, 0] > np.nanquantile(TRAIN.velocity.magnitude, 0.97)
    decoder = nd.get_decoder("optimal_linear").fit(data := TRAIN.replace(counts=counts))
    found = decoder.decode(data).velocity.magnitude
    np.testing.assert_allclose(found, counts @ decoder.weights_ + decoder.intercept_)
