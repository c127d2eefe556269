import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings

import neo_decoders as nd
from support.named_arrays import (
    COUNTS,
    DAMAGE,
    POSITION,
    read_damaged,
    signal,
    spike_times,
    write_csv,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = [(50 * row, *COUNTS[row, :2], *POSITION[row]) for row in range(60)]


@pytest.fixture
def read(tmp_path):
    return lambda header, rows, **options: nd.read(
        write_csv(tmp_path / "a.csv", header, rows), **options
    )


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time (ms),unit1,unit2,x (cm),y (cm)", {}),
        ("TIME_MS,CH 1,CH 2,Pos X [CM],Pos Y [CM]", {}),
        ("Time in milliseconds,1,2,hand_x_cm,hand_y_cm", {}),
        ("t,n1,n2,x,y", {"time_unit": "ms", "length_unit": "cm"}),
        (
            "Zeit (ms),a,b,Links (cm),Oben (cm)",
            {"times": "zeit", "counts": "a..b", "position": "links,OBEN"},
        ),
        ("t/ms,left a,left b,x (cm),y (cm)", {"counts": "Left*"}),
    ],
)
def test_counts_and_position_are_found_with_their_units(read, header, options):
    data = nd.bin_block(read(header, ROWS, **options))
    np.testing.assert_array_equal(data.counts, COUNTS[:, :2])
    np.testing.assert_array_equal(data.position.magnitude, POSITION)
    assert (data.bin_size, data.position.dimensionality.string) == (0.05 * pq.s, "cm")


def test_columns_in_different_units_are_converted(read):
    position = signal(read("time,x (cm),y (mm)", [(0, 1, 20), (0.1, 2, 30)]), "position")
    np.testing.assert_allclose(position.magnitude, [[1, 2], [2, 3]])


def test_spikes_come_a_row_each_or_a_column_a_unit(read):
    block = read("Channel,Unit,Timestamp", [(3, 1, 0.1), (3, "2.0", 0.2), (3, 1, 0.3), (4, 0, "")])
    assert spike_times(block) == {"ch3#1": [0.1, 0.3], "ch3#2": [0.2], "ch4#0": []}
    block = read("sig001a,sig002a", [(0.1, 0.15), (0.2,), (0.3,)], bin_size="50ms")
    assert spike_times(block) == {"sig001a": [0.1, 0.2, 0.3], "sig002a": [0.15]}


def test_a_row_for_each_bin_and_unit_is_not_taken_for_spikes(read):
    rows = [
        (0.05 * row, name, COUNTS[row, unit]) for row in range(60) for unit, name in enumerate("ab")
    ]
    data = nd.bin_block(read("time,unit,count", rows))
    np.testing.assert_array_equal(data.counts, COUNTS[:, :2])
    with pytest.raises(ValueError, match="a row in every bin"):
        read("time,unit,count", rows[1:])


@pytest.mark.parametrize(("column", "options"), [("trial", {}), ("rep", {"trial_ids": "rep"})])
def test_times_that_start_again_in_each_trial_are_kept_apart(read, tmp_path, column, options):
    hand = [(trial, row / 10, trial, 5) for trial in (1, 2) for row in range(4)]
    options = options | {
        "behaviour_file": write_csv(tmp_path / "b.csv", f"{column},time,x,target_x", hand)
    }
    spikes = [(1, "a", 0.05), (1, "a", 0.35), (2, "a", 0.15), (2, "a", 0.25)]
    data = nd.bin_block(read(f"{column},unit,time", spikes, **options), "100ms")
    assert data.counts[:, 0].tolist() == [1, 0, 0, 1, 0, 1, 1, 0]
    assert data.position.magnitude[:, 0].tolist() == [1] * 4 + [2] * 4
    assert data.targets.magnitude.tolist() == [[5], [5]]
    with pytest.raises(ValueError, match="trials 1, 3, but the behaviour has 1, 2"):
        read(f"{column},unit,time", [*spikes[:2], (3, "a", 0.2)], **options)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("rep,unit,time", [(1, "a", 0.1), (1, "a", 0.3), (2, "a", 0.2)], "out of order"),
        ("spike_time,who", [(0.1, "a"), (0.2, "b")], "read as one unit"),
        ("time,unit1,alpha", [(0, 1, 2), (0.1, 1, 2)], "columns alpha .* were not read"),
    ],
)
def test_what_may_have_been_missed_is_warned_of(read, header, rows, message):
    with pytest.warns(UserWarning, match=message):
        read(header, rows)


def test_an_assumed_code_page_is_warned_of_only_where_it_matters(tmp_path):
    (tmp_path / "a.csv").write_text("unit,time,note\na,0.1,né\n", encoding="cp1252")
    nd.read(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert spike_times(nd.read(tmp_path / "a.csv", unit_ids="note")) == {"né": [0.1]}


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("time,a,b,x,y", "unlikely to be seconds"),
        ("time (samples),a,b,x,y", "no known unit of time"),
        ("t_ms,unit1,unit1,x,y", "two columns named 'unit1'"),
        ("t_ms,a,b,hand_x,cursor_x", "hand_x, cursor_x could each be"),
        ("t_ms,a,b,x (cm),y", "only some state a unit"),
        ("t_ms,unit,b,x,y", "a spike or a sample of position"),
        ("p,q,r,v,w", r"(?s)Say which column is what.*q: 60 rows"),
    ],
)
def test_unclear_headers_are_refused_with_their_cause(read, header, message):
    with pytest.raises(ValueError, match=message):
        read(header, ROWS)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time (ms),unit1,unit2,x,y", ROWS[:6]),
        ("trial,unit,time", [(1 + row // 3, "ab"[row % 2], row % 3 / 10) for row in range(6)]),
        ("start,stop,target_x,epoch", [(row, row + 0.5, 8, "hold") for row in range(4)]),
    ],
)
@settings(max_examples=80)
@given(damage=DAMAGE)
def test_damaged_bytes_give_a_block_or_a_message(tmp_path, header, rows, damage):
    read_damaged(write_csv(tmp_path / "a.csv", header, rows), damage)


def test_a_spike_without_a_time_is_reported_and_a_silent_unit_is_not(tmp_path):
    (tmp_path / "spikes.csv").write_text("unit,time\n1,\n1,0.2\n2,0.3\n3,\n")
    with pytest.warns(UserWarning, match="Left out 1 of 4 rows"):
        [segment] = nd.read(tmp_path / "spikes.csv").segments
    assert [len(train) for train in segment.spiketrains] == [1, 1, 0]
