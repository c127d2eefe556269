"""Recognising and opening an NWB file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from neo_decoders.errors import require
from neo_decoders.io.hdf5 import check_hdf5, is_hdf5, library_faults, quietly, root_attribute

_LATE_FAULTS = (OSError, RuntimeError, LookupError, TypeError, AttributeError, UnicodeError)


def recognises(path: Path) -> bool:
    """Whether the file says it is NWB, or is too damaged to say and is named so."""
    found = root_attribute(path, "nwb_version") if is_hdf5(path) else None
    return path.suffix.lower() == ".nwb" if found is None else bool(found)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The ``NWBFile``, read-only. Its arrays are read on demand, so damage may show only then."""
    pynwb = require("pynwb", "nwb")
    check_hdf5(path, "NWB")
    if root_attribute(path, "nwb_version") == "":
        raise ValueError(
            f"{path} is an HDF5 file, but not NWB 2. Check that it is the right file; one in "
            "NWB 1 has to be converted first."
        )
    with ExitStack() as stack:
        with library_faults(path, "NWB"), quietly():
            content = stack.enter_context(pynwb.NWBHDF5IO(str(path), "r")).read()
        with library_faults(path, "NWB", _LATE_FAULTS):
            yield content
