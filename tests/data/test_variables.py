import numpy as np
import pandas as pd
import pytest
import quantities as pq

import neo_decoders as nd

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
