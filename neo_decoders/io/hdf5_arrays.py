"""HDF5 files of no standard layout. Datasets are named by their paths, attributes as ``a@b``."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.io.hdf5 import check_hdf5, is_hdf5, library_faults
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import MOST_ELEMENTS, Unreadable, as_cell, leaves, natural
from neo_decoders.messages import require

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
_TRIAL = re.compile(r"(trial|reach|^tr)[^#]*#", re.IGNORECASE)

Places = dict[str, tuple[str, str | None]]
"""For each name, the path of a dataset or a group, and its attribute if that is meant."""


class Datasets(Variables):
    """A path may be written with or without its first slash.

    ``trial#/spikes`` is a cell with that dataset of ``trial1``, ``trial2`` and so on.
    """

    def __init__(self, path: Path, places: Places) -> None:
        super().__init__(path, sorted(places, key=natural), self._read)
        self._places, self._numbered = places, _by_numbered_group(self.names)

    def _read(self, name: str) -> Any:
        with _opened(self.path) as file:
            if name in self._places:
                return _load(file, *self._places[name])
            return as_cell([_load(file, *self._places[own]) for own in self._numbered[name]])

    def leaves(self) -> dict[str, Any]:
        """Groups that are named as trials are listed together."""
        trials = (family for family in self._numbered.items() if _TRIAL.search(family[0]))
        cells = {member: name for name, members in trials for member in members}
        names = dict.fromkeys(cells.get(name, name) for name in self.names)
        return dict(leaf for name in names for leaf in leaves(name, self.load(name)))

    def value(self, name: str) -> Any:
        return super().value(name.lstrip("/"))

    def spelling(self, name: str) -> str | None:
        name = name.lstrip("/")
        return name if name in self._numbered else super().spelling(name)


def _by_numbered_group(names: Iterable[str]) -> dict[str, list[str]]:
    """The paths that differ only in the number of their group, under a name with # for it."""
    found = defaultdict(list)
    for name in names:
        found[re.sub(r"\d+(?=/\D*$|/[^/]*$)", "#", name, count=1)].append(name)
    return {name: members for name, members in found.items() if len(members) > 1}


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


def read_hdf5(path: Path) -> Variables:
    """The datasets and attributes of a file. Links to other files are not followed."""
    places: Places = {}

    def visit(name: str, node: Any) -> None:
        is_dataset = hasattr(node, "dtype")
        if is_dataset:
            places[name] = name, None
        for attribute in node.attrs:
            places[f"{name}{'@' if is_dataset else '/'}{attribute}".lstrip("/")] = name, attribute

    with _opened(path) as file:
        visit("/", file)
        file.visititems(visit)
    return Datasets(path, places)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = require("h5py", "matlab")
    check_hdf5(path, "HDF5")
    with library_faults(path, "HDF5"), h5py.File(path, "r") as file:
        yield file


def _load(file: Any, place: str, attribute: str | None) -> Any:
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


READER = Reader("hdf5", recognises, read_hdf5, returns="series")
