"""Whatever the bytes, a reader returns a Block or raises a ValueError that names the file."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neo_decoders.exceptions import DecodingWarning
from neo_decoders.io import blackrock, neuroexplorer, plexon
from support import plexon as write
from support.blackrock import comment_packet, write_nsx, write_packets

RAMP = np.arange(40).reshape(20, 2)
PAUSED = [(0, RAMP), (1, RAMP)]
PACKETS = [
    (30, 1, 0),
    (60, 0, 65, 7, 8),
    comment_packet(70, "go"),
    (90, 0, 64, 7, 9),
    (30_030, 2, 1),
]
BLOCKS = [
    *(write.event(0, write.START), write.spike(40, 1), write.analog(0, 0, [1, 2])),
    *(write.event(400, write.STOP), write.event(800, write.START), write.analog(800, 0, [3])),
    write.event(900, write.STROBED, 5),
]
VARIABLES = [
    *(write.neuron("sig1a", [1, 2]), write.interval("trials", [0], [9])),
    *(write.continuous("x", {0: [1, 2], 400: [3]}), write.marker("cue", [1], side=["2"])),
]
FILES = {
    "2.0.nev": (blackrock, lambda path: write_packets(path, PACKETS, spec="2.0")),
    "3.0.nev": (blackrock, lambda path: write_packets(path, PACKETS, spec="3.0")),
    "2.1.ns2": (blackrock, lambda path: write_nsx(path, RAMP, spec="2.1")),
    "2.3.ns2": (blackrock, lambda path: write_nsx(path, PAUSED)),
    "3.0.ns2": (blackrock, lambda path: write_nsx(path, PAUSED, spec="3.0")),
    "ptp.ns2": (blackrock, lambda path: write_nsx(path, PAUSED, ptp=True)),
    "a.plx": (plexon, lambda path: write.write_plx(path, BLOCKS)),
    "a.nex": (neuroexplorer, lambda path: write.write_nex(path, VARIABLES)),
}
PATCHES = st.sampled_from([b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f", b"\xff" * 8]) | st.binary(
    min_size=1, max_size=4
)


@pytest.fixture(params=FILES)
def sound(request, tmp_path):
    """A reader, a path and the sound bytes for it. Blackrock files have a sibling."""
    reader, make = FILES[request.param]
    path = make(tmp_path / request.param)
    if path.suffix == ".nev":
        write_nsx(path.with_suffix(".ns2"), PAUSED)
    elif path.suffix == ".ns2":
        write_packets(path.with_suffix(".nev"), PACKETS)
    return reader, path, path.read_bytes()


def check_survives(reader, path, content):
    path.write_bytes(content)
    tracemalloc.start()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            block = reader.read(path)
    except ValueError as error:
        assert path.stem in str(error)
    else:
        assert block.segments
        assert all(issubclass(each.category, DecodingWarning) for each in caught)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 10_000_000
    assert path.read_bytes() == content


@settings(max_examples=60)
@given(data=st.data())
def test_damaged_bytes_are_survived(sound, data):
    reader, path, content = sound
    damaged = bytearray(content)
    # Most of a header is padding, so aim at the bytes in and around the values.
    places = np.flatnonzero(np.convolve(np.frombuffer(content, "u1") > 0, np.ones(7), "same"))
    patches = st.tuples(st.sampled_from(places.tolist()), PATCHES)
    for place, patch in data.draw(st.lists(patches, min_size=1, max_size=4)):
        damaged[place : place + len(patch)] = patch
    check_survives(reader, path, bytes(damaged))


@given(data=st.data())
def test_a_cut_is_survived(sound, data):
    reader, path, content = sound
    check_survives(reader, path, content[: -data.draw(st.integers(1, len(content)))])


def test_empty_cut_wrong_and_missing_files_get_their_own_message(sound):
    reader, path, content = sound
    for bad, message in (b"", "is empty"), (content[:30], "cut short"), (b"x,y\n" * 99, "is not a"):
        path.write_bytes(bad)
        with pytest.raises(ValueError, match=message):
            reader.read(path)
    path.unlink()
    with pytest.raises(ValueError, match="cannot be read: No such file"):
        reader.read(path)
