"""Opening an NWB file, and reading its tables' columns and what it says of its session."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.hdf5 import check_hdf5, is_hdf5, library_faults, quietly, root_attribute
from neo_decoders.messages import require

GROUPS = ("acquisition", "processing", "stimulus", "analysis")
"""Where in a file its series and tables may lie."""

# What h5py and pynwb raise when they reach a damaged array, long after the file was opened.
_LATE_FAULTS = (OSError, RuntimeError, LookupError, TypeError, AttributeError, UnicodeError)


def recognises(path: Path) -> bool:
    """Whether the file says it is NWB, or is too damaged to say and is named so."""
    found = root_attribute(path, "nwb_version") if is_hdf5(path) else None
    return path.suffix.lower() == ".nwb" if found is None else bool(found)


@contextmanager
def content_of(source: Any) -> Iterator[Any]:
    """The ``NWBFile`` at a path, or the caller's own, which is left open."""
    if isinstance(source, str | os.PathLike):
        with opened(Path(source)) as content:
            yield content
        return
    origin = source.get_read_io()
    if origin is not None and not _is_open(origin):
        raise InputError(
            "The file of this NWBFile has been closed, so its data cannot be reached. Read it "
            "inside the with block that opened it, or give its path."
        )
    yield source


def _is_open(origin: Any) -> bool:
    """Older releases of pynwb can tell only through h5py, whose closed files are false."""
    return origin.is_open() if hasattr(origin, "is_open") else bool(getattr(origin, "_file", True))


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The ``NWBFile``, read-only. Its arrays are read on demand, so damage may show only then."""
    pynwb = require("pynwb", "nwb")
    check_hdf5(path, "NWB")
    if root_attribute(path, "nwb_version") == "":
        raise InputError(
            f"{path} is an HDF5 file, but not NWB 2. Check that it is the right file; one in "
            "NWB 1 has to be converted first."
        )
    with ExitStack() as stack:
        with library_faults(path, "NWB"), quietly():
            content = stack.enter_context(pynwb.NWBHDF5IO(str(path), "r")).read()
        with library_faults(path, "NWB", _LATE_FAULTS):
            yield content


# Tables. Each column is read in one piece, since pynwb is slow to go row by row.


def array_of(holder: Any) -> Any:
    """The data of a series or a column, still on disk if it is there.

    In a file that has yet to be written it may be a list, or be wrapped for compression.
    """
    from hdmf.data_utils import DataIO

    data = holder.data.data if isinstance(holder.data, DataIO) else holder.data
    if not isinstance(data, list | tuple):
        return data
    try:
        return np.asarray(data)
    except ValueError:  # rows of several lengths
        return np.fromiter(data, dtype=object)


def has_column(table: Any, name: str) -> bool:
    """Whether there is a table, and it has this column."""
    return table is not None and name in table.colnames


def is_ragged(table: Any, name: str) -> bool:
    """Whether a row of this column is a list, of any length."""
    return hasattr(table[name], "target")


def rows(table: Any, name: str) -> list[np.ndarray]:
    """An array for each row of a column."""
    if not is_ragged(table, name):
        return list(_as_text(array_of(table[name])[:]))
    ends = np.asarray(table[name].data[:], dtype=np.int64)
    values = _as_text(array_of(table[name].target)[:])
    if len(ends) and ((np.diff(ends, prepend=0) < 0).any() or ends[-1] != len(values)):
        raise InputError(
            f"The index of the column {name} in {table.name} does not fit its {len(values)} "
            "values, so the file is damaged. Copy, download or export it again."
        )
    return np.split(values, ends)[:-1]


def plain_columns(table: Any) -> dict[str, np.ndarray]:
    """The columns that hold one number or text a row."""
    found = {}
    for name in table.colnames:
        if not is_ragged(table, name) and _is_plain(table[name]):
            values = _as_text(array_of(table[name])[:])
            if values.dtype.kind in "biufU":
                found[name] = values
    return found


def _is_plain(column: Any) -> bool:
    """A list of NWB's own objects, such as electrode groups, must not be made an array."""
    if isinstance(column.data, list):
        return all(map(np.isscalar, column.data))
    return len(getattr(array_of(column), "shape", ())) == 1


def intervals(table: Any) -> np.ndarray:
    """(rows, 2) start and stop times."""
    return np.column_stack([table["start_time"].data[:], table["stop_time"].data[:]]).astype(float)


def _as_text(values: Any) -> np.ndarray:
    """Strings and bytes as a text array; anything else as it is."""
    array = np.asarray(values)
    if array.dtype.kind not in "OS" or not all(isinstance(v, str | bytes) for v in array.flat):
        return array
    words = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in array.flat]
    return np.array(words, dtype=str).reshape(array.shape)


def as_typed(number: Any) -> float:
    """The number as it was typed, where single precision made 0.001 into 0.0010000000475."""
    single = np.float32(number)
    return float(str(single)) if float(single) == float(number) else float(number)


_TEXTS = ("session_id", "experiment_description", "institution", "lab")
_LISTS = ("experimenter", "keywords")
_OF_SUBJECT = ("subject_id", "species", "sex", "age", "date_of_birth", "description")


def session_annotations(content: Any) -> dict[str, Any]:
    """Those facts that the file gives. The subject's begin with ``subject_``."""
    found = {name: getattr(content, name) for name in (*_TEXTS, *_LISTS)}
    found |= {name: list(map(str, found[name][:])) for name in _LISTS if found[name] is not None}
    found |= {_annotation(name): getattr(content.subject, name, None) for name in _OF_SUBJECT}
    if content.timestamps_reference_time != content.session_start_time:
        found["timestamps_reference_time"] = content.timestamps_reference_time
    return {name: value for name, value in found.items() if value}


def session_of(block: neo.Block) -> dict[str, Any]:
    """Arguments for a new ``NWBFile`` of the same session; under ``subject``, for its Subject."""
    notes = block.annotations
    found = {name: notes.get(name) for name in _TEXTS if isinstance(notes.get(name), str)}
    for name in _LISTS:
        if isinstance(notes.get(name), list | str):
            found[name] = [notes[name]] if isinstance(notes[name], str) else notes[name]
    found["session_start_time"] = block.rec_datetime
    found["timestamps_reference_time"] = notes.get("timestamps_reference_time")
    subject = {name: notes.get(_annotation(name)) for name in _OF_SUBJECT}
    found["subject"] = {
        name: value if name == "date_of_birth" else str(value)
        for name, value in subject.items()
        if value is not None
    }
    return {name: value for name, value in found.items() if value}


def _annotation(field: str) -> str:
    return f"subject_{field.removeprefix('subject_')}"
