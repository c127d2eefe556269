"""Checking the frame of a MATLAB 5 to 7 file before SciPy parses it.

SciPy trusts the type and size in each element's tag, and a damaged one can crash the interpreter.
The layout is that of MathWorks' "MAT-File Format".
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX = 0x800


def top_level_elements(path: Path) -> dict[str, tuple[int, int]]:
    """The offset and size of each variable, by name."""
    elements, end = {}, path.stat().st_size
    with path.open("rb") as file:
        order = _byte_order(file.read(_HEADER))
        while (offset := file.tell()) < end:
            kind, size = struct.unpack(order + "II", file.read(8))
            if offset + 8 + size > end:
                raise ValueError(f"it ends {offset + 8 + size - end} bytes early")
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
            raise ValueError(f"an element has type {kind} and {size} bytes")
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
        raise ValueError("an array's parts do not match its class and shape")
    for data in inner:
        _check_matrix(data, order)


def _expected_parts(flags: int, parts: list[tuple[int, memoryview]], order: str) -> tuple[int, int]:
    """How many plain elements and how many matrices an array is made of."""
    array_class, sides = flags & 0xFF, parts[1][1]
    size = math.prod(struct.unpack(f"{order}{len(sides) // 4}I", sides))
    if array_class in (_CELL, _FUNCTION):
        return 3, size if array_class == _CELL else 1
    if array_class in (_STRUCT, _OBJECT):
        n_plain = 5 if array_class == _STRUCT else 6
        width = struct.unpack(order + "I", parts[n_plain - 2][1])[0]
        return n_plain, size * (len(parts[n_plain - 1][1]) // max(width, 1))
    return (6 if array_class == _SPARSE else 4) + bool(flags & _COMPLEX), 0
