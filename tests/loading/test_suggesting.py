"""The command that `info` suggests is run, and what it reads is compared with the truth."""

import json
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neo_decoders as nd
from neo_decoders.cli.reading import Reading
from neo_decoders.io.options import BY_VARIABLE
from support.blackrock import write_nev
from support.command import record, run, succeed
from support.named_arrays import cell, signal, struct_array, write_csv, write_mat

RANDOM = np.random.default_rng(3)
TIMES = np.arange(400) * 0.05
COUNTS = RANDOM.poisson(1, (400, 8))
PATH = np.c_[np.sin(TIMES), np.cos(1.3 * TIMES)]
SPEED = np.gradient(PATH, 0.05, axis=0)
EMG = RANDOM.random((400, 5))
TRAINS = [np.sort(RANDOM.uniform(0, 20, 150)) for _ in range(4)]


def suggested(path, *flags, **blanks):
    """The words after the program and the verb, with the capitals filled in."""
    words = shlex.split(record("info", path, *flags)["next_command"])[2:]
    return [blanks.get(word, word) for word in words]


def read_as_suggested(path, *flags, **blanks):
    file, *words = suggested(path, *flags, **blanks)
    given = {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = flag[2:].replace("-", "_")
        given[name] = [*given.get(name, []), value] if name in BY_VARIABLE else value
    return Reading.collect(given).read(file)


def binned(path, **blanks):
    return nd.bin_block(read_as_suggested(path, **{"WIDTH": "50ms"} | blanks))


@pytest.mark.parametrize(
    ("arrays", "kind", "variables"),
    [
        ({"fr": COUNTS * 20, "handpos": PATH}, "rates", ["position", "velocity"]),
        ({"spikes": np.c_[TIMES, COUNTS], "EMG": EMG}, "counts", ["emg"]),
        ({"spikes": (COUNTS / 0.03).round(), "EMG": EMG}, "rates", ["emg"]),
        ({"n": COUNTS, "emg": EMG.repeat(5, axis=0), "emg_fs": 100, "fs": 3e4}, "counts", ["emg"]),
        ({"firing_rate": COUNTS + 0.3, "EMG": EMG}, "rates", ["emg"]),
        ({"X": COUNTS - 0.7, "Y": np.c_[PATH, SPEED]}, "features", ["position", "velocity"]),
        ({"sbp": COUNTS.T + 0.1, "grip": PATH[:, 0], "emg": EMG.T}, "features", ["emg", "force"]),
        (
            {"spikes_sleep": np.ones((900, 8)), "spikes_wake": COUNTS, "hd": TIMES * 70 % 360},
            "counts",
            ["angle"],
        ),
        ({"n": COUNTS, "pos": np.c_[TIMES * 1000, PATH]}, "counts", ["position", "velocity"]),
        (
            {"n": COUNTS, "pos": PATH, "vel": SPEED * 7, "t": TIMES},
            "counts",
            ["position", "velocity"],
        ),
        (
            {"n": COUNTS, "dt": 0.05, "pos": PATH.repeat(5, axis=0), "fs": 100},
            "counts",
            ["position", "velocity"],
        ),
    ],
)
def test_binned_data_are_paired_with_their_behaviour(tmp_path, arrays, kind, variables):
    data = binned(write_mat(tmp_path / "a.mat", **arrays))
    assert (data.kind, list(data.variables), float(data.bin_size)) == (kind, variables, 0.05)
    assert data.counts.shape == COUNTS.shape
    if "position" in variables:
        assert np.allclose(data.position.magnitude, PATH)
        assert np.allclose(data.velocity.magnitude[1:], SPEED[1:], atol=0.1)
    if "angle" in variables:
        assert data.variables["angle"].period == 360


@pytest.mark.parametrize(
    "arrays",
    [
        {"units": cell([cell(TRAINS[:3]), np.empty(0), cell([np.empty(0), TRAINS[3]])])},
        {"spikes": cell([cell(TRAINS[:2]), cell(TRAINS[2:])])},
        {"spikes": cell([cell([{"time": train}, np.empty(0)]) for train in TRAINS])},
        {"S": struct_array([{"times": train * 1000} for train in TRAINS])},
        {"S": cell(TRAINS)},
        {"spikes": cell([cell([{"data": np.c_[own, -own]}]) for own in TRAINS])},
        {f"sig00{n}a": train for n, train in enumerate(TRAINS)},
        {"st": np.hstack(TRAINS) * 30_000, "clu": np.arange(4).repeat(150)},
    ],
)
def test_spike_times_are_found_however_they_are_nested_or_timed(tmp_path, arrays):
    block = read_as_suggested(write_mat(tmp_path / "a.mat", **arrays, pos=PATH, t=TIMES))
    (segment,) = block.segments
    np.testing.assert_allclose([train.magnitude for train in segment.spiketrains], TRAINS)


def test_a_table_of_features_in_milliseconds_is_told_from_its_target(tmp_path):
    header = ",".join(["time", *(f"ecog{n // 2}_{'ab'[n % 2]}_band" for n in range(8)), "out"])
    data = binned(
        write_csv(tmp_path / "a.csv", header, np.c_[TIMES * 1000, COUNTS - 0.5, PATH[:, 0]])
    )
    assert (data.kind, data.counts.shape, float(data.bin_size)) == ("features", (400, 8), 0.05)
    assert np.allclose(data.behaviour["out"].magnitude, PATH[:, :1])


def test_muscles_beside_the_usual_columns_are_suggested(tmp_path):
    header = ",".join(
        ["time", *(f"unit{n}" for n in range(8)), *(f"EMG_{m} (mV)" for m in "abcde")]
    )
    data = binned(write_csv(tmp_path / "a.csv", header, np.c_[TIMES, COUNTS, EMG]))
    assert data.variables["emg"].unit == "mV" and np.allclose(data.behaviour["emg"].magnitude, EMG)


def test_a_table_without_headers_is_split_by_its_values(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[TIMES, COUNTS, PATH], delimiter=",")
    data = binned(tmp_path / "a.csv", WIDTH="1s")
    assert np.array_equal(data.counts, COUNTS) and float(data.bin_size) == 0.05
    assert np.allclose(data.position.magnitude, PATH)


def test_the_behaviour_file_with_the_same_number_is_found_from_either_file(tmp_path):
    for day in (1, 2):
        np.save(tmp_path / f"neural{day}.npy", COUNTS)
        np.save(tmp_path / f"moves{day}.npy", PATH * day)
    for name in ("neural2.npy", "moves2.npy"):
        assert np.allclose(binned(tmp_path / name).position.magnitude, PATH * 2)


def test_flags_that_would_fail_are_not_offered_and_the_obstacle_is_named(tmp_path):
    path = write_mat(tmp_path / "a.mat", units=cell(TRAINS), pos=PATH, t=TIMES + 5000)
    assert record("info", path)["next_command"] is None
    assert "run from 5000 s" in " ".join(succeed("info", path).out.split())


def test_waking_behaviour_is_not_offered_for_the_counts_of_sleep(tmp_path):
    path = write_mat(tmp_path / "a.mat", sleep=np.ones((900, 8)), wake=COUNTS, pos=PATH, t=TIMES)
    assert "--position" not in record("info", path, "--counts", "sleep")["next_command"]


def test_a_sample_at_each_edge_of_the_bins_is_named_as_the_obstacle_and_trimmed(tmp_path):
    trials = [{"n": COUNTS[:n], "pos": PATH[: n + 1]} for n in (30, 0, 45)]
    path = write_mat(tmp_path / "a.mat", trial=struct_array(trials))
    flags = ("--counts", "trial.n", "--position", "trial.pos", "--bin-size", "50ms")
    assert "one sample more than there are bins" in run("info", path, *flags).err
    assert np.allclose(binned(path).position.magnitude, np.r_[PATH[1:31], PATH[1:46]])


def test_ids_muscles_and_a_clock_are_found_under_other_names(tmp_path):
    ids, muscles = np.arange(8) + 11, cell(list("abcde"))
    arrays = {"counts": COUNTS, "electrodes": ids, "EMG": EMG, "muscleNames": muscles, "w": TIMES}
    data = binned(write_mat(tmp_path / "a.mat", **arrays), WIDTH="1s")
    assert (data.unit_ids[0], data.variables["emg"].channels[1]) == ("11", "b")
    assert float(data.bin_size) == 0.05


def test_a_group_for_each_trial_is_read_whole(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        for trial, rows in enumerate(np.split(np.arange(400), 20)):
            file[f"day1/trial{trial}/spikes"] = COUNTS[rows]
            file[f"day1/trial{trial}/pos"] = np.c_[PATH, SPEED][rows]
    data = binned(tmp_path / "a.h5")
    assert len(data.trials) == 20 and np.array_equal(data.counts, COUNTS)
    assert np.allclose(data.position.magnitude, PATH)


@pytest.mark.filterwarnings("error::UserWarning:neo_decoders")
def test_targets_round_a_centre_bring_the_offset_that_moves_position_there(tmp_path):
    targets = np.tile([[8.0, 0], [0, 8], [-8, 0], [0, -8]], (5, 1))
    reaches = (np.linspace(0, 1, 20)[:, None] * targets[:, None]).reshape(400, 2)
    arrays = {"n": COUNTS, "pos": reaches + np.array([2.5, -30]), "targets": targets}
    path = write_mat(tmp_path / "a.mat", **arrays, t=TIMES, starts=TIMES[::20])
    assert np.allclose(binned(path).position.magnitude, reaches)
    names = {"counts": "n", "position": "pos", "times": "t", "trials": "starts"}
    with pytest.warns(UserWarning, match="offset='-2.5cm,30cm'"):
        nd.read(path, **names, targets="targets", time_unit="s", length_unit="cm")


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("spikes", ["a.nev", "a.mat", "sorted"])
def test_behaviour_in_a_second_file_is_found_for_spikes_of_any_format(tmp_path, spikes, is_given):
    if spikes == "a.nev":
        write_nev(tmp_path / spikes, {(n + 1, 1): train for n, train in enumerate(TRAINS)})
    elif spikes == "a.mat":
        write_mat(tmp_path / spikes, spikes=cell(TRAINS))
    else:
        (tmp_path / spikes).mkdir()
        np.save(tmp_path / spikes / "spike_times.npy", (TRAINS[0] * 3e4).astype(int))
        np.save(tmp_path / spikes / "spike_clusters.npy", np.arange(150) % 3)
    second = write_mat(tmp_path / "b.mat", grip=PATH[:, 0], t=TIMES * 1000)
    flags = ["--behaviour-file", second] * is_given
    force = signal(read_as_suggested(tmp_path / spikes, *flags, RATE="30kHz"), "force")
    assert np.allclose(force.times.magnitude, TIMES) and np.allclose(force.magnitude, PATH[:, :1])
    assert 18 < max(train.max() for train in force.segment.spiketrains).magnitude < 20


@pytest.mark.parametrize(
    ("series", "flags"),
    [
        ({"EMG": (np.tile(EMG, 3), "mV")}, "--behaviour emg=EMG"),
        ({"ry": (TIMES % 6, "radians"), "eye_angle": (TIMES, "deg")}, "--behaviour angle=ry"),
        ({"wheel": (TIMES, "cm"), "licks": (COUNTS[:, 0], "n.a.")}, "--behaviour wheel=wheel"),
        ({"led1_pos": (PATH, "cm"), "led2_pos": (PATH, "cm")}, "--position led1_pos"),
        ({"eye_pos": (PATH, "cm"), "target_pos": (PATH, "cm")}, "--behaviour-file FILE"),
        ({"fr": (np.tile(COUNTS, 2) + 0.5, "Hz"), "hand_pos": (PATH, "cm")}, "--rates fr"),
        (
            {"sbp": (np.tile(COUNTS, 2) + 0.5, "uV"), "emg": (np.tile(EMG, 2), "mV")},
            "--features sbp --behaviour emg=emg",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*none was chosen")
def test_the_series_of_an_nwb_file_without_defaults_are_suggested(tmp_path, series, flags):
    pynwb = pytest.importorskip("pynwb")
    from support.nwb import new_file, save

    content = new_file()
    for name, (values, unit) in series.items():
        content.add_acquisition(pynwb.TimeSeries(name=name, data=values, unit=unit, rate=20.0))
    if not series.keys() & {"fr", "sbp"}:
        content.add_unit(spike_times=TRAINS[0])
    path = save(content, tmp_path / "a.nwb")
    assert suggested(path)[1:] == flags.split()
    assert "FILE" in flags or binned(path).variables


NAMES = ("spikes", "units", "rate", "pos", "vel", "emg", "t", "x", "y", "trials", "target", "other")
ODD_VALUES = (
    *(COUNTS, COUNTS.T > 1, PATH, PATH * np.nan, TIMES, -TIMES, TIMES[:2], PATH[:2], np.empty(0)),
    *(COUNTS.reshape(4, 100, 8), np.full((400, 3), np.inf), "text", 3.0, np.array(["ab", "cd"])),
    *(cell(TRAINS), cell(TRAINS, (2, 2)), cell([cell(TRAINS), "a", 1.0]), cell([PATH, TIMES])),
    *(cell([COUNTS[:9], COUNTS[:1], np.empty(0)]), cell([np.empty(0)] * 2), {"time": TIMES}),
)


@settings(max_examples=25)
@given(st.dictionaries(st.sampled_from(NAMES), st.sampled_from(ODD_VALUES), min_size=1, max_size=5))
@pytest.mark.filterwarnings("ignore")
def test_whatever_a_file_holds_a_suggestion_is_only_made_if_it_reads(tmp_path, arrays):
    path = write_mat(tmp_path / "a.mat", **arrays)
    result = run("info", path, "--json")
    assert "Unexpected" not in result.err and "Error" not in result.err
    command = result.status == 0 and json.loads(result.out)["next_command"]
    if command and not {"RATE", "UNIT", "FILE"} & set(command.split()):
        assert read_as_suggested(path, WIDTH="50ms").segments


def test_advice_is_not_what_has_just_failed(tmp_path):
    path = write_mat(tmp_path / "a.mat", rate=COUNTS, pos=PATH)
    result = run("fit", path, "--counts", "rate", "--position", "pos", "-o", tmp_path / "d.npz")
    assert "width of the bins is not known" in result.err and "--bin-size WIDTH" in result.err
    result = run("info", path, *suggested(path, WIDTH="50ms")[1:], "--targets", "pos")
    assert "need trials" in result.err and "try:" not in result.err


@pytest.mark.parametrize(
    ("file", "width", "kind", "shape", "variables"),
    [
        ("pinball/midterm_train.mat", "70ms", "counts", (3100, 42), {"position": 2}),
        ("center-out/StevensonV2.mat", "50ms", "counts", (15536, 196), {"position": 2}),
        ("closed-loop/example_data.mat", "33ms", "counts", (None, 24), {"position": 2}),
        ("joystick/expt2.mat", "50ms", "counts", (None, 14), {"position": 2}),
        ("wrist-days/Spike_08-20-12_WF_001.mat", "50ms", "rates", (24000, 96), {"emg": 14}),
        ("fingers/fingers_2021-04-12.mat", "32ms", "features", (31000, 12), {"position": 2}),
        ("four-directions/test/NeuralData1.mat", "100ms", "counts", (3000, 61), {"position": 2}),
        ("head-direction/dataHD.mat", "10ms", "counts", (212078, 19), {"angle": 1}),
        ("place-cells/PlaceCellDataAnimal1.mat", "50ms", "counts", (None, 49), {"position": 2}),
        ("ecog-force/features.csv", "100ms", "features", (2810, 63), {"mov_right_clean": 1}),
        ("stabilizer/20160325.mat", "45ms", "counts", (None, 96), {"position": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_real_recordings_are_read_as_suggested(data_dir, file, width, kind, shape, variables):
    data = binned(data_dir / file, WIDTH=width)
    assert (data.kind, f"{float(data.bin_size) * 1000:g}ms") == (kind, width)
    assert data.counts.shape == (shape[0] or len(data), shape[1])
    assert {name: len(data.variables[name].channels) for name in variables} == variables
    if file.startswith("wrist"):
        assert data.unit_ids[0] == "ee01u0" and round(data.counts.sum() * 0.05) == 767_771
    if file.startswith("stabilizer"):
        assert len(data.trials) == 1268 - 16


def test_the_real_nested_cells_give_their_units(data_dir):
    path = data_dir / "nested-cells/spikes.mat"
    assert suggested(path)[1:] == ["--spikes", "spikes.time", "--behaviour-file", "FILE"]
    trains = nd.read(path, spikes="spikes.time").segments[0].spiketrains
    assert (len(trains), sum(map(len, trains)), trains[2].name) == (31, 28_829, "ch1#4")


def test_the_real_kilosort_folder_is_read_once_its_rate_is_filled_in(data_dir, tmp_path):
    hand = write_csv(tmp_path / "hand.csv", "time,x,y", np.c_[TIMES * 10, PATH])
    assert "140 good" in succeed("info", data_dir / "kilosort").out
    (segment,) = read_as_suggested(data_dir / "kilosort", RATE="30kHz", FILE=str(hand)).segments
    assert len(segment.spiketrains) == 400 and signal(segment.block, "position").shape == PATH.shape


def test_real_force_and_muscles_are_fitted_from_the_suggested_command(data_dir, tmp_path):
    (path,) = (data_dir / "force-emg").glob("*.mat")
    units = ("--unit-of", "force=N", "--unit-of", "emg=mV")
    succeed("fit", *suggested(path), *units, "-d", "kalman", "-o", tmp_path / "d.npz")
    variables = nd.load_decoder(tmp_path / "d.npz").variables
    assert variables["emg"][1:3] == ("mV", ("EDC2", "ECR2", "FCR", "FDS", "FDP", "FCU"))
    assert variables["force"][1:3] == ("N", ("Force_X", "Force_Y"))
