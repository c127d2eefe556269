import copy

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from support.segments import ramp, segment, train


def irregular(times):
    return neo.IrregularlySampledSignal(times * pq.s, times * pq.cm, name="position")


@given(st.lists(st.integers(0, 29_999), max_size=200), st.sampled_from([10, 15, 50, 70]))
def test_counts_equal_integer_arithmetic_on_the_clock_ticks(ticks, milliseconds):
    edges = np.arange(0, 30_000, 30 * milliseconds)
    ticks = np.sort(np.r_[ticks, edges]).astype(int)
    spikes = train(1000 + ticks / 30_000, t_start=1000, t_stop=1001)
    data = nd.bin_block([spikes], milliseconds * pq.ms)
    assert_array_equal(
        data.counts[:, 0], np.bincount(ticks // (30 * milliseconds))[: 1000 // milliseconds]
    )


def test_trains_in_different_time_units_share_the_bins():
    data = nd.bin_block([train([0.25]), train([250], "b", 1000, "ms")], "100 ms")
    assert data.counts[2].tolist() == [1, 1]


def test_a_unit_is_known_by_channel_and_number_before_its_name():
    trains = [train([], "x", channel_id=3, unit_id=1), train([], "y")]
    assert nd.bin_block(trains).unit_ids == ("ch3#1", "y")


def test_segments_are_joined_by_id_and_an_absent_unit_is_unobserved():
    first = segment(train([0.1], "a"), train([0.1, 0.2], "b"))
    data = nd.bin_block([first, segment(train([0.6], "b"))], "500 ms")
    assert_array_equal(data.counts, [[1, 2], [0, 0], [np.nan, 0], [np.nan, 1]])
    assert data.lengths.tolist() == [2, 2]


def test_time_outside_the_observed_intervals_is_not_silence():
    spikes = train([0.1], obs_intervals=[[0, 0.3], [0.3, 0.5], [0.8, 1]] * pq.s)
    assert_array_equal(nd.bin_block([spikes], "200 ms").counts[:, 0], [1, 0, np.nan, np.nan, 0])


def test_bins_cover_the_overlap_of_spikes_and_behaviour():
    data = nd.bin_block(segment(train([0.1, 0.35]), ramp(start=0.3, stop=2)), "200 ms")
    assert_allclose(data.times.magnitude, [0.3, 0.5, 0.7])
    assert data.counts[:, 0].tolist() == [1, 0, 0]


@pytest.mark.parametrize("rate", [1000, 60, 7])
def test_behaviour_of_any_rate_gives_its_mean_over_the_bin(rate):
    data = nd.bin_block(segment(train([], t_stop=2), ramp(rate, stop=3)), "40 ms")
    assert_allclose(data.position.magnitude[:, 0], data.times.magnitude + 0.02, atol=6e-4)
    assert_allclose(data.velocity.magnitude[1:], 1)


def test_the_same_samples_give_the_same_bins_with_a_rate_or_with_timestamps():
    regular, stamped = (segment(train([]), s) for s in (ramp(200), irregular(np.arange(200) / 200)))
    assert_array_equal(nd.bin_block(regular).position, nd.bin_block(stamped).position)


def test_a_gap_in_behaviour_is_not_bridged():
    times = np.sort(
        np.random.default_rng(0).uniform(-0.002, 0.002, 100) + np.arange(100) / 100 + 0.002
    )
    times = np.r_[0, times[(times < 0.43) | (times > 0.67)]]
    position = nd.bin_block(segment(train([]), irregular(times)), "100 ms").position.magnitude
    assert np.flatnonzero(np.isnan(position)).tolist() == [4, 5, 6]


def test_binned_counts_are_summed_without_overflow():
    signal = neo.AnalogSignal(
        np.full((7, 1), 200, np.uint8), "dimensionless", sampling_period=10 * pq.ms, name="counts"
    )
    assert nd.bin_block(segment(signal), "30 ms").counts.tolist() == [[600], [600]]
    with pytest.raises(ValueError, match="Use 20 ms or 30 ms"):
        nd.bin_block(segment(signal), "25 ms")


def test_options_name_the_users_own_signals_and_epochs():
    reaches = neo.Epoch([0.5, 0.1] * pq.s, [400, 200] * pq.ms, ["b", "a"], name="reaches")
    reaches.annotate(targets=[[20], [10]] * pq.mm)
    block = segment(train([]), ramp(name="hand"), reaches)
    data = nd.bin_block(block, "100 ms", position="hand", trials="reaches", epochs="reaches")
    assert data.trials.tolist() == [[1, 3], [5, 9]]
    assert data.targets.magnitude.tolist() == [[1], [2]]
    assert "".join(label or "-" for label in data.epochs) == "-aa--bbbb-"
    with pytest.raises(ValueError, match="Did you mean 'hand'"):
        nd.bin_block(block, position="hands")


def test_trials_that_overlap_or_lie_outside_are_reported():
    trials = neo.Epoch([0, 0.4, 5] * pq.s, [0.6, 0.4, 1] * pq.s, name="trials")
    with pytest.warns(UserWarning, match="1 hold no recorded bin.* 1 overlap"):
        assert nd.bin_block(segment(train([]), trials), "200 ms").trials.tolist() == [
            [0, 2],
            [2, 4],
        ]


def test_the_trains_and_their_parent_stay_as_they_were():
    parent = segment(train([250.0], t_stop=1000, units="ms"))
    before = copy.deepcopy(parent.spiketrains[0])
    nd.bin_block(list(parent.spiketrains))
    assert parent.spiketrains[0].segment is parent
    assert repr(parent.spiketrains[0]) == repr(before)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([train([], t_stop=1e9)], "past the limit"),
        ([train([], t_stop=np.inf)], "past the limit"),
        (segment(train([]), ramp(start=5, stop=6)), "same clock"),
        (segment(ramp()), "has no spikes"),
        (neo.Block(), "empty"),
        (np.ones((5, 2)), "Binned.from_arrays"),
        ([train([]), train([])], "more than once"),
        (segment(train([]), irregular(np.array([0, 0.5, 0.2]))), "run backwards"),
    ],
)
def test_what_cannot_be_binned_is_refused_with_the_cause(data, message):
    with pytest.raises(ValueError, match=message):
        nd.bin_block(data, "50 ms")


@pytest.mark.parametrize("regular", [True, False])
@pytest.mark.parametrize(
    ("origin", "kind"), [(1.7e9 + 0.123, float), (3000.1, np.float32), (-7.3, float)]
)
def test_rounded_clocks_move_no_spike_and_lose_no_bin(origin, kind, regular):
    def seconds(values):
        return pq.Quantity(np.asarray(values, dtype=kind), "s")

    ticks, values = np.arange(600) / 100, np.arange(600.0) * pq.cm
    spikes = train(
        seconds(origin + ticks), t_start=seconds(origin), t_stop=seconds(origin + 6), dtype=kind
    )
    position = (
        neo.AnalogSignal(values, sampling_period=seconds(0.01), t_start=seconds(origin))
        if regular
        else neo.IrregularlySampledSignal(seconds(origin + ticks), values)
    )
    position.name = "position"
    data = nd.bin_block(segment(spikes, position), "50 ms")
    assert_array_equal(data.counts[:, 0], np.full(120, 5))
    assert_allclose(data.position.magnitude[:, 0], np.arange(120) * 5 + 2)
    assert len(nd.bin_block(data[1:78].to_neo())) == 77


def test_position_may_be_a_signal_an_axis_each_with_its_own_clock_and_unit():
    x, y = ramp(name="x"), ramp(rate=100, start=0.2, name="y").rescale("mm")
    data = nd.bin_block(segment(train([]), x, y), "100 ms", position=["x", "y"])
    starts = np.arange(2, 10)[:, None] / 10
    assert_allclose(data.position.rescale("cm").magnitude, starts + np.array([0.0495, 0.045]))


def test_nameless_trains_in_differing_numbers_are_refused():
    both = segment(train([0.1], None), train([0.2], None))
    with pytest.raises(ValueError, match="hold 1, 2 SpikeTrains, some without a name"):
        nd.bin_block([both, segment(train([0.2], None))])


def test_a_train_with_only_a_channel_is_known_by_it():
    trains = [train([], None, channel_id=channel) for channel in (9, 4)]
    assert nd.bin_block(trains).unit_ids == ("ch9", "ch4")


def test_behaviour_on_another_clock_draws_a_warning():
    slow = neo.AnalogSignal(np.arange(1000.0), "cm", sampling_period=1 * pq.s, name="position")
    with pytest.warns(UserWarning, match="1000 ms of 1000 s"):
        nd.bin_block(segment(train([]), slow))


def test_annotations_that_are_lists_of_quantities_keep_their_units():
    spikes = train([0.1], obs_intervals=[(0 * pq.s, 500 * pq.ms)])
    trials = neo.Epoch([0] * pq.s, [1] * pq.s, name="trials", targets=[(10 * pq.mm, 2 * pq.cm)])
    data = nd.bin_block(segment(spikes, ramp(), trials), "500 ms", position=["position"] * 2)
    assert_array_equal(data.counts[:, 0], [1, np.nan])
    assert_allclose(data.targets.magnitude, [[1, 2]])
    with pytest.raises(ValueError, match=r"obs_intervals .* not \(start, stop\) times"):
        nd.bin_block([train([], obs_intervals=np.array([[0, 0.5]]))])


def test_a_lazy_block_gives_the_same_bins_as_a_loaded_one():
    lazy, whole = (neo.io.ExampleIO("a.fake").read_block(lazy=lazy) for lazy in (True, False))
    assert_array_equal(nd.bin_block(lazy).counts, nd.bin_block(whole).counts)


def test_a_unit_has_one_id_whether_neo_or_our_reader_named_it():
    trains = [train([], "SPK01", id="ch1#0"), train([], "sig2\0left over")]
    data = nd.bin_block(trains)
    assert data.unit_ids == ("ch1#0", "sig2")
    assert data.origin["former_ids"] == {"SPK01": "ch1#0", "sig2\0left over": "sig2"}


def test_a_blocks_origin_stays_with_its_bins():
    block = neo.Block(origin={"read": {"format": "matlab"}})
    block.segments.append(segment(train([0.1])))
    wider = nd.bin_block(nd.bin_block(block)[2:], "100 ms")
    assert nd.bin_block(wider.to_neo()).origin == {"read": {"format": "matlab"}}
