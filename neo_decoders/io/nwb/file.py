"""Recognising and opening an NWB file."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from neo_decoders.exceptions import InputError
from neo_decoders.io.hdf5 import check_hdf5, is_hdf5, library_faults, quietly, root_attribute
from neo_decoders.messages import require

GROUPS = ("acquisition", "processing", "stimulus", "analysis")
"""Where in a file its series and tables may lie."""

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
