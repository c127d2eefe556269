"""Several sessions in one fit, and recalibration on a new one."""

import copy

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.linear import states
from support.notes import warns_of
from support.sessions import N_UNITS, day, only, r2, regained, start_and_rest, swapped

pytestmark = pytest.mark.filterwarnings("error")


def fit(data, name="kalman", **parameters):
    return nd.get_decoder(name, **parameters).fit(data)


def resorted(data):
    """Other ids, another order and fewer units."""
    return only(regained(data), np.random.default_rng(0).permutation(N_UNITS)[:40], "new ")


def turned(data):
    """The same spikes, for movements at a right angle."""
    return data.replace(position=data.position[:, ::-1] * [1, -1])


def test_sessions_with_their_own_gains_are_as_good_as_one_long_session():
    start, rest = start_and_rest(regained(day(2), seed=2))
    decoder = fit([day(0), regained(day(1)), start])
    assert r2(decoder, rest) > r2(fit(start), rest) - 0.01
    assert r2(decoder.adapt(day(3)[:2000]), day(3)[2000:]) > r2(fit(day(0)), day(3)[2000:]) - 0.03
    assert decoder.describe()["sessions"] == "3"


def test_earlier_sessions_help_a_short_one_whose_units_are_wholly_new():
    last = resorted(day(1))
    start, rest = last[:400], last[400:]
    together, alone = (fit(each, "linear_filter") for each in ([day(0), start], start))
    assert r2(together, rest) > r2(alone, rest) + 0.02


def test_units_may_come_and_go():
    ranges = [range(36), range(6, 42), range(12, 48)]
    decoder = fit([only(regained(day(n), n), units) for n, units in enumerate(ranges)])
    assert set(decoder.unit_ids_) == set(day(0).unit_ids)
    assert set(decoder.left_out_) == set(day(0).unit_ids[:6])
    start, rest = start_and_rest(day(3))
    assert r2(decoder.adapt(start), rest) > r2(fit(day(0)), rest) - 0.04


def test_a_list_of_blocks_is_sessions_and_a_list_of_segments_is_not():
    blocks = [day(0).to_neo(), regained(day(1)).to_neo()]
    assert_allclose(fit(blocks).tuning_, fit([day(0), regained(day(1))]).tuning_, rtol=1e-4)
    assert "sessions" not in fit([block.segments[0] for block in blocks]).describe()
    assert_array_equal(fit([day(0)]).tuning_, fit(day(0)).tuning_)


def test_sessions_may_differ_in_their_units_of_measure():
    other = regained(day(1))
    converted = other.replace(
        counts=other.counts / (0.05 * pq.s),
        position=other.position.rescale("m"),
        velocity=other.velocity.rescale("m/s"),
    )
    first, second = (fit([each, day(0)]).decode(day(2)) for each in (other, converted))
    assert_allclose(states(first), states(second), atol=1e-3)


def test_any_training_session_is_known_again():
    decoder = fit([day(0), day(1)])
    assert [decoder.decode(day(n)).seen_in_training for n in range(3)] == [True, True, False]


def test_other_behaviour_is_pooled_and_recalibrated():
    def as_angle(data):
        x, y = data.position.magnitude.T
        behaviour = {"angle": 30 * x % 360 * pq.deg, "force": (5 + y) * pq.N}
        return data.replace(position=None, velocity=None, behaviour=behaviour)

    start, rest = start_and_rest(as_angle(resorted(day(2))))
    decoder = fit([as_angle(day(0)), as_angle(regained(day(1)))], "linear_filter")
    decoded = decoder.recalibrate(start).decode(rest)
    assert decoded.variables == rest.variables
    assert np.corrcoef(decoded.behaviour["force"].T, rest.behaviour["force"].T)[0, 1] > 0.8


def test_only_the_channels_that_all_sessions_have_are_fitted():
    def with_muscles(data, *names):
        emg = data.position.magnitude[:, [0, 1, 0]] * pq.mV
        return data.replace(behaviour={"emg": emg}, channel_names={"emg": names})

    first, second = with_muscles(day(0), "a", "b", "c"), with_muscles(day(1), "d", "b", "a")
    with warns_of("missing_behaviour"):
        decoder = fit([first, second], "linear_filter")
    assert decoder.recalibrate(first).variables["emg"].channels == ("b", "a")
    with pytest.raises(ValueError, match="This data has no c"):
        fit(first, "linear_filter").recalibrate(second)


def test_sessions_that_do_not_belong_together_are_refused():
    force = day(1).replace(behaviour={"force": day(1).position.magnitude * pq.N})
    with pytest.raises(ValueError, match="session 2 has position, velocity, force"):
        fit([day(0), force])
    with pytest.raises(ValueError, match=r"Session 2 of 2: .*bins of 20 ms"):
        fit([day(0), day(1).replace(bin_size="20 ms")])


@pytest.mark.parametrize("name", ["kalman", "linear_filter", "population_vector"])
@pytest.mark.parametrize("change", [resorted, turned, lambda data: swapped(data, 1.0)])
def test_recalibration_copes_with_what_spikes_alone_cannot_show(name, change):
    start, rest = start_and_rest(change(day(1)))
    assert r2(fit(day(0), name).recalibrate(start), rest) > r2(fit(start, name), rest) - 0.04


def test_after_new_units_are_learnt_spikes_alone_do_again():
    def later(number):
        data = resorted(day(number))
        return start_and_rest(data.replace(counts=data.counts * (1 + (np.arange(40) + number) % 2)))

    decoder = fit(day(0)).recalibrate(later(1)[0])
    learnt = r2(decoder, later(1)[1])
    for start, rest in (later(2), later(3)):
        assert r2(decoder.adapt(start), rest) > learnt - 0.06


def test_a_running_stream_takes_wholly_new_units():
    start, rest = start_and_rest(resorted(day(1)))
    decoder = fit(day(0))
    stream = decoder.stream()
    stream.feed([0.07] * pq.s, ["3"], until=0.12 * pq.s)
    stream.update(decoder.recalibrate(start))
    assert stream.unit_ids == start.unit_ids
    assert len(stream.feed([0.16] * pq.s, ["new 3"], until=0.2 * pq.s)) == 2
    live, offline = stream.step(rest.counts), states(decoder.decode(rest))
    assert (np.abs(live - offline)[200:] < 0.2 * offline.std(axis=0)).all()


def test_a_model_with_far_fewer_units_says_so():
    with warns_of("surplus_units"):
        fit(only(day(0), range(12))).recalibrate(resorted(day(1)))


def test_a_half_life_is_no_obstacle_to_wholly_new_units():
    start, rest = start_and_rest(resorted(day(1)))
    decoder = fit(day(0)).recalibrate(start, half_life="30 s")
    assert r2(decoder, rest) > r2(fit(start), rest) - 0.04


def test_more_of_the_same_session_counts_bin_for_bin():
    whole = fit([day(0), day(1)]).tuning_
    assert np.abs(fit(day(0)).recalibrate(day(1)).tuning_ - whole).max() < 0.1 * np.abs(whole).max()


@pytest.mark.parametrize("name", ["kalman", "linear_filter"])
def test_a_few_more_bins_change_little_and_a_few_of_new_units_are_refused(name):
    decoder = fit(day(0), name)
    before = r2(decoder, day(2))
    assert r2(decoder.recalibrate(day(1)[:5]), day(2)) == pytest.approx(before, abs=0.005)
    with pytest.raises(ValueError, match="too little"):
        decoder.recalibrate(resorted(day(1))[:5])


@pytest.mark.parametrize("change", [regained, lambda data: data])
def test_a_moved_zero_is_learnt_or_warned_of(change):
    today = change(day(1))
    start, rest = start_and_rest(today.replace(position=today.position + 20 * pq.cm))
    decoded = fit(day(0), "linear_filter").recalibrate(start).decode(rest)
    assert_allclose((decoded.position - rest.position).magnitude.mean(axis=0), 0, atol=1)
    with warns_of("position_origin"):
        fit(day(0)).recalibrate(start)


def test_short_recalibrations_of_one_session_add_up():
    start, rest = start_and_rest(regained(day(1)))
    decoder = fit(day(0)).recalibrate(start[:1400])
    before = r2(decoder, rest)
    for first in range(1400, 2000, 100):
        decoder.recalibrate(start[first : first + 100])
    assert r2(decoder, rest) > before - 0.005


@pytest.mark.parametrize("name", ["kalman", "linear_filter"])
@pytest.mark.parametrize("method", ["adapt", "recalibrate"])
def test_a_running_stream_takes_the_result_in_its_stride(name, method):
    start, rest = start_and_rest(regained(day(1)))
    decoder = fit(day(0), name, lag="100 ms").adapt(start[:1000])
    stream, untold = decoder.stream(), copy.deepcopy(decoder)
    stream.step(rest.counts[:100])
    getattr(decoder, method)(start)
    assert_allclose(stream.step(rest.counts[100:200]), states(untold.decode(rest))[100:200])
    stream.update(decoder)
    live, offline = stream.step(rest.counts[200:210]), states(decoder.decode(rest))
    assert (np.abs(live - offline[200:210]) < 0.4 * offline.std(axis=0)).all()


def test_a_stream_takes_its_first_adaptation():
    start, rest = start_and_rest(regained(day(1)))
    decoder = fit(day(0))
    stream = decoder.stream()
    with pytest.warns(UserWarning, match="adapt"):
        stream.step(start.counts)
    stream.update(decoder.adapt(start))
    live, offline = stream.step(rest.counts), states(decoder.decode(rest))
    assert (np.abs(live - offline)[200:] < 0.2 * offline.std(axis=0)).all()
