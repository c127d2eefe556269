import sys
import warnings

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

pynwb = pytest.importorskip("pynwb")

import h5py  # noqa: E402
from pynwb.behavior import BehavioralTimeSeries, Position, SpatialSeries  # noqa: E402

import neo_decoders as nd  # noqa: E402
from neo_decoders.data.binned import Binned  # noqa: E402
from neo_decoders.data.binning import bin_block  # noqa: E402
from neo_decoders.io.nwb import READER  # noqa: E402
from neo_decoders.io.nwb.series import unit_from_text  # noqa: E402
from support.notes import refuses, warns_of  # noqa: E402
from support.nwb import new_file, save, write_nwb  # noqa: E402


def read(path, **options):
    """Tests that expect a warning call READER.read."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        return READER.read(path, **options)


TIMES = np.arange(600) / 100
PATH = 80 * np.column_stack([np.sin(TIMES), np.cos(TIMES)])
SPEED = 80 * np.column_stack([np.cos(TIMES), -np.sin(TIMES)])
SPIKES = np.arange(0.01, 6, 0.1)


def with_units(*series, **unit):
    content = new_file()
    content.add_unit(spike_times=unit.pop("spike_times", SPIKES), **unit)
    for each in series:
        content.add_acquisition(each)
    return content


def series(name, data=PATH, unit="cm", **fields):
    clock = {} if {"timestamps", "rate"} & set(fields) else {"rate": 100.0}
    return pynwb.TimeSeries(name=name, data=data, unit=unit, **clock, **fields)


@pytest.fixture
def saved(tmp_path):
    return lambda content: save(content, tmp_path / "session.nwb")


@pytest.fixture(scope="module")
def maze(tmp_path_factory):
    """Laid out as MC_Maze: trials 100 ms apart, millimetres stored, several targets a trial."""
    content, seen = new_file(), np.array([[0, 1.9], [2, 3.9], [4, 6]])
    kept = np.arange(600) % 200 < 190
    kept[-10:] = True
    content.add_unit_column("heldout", "Held out.")
    for number, spikes in ((1011, SPIKES[SPIKES % 2 < 1.9]), (2021, np.array([]))):
        content.add_unit(id=number, spike_times=spikes, obs_intervals=seen, heldout=number > 2000)
    module = content.create_processing_module("behavior", "Behaviour.")
    shared = {"timestamps": TIMES[kept], "conversion": 0.001, "comments": "columns=[x,y]"}
    for name, shift in (("hand_pos", 0), ("cursor_pos", 35), ("eye_pos", 99)):
        module.add(
            SpatialSeries(name=name, data=(PATH + shift)[kept], reference_frame="Screen.", **shared)
        )
    module.add(series("hand_vel", SPEED[kept], "m/s", **shared))
    content.add_trial_column("target_pos", "Rows of x and y.", index=True)
    content.add_trial_column("active_target", "Which was hit.")
    content.add_trial_column("split", "Train or val.")
    aims = ([[70, 10]], [[0, 0], [-60, 50], [9, 9]], [[5, -80]])
    for (start, stop), aim, active in zip(seen, aims, (0, 1, 0), strict=True):
        content.add_trial(start, stop, target_pos=aim, active_target=active, split="train")
    return save(content, tmp_path_factory.mktemp("nwb") / "maze.nwb")


def test_maze_layout_gives_the_hand_in_metres_and_the_target_that_was_hit(maze):
    data = bin_block(read(maze), "10 ms")
    assert data.unit_ids == ("1011", "2021")
    assert data.position.units == pq.m
    assert_allclose(data.position[:190].magnitude, PATH[:190] / 1000)
    assert_allclose(data.velocity[:190].magnitude, SPEED[:190] / 1000)
    assert_allclose(data.targets.magnitude * 1000, [[70, 10], [-60, 50], [5, -80]])
    assert data.trials.tolist() == [[0, 190], [200, 390], [400, 600]]


def test_time_outside_obs_intervals_is_unobserved_and_a_silent_unit_is_not(maze):
    counts = bin_block(read(maze), "100 ms").counts
    assert np.flatnonzero(np.isnan(counts).any(axis=1)).tolist() == [19, 39]
    assert np.nansum(counts, axis=0).tolist() == [57, 0]


def test_other_columns_and_series_come_along(maze):
    block = read(maze)
    (segment,) = block.segments
    assert [train.annotations["heldout"] for train in segment.spiketrains] == [False, True]
    assert segment.epochs[0].array_annotations["split"].tolist() == ["train"] * 3
    assert block.annotations["position_series"] == "hand_pos"
    assert "eye_pos" in {signal.name for signal in segment.irregularlysampledsignals}


@pytest.mark.parametrize(
    "name", ["cursor_pos", "behavior/cursor_pos", "cursor_pos/x,cursor_pos/y"], ids=str
)
def test_a_named_position_does_not_take_the_velocity_of_something_else(maze, name):
    data = bin_block(read(maze, position=name), "10 ms")
    assert_allclose(data.position[:190].magnitude, (PATH[:190] + 35) / 1000)
    assert np.isnan(data.velocity[0]).all()  # derived


@pytest.mark.parametrize(
    ("options", "option", "word"),
    [
        ({"position": "hand_poss"}, "position", "cursor_pos, eye_pos"),
        ({"position": "hand_pos/z"}, "position", "x, y"),
        ({"position": "hand_vel"}, "position", "velocity="),
        ({"position": "behavior"}, "position", "behavior/eye_pos"),
        ({"position": 3}, "position", "3"),
        ({"position": "hand_pos/x", "velocity": "hand_vel"}, "velocity", "1 columns"),
        ({"behaviour": {"force": "grip"}}, "behaviour", "hand_vel"),
        ({"targets": "goal"}, "targets", "target_pos, active_target"),
        ({"targets": "split"}, "targets", "coordinates"),
        ({"targets": "active_target"}, "targets", "1 columns"),
        ({"counts": "rates"}, "counts", "hand_pos"),
        ({"rates": "hand_pos"}, "rates", "features="),
    ],
)
def test_a_wrong_option_is_told_what_the_file_holds(maze, options, option, word):
    with refuses(option) as caught:
        read(maze, **options)
    assert word in str(caught.value)


def test_each_default_is_a_note_and_what_was_named_is_not(maze):
    def guesses(**options):
        return {(each.topic, *each.subjects) for each in nd.get_notes(nd.read(maze, **options))}

    of_targets = {("active_target", "target_pos"), ("target_unit", "target_pos")}
    assert guesses(position="hand_pos", velocity="hand_vel", targets="target_pos") == of_targets
    assert guesses() - of_targets == {
        ("behaviour_series", "hand_pos"),
        ("behaviour_series", "hand_vel"),
        ("targets", "target_pos"),
    }


def test_conversion_offset_and_starting_time_are_applied(saved):
    stored = np.round(PATH * 100).astype(np.int16)
    hand = SpatialSeries(
        name="SpatialSeries",
        data=stored,
        reference_frame="Desk.",
        conversion=float(np.float32(1e-4)),
        offset=-0.25,
        starting_time=1.5,
        rate=100.0,
    )
    (signal,) = read(saved(with_units(Position(hand)))).segments[0].analogsignals
    assert (signal.name, signal.t_start, signal.units) == ("position", 1.5 * pq.s, pq.m)
    assert_allclose(signal.magnitude, stored * 1e-4 - 0.25, atol=1e-15)


def test_targets_already_in_the_converted_unit_are_not_converted_again(saved):
    content = with_units(series("hand_pos", unit="meters", conversion=0.001))
    content.add_trial_column("target_x", "Across.")
    content.add_trial_column("target_y", "Up.")
    content.add_trial(0.0, 3.0, target_x=0.08, target_y=0.0)
    content.add_trial(3.0, 6.0, target_x=0.0, target_y=-0.08)
    assert_allclose(bin_block(read(saved(content))).targets.magnitude, [[0.08, 0], [0, -0.08]])


def test_random_target_layout_gives_the_cursor_and_the_target_last_shown(saved):
    shown = np.repeat([[10.0, 20], [30, 40], [np.nan, np.nan]], [250, 250, 100], axis=0)
    content = with_units(
        series("finger_pos", np.c_[PATH, TIMES], "mm", comments="columns=[x,y,z]"),
        series("finger_vel", SPEED, "mm/s"),
        series("cursor_pos", PATH + 1, "mm"),
        series("target_pos", shown, "mm"),
    )
    for start, stop in ((0.0, 2.5), (2.5, 5.5), (5.5, 6.0)):
        content.add_trial(start, stop)
    path = saved(content)
    data = bin_block(read(path), "10 ms")
    assert_allclose(data.position.magnitude, PATH + 1)
    assert_array_equal(data.targets.magnitude, [[10, 20], [30, 40], [np.nan, np.nan]])
    finger = read(path, position=["finger_pos/x", "finger_pos/y"], velocity="finger_vel")
    assert_allclose(bin_block(finger, "10 ms").velocity.magnitude, SPEED)


def test_falcon_m2_layout_joins_a_series_a_finger(saved):
    def fingers(name, values):
        parts = zip(("index", "mrs"), values.T, strict=True)
        return BehavioralTimeSeries([series(*p, "AU", timestamps=TIMES) for p in parts], name=name)

    mask = series("eval_mask", TIMES >= 1, "bool", timestamps=TIMES)
    content = with_units(fingers("finger_pos", PATH), fingers("finger_vel", SPEED), mask)
    content.add_trial_column("tgt_loc", "location of target (0-1 AU)")
    content.add_trial(0.0, 6.0, tgt_loc=[0.25, 0.75])
    path = saved(content)
    assert bin_block(nd.read(path, length_unit="cm")).targets.units == pq.cm
    data = bin_block(read(path), "10 ms", epochs="eval_mask")
    assert data.position.units == pq.dimensionless
    assert_allclose(np.c_[data.position.magnitude, data.velocity.magnitude], np.c_[PATH, SPEED])
    assert data.targets.magnitude.tolist() == [[0.25, 0.75]]
    assert data.epochs.tolist() == ["ignored"] * 100 + ["evaluated"] * 500


def test_falcon_h1_layout_has_its_period_mended_with_one_warning(saved):
    fields = {"unit": "arbitrary", "rate": 0.01, "description": "tx,ty"}
    content = with_units(
        series("OpenLoopKinematics", PATH, **fields),
        series("OpenLoopKinematicsVelocity", SPEED / 100, **fields),
        series("TrialNum", TIMES // 2 + 1, rate=0.01),
    )
    content.add_epoch(0.0, 1.0, ["Reach"])
    with warns_of("rate_as_period") as caught:
        block = READER.read(saved(content))
    assert len(caught) == 1
    data = bin_block(block, "10 ms")
    assert_allclose(data.position.magnitude, PATH)
    assert data.trials.tolist() == [[0, 200], [200, 400], [400, 600]]
    assert (data.epochs == "Reach").sum() == 100


def test_binned_counts_break_at_gaps_and_keep_a_round_bin_size(saved):
    rng = np.random.default_rng(0)
    counts = rng.poisson(2, (300, 12)).astype(np.uint8)
    times = 0.02 * np.r_[0:100, 150:350] + rng.uniform(0, 1e-4, 300)
    content = new_file()
    content.add_acquisition(series("binned_spikes", counts, "int", timestamps=times))
    data = bin_block(read(saved(content)))
    assert (float(data.bin_size), data.lengths.tolist()) == (0.02, [100, 200])
    assert_array_equal(data.counts, counts)


def test_named_counts_replace_the_units_and_must_be_evenly_spaced(saved):
    uneven = np.cumsum(np.repeat([0.01, 0.013], 300))
    power = series("power", np.abs(PATH), "n/a")
    path = saved(with_units(power, series("uneven", timestamps=uneven)))
    assert_array_equal(bin_block(read(path, counts="power")).counts, np.abs(PATH))
    with refuses("counts", "uneven"):
        read(path, counts="uneven")


def test_a_pause_begins_a_segment_and_no_spike_is_lost(saved):
    content = with_units(series("position"), obs_intervals=[[0.0, 2.0], [4.0, 6.0]])
    with warns_of("unobserved_spikes") as found:
        block = READER.read(saved(content))
    assert "20 spikes" in found[0].message
    assert_array_equal(np.concatenate([s.spiketrains[0].magnitude for s in block.segments]), SPIKES)
    data = bin_block(block, "10 ms")
    assert (len(data.lengths), np.nansum(data.counts)) == (2, 40)


def test_samples_and_intervals_in_a_pause_go_to_the_nearer_segment():
    parts = [series("position"), series("late", rate=49.0, starting_time=100.0)]
    content = with_units(*parts, spike_times=[1.0, 5.0], obs_intervals=[[0.0, 2.0], [4.0, 6.0]])
    content.add_trial_column("split", "Train or val.")
    for start, split in ((0.0, "a"), (2.2, "b"), (3.2, "c"), (50.0, "d")):
        content.add_trial(start, start + 0.5, split=split)
    content.add_epoch(1.0, 5.0, ["both"])
    first, second = segments = read(content).segments
    assert_array_equal(np.vstack([s.filter(name="position")[0].magnitude for s in segments]), PATH)
    assert float(second.filter(name="position")[0].t_start) == 3
    assert float(second.filter(name="late")[0].sampling_rate) == 49
    trials = [each.filter(name="trials")[0] for each in (first, second)]
    assert ["".join(each.array_annotations["split"]) for each in trials] == ["ab", "cd"]
    assert ["".join(each.labels) for each in trials] == ["01", "23"]
    assert [each.filter(name="epochs")[0].labels.tolist() for each in segments] == [["both"]] * 2


def test_behaviour_half_a_bin_after_the_counts_keeps_its_times():
    content = new_file()
    content.add_acquisition(series("counts", np.ones((600, 9)), "n/a"))
    content.add_acquisition(series("position", starting_time=0.005))
    assert float(read(content).segments[0].filter(name="position")[0].t_start) == 0.005


@pytest.mark.parametrize(
    ("cells", "expected"),
    [({"target_pos": [1.0, 2.0]}, [1, 2]), ({"target_x": 1.0, "target_y": 2.0}, [2, 1])],
)
def test_targets_follow_a_position_whose_axes_are_in_another_order(cells, expected):
    content = with_units(series("position", description="y,x"))
    for name in cells:
        content.add_trial_column(name, "The target.")
    content.add_trial(0.0, 6.0, **cells)
    data = bin_block(read(content), "10 ms")
    assert_allclose(data.position.magnitude, PATH)
    assert data.targets.magnitude.tolist() == [expected]


def test_invalid_times_are_unobserved(saved):
    content = with_units(series("position"), series("power", np.abs(PATH)))
    content.add_invalid_time_interval(1.0, 1.3)
    path = saved(content)
    for options in ({}, {"counts": "power"}):
        counts = bin_block(read(path, **options), "100 ms").counts
        assert np.flatnonzero(np.isnan(counts[:, 0])).tolist() == [10, 11, 12]


def test_two_equally_likely_positions_are_not_guessed_between(saved):
    path = saved(with_units(series("left_pos"), series("right_pos", -PATH)))
    with warns_of("ambiguous_movement") as found:
        block = READER.read(path)
    assert found[0].subjects == ("left_pos", "right_pos")
    assert bin_block(block).position is None
    assert_allclose(bin_block(block, "10 ms", position="right_pos").position.magnitude, -PATH)


def test_untidy_units_and_trials_are_mended_with_a_warning_each(saved):
    content = with_units(spike_times=[3.0, np.nan, -0.5], id=7)
    content.add_unit(spike_times=[1.0], id=7)
    content.add_trial(0.0, 1.0)
    content.add_trial(1.0, np.nan)
    with pytest.warns(UserWarning, match="^session.nwb") as caught:
        (segment,) = READER.read(saved(content)).segments
    topics = [each.message.note.topic for each in caught]
    assert topics == ["untimed_spikes", "repeated_ids", "faulty_intervals"]
    assert {t.name: t.magnitude.tolist() for t in segment.spiketrains} == {
        "7@0": [-0.5, 3.0],
        "7@1": [1.0],
    }
    assert len(segment.epochs[0]) == 1


def test_timestamps_that_run_backwards_matter_only_in_a_series_that_is_used(saved):
    path = saved(with_units(series("lever", timestamps=TIMES[::-1].copy())))
    block = nd.read(path)
    assert len(block.segments[0].spiketrains) == 1
    assert [n.subjects for n in nd.get_notes(block) if n.topic == "faulty_series"] == [("lever",)]
    with pytest.raises(ValueError, match="run backwards"):
        read(path, position="lever")


def test_a_block_of_two_stretches_survives_a_round_trip(tmp_path):
    first = Binned.from_arrays(
        np.random.default_rng(0).poisson(1, (600, 3)),
        bin_size="10 ms",
        position=PATH * pq.cm,
        velocity=SPEED,
        trials=[(0, 100), (400, 500)],
        targets=[[1, 2], [3, 4]],
        epochs=np.repeat(["hold", "", "move"], 200),
        unit_ids=["a", "b", "c"],
    )
    block = first[:250].to_neo()
    block.segments.extend(list(first[400:].to_neo().segments))
    expected, found = bin_block(block), bin_block(read(write_nwb(block, tmp_path / "a.nwb")))
    for part in ("counts", "unit_ids", "lengths", "trials", "epochs", "position", "targets"):
        assert_array_equal(getattr(found, part), getattr(expected, part), err_msg=part)
    assert_allclose(found.times.magnitude, expected.times.magnitude)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Meters", "m"),
        ("centimetres per second", "cm/s"),
        ("mm / sec", "mm/s"),
        ("m s^-1", "m/s"),
        ("AU", None),
        ("ms", None),
        ("pixels", None),
    ],
)
def test_units_are_read_as_people_spell_them(text, unit):
    found = unit_from_text(text)
    assert (None if found is None else found.dimensionality.string) == unit


def test_a_file_is_recognised_by_content_and_never_changed(maze, tmp_path):
    copy, before = tmp_path / "session.h5", maze.read_bytes()
    copy.write_bytes(before)
    assert READER.recognises(copy)
    read(copy)
    assert copy.read_bytes() == before


@pytest.mark.parametrize(("keep", "message"), [(0, "empty"), (4, "not in HDF5"), (9000, "cut")])
def test_a_cut_file_gets_one_message(maze, tmp_path, keep, message):
    path = tmp_path / "cut.nwb"
    path.write_bytes(maze.read_bytes()[:keep])
    assert READER.recognises(path)
    with pytest.raises(ValueError, match=message):
        read(path)


def test_a_blank_patch_on_which_hdf5_would_hang_gets_a_message(maze, tmp_path):
    damaged, path = bytearray(maze.read_bytes()), tmp_path / "blank.nwb"
    start = damaged.index(b"GCOL") + 16
    damaged[start : start + 2000] = bytes(2000)
    path.write_bytes(damaged)
    with pytest.raises(ValueError, match="part of it is blank"):
        nd.read(path)


def test_other_hdf5_files_and_nwb_files_without_data_are_refused(tmp_path, saved):
    h5py.File(tmp_path / "other.h5", "w").close()
    assert not READER.recognises(tmp_path / "other.h5")
    with pytest.raises(ValueError, match="not NWB 2"):
        read(tmp_path / "other.h5")
    with pytest.raises(ValueError, match="no units with spike times"):
        read(saved(new_file()))


def test_a_missing_extra_is_named(maze, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert READER.recognises(maze)
    with pytest.raises(ImportError, match="'nwb' extra"):
        read(maze)


@settings(max_examples=8)
@given(
    st.sampled_from(
        [
            "units/spike_times_index",
            "units/obs_intervals",
            "units/obs_intervals_index",
            "intervals/trials/active_target",
            "intervals/trials/target_pos_index",
            "processing/behavior/hand_pos/timestamps",
        ]
    ),
    st.integers(0, 1000),
)
def test_damaged_values_give_a_block_or_a_value_error(maze, tmp_path, name, seed):
    path = tmp_path / "damaged.nwb"
    path.write_bytes(maze.read_bytes())
    with h5py.File(path, "r+") as file:
        values = file[name][:]
        raw, rng = values.reshape(-1).view(np.uint8), np.random.default_rng(seed)
        raw[rng.integers(len(raw), size=2)] = rng.integers(256, size=2)
        file[name][:] = values
    try:
        with warnings.catch_warnings(action="ignore"):
            block = READER.read(path)
    except ValueError as error:
        assert "again" in str(error)
    else:
        assert sum(len(t) for segment in block.segments for t in segment.spiketrains) == 57


def test_a_real_file_has_all_its_spikes(data_dir):
    (segment,) = read(data_dir / "vendor" / "A8604-211122.nwb").segments
    assert [train.name for train in segment.spiketrains] == ["6", "191", "206"]
    assert sum(map(len, segment.spiketrains)) == 21_354
