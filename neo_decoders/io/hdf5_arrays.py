"""HDF5 files of no standard layout. Datasets are named by their paths, attributes as ``a@b``."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import neo
import numpy as np

from neo_decoders.errors import require
from neo_decoders.io.hdf5 import check_hdf5, is_hdf5, library_faults
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.assembly import assemble
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.layout import Layout
from neo_decoders.io.variables.selection import MOST_ELEMENTS, Unreadable, natural

_READ_BY_NEO = (
    {"3BData"},
    {"Well_A1"},
    {"mxw_version"},
    {"version", "sig", "mapping"},
    {"version", "wells"},
    {"info", "channel_positions"},
)
"""What the root holds in the files of 3Brain, MaxWell and MEArec."""

_MISSING = ("_FillValue", "missing_value")


class Datasets(Variables):
    """A path may be written with or without its first slash."""

    def value(self, name: str) -> Any:
        return super().value(name.lstrip("/"))

    def spelling(self, name: str) -> str | None:
        return super().spelling(name.lstrip("/"))


def recognises(path: Path) -> bool:
    """HDF5, unless its suffix or its groups are those of a format that Neo reads."""
    suffix = path.suffix[1:].lower()
    if not is_hdf5(path) or (suffix != "h5" and neo.io.io_by_extension.get(suffix)):
        return False
    try:
        with _opened(path) as file:
            return not any(names <= set(file) for names in _READ_BY_NEO)
    except (ValueError, ImportError):  # reading it will say why
        return True


def read_hdf5(path: Path, **layout: Unpack[Layout]) -> neo.Block:
    """The Block made of the datasets that `layout` names."""
    return assemble(hdf5_variables(path), layout)


def hdf5_variables(path: Path) -> Variables:
    """The datasets and attributes of a file. Links to other files are not followed."""
    places: dict[str, tuple[str, str | None]] = {}

    def visit(name: str, node: Any) -> None:
        is_dataset = hasattr(node, "dtype")
        if is_dataset:
            places[name] = name, None
        for attribute in node.attrs:
            places[f"{name}{'@' if is_dataset else '/'}{attribute}".lstrip("/")] = name, attribute

    with _opened(path) as file:
        visit("/", file)
        file.visititems(visit)
    return Datasets(path, sorted(places, key=natural), partial(_load, path, places))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = require("h5py", "matlab")
    check_hdf5(path, "HDF5")
    with library_faults(path, "HDF5"), h5py.File(path, "r") as file:
        yield file


def _load(path: Path, places: dict[str, tuple[str, str | None]], name: str) -> Any:
    place, attribute = places[name]
    with _opened(path) as file:
        node = file[place]
        if attribute is not None:
            return _plain(node.attrs[attribute])
        if (node.size or 0) > MOST_ELEMENTS:
            return Unreadable(f"an array of shape {node.shape} is too large")
        value = _plain(node[()])
        missing = [node.attrs[mark] for mark in _MISSING if mark in node.attrs]
    if missing and isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        return np.where(np.isin(value, np.hstack(missing)), np.nan, value)
    return value


def _plain(stored: Any) -> Any:
    """Text as str, a table as a struct, and rows of different lengths as a cell."""
    value = np.squeeze(np.asarray(stored))
    if value.dtype.names:
        return {field: _plain(value[field]) for field in value.dtype.names}
    if value.dtype.kind not in "OS":
        return value
    if all(isinstance(item, bytes | str) for item in value.flat):
        words = [w.decode(errors="replace") if isinstance(w, bytes) else w for w in value.flat]
        return np.reshape(np.array(words, dtype=str), value.shape)
    is_ragged = value.ndim and all(isinstance(item, np.ndarray) for item in value.flat)
    return value if is_ragged else Unreadable("references, or no data at all")


READER = Reader("hdf5", recognises, read_hdf5)
