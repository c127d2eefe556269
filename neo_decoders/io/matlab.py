"""MATLAB files: up to version 7 through SciPy, version 7.3 through pymatreader.

Checking the frame of a MATLAB 5 to 7 file before SciPy parses it.

SciPy trusts the type and size in each element's tag, and a damaged one can crash the interpreter.
The layout is that of MathWorks' "MAT-File Format".
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import Unreadable, as_cell, dense, each
from neo_decoders.messages import require

# The header's bytes, and the codes of data types and classes, in MathWorks' MAT-file format.
_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _MATLAB_TAGS_OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX = 0x800


def top_level_elements(path: Path) -> dict[str, tuple[int, int]]:
    """The offset and size of each variable, by name."""
    elements, end = {}, path.stat().st_size
    with path.open("rb") as file:
        order = _byte_order(file.read(_HEADER))
        while (offset := file.tell()) < end:
            kind, size = struct.unpack(order + "II", file.read(8))
            if offset + 8 + size > end:
                raise InputError(f"it ends {offset + 8 + size - end} bytes early")
            start = file.read(min(size, 4096))
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start, 1024)[8:]
            if name := _name(memoryview(start), order):
                elements[name] = (offset, 8 + size)
            file.seek(offset + 8 + size)
    return elements


def check_elements(path: Path, offset: int, size: int) -> io.BytesIO:
    """A file in memory that holds one variable alone, uncompressed and checked."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
        file.seek(offset)
        element = file.read(size)
    order = _byte_order(header)
    if struct.unpack_from(order + "I", element)[0] == _COMPRESSED:
        element = zlib.decompress(memoryview(element)[8:])
    _check_matrix(next(_elements(memoryview(element), order))[1], order)
    return io.BytesIO(header + element)


def _byte_order(header: bytes) -> str:
    return "<" if header[126:] == b"IM" else ">"


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(data):
        kind, size = struct.unpack_from(order + "II", data, place)
        if kind >> 16:  # A small element keeps its type, size and data in eight bytes.
            kind, size, start, room = kind & 0xFFFF, kind >> 16, place + 4, 4
        else:
            start, room = place + 8, size + -size % 8
        if size > room or start + size > len(data) or kind not in _PLAIN_TYPES | {_MATRIX}:
            raise InputError(f"an element has type {kind} and {size} bytes")
        yield kind, data[start : start + size]
        place = start + room


def _name(matrix: memoryview, order: str) -> str:
    parts = _elements(matrix, order)
    if struct.unpack_from(order + "I", next(parts)[1])[0] & 0xFF != _OPAQUE:
        next(parts)  # The dimensions, which objects lack.
    return bytes(next(parts)[1]).decode("latin-1")


def _check_matrix(matrix: memoryview, order: str) -> None:
    """Each class of array must have the parts that SciPy will go on to read."""
    parts = list(_elements(matrix, order))
    if not parts:
        return
    flags = struct.unpack_from(order + "II", parts[0][1])[0]
    inner = [data for kind, data in parts if kind == _MATRIX]
    found = (len(parts) - len(inner), len(inner))
    if flags & 0xFF != _OPAQUE and found != _expected_parts(flags, parts, order):
        raise InputError("an array's parts do not match its class and shape")
    for data in inner:
        _check_matrix(data, order)


def _expected_parts(flags: int, parts: list[tuple[int, memoryview]], order: str) -> tuple[int, int]:
    """How many plain elements and how many matrices an array is made of."""
    array_class, sides = flags & 0xFF, parts[1][1]
    size = math.prod(struct.unpack(f"{order}{len(sides) // 4}I", sides))
    if array_class in (_CELL, _FUNCTION):
        return 3, size if array_class == _CELL else 1
    if array_class in (_STRUCT, _MATLAB_TAGS_OBJECT):
        n_plain = 5 if array_class == _STRUCT else 6
        width = struct.unpack(order + "I", parts[n_plain - 2][1])[0]
        return n_plain, size * (len(parts[n_plain - 1][1]) // max(width, 1))
    return (6 if array_class == _SPARSE else 4) + bool(flags & _COMPLEX), 0


_OBJECT = Unreadable("a MATLAB object, such as a table or a string; save it as an array or struct")


def recognises(path: Path) -> bool:
    """By the header, or by the suffix, as version 4 has none. Neo reads the files that it wrote."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        version = file.read(128)[124:]
    if version in (b"\x00\x01IM", b"\x01\x00MI"):
        return not _written_by_neo(path)
    return version in (b"\x00\x02IM", b"\x02\x00MI") or path.suffix.lower() == ".mat"


def _written_by_neo(path: Path) -> bool:
    try:
        variables = read_matlab(path)
        return list(variables.names) == ["block"] and variables.holds("block.segments.spiketrains")
    except ValueError:
        return False


def read_matlab(path: Path) -> Variables:
    """The variables of a MATLAB file of any version."""
    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    with _damage_reported(path):
        version = matfile_version(str(path), appendmat=False)[0]
        if version == 2:
            with require("h5py", "matlab").File(path, "r") as file:
                names = [name for name in file if not name.startswith("#")]
            return Variables(path, names, partial(_load_hdf5, path), counts_from=1)
        if version == 1:
            elements = top_level_elements(path)
            return Variables(path, elements, partial(_load_element, path, elements), counts_from=1)
        everything = loadmat(path, squeeze_me=True, appendmat=False)
        return Variables(path, everything, lambda name: _plain(everything[name]), counts_from=1)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """The parsers raise errors of a dozen kinds on damaged bytes, and warn of unused objects."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except ImportError:
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read as a MATLAB file ({error}). It may be cut short, "
            "damaged or of another kind: copy or save it again."
        ) from error


def _load_element(path: Path, elements: dict[str, tuple[int, int]], name: str) -> Any:
    from scipy.io import loadmat

    with _damage_reported(path):
        alone = loadmat(check_elements(path, *elements[name]), squeeze_me=True)
        return _plain(alone[name]) if name in alone else _OBJECT


def _plain(value: Any) -> Any:
    """SciPy's records as dicts and cells."""
    if hasattr(value, "toarray"):
        return dense(value)
    if isinstance(value, str):
        return value
    if value is None or type(value).__name__.startswith("Matlab"):
        return _OBJECT
    value = np.asarray(value)
    if value.dtype.names:
        fields = value.dtype.names
        structs = [{field: _plain(record[field]) for field in fields} for record in value.flat]
        return structs[0] if value.ndim == 0 else as_cell(structs, value.shape)
    if value.dtype == object:
        return _plain(value.item()) if value.ndim == 0 else each(_plain, value)
    return "" if value.dtype.kind == "U" and not value.size else value


def _load_hdf5(path: Path, name: str) -> Any:
    pymatreader, h5py = require("pymatreader", "matlab"), require("h5py", "matlab")
    with _damage_reported(path), h5py.File(path, "r") as file:
        return _shaped(pymatreader.read_mat(path, variable_names=[name])[name], file[name])


def _shaped(value: Any, node: Any) -> Any:
    """Give back to cell and struct arrays the shapes that pymatreader flattens."""
    kind = bytes(node.attrs.get("MATLAB_class", b"")).decode()
    if "MATLAB_object_decode" in node.attrs:
        return _OBJECT
    if "MATLAB_empty" in node.attrs:
        return "" if kind == "char" else np.empty(0)
    if not hasattr(node, "dtype") and isinstance(value, dict):
        fields = {field: _shaped(value[field], node[field]) for field in node}
        spread = [f for f in node if _is_cell(node[f]) and "MATLAB_class" not in node[f].attrs]
        if not spread or node[spread[0]].size == 1:
            return fields
        first = fields[spread[0]]
        structs = [{f: fields[f].flat[place] for f in spread} for place in range(first.size)]
        return as_cell(structs, first.shape)
    if not _is_cell(node):
        return _plain(value)
    children = [node.file[reference] for reference in node[()].flat]
    if len(children) == 1:
        return _shaped(value if kind == "cell" else value[0], children[0])
    items = [_shaped(item, child) for item, child in zip(value, children, strict=True)]
    return np.squeeze(as_cell(items, node.shape).T)


def _is_cell(node: Any) -> bool:
    return hasattr(node, "dtype") and node.dtype == object


READER = Reader("matlab", recognises, read_matlab, returns="series")
