import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

import neo_decoders as nd
from neo_decoders.interop import from_spikeinterface

si = pytest.importorskip("spikeinterface.core")

RATE = 30_000
FRAMES = {"left": np.arange(0, 45_000, 1500), "right": np.r_[10, 20, 44_999], "quiet": np.r_[:0]}
EXPECTED = np.column_stack([np.bincount(each // 3000, minlength=20) for each in FRAMES.values()])


def sorting(n_segments=1):
    return si.NumpySorting.from_unit_dict([FRAMES] * n_segments, RATE)


def recording(n_segments=1):
    return si.generate_recording(2, RATE, [2.0] * n_segments, seed=0)


def clock(start=0.0):
    times = start + np.arange(200) / 100
    return pd.DataFrame({"x": times}, index=times)


def test_a_sorting_alone_lasts_until_its_last_spike_or_as_long_as_it_is_said_to():
    assert_array_equal(nd.bin_block(sorting(), "100 ms").counts, EXPECTED[:14])
    data = nd.bin_block(from_spikeinterface(sorting(), duration="2 s"), "100 ms")
    assert data.unit_ids == ("left", "right", "quiet")
    assert_array_equal(data.counts, EXPECTED)


@pytest.mark.parametrize("analyzed", [False, True])
def test_the_recording_gives_the_clock_and_the_duration(analyzed):
    raw, source = recording(), sorting()
    raw.shift_times(100.0)
    source.register_recording(raw)
    if analyzed:
        source = si.create_sorting_analyzer(source, raw, sparse=False)
    data = nd.bin_block(from_spikeinterface(source, clock(100), length_unit="cm"), "100 ms")
    assert_array_equal(data.counts, EXPECTED)
    assert_allclose(data.position.magnitude[:, 0], 100.045 + np.arange(20) / 10)
    assert data.position.units == pq.cm


def test_an_analyzer_that_has_lost_its_recording_still_knows_the_duration(tmp_path):
    analyzer = si.create_sorting_analyzer(sorting(), recording(), sparse=False)
    analyzer.save_as(format="binary_folder", folder=tmp_path / "a")
    (tmp_path / "a" / "recording.json").unlink()
    loaded = si.load_sorting_analyzer(tmp_path / "a")
    assert not loaded.has_recording()
    assert_array_equal(nd.bin_block(loaded, "100 ms").counts, EXPECTED)


def test_each_segment_is_a_stretch_with_its_own_behaviour():
    block = from_spikeinterface(sorting(2), [clock(), clock() * 2], duration="2 s")
    data = nd.bin_block(block, "100 ms")
    assert data.lengths.tolist() == [20, 20]
    assert_allclose(data.position.magnitude[20:], 2 * data.position.magnitude[:20])
    with pytest.raises(ValueError, match="one piece for each stretch"):
        from_spikeinterface(sorting(2), clock())


@pytest.mark.parametrize("call", [from_spikeinterface, nd.bin_block])
def test_a_recording_is_refused_as_raw_voltage(call):
    with pytest.raises(ValueError, match="raw voltage"):
        call(recording())


def test_an_analyzer_takes_the_clock_of_a_recording_that_its_sorting_does_not_know():
    raw = recording()
    raw.shift_times(100.0)
    data = nd.bin_block(si.create_sorting_analyzer(sorting(), raw, sparse=False), "100 ms")
    assert float(data.starts[0]) == 100
    assert_array_equal(data.counts, EXPECTED)


def test_a_jump_in_the_recordings_times_is_unobserved():
    raw, source, times = recording(), sorting(), np.arange(2 * RATE) / RATE
    raw.set_times(times + 0.3 * (times >= 1))
    source.register_recording(raw)
    expected = np.insert(EXPECTED.astype(float), [10] * 3, np.nan, axis=0)
    assert_allclose(nd.bin_block(source, "100 ms").counts, expected, rtol=1e-3)
