"""A pause is never binned as silence, and the same recording gives the same bins in any format."""

import warnings

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.data.observation import marked_pauses
from support import blackrock, plexon
from support.vendor import channel

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ticks(times, clock=plexon.CLOCK):
    return np.rint(np.multiply(times, clock)).astype(int).tolist()


def as_nev(folder, trains, stretches):
    packets = [(t, n + 1, 1) for n, times in enumerate(trains) for t in ticks(times, 30_000)]
    reasons = [0, *[2, 3] * (len(stretches) - 1), 1]
    marks = zip(ticks(stretches.ravel(), 30_000), reasons, strict=True)
    packets += [(tick, 0xFFF9, reason) for tick, reason in marks]
    return blackrock.write_packets(folder / "a.nev", sorted(packets), spec="3.0")


def as_plx(folder, trains, stretches, pause=(plexon.STOP, plexon.START)):
    blocks = [plexon.spike(t, n + 1, 1) for n, times in enumerate(trains) for t in ticks(times)]
    channels = [plexon.START, *pause * (len(stretches) - 1), plexon.STOP]
    blocks += map(plexon.event, ticks(stretches.ravel()), channels)
    return plexon.write_plx(folder / "a.plx", sorted(blocks, key=lambda block: block[1]))


def as_resumed_plx(folder, trains, stretches):
    return as_plx(folder, trains, stretches, (plexon.PAUSE, plexon.RESUME))


def as_nex(folder, trains, stretches, names=("Start", "Stop"), others=()):
    variables = [plexon.neuron(f"sig{n}a", ticks(times)) for n, times in enumerate(trains)]
    variables += map(plexon.nex_event, names, ticks(stretches.T))
    return plexon.write_nex(folder / "a.nex", [*variables, *others], end=ticks(stretches[-1, 1]))


def as_framed_nex(folder, trains, stretches):
    return as_nex(folder, trains, stretches, ("FrameStart", "FrameEnd"))


def as_nwb(folder, trains, stretches, stated=True):
    pytest.importorskip("pynwb")
    from support.nwb import new_file

    content = new_file()
    for times in trains:
        content.add_unit(spike_times=times, **{"obs_intervals": stretches} if stated else {})
    for start, stop in [] if stated else stretches.ravel()[1:-1].reshape(-1, 2):
        content.add_invalid_time_interval(start, stop)
    content.add_epoch(0.0, stretches[-1, 1])
    return content


def as_nwb_with_invalid_times(folder, trains, stretches):
    content = as_nwb(folder, trains, stretches, stated=False)
    content.add_trial(0.0, stretches[-1, 1])
    return content


@pytest.mark.parametrize(
    "write",
    [as_nev, as_plx, as_resumed_plx, as_nex, as_framed_nex, as_nwb, as_nwb_with_invalid_times],
)
@settings(max_examples=6)
@given(st.lists(st.integers(4, 15), min_size=4, max_size=6), st.integers(0, 99))
def test_every_format_gives_the_recorded_bins_and_no_others(tmp_path, write, tenths, seed):
    edges = np.cumsum([0, *tenths])[: (len(tenths) + 1) // 2 * 2].reshape(-1, 2)
    bins = np.concatenate([np.arange(*pair) for pair in edges])
    counts = np.random.default_rng(seed).integers(3, 9, (len(bins), 2))
    trains = [
        np.concatenate(
            [start / 10 + 0.01 * np.arange(1, n + 1) for start, n in zip(bins, own, strict=True)]
        )
        for own in counts.T
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(not recorded|unobserved|NaN)")
        data = nd.bin_block(nd.read(write(tmp_path, trains, edges / 10)), "100 ms")
    observed = ~np.isnan(data.counts).any(axis=1)
    assert_allclose(data.times.magnitude[observed], bins / 10, atol=1e-9)
    assert_array_equal(data.counts[observed], counts)


def test_a_signal_that_runs_through_a_pause_is_shared_out(tmp_path):
    trains, ramp = [np.r_[0.05:1:0.1, 2.05:3:0.1]], plexon.continuous("x", {0: np.arange(3000)})
    block = nd.read(as_nex(tmp_path, trains, np.array([[0, 1], [2, 3]]), others=[ramp]))
    times, values = np.hstack([channel(segment, "x") for segment in block.segments])
    assert channel(block.segments[1], "x")[0][0] == pytest.approx(1.5, abs=0.002)
    assert_allclose(times, np.arange(3000) / 1000)
    assert_array_equal(values, 2 * np.arange(3000) + 1)


@pytest.mark.parametrize("write", [as_nev, as_nex])
def test_marks_are_no_pause_if_the_spikes_go_on(tmp_path, write):
    path = write(tmp_path, [np.arange(0.005, 3, 0.01)], np.array([[0, 1], [2, 3]]))
    assert nd.bin_block(nd.read(path), "500 ms").counts.ravel().tolist()[:5] == [50] * 5


@pytest.mark.parametrize(("step", "expected"), [(0.01, [[1, 2]]), (0.4, [])])
def test_labels_in_any_segment_mark_a_pause_only_if_the_silence_is_telling(step, expected):
    segment, labels = neo.Segment(), ["Starting Recording", "Stopping Recording"] * 2
    segment.add(neo.SpikeTrain(np.r_[0:1:step, 2:3:step], units="s", t_stop=3))
    segment.add(neo.Event([0, 1000, 2000, 3000] * pq.ms, labels=labels, name="Events"))
    assert marked_pauses(segment).tolist() == expected


def test_the_frames_of_a_real_file_are_its_recorded_time(data_dir):
    [segment] = nd.read(data_dir / "vendor/File_neuroexplorer_2.nex", signals=[]).segments
    pauses = marked_pauses(segment)
    assert len(pauses) == 104
    assert_allclose(np.diff(pauses), 1, atol=1e-3)
