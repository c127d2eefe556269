"""A table's index keeps its gaps, however it counts time."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neo_decoders as nd
from support.named_arrays import signal

INDICES = {
    "seconds": lambda rows: rows * 0.05,
    "row numbers": lambda rows: rows + 1,
    "milliseconds": lambda rows: rows * 50,
    "frames": lambda rows: pd.Index(rows, name="frame"),
    "durations": lambda rows: pd.to_timedelta(rows * 50, unit="ms"),
    "dates": lambda rows: pd.Timestamp("2024-02-29 23:59:58") + pd.to_timedelta(rows * 50, "ms"),
    "named dates": lambda rows: pd.to_datetime(rows * 50, unit="ms", utc=True).rename("time"),
}


def saved(path, rows, index):
    counts = np.random.default_rng(0).poisson(2, (len(rows), 3))
    columns = {f"unit{n}": counts[:, n] for n in range(3)} | {"x": rows * 0.5}
    pd.DataFrame(columns, index=INDICES[index](rows)).to_csv(path)
    return counts


@pytest.mark.parametrize("index", INDICES)
@settings(max_examples=3)
@given(st.lists(st.tuples(st.integers(10, 40), st.integers(1, 500)), min_size=1, max_size=4))
def test_rows_that_an_index_skips_are_a_gap(tmp_path, index, runs):
    lengths, gaps = np.array(runs).T
    rows = np.arange(lengths.sum()) + np.repeat(np.cumsum(gaps) - gaps[0], lengths)
    counts = saved(tmp_path / "a.csv", rows, index)
    data = nd.bin_block(nd.read(tmp_path / "a.csv", bin_size="50ms"))
    assert data.lengths.tolist() == lengths.tolist() and np.array_equal(data.counts, counts)
    np.testing.assert_allclose((data.times - data.times[0]).magnitude, rows * 0.05, atol=1e-6)
    assert np.array_equal(data.position.magnitude[:, 0], rows * 0.5)


@pytest.mark.parametrize("index", ["seconds", "durations", "dates"])
def test_an_index_of_times_gives_the_bin_size(tmp_path, index):
    saved(tmp_path / "a.csv", np.arange(60), index)
    assert float(nd.bin_block(nd.read(tmp_path / "a.csv")).bin_size) == 0.05


def test_an_uneven_index_is_no_clock(tmp_path):
    saved(tmp_path / "a.csv", np.cumsum(np.arange(60) % 5 + 1), "row numbers")
    assert nd.bin_block(nd.read(tmp_path / "a.csv", bin_size="50ms")).lengths.tolist() == [60]


def test_frames_that_a_camera_dropped_do_not_shift_the_later_ones(tmp_path):
    frames = np.r_[0:40, 55:100]
    pd.DataFrame({"frame": frames, "x": frames / 20}).to_csv(tmp_path / "a.csv", index=False)
    position = signal(nd.read(tmp_path / "a.csv", sampling_rate="20Hz"), "position")
    np.testing.assert_allclose(position.times.magnitude, position.magnitude[:, 0])


def test_a_faulty_date_is_refused_with_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("time,x\n2024-01-31 09:30:00,1\n2024-01-32 09:30:01,2\n")
    with pytest.raises(ValueError, match=r"line 3.*2024-01-32.*is not a time"):
        nd.read(tmp_path / "a.csv")
