import json

import neo
import numpy as np
import pytest

import neo_decoders as nd
from neo_decoders.io.options import READ_OPTIONS
from neo_decoders.loading import files
from neo_decoders.loading.describing import describe_file
from neo_decoders.loading.open_file import OpenFile
from support.blackrock import write_nev, write_nsx
from support.named_arrays import COUNTS, POSITION, signal, write_csv, write_mat


@pytest.fixture
def mat(tmp_path):
    return write_mat(tmp_path / "train.mat", rate=COUNTS, kin=np.c_[POSITION, POSITION])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nev", b"", "is empty"),
        ("a.unheard", b"\x00\x01\x02", "no known format.*format="),
        ("a.xlsx", b"PK\x03\x04", "Save the sheet as CSV"),
        ("a.npz", b"<html>Not found</html>", "do not fit its suffix"),
        ("a.mat", b"<html>Not found</html>", r"a\.mat"),
        ("a.mat", b"version https://git-lfs.github.com/spec/v1", "only points to its data"),
    ],
)
def test_a_file_that_is_no_recording_gets_one_message(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        nd.read(tmp_path / name)


def test_a_missing_file_or_a_folder_points_to_what_is_there(mat):
    with pytest.raises(ValueError, match=r"no file .* Did you mean 'train\.mat'"):
        nd.read(mat.with_name("trian.mat"))
    with pytest.raises(ValueError, match=r"is a folder.*train\.mat"):
        nd.read(mat.parent)
    with pytest.raises(ValueError, match="not the name of a file"):
        nd.read(COUNTS)


def test_an_unreadable_file_says_why(mat, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(mat), "open", refuse)
    with pytest.raises(ValueError, match="cannot be opened: Permission denied"):
        nd.read(mat)


def test_options_that_are_unknown_or_do_not_apply_are_refused(mat):
    with pytest.raises(ValueError, match="Did you mean 'bin_size'"):
        nd.read(mat, counts="rate", binsize="70ms")
    with pytest.raises(ValueError, match=r"sorting= does not apply to train\.mat"):
        nd.read(mat, counts="rate", bin_size="70ms", sorting="pooled")


def test_none_stands_for_an_option_left_out(mat):
    options = dict.fromkeys(READ_OPTIONS) | {"counts": "rate", "bin_size": "70ms"}
    np.testing.assert_array_equal(signal(nd.read(mat, **options), "counts").magnitude, COUNTS)


def test_the_bytes_decide_the_format_unless_one_is_forced(mat, tmp_path):
    renamed = mat.rename(tmp_path / "train.csv")
    assert nd.read(renamed, counts="rate", bin_size="70ms").annotations["format"] == "matlab"
    table = write_csv(tmp_path / "spikes.out", "unit,time", [(1, 0.5)])
    assert len(nd.read(table, format="csv").segments[0].spiketrains) == 1
    with pytest.raises(ValueError, match="Did you mean 'matlab'"):
        nd.read(table, format="mathlab")


def test_a_plugin_gets_its_own_options_and_its_faults_are_contained(mat, monkeypatch):
    def read(path, *, gain=1):
        return neo.Block(gain=1 / gain)

    plugins = {
        "broken": nd.Reader("broken", lambda path: 1 / 0, read),
        "mine": nd.Reader("mine", lambda path: True, read),
    }
    monkeypatch.setattr(files, "readers", lambda: plugins)
    assert nd.read(mat, gain=4).annotations["gain"] == 0.25
    with pytest.raises(ValueError, match=r"cannot be read as mine \(ZeroDivisionError"):
        nd.read(mat, gain=0)


def test_a_file_of_unnamed_arrays_is_described_with_options_that_work(mat):
    found = json.loads(json.dumps(describe_file(OpenFile(mat, {}), {})))
    assert (found["summary"], found["variables"]["kin"]) == (None, "(60, 4) float64")
    assert [name for name, value in found["suggested"].items() if value == "?"] == [
        "bin_size",
        "length_unit",
    ]
    options = found["suggested"] | {"bin_size": "70ms", "length_unit": "cm"}
    np.testing.assert_array_equal(signal(nd.read(mat, **options), "position").magnitude, POSITION)
    assert describe_file(OpenFile(mat, {}), options)["summary"]["n_spikes"] == COUNTS.sum()


def test_analog_inputs_are_suggested_as_position(tmp_path):
    write_nsx(tmp_path / "a.ns2", np.zeros((1000, 2)))
    found = describe_file(OpenFile(write_nev(tmp_path / "a.nev", {(1, 1): [0.5]}), {}), {})
    assert found["suggested"] == {"position": "ainp1,ainp2", "scale": "?"}


def test_one_recording_bins_alike_from_nev_matlab_numpy_and_csv(tmp_path):
    random = np.random.default_rng(1)
    trains = {
        (channel, 1): np.unique(random.integers(0, 60_000, 80)) / 30_000 for channel in (1, 2)
    }
    hand, clock = random.integers(-999, 999, (2000, 2)), np.arange(2000) / 1000
    rows = np.array([(*unit, time) for unit, times in trains.items() for time in times])
    write_nsx(tmp_path / "a.ns2", hand)
    nev = write_nev(tmp_path / "a.nev", trains)
    expected = nd.bin_block(nd.read(nev, position="ainp1,ainp2", scale="1cm/mV"), "50ms")

    np.savez(tmp_path / "a.npz", rows=rows, hand=hand, t=clock)
    names = {
        "spikes": "rows[:, 2]",
        "unit_ids": "rows[:, 0],rows[:, 1]",
        "position": "hand",
        "times": "t",
    }
    blocks = [
        nd.read(tmp_path / "a.npz", **names),
        nd.read(write_mat(tmp_path / "a.mat", rows=rows, hand=hand.T, t=clock), **names),
        nd.read(
            write_csv(tmp_path / "a.csv", "channel,unit,time", rows),
            behaviour_file=write_csv(tmp_path / "b.csv", "time,x,y", np.c_[clock, hand]),
        ),
    ]
    for data in (nd.bin_block(block, "50ms") for block in blocks):
        assert data.unit_ids == expected.unit_ids
        np.testing.assert_array_equal(data.counts, expected.counts)
        np.testing.assert_allclose(data.position.magnitude, expected.position.magnitude, atol=1e-9)
