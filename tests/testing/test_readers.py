import struct
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import neo_decoders as nd
from neo_decoders.testing import READER_CHECKS, check_reader
from support.blackrock import write_nev, write_nsx
from support.named_arrays import COUNTS, POSITION, write_mat


def is_rig(path):
    return path.is_file() and path.read_bytes()[:4] == b"RIG1"


def read_rig(path, *, gain: float = 1.0):
    rows = np.frombuffer(path.read_bytes()[4:]).reshape(-1, 9)
    data = nd.Binned.from_arrays(rows[:, 2:], bin_size="20 ms", position=rows[:, :2] * gain)
    return data.to_neo()


RIG = nd.Reader("rig", is_rig, read_rig)
CALLS = count()


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "gain.txt").write_text("2")
    (path := tmp_path / "a.rig").write_bytes(b"RIG1" + np.c_[POSITION, COUNTS].tobytes())
    return path


def test_a_sound_reader_passes(rig):
    check_reader(RIG, rig, {"gain": 2.5})


def test_the_built_in_readers_pass(tmp_path):
    write_nsx(tmp_path / "a.ns2", np.arange(2000).reshape(-1, 2))
    nev = write_nev(tmp_path / "a.nev", {(1, 1): [0.1, 0.5, 0.9]})
    check_reader("blackrock", nev, {"position": ["ainp1", "ainp2"]})
    mat = write_mat(tmp_path / "a.mat", n=COUNTS, grip=POSITION)
    check_reader("matlab", mat, {"counts": "n", "bin_size": "50ms", "behaviour": {"force": "grip"}})


def without_spikes(path, gain=1):
    block = read_rig(path)
    block.segments[0].analogsignals.pop(0)
    return block


def with_a_sidecar(path, gain=1):
    return read_rig(path, gain=float((path.parent / "gain.txt").read_text()))


def with_a_cache(path, gain=1):
    path.with_suffix(".cache").write_text(str(next(CALLS)))
    return read_rig(path)


def with_a_header(path, gain=1):
    struct.unpack_from("<64s", path.read_bytes())
    return read_rig(path)


FAULTS = {
    "recognises_its_file": {"recognises": lambda path: False},
    "leaves_other_files_to_their_readers": {"recognises": lambda path: path.is_file()},
    "gives_a_recording_that_bins": {"read": without_spikes},
    "reads_alike_each_time": {"read": lambda path, gain: read_rig(path, gain=next(CALLS))},
    "takes_its_options_as_text": {"read": lambda path, gain=None: read_rig(path, gain=gain)},
    "names_options_that_reach_it": {"read": lambda path, gain, format=1: read_rig(path)},
    "lists_the_files_it_reads": {"read": with_a_sidecar},
    "changes_no_file": {"read": with_a_cache},
    "prints_nothing": {"read": lambda path, gain: print("Loading") or read_rig(path)},
    "refuses_a_cut_file_with_a_value_error": {"read": with_a_header},
}


@pytest.mark.parametrize("name", READER_CHECKS)
def test_each_check_catches_its_fault(rig, name):
    with pytest.raises(AssertionError, match=f"fails 1 of 1 checks:\n- {name}"):
        check_reader(replace(RIG, **FAULTS[name]), rig, {"gain": 2.5}, checks=[name])


def test_a_sidecar_passes_once_it_is_listed(rig):
    listed = replace(RIG, read=with_a_sidecar, files=lambda path: [path.parent / "gain.txt"])
    check_reader(listed, rig)
