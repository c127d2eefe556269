"""The command on files as labs save them."""

import shlex
import shutil

import numpy as np
import pytest

from neo_decoders.io.text import reader
from support.blackrock import write_nev
from support.command import record, refusal, succeed
from support.named_arrays import COUNTS, POSITION, cell, struct_array, write_csv, write_mat

TIMES = 0.05 * np.arange(len(COUNTS))
UNITS = ",".join(f"unit{n}" for n in range(7))
FIT = ("-d", "optimal_linear", "-o", "fitted.npz", "--overwrite")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def a_struct_a_trial(folder):
    trials = [
        {"bin_size": 0.05, "M1_spikes": counts, "pos": position, "target_direction": 0.5}
        for counts, position in zip(np.split(COUNTS, 3), np.split(POSITION, 3), strict=True)
    ]
    return write_mat(folder / "a.mat", trial_data=struct_array(trials))


def channels_by_units(folder):
    trains = [np.repeat(TIMES + 0.01, counts) for counts in COUNTS.T]
    spikes = cell([*trains, np.empty(0)], (4, 2))
    return write_mat(folder / "a.mat", spikes=spikes, cursor_pos=POSITION, t=TIMES)


def a_row_a_spike(folder):
    rows = [(unit, t + 0.01) for unit in range(7) for t in np.repeat(TIMES, COUNTS[:, unit])]
    return write_mat(folder / "a.mat", spikes=np.array(rows), position=POSITION, times=TIMES)


def cubes(folder):
    np.savez(folder / "a.npz", spikes=COUNTS.reshape(3, 20, 7), vel=POSITION.reshape(3, 20, 2))
    return folder / "a.npz"


def numbered_columns(folder):
    header = ",".join(["time", *(f"V{n}" for n in range(1, 8)), "pos_1", "pos_2"])
    return write_csv(folder / "a.csv", header, np.c_[TIMES, COUNTS, POSITION])


def no_times_and_a_dash(folder):
    write_csv(folder / "-a.csv", f"{UNITS},x,y", np.c_[COUNTS, POSITION])
    return "./-a.csv"


@pytest.mark.parametrize(
    "write",
    [
        a_struct_a_trial,
        channels_by_units,
        a_row_a_spike,
        cubes,
        numbered_columns,
        no_times_and_a_dash,
    ],
)
def test_the_suggested_flags_read_the_whole_file(tmp_path, write):
    command = record("info", write(tmp_path))["next_command"].replace("WIDTH", "50ms")
    fitted = record("fit", *shlex.split(command)[2:], *FIT)
    assert fitted["bin_size"] == 0.05 and abs(fitted["n_bins"] - len(COUNTS)) <= 1
    assert len(fitted["unit_ids"]) in (7, 8)


def test_unit_ids_and_trial_codes_are_suggested(tmp_path):
    path = write_mat(tmp_path / "a.mat", rate=COUNTS, neuron_ids=np.arange(7) + 10)
    assert "--unit-ids neuron_ids" in record("info", path)["next_command"]
    path = write_nev(tmp_path / "a.nev", {(1, 1): [0.5]}, words=[(0.2, 7)])
    assert "You can add --trial-codes" in succeed("info", path).out


def test_counts_whose_file_states_their_width_are_summed_into_wider_bins():
    np.savez("a.npz", counts=COUNTS, position=POSITION, bin_size=0.05)
    assert record("fit", "a.npz", *FIT)["n_bins"] == 60
    assert record("fit", "a.npz", "--bin-size", "100ms", *FIT)["n_bins"] == 30


def test_a_table_is_parsed_once(tmp_path, monkeypatch):
    path = write_csv(tmp_path / "a.csv", f"{UNITS},x,y", np.c_[COUNTS, POSITION])
    parsed, read_table = [], reader.read_table
    monkeypatch.setattr(
        reader, "read_table", lambda path, **how: parsed.append(path) or read_table(path, **how)
    )
    compare = ["compare", path, "-d", "optimal_linear", "--folds", "2"]
    for words in (["info", path], ["fit", path, *FIT], ["decode", "fitted.npz", path], compare):
        succeed(*words, "--bin-size", "50ms")
    assert parsed == [path] * 4


def test_columns_of_the_trials_file_are_not_looked_for_in_the_recording(tmp_path):
    path = write_csv(tmp_path / "a.csv", f"{UNITS},x,y", np.c_[COUNTS, POSITION])
    write_csv(tmp_path / "t.csv", "start,stop,gx,gy", [[0, 1.5, 1, 0], [1.5, 3, 0, 1]])
    flags = ["--trials-file", "t.csv", "--targets", "gx,gy", "--bin-size", "50ms"]
    assert record("info", path, *flags)["summary"]["trials"]["n_targets"] == 2


def test_the_training_recording_under_another_name_is_no_test():
    np.savez("a.npz", counts=COUNTS, position=POSITION, bin_size=0.05)
    shutil.copy("a.npz", "b.npz")
    assert "holds the same recording" in refusal("compare", "a.npz", "--test", "b.npz")


def test_a_saved_decoder_is_not_taken_for_a_recording():
    np.savez("a.npz", counts=COUNTS, position=POSITION, bin_size=0.05)
    succeed("fit", "a.npz", *FIT)
    assert "is a saved decoder" in refusal("compare", "fitted.npz")


def test_a_series_that_may_be_position_is_suggested(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    from support.nwb import new_file, save

    content = new_file()
    content.add_unit(spike_times=[0.1, 2.0])
    for name in ("eye_pos", "joystick"):
        content.add_acquisition(pynwb.TimeSeries(name=name, data=POSITION, unit="cm", rate=20.0))
    save(content, tmp_path / "a.nwb")
    assert record("info", "a.nwb")["next_command"].endswith("--position joystick")


def test_what_is_missing_is_asked_for_in_flags():
    np.savez("a.npz", counts=COUNTS, bin_size=0.05)
    assert "--behaviour-file" in refusal("fit", "a.npz", *FIT)
    np.savez("b.npz", counts=COUNTS, position=POSITION, bin_size=0.05)
    assert "Give --length-unit" in refusal("epochs", "b.npz", "--window", "2cm")


def test_a_files_name_is_not_taken_for_an_option():
    assert "no file day 2 position=left.csv" in refusal("info", "day 2 position=left.csv")


def test_a_file_of_mne_is_pointed_to_from_mne(tmp_path):
    (tmp_path / "a_raw.fif").write_bytes(bytes(range(64)))
    assert "from_mne" in refusal("info", "a_raw.fif")
