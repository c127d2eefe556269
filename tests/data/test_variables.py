import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq

import neo_decoders as nd
from support.notes import warns_of

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(1.0, (400, 5))
TURNING = 2 * np.arange(400) * 0.05


def binned(counts=COUNTS, **arguments):
    return nd.Binned.from_arrays(counts, bin_size="50 ms", **arguments)


def test_variables_keep_their_order_units_and_channel_names_through_slices_and_copies():
    emg = pd.DataFrame(RNG.random((400, 2)), columns=["FCR", "ECU"])
    data = binned(behaviour={"force": RNG.random(400) * pq.N, "emg": emg})
    for each in (data, data[10:50], data.replace(epochs=["a"] * 400)):
        assert each.position is each.velocity is None
        assert [tuple(v[:3]) for v in each.variables.values()] == [
            ("force", "N", ("force",)),
            ("emg", "dimensionless", ("FCR", "ECU")),
        ]
    np.testing.assert_array_equal(data[10:50].behaviour["emg"].magnitude, emg[10:50])


@pytest.mark.parametrize(("unit", "turn"), [(pq.rad, 2 * np.pi), (pq.deg, 360)])
@pytest.mark.parametrize("start", [0, -0.5])
def test_a_position_that_wraps_turns_at_its_true_speed(unit, turn, start):
    angle = (TURNING / (2 * np.pi) - start) % 1 * turn + start * turn
    data = binned(position=angle * unit)
    assert data.variables["position"].wraps_at == start * turn
    assert data[:5].replace(epochs=["a"] * 5).variables["position"].wraps_at == start * turn
    np.testing.assert_allclose(data.velocity.magnitude[1:], turn / np.pi)


def test_an_angle_is_a_line_unless_it_wraps_or_is_said_to():
    elbow = {"elbow": (90 + 60 * np.sin(TURNING)) * pq.deg}
    assert not binned(behaviour=elbow).variables["elbow"].circular
    assert not binned(behaviour={"crank": TURNING * pq.rad}).variables["crank"].circular
    assert binned(behaviour=elbow, circular={"elbow": True}).variables["elbow"].period == 360


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"behaviour": np.zeros(400)}, "Give each variable a name"),
        ({"behaviour": {"counts": np.zeros(400)}}, "cannot name a variable"),
        ({"behaviour": {"emg": np.zeros((3, 400))}}, "Transpose it"),
        ({"behaviour": {"a": np.zeros(400)}, "channel_names": {"a": ["x", "y"]}}, "1 channels"),
        ({"behaviour": {"a": np.zeros(400)}, "circular": {"a": True}}, "rad or deg"),
        ({"behaviour": {"emg": np.zeros(400)}, "circular": {"emq": True}}, "Did you mean 'emg'"),
    ],
)
def test_unusable_behaviour_is_refused_with_the_fix(arguments, message):
    with pytest.raises(ValueError, match=message):
        binned(**arguments)


@pytest.mark.parametrize(
    ("values", "kind", "stated"),
    [
        (COUNTS, "counts", False),
        (COUNTS * 20.0, "rates", False),
        (COUNTS - 0.5, "features", False),
        (COUNTS * 0.3 * pq.Hz, "rates", True),
        (COUNTS * pq.uV**2, "features", True),
    ],
)
def test_the_neural_data_says_what_it_holds(values, kind, stated):
    assert binned(values).features[::3] == (kind, stated)


def test_rates_are_kept_in_spikes_a_second():
    np.testing.assert_allclose(binned(COUNTS * pq.kHz).counts, COUNTS * 1000)


@pytest.mark.parametrize(("turn", "unit"), [(2 * np.pi, "rad"), (360, "deg")])
@pytest.mark.parametrize("start", [0, -0.5])
def test_bare_numbers_that_wrap_draw_a_warning_with_the_fix(turn, unit, start):
    with pytest.warns(UserWarning, match=rf"heading \* pq.{unit}"):
        binned(behaviour={"heading": (TURNING / (2 * np.pi) % 1 + start) * turn})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [3.1 * np.sin(TURNING), RNG.uniform(0, 360, 400), np.arange(400) // 50 % 2 * 360, TURNING % 5],
    ids=["swing", "noise", "switch", "another range"],
)
def test_bare_numbers_that_only_have_an_angles_range_draw_none(values):
    assert not binned(position=values).variables["position"].circular


def test_a_force_given_as_position_is_sent_to_behaviour():
    with pytest.raises(ValueError, match=r"position is in N.* behaviour="):
        binned(position=TURNING * pq.N)


def test_a_joint_that_returns_to_rest_between_trials_is_no_circle():
    shoulder = np.tile(np.linspace(-60, 140, 100), 4) * pq.deg
    assert not binned(position=shoulder, lengths=[100] * 4).variables["position"].circular


def test_a_mark_for_lost_frames_does_not_hide_that_an_angle_wraps():
    heading = np.where(np.arange(400) == 50, -1, TURNING % (2 * np.pi)) * pq.rad
    with warns_of("angle_range"):
        assert binned(position=heading).variables["position"].wraps_at == 0


def test_replacing_the_details_of_one_variable_keeps_those_of_the_others():
    angles = {name: np.ones(400) * pq.deg for name in "ab"}
    data = binned(behaviour=angles, channel_names={"a": ["yaw"]}, circular={"a": True})
    after = data.replace(channel_names={"b": ["roll"]}, circular={"b": True}).variables.values()
    assert [(each.channels, each.circular) for each in after] == [
        (("yaw",), True),
        (("roll",), True),
    ]


def test_a_position_that_is_declared_circular_gets_its_velocity_the_short_way_round():
    data = binned(position=TURNING % (2 * np.pi) * pq.rad, circular={"position": False})
    np.testing.assert_allclose(data.replace(circular={"position": True}).velocity.magnitude[1:], 2)


def test_restating_the_kind_keeps_the_unit_and_the_smoothing():
    data = nd.smooth_rates(binned(COUNTS * pq.uV**2), "100 ms")
    assert data.replace(kind="features").features == data.features


def test_none_in_a_list_is_unknown():
    assert np.isnan(binned(position=[None, *range(399)]).position.magnitude[:2, 0]).tolist() == [
        1,
        0,
    ]


def test_a_force_may_be_in_multiples_of_a_newton():
    table = pd.DataFrame({"unit": COUNTS[:, 0], "grip": 1500.0}, index=np.arange(400) / 20)
    block = nd.interop.from_pandas(table, behaviour="grip", unit_of={"grip": "mN"})
    grip = nd.bin_block(block).behaviour["grip"]
    assert grip.dimensionality.string == "mN"
    np.testing.assert_allclose(grip.rescale("N").magnitude, 1.5)


TURNS = np.cumsum(np.random.default_rng(0).normal(0, 0.03, 6000)) % 1
LAPS = np.arange(6000) / 97 % 1


def by_each_route(values):
    counts = np.ones((len(values), 2), dtype=int)
    plain = nd.Binned.from_arrays(counts, bin_size="50 ms")
    block = plain.to_neo()
    block.segments[0].add(neo.AnalogSignal(values, sampling_rate=20 * pq.Hz, name="heading"))
    return [
        lambda: nd.Binned.from_arrays(counts, bin_size="50 ms", behaviour={"heading": values}),
        lambda: nd.Binned.from_arrays(counts, bin_size="50 ms", position=values),
        lambda: plain.replace(behaviour={"heading": values}),
        lambda: nd.bin_block(block, "100 ms", behaviour="heading"),
    ]


@pytest.mark.parametrize(
    "values",
    [
        TURNS * 2 * np.pi * pq.m,
        LAPS * 2 * np.pi * 97 / 96 * pq.m,
        (TURNS * 360 - 180) * pq.cm,
        TURNS * 360 * pq.V,
        TURNS * 360 * pq.rad,
        TURNS * 2 * np.pi * pq.deg,
    ],
)
def test_a_unit_that_a_wrap_contradicts_is_questioned_on_every_route(values):
    for route in by_each_route(values):
        with warns_of("angle_unit"):
            assert "angle_unit" in [note.topic for note in route().notes]


@pytest.mark.parametrize(
    "values",
    [
        LAPS * 360 * pq.cm,  # a virtual track
        LAPS * 6.2 * pq.m,
        np.abs(LAPS - 0.5) * 720 * pq.cm,  # to and fro
        (LAPS * 180 * (-1) ** (np.arange(6000) // 97)) * pq.mm,  # a cursor that returns to centre
        ((LAPS > 0.5) * 6.27 + TURNS / 100) * pq.V,
        TURNS * 360 * pq.deg,
    ],
)
def test_other_jumps_raise_no_doubt(values):
    for route in by_each_route(values):
        assert not any(note.warned for note in route().notes)


def test_a_velocity_per_bin_is_questioned_in_arrays_and_in_a_block():
    position = np.cumsum(RNG.normal(size=(400, 2)), axis=0) * pq.cm
    right = binned(position=position).velocity
    assert not nd.get_notes(binned(position=position, velocity=right))
    with warns_of("velocity_scale"):
        wrong = binned(position=position, velocity=right * 0.05)
    block = wrong.to_neo()
    block.annotations.clear()
    with warns_of("velocity_scale"):
        nd.bin_block(block)
