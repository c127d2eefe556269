"""Files of named arrays for the readers' tests, and ways to damage them."""

import warnings

import numpy as np
from hypothesis import strategies as st
from scipy.io import savemat

import neo_decoders as nd

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(2, (60, 7)).astype(np.uint8)
POSITION = RANDOM.normal(size=(60, 2)).round(3)


def cell(items, shape=None):
    array = np.empty(len(items), dtype=object)
    for place, item in enumerate(items):
        array[place] = item
    return array.reshape(shape or (1, -1))


def struct_array(structs, shape=None):
    array = np.empty(len(structs), dtype=[(field, object) for field in structs[0]])
    for place, struct in enumerate(structs):
        array[place] = tuple(struct.values())
    return array.reshape(shape or (1, -1))


def write_mat(path, version="7", **variables):
    if version == "7.3":
        return write_mat73(path, variables)
    savemat(path, variables, format="4" if version == "4" else "5", do_compression=version == "7")
    return path


def write_mat73(path, variables):
    """HDF5 as MATLAB lays it out: axes reversed, and cells as references."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            _store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _store(group, name, value):
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _store(node, field, item)
    elif isinstance(value, str):
        letters = np.array([[ord(letter)] for letter in value], np.uint16)
        node, kind = group.create_dataset(name, data=letters), "char"
    elif (value := np.atleast_2d(value)).dtype.names:
        node, kind = group.create_group(name), "struct"
        for field in value.dtype.names:
            _references(node, field, value[field])
    elif value.dtype == object:
        node, kind = _references(group, name, value), "cell"
    elif not value.size:
        node, kind = group.create_dataset(name, data=np.zeros(2, np.uint64)), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        node = group.create_dataset(name, data=value.T)
        kind = "double" if value.dtype == float else value.dtype.name
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def _references(group, name, items):
    import h5py

    store = group.file["#refs#"]
    node = group.create_dataset(name, items.T.shape, h5py.ref_dtype)
    for place, item in np.ndenumerate(items.T):
        node[place] = _store(store, f"r{len(store)}", item).ref
    return node


def write_csv(path, header, rows):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def signal(block, name, segment=0):
    own = block.segments[segment]
    (found,) = [s for s in (*own.analogsignals, *own.irregularlysampledsignals) if s.name == name]
    return found


def spike_times(block, segment=0):
    return {train.name: train.magnitude.tolist() for train in block.segments[segment].spiketrains}


DAMAGE = st.tuples(
    st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=4),
    st.one_of(st.just(1.0), st.floats(0, 1)),
)
"""Bytes to overwrite, by their relative place, and the share of the file to keep."""


def read_damaged(path, damage, **options):
    """A damaged file gives a Block or a ValueError of ours, and is left as it was."""
    data = bytearray(path.read_bytes())
    for place, byte in damage[0]:
        data[int(place * len(data))] = byte
    data = bytes(data[: int(damage[1] * len(data))])
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            block = nd.read(path, **options)
    except ValueError as error:
        block = None
        assert "Error: " not in str(error), "a reader let an unplanned exception through"
    assert path.read_bytes() == data
    return block
