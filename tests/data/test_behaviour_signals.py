import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.notes import warns_of
from support.segments import ramp, segment, signal, stamped, train

TIMES = np.arange(1000) / 100
SPIKES = {"times": [], "t_stop": 10}


def muscles(names=("FCR", "ECU"), scale=(1, 2), **more):
    columns = {"channel_names": np.array(names)}
    return signal(np.outer(TIMES, scale), "emg", units="mV", array_annotations=columns, **more)


def test_variables_survive_a_block_with_their_units_names_and_circularity():
    data = nd.Binned.from_arrays(
        np.ones((1000, 1)),
        bin_size="10 ms",
        position=np.outer(TIMES, [1, 2]) * pq.cm,
        behaviour={"force": TIMES * pq.N, "heading": TIMES * 100 % 360 * pq.deg},
        channel_names={"position": ["thumb", "index"]},
        lengths=[10, 990],
    )[:20]
    again = nd.bin_block(data.to_neo())
    assert again.variables == data.variables
    for name in data.variables:
        assert_array_equal(again.values(name).magnitude, data.values(name).magnitude)


def test_marked_signals_are_behaviour_unless_others_are_chosen():
    block = segment(train(**SPIKES), muscles(role="behaviour"), signal(TIMES, "grip", units="N"))
    assert nd.bin_block(block).variables["emg"].channels == ("FCR", "ECU")
    assert list(nd.bin_block(block, behaviour=["grip"]).variables) == ["grip"]
    assert not nd.bin_block(block, behaviour=[]).variables


def test_a_variable_of_several_signals_has_their_names_and_one_unit():
    parts = signal(TIMES, "biceps", units="mV"), signal(TIMES[::2] * 1000, "triceps", 50, "uV")
    data = nd.bin_block(
        segment(train(**SPIKES), *parts), "1 s", behaviour={"emg": ["biceps", "triceps"]}
    )
    assert data.variables["emg"][1:3] == ("mV", ("biceps", "triceps"))
    assert_allclose(data.behaviour["emg"].magnitude[0], [0.495, 0.49])


def test_channels_are_matched_by_name_across_segments():
    swapped = muscles(("ECU", "FCR"), (2, 1))
    block = [segment(train(**SPIKES), each) for each in (muscles(), swapped)]
    first, second = np.split(nd.bin_block(block, behaviour="emg").behaviour["emg"].magnitude, 2)
    assert_array_equal(first, second)


def test_a_variable_that_ends_early_costs_the_others_no_bins():
    block = segment(train(**SPIKES), ramp(stop=10), ramp(stop=6, name="grip"))
    with pytest.warns(UserWarning, match="grip in 40%"):
        data = nd.bin_block(block, behaviour="grip")
    assert np.isfinite(data.position).all()


@pytest.mark.parametrize("rate", [100, 30])
@pytest.mark.parametrize(("unit", "turn"), [("rad", 2 * np.pi), ("deg", 360)])
@pytest.mark.parametrize("start", [0, -0.5])
def test_an_angle_is_averaged_round_the_circle(rate, unit, turn, start):
    turns = np.arange(11 * rate) / rate * 0.31
    wrapped, unwrapped = (
        nd.bin_block(segment(train(**SPIKES), signal(each * turn, "position", rate, unit)))
        for each in ((turns - start) % 1 + start, turns)
    )
    angle = wrapped.variables["position"]
    assert angle.wraps_at == start * turn
    miss = angle.difference(wrapped.position.magnitude, unwrapped.position.magnitude)
    assert_allclose(miss, 0, atol=1e-5 * turn)
    assert_allclose(wrapped.velocity.magnitude[1:], 0.31 * turn, rtol=1e-3)


def test_a_bare_angle_is_noticed_before_binning_blurs_it():
    bare = stamped(TIMES, TIMES * 5 % (2 * np.pi), units="dimensionless")
    with warns_of("angle_unit") as caught:
        nd.bin_block(segment(train(**SPIKES), bare), "500 ms")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"behaviour": {"emg": "emq"}}, "Did you mean 'emg'"),
        ({"behaviour": {"emg": TIMES}}, "Binned.from_arrays"),
        ({"behaviour": {"both": ["emg", "grip"]}}, "does not convert to mV"),
        ({"position": "grip"}, "position is in N.* behaviour="),
    ],
)
def test_unusable_choices_are_refused_with_the_fix(options, message):
    with pytest.raises(ValueError, match=message):
        nd.bin_block(
            segment(train(**SPIKES), muscles(), signal(TIMES, "grip", units="N")), **options
        )


def test_segments_with_other_channels_are_refused():
    parts = [segment(train(**SPIKES), muscles(names)) for names in (("FCR", "ECU"), ("ECU", "APL"))]
    with pytest.raises(ValueError, match="Segment 1 it has ECU, APL"):
        nd.bin_block(parts, behaviour="emg")


def test_a_readers_spare_series_may_stand_as_position_whatever_its_unit():
    grip = signal(TIMES, "grip", units="N", spare=True)
    data = nd.bin_block(segment(train(**SPIKES), grip), "10 ms", position="grip")
    assert data.variables["position"].unit == "dimensionless"
    assert_allclose(data.position.magnitude[:, 0], TIMES)
