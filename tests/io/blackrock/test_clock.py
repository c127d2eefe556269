"""Pauses, resets, PTP and cut files: no spike is lost and no clock is shifted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neo_decoders as nd
from neo_decoders.io.blackrock import READER, read
from support.blackrock import (
    PTP_ORIGIN,
    block_header,
    comment_packet,
    nsx_header,
    write_nev,
    write_nsx,
    write_packets,
)
from support.notes import warns_of
from support.vendor import channel, spike_counts, spikes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RAMP = np.column_stack([np.arange(1000), -np.arange(1000)])
TIMES = np.arange(1, 100) / 100
SPECS = [{"spec": "2.2"}, {"spec": "2.3"}, {"spec": "3.0"}, {"ptp": True}]


def on_channel_1(*ticks):
    return [(tick, 1, 0) for tick in ticks]


def bounds(block):
    return [(float(segment.t_start), float(segment.t_stop)) for segment in block.segments]


@pytest.mark.parametrize("spec", SPECS)
def test_a_pause_starts_a_segment_with_the_same_units(tmp_path, spec):
    write_nsx(tmp_path / "a.ns2", [(0, RAMP), (3, RAMP)], **spec)
    trains = {(1, 0): np.r_[TIMES, TIMES + 3], (2, 0): [3.5]}
    block = read(write_nev(tmp_path / "a.nev", trains, words=[(0.5, 1), (3.5, 2)], **spec))
    assert bounds(block) == [(0, 1), (3, 4)]
    assert [list(map(len, each.spiketrains)) for each in block.segments] == [[99, 0], [99, 1]]
    assert [each.events[0].labels.tolist() for each in block.segments] == [["1"], ["2"]]
    np.testing.assert_allclose(channel(block.segments[1], "ainp1")[0], 3 + RAMP[:, 0] / 1000)


def test_blocks_that_touch_are_one_regular_signal(tmp_path):
    [segment] = read(write_nsx(tmp_path / "a.ns2", [(2, RAMP), (3, RAMP)])).segments
    assert (segment.analogsignals[0].shape, float(segment.t_start)) == ((2000, 2), 2)


def test_a_gap_in_one_file_only_leaves_its_samples_at_their_times(tmp_path):
    write_nsx(tmp_path / "a.ns3", np.zeros((6000, 1)), names=["e1"], rate=2000)
    [segment] = read(write_nsx(tmp_path / "a.ns2", [(0, RAMP), (2, RAMP)])).segments
    assert channel(segment, "ainp1")[0][[999, 1000]].tolist() == [0.999, 2.0]


def test_the_stubs_that_central_writes_at_pauses_are_no_segments(tmp_path):
    blocks = [(9, RAMP[:1]), (0, RAMP), (3, RAMP[:0]), (3, RAMP[:1]), (3, RAMP)]
    assert bounds(read(write_nsx(tmp_path / "a.ns2", blocks))) == [(0, 1), (3, 4)]


def test_spikes_outside_the_signals_go_to_the_nearest_segment(tmp_path):
    write_nsx(tmp_path / "a.ns2", [(0.5, RAMP), (3, RAMP)])
    block = read(write_nev(tmp_path / "a.nev", {(1, 0): [0.1, 1.6, 2.9, 4.2]}))
    assert [spikes(each)["ch1#0"] for each in block.segments] == [[0.1, 1.6], [2.9, 4.2]]
    with warns_of("spikes_outside_signals"):
        assert spike_counts(read(write_nev(tmp_path / "a.nev", {(1, 0): [1, 60]}))) == [1, 1]


def test_a_nev_alone_warns_of_a_silence_that_looks_like_a_pause(tmp_path):
    path = write_nev(tmp_path / "a.nev", {(1, 0): np.r_[TIMES, TIMES + 3]})
    with warns_of("unmarked_pause"):
        assert spike_counts(read(path)) == [198]


def test_a_nev_that_starts_late_does_not_count_the_time_before_as_silence(tmp_path):
    [(start, stop)] = bounds(read(write_nev(tmp_path / "a.nev", {(1, 0): [5000, 5001]})))
    assert start == 5000
    assert 5001 < stop < 5001.001


@pytest.mark.parametrize("spec", ["2.2", "2.3", "3.0"])
@pytest.mark.parametrize(
    ("ticks", "counts"),
    [
        ([100, 200, 199, 400, 20_000], [5]),
        ([90_000, 90_900, 90_100, 99_000], [4]),
        ([150_000, 200_000, 100, 200, 300], [2, 3]),
        ([100, 200_000, 100, 200], [2, 2]),
        ([100, 60_000, 100, 60_000], [2, 2]),
        ([3000, 9000, 10, 500, 90_000, 40], [2, 3, 1]),
    ],
)
def test_a_reset_starts_a_segment_and_a_small_step_back_does_not(tmp_path, spec, ticks, counts):
    block = read(write_packets(tmp_path / "a.nev", on_channel_1(*ticks), spec=spec))
    assert spike_counts(block) == counts
    assert spikes(block.segments[0])["ch1#0"] == sorted(np.divide(ticks[: counts[0]], 30_000))


@pytest.mark.parametrize("stray", [30, 900_000])
def test_one_packet_with_a_stray_time_is_no_reset(tmp_path, stray):
    path = write_packets(tmp_path / "a.nev", on_channel_1(90_000, 90_030, stray, 90_060, 90_090))
    with warns_of("stray_timestamps"):
        assert spike_counts(read(path)) == [5]


def test_a_comment_that_was_begun_earlier_is_no_reset(tmp_path):
    packets = [(300_000, 1, 0), comment_packet(30, "typed slowly"), (600_000, 1, 0)]
    assert spike_counts(read(write_packets(tmp_path / "a.nev", packets))) == [2]


def test_spikes_stored_unit_by_unit_stay_on_one_clock(tmp_path):
    packets = [(tick, number, 1) for number in (1, 2, 3) for tick in (30, 90_000)]
    with warns_of("spikes_by_unit"):
        assert spike_counts(read(write_packets(tmp_path / "a.nev", packets))) == [6]


def test_a_32_bit_clock_that_runs_over_keeps_counting(tmp_path):
    [segment] = read(write_packets(tmp_path / "a.nev", on_channel_1(2**32 - 30, 30))).segments
    assert np.diff(spikes(segment)["ch1#0"]) == pytest.approx([0.002])


def test_resets_pair_the_parts_of_both_files_in_order(tmp_path):
    write_nsx(tmp_path / "a.ns2", [(0, RAMP), (0, RAMP + 7), (3, RAMP + 9)])
    block = read(write_packets(tmp_path / "a.nev", on_channel_1(300, 27_000, 600, 900, 91_000)))
    assert spike_counts(block) == [2, 2, 1]
    assert [channel(each, "ainp1")[1][0] for each in block.segments] == [0, 7, 9]


def test_a_reset_that_only_the_nsx_shows_is_placed_by_time(tmp_path):
    write_nsx(tmp_path / "a.ns2", [(0, RAMP[:20]), (0, RAMP)])
    with warns_of("clock_resets"):
        assert spike_counts(read(write_nev(tmp_path / "a.nev", {(1, 0): TIMES}))) == [0, 99]


def test_ptp_times_are_exact_and_dropped_samples_shift_nothing(tmp_path):
    write_nsx(tmp_path / "a.ns2", [(0, RAMP[:500]), (0.505, RAMP[505:])], ptp=True)
    block = read(write_nev(tmp_path / "a.nev", {(1, 0): TIMES}, ptp=True))
    [segment] = block.segments
    times, milliseconds = channel(segment, "ainp1")
    assert spikes(segment)["ch1#0"] == TIMES.tolist()
    assert times.tolist() == (milliseconds.astype(float) / 1000).tolist()
    assert (len(times), block.annotations["ptp_origin_ns"]) == (995, PTP_ORIGIN)


@given(
    st.lists(
        st.tuples(st.integers(2, 400), st.sampled_from([0.005, 0.5, 40])), min_size=1, max_size=6
    )
)
def test_every_ptp_pause_is_found(tmp_path, parts):
    starts = np.cumsum([0, *(length / 1000 + gap for length, gap in parts)])
    blocks = [(start, RAMP[:length]) for start, (length, _) in zip(starts, parts, strict=False)]
    block = read(write_nsx(tmp_path / "a.ns2", blocks, ptp=True))
    assert len(block.segments) == 1 + sum(gap > 0.1 for _, gap in parts[:-1])
    np.testing.assert_allclose(
        np.concatenate([channel(segment, "ainp1")[0] for segment in block.segments]),
        np.concatenate([start + values[:, 0] / 1000 for start, values in blocks]),
        atol=1e-9,
    )


@pytest.mark.parametrize("spec", [{"spec": "2.1"}, *SPECS])
def test_cut_files_give_their_whole_samples_and_packets_with_a_warning_each(tmp_path, spec):
    nsx = write_nsx(tmp_path / "a.ns2", RAMP, **spec)
    nev = write_nev(tmp_path / "a.nev", {(1, 0): TIMES}, nanovolts={129: 1, 130: 1}, **spec)
    for path in nsx, nev:
        path.write_bytes(path.read_bytes()[:-2])
    with warns_of("cut_file") as found:
        block = read(nev)
    assert [note.subjects for note in found] == [("a.nev",), ("a.ns2",)]
    assert spike_counts(block) == [98]
    assert len(channel(block.segments[0], "ainp1")[0]) == 999


def test_samples_are_found_where_a_crash_left_their_count_at_zero(tmp_path):
    path = tmp_path / "a.ns2"
    path.write_bytes(nsx_header("xy") + block_header(0, 0) + (RAMP + 1).astype("<i2").tobytes())
    with warns_of("cut_file"):
        assert channel(read(path).segments[0], "x")[1].tolist() == list(range(1, 1001))


@pytest.mark.parametrize("spec", SPECS[2:])
def test_zeros_after_the_samples_are_a_cut_and_anything_else_is_damage(tmp_path, spec):
    path = write_nsx(tmp_path / "a.ns2", RAMP, **spec)
    whole = path.read_bytes()
    path.write_bytes(whole + bytes(500))
    with warns_of("cut_file"):
        read(path)
    path.write_bytes(whole + bytes(range(7, 250)))
    with pytest.raises(ValueError, match=r"a\.ns2 is damaged"):
        read(path)


def test_a_pause_that_only_the_nev_marks_is_unobserved(tmp_path):
    write_nsx(tmp_path / "a.ns2", np.zeros((3000, 2)), spec="3.0")
    packets = on_channel_1(*range(150, 30_000, 300), *range(60_150, 90_000, 300))
    packets += [(30_000, 0xFFF9, 2), (60_000, 0xFFF9, 3)]
    block = read(write_packets(tmp_path / "a.nev", sorted(packets), spec="3.0"))
    counts = nd.bin_block(block, "500 ms").counts[:, 0]
    np.testing.assert_array_equal(counts, [50, 50, np.nan, np.nan, 50, 50])


def test_the_devices_of_one_recording_share_their_origin_and_other_files_do_not(tmp_path):
    hub = write_nev(tmp_path / "Hub1-x.nev", {(1, 0): [0.4, 0.9]}, ptp=True)
    nsp = write_nsx(tmp_path / "NSP-x.ns2", RAMP, ptp=True)
    write_nsx(tmp_path / "NSP-y.ns2", [(-5, RAMP)], ptp=True)
    assert spikes(read(hub).segments[0]) == {"ch1#0": [0.4, 0.9]}
    assert read(hub).annotations["ptp_origin_ns"] == read(nsp).annotations["ptp_origin_ns"]
    assert READER.files(hub) == [hub, nsp]


def test_a_behaviour_file_of_any_name_is_put_on_the_same_ptp_clock(tmp_path):
    nev = write_nev(tmp_path / "spikes.nev", {(1, 0): TIMES[39:]}, ptp=True)
    nsx = write_nsx(tmp_path / "inputs.ns2", RAMP, ptp=True)
    [segment] = nd.read(nev, behaviour_file=nsx, position="ainp1").segments
    [position] = segment.filter(name="position")
    found = np.interp(segment.spiketrains[0].magnitude, position.times, position.magnitude[:, 0])
    np.testing.assert_allclose(found, 1000 * TIMES[39:])
