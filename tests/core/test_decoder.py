import numpy as np
import pytest
import quantities as pq
from elephant.conversion import BinnedSpikeTrain
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import neo_decoders as nd
from neo_decoders.testing import CHECKS, check_decoder
from support.decoders import BUILT_IN
from support.linear import recording, states, value

TRAIN, TEST = recording(poisson=True).split(0.8)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_decoder_conforms(name):
    check_decoder(name, checks=[*CHECKS, "adapts_to_a_new_session"])


@pytest.mark.parametrize(
    "params",
    [
        {"lag": "per-unit", "transform": "sqrt", "n_components": 0.9, "steady_state": True},
        {"lag": "40 ms", "bin_size": "20 ms", "baseline_half_life": "20 s", "state": "position"},
    ],
)
def test_kalman_conforms_with_its_options(params):
    check_decoder(nd.get_decoder("kalman", **params))


@pytest.mark.parametrize("name", BUILT_IN)
def test_velocity_alone_is_enough_to_fit(name):
    train, test = (part.replace(position=None) for part in (TRAIN, TEST))
    decoded = nd.get_decoder(name).fit(train).decode(test)
    assert value(nd.score(decoded, test), "correlation", "velocity") > 0.4
    assert_allclose(
        decoded.position.magnitude, 0.05 * decoded.velocity.magnitude.cumsum(axis=0), atol=1e-9
    )


def test_every_kind_of_neo_input_gives_the_same_estimate():
    block = nd.simulation.pursuit(n_units=8, duration="20 s")
    segment = block.segments[0]
    expected = nd.get_decoder("kalman").fit(nd.bin_block(block, "40 ms")).decode(block)
    for data in (block, segment, [segment]):
        decoder = nd.get_decoder("kalman", bin_size=40 * pq.ms).fit(data)
        assert_array_equal(states(decoder.decode(data)), states(expected))
    trains = list(segment.spiketrains)
    for data in (trains[::-1], BinnedSpikeTrain(trains, bin_size=40 * pq.ms)):
        assert_allclose(states(decoder.decode(data)), states(expected))
    with pytest.raises(ValueError, match="no unit ids"):
        decoder.decode(BinnedSpikeTrain(trains[1:], bin_size=40 * pq.ms))


@pytest.mark.parametrize("dtype", ["uint8", "float16", ">i4"])
def test_the_type_of_the_counts_does_not_matter(dtype):
    train, test = (part.replace(counts=part.counts.astype(dtype)) for part in (TRAIN, TEST))
    decoder = nd.get_decoder("kalman", transform="sqrt")
    assert_allclose(
        states(decoder.fit(train).decode(test)), states(decoder.fit(TRAIN).decode(TEST))
    )


def test_bins_with_unknown_kinematics_do_not_touch_the_fit():
    position, counts = np.array(TRAIN.position), TRAIN.counts.copy()
    position[100:200], counts[100:200] = np.nan, 99
    gappy = TRAIN.replace(position=position * pq.cm)
    first, second = (nd.get_decoder("kalman").fit(d) for d in (gappy, gappy.replace(counts=counts)))
    assert_allclose(states(first.decode(TEST)), states(second.decode(TEST)))


def test_the_estimate_as_neo_keeps_times_units_and_uncertainty():
    decoded = nd.get_decoder("kalman").fit(TRAIN).decode(TEST)
    signals = {signal.name: signal for signal in decoded.to_neo().segments[0].analogsignals}
    assert_allclose(signals["position"].times.magnitude, TEST.times.magnitude)
    assert signals["velocity"].dimensionality.string == "cm/s"
    assert_allclose(
        decoded.interval()[1].magnitude,
        signals["position"].magnitude + 1.959964 * signals["position_std"].magnitude,
        atol=1e-5,
    )


def test_a_failed_fit_leaves_the_earlier_one():
    decoder = nd.get_decoder("kalman").fit(TRAIN)
    before = states(decoder.decode(TEST))
    with pytest.raises(ValueError, match="at least"):
        decoder.fit(TRAIN[:5].replace(counts=TRAIN.counts[:5, :2], unit_ids=None))
    assert_array_equal(states(decoder.decode(TEST)), before)


def test_changing_a_parameter_forgets_the_fit():
    decoder = nd.get_decoder("kalman").fit(TRAIN).set_params(transform="sqrt")
    with pytest.raises(ValueError, match="not fitted"):
        decoder.decode(TEST)


def test_scikit_learn_can_clone_a_decoder():
    assert repr(clone(nd.get_decoder("kalman", lag=50 * pq.ms).fit(TRAIN))) == "Kalman(lag='50 ms')"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: nd.get_decoder("kalmann"), "Did you mean 'kalman'"),
        (lambda: nd.get_decoder("kalman", lagg=1), "Did you mean 'lag'"),
        (lambda: nd.get_decoder("kalman", state=("speed",)), "Unknown state variable"),
        (lambda: nd.get_decoder("kalman", lag="500 s").fit(TRAIN), "longest stretch"),
        (lambda: nd.get_decoder("kalman").fit(TRAIN).decode(TEST, "zero"), "mean, true"),
        (lambda: nd.get_decoder("kalman").fit(TRAIN.replace(counts=0 * TRAIN.counts)), "silent"),
        (
            lambda: nd.get_decoder("kalman").fit(TRAIN.replace(position=None, velocity=None)),
            "no kinematics",
        ),
        (
            lambda: nd.get_decoder("kalman", transform="sqrt").fit(
                TRAIN.replace(counts=-TRAIN.counts)
            ),
            "negative",
        ),
        (
            lambda: (
                nd.get_decoder("kalman")
                .fit(TRAIN)
                .decode(TEST.replace(unit_ids=list("abcdefghij")))
            ),
            "include none",
        ),
        (lambda: nd.get_decoder("linear_filter").fit(TRAIN).smooth(TEST), "no smoother"),
    ],
)
def test_mistakes_are_refused_with_the_cause(action, message):
    with pytest.raises(ValueError, match=message):
        action()
