"""What NWB and NIX share: both are HDF5 files, told apart by an attribute of the root."""

import mmap
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neo_decoders.exceptions import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# A global heap collection, where HDF5 keeps strings. Its header and each entry's take 16 bytes.
_HEAP, _HEAP_HEADER = b"GCOL\x01\0\0\0", 16
_SEARCHED_BYTES = 2**28  # chosen by hand, so that the check stays quick on a file of many gigabytes


def is_hdf5(path: Path) -> bool:
    """Whether a file starts with HDF5's signature, as a MATLAB v7.3 file does not."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def root_attribute(path: Path, name: str) -> str | None:
    """An attribute of the root as text: ``""`` if absent, None if the file cannot be opened."""
    try:
        import h5py

        if _has_blank_heap(path):
            return None
        with h5py.File(path, "r") as file:
            value = file.attrs.get(name, "")
    except Exception:  # no h5py or a damaged file; the reader chosen by suffix says which
        return None
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_hdf5(path: Path, kind: str) -> None:
    """Refuse a missing or empty file, and one that is not HDF5 at all."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the folder.")
    if not is_hdf5(path):
        empty = path.is_file() and not path.stat().st_size
        raise InputError(
            f"{path} is not a {kind} file: it is {'empty' if empty else 'not in HDF5 format'}. "
            "Check that it is the right file, and that it was copied or downloaded in full."
        )
    if _has_blank_heap(path):
        raise InputError(
            f"{path} is damaged: part of it is blank, as after an interrupted transfer. Copy, "
            "download or export it again."
        )


def _has_blank_heap(path: Path) -> bool:
    """Whether zeros have replaced an entry in a global heap, within the first 256 MB.

    The HDF5 library steps from entry to entry by their sizes, and would loop for ever at that one.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start, searched = 0, min(len(data) - _HEAP_HEADER, _SEARCHED_BYTES)
        while (start := data.find(_HEAP, start + 1, searched)) > 0:
            end = min(start + struct.unpack_from("<Q", data, start + len(_HEAP))[0], len(data))
            place = start + _HEAP_HEADER
            while place + _HEAP_HEADER <= end:
                number, size = struct.unpack_from("<H6xQ", data, place)
                if number == size == 0:
                    return True
                # Entries are padded to 8 bytes. Number 0 is the free space, header included.
                place += _HEAP_HEADER + size + -size % 8 if number else size
    return False


@contextmanager
def library_faults(
    path: Path, kind: str, faults: tuple[type[Exception], ...] = (Exception,)
) -> Iterator[None]:
    """Turn what a library raises on a damaged file into one message."""
    try:
        yield
    except (PermissionError, MemoryError):
        raise
    except BlockingIOError as error:
        raise InputError(f"{path} is being written by another program. Close it there.") from error
    except faults as error:
        cause = str(error.args[-1] if error.args else "").strip().split("\n")[0][:200]
        state = "is cut short" if "truncated" in cause else "is damaged"
        raise InputError(
            f"{path} {state}, and cannot be read as {kind} ({type(error).__name__}: {cause}). "
            "Copy, download or export it again."
        ) from error


@contextmanager
def quietly() -> Iterator[None]:
    """Hide a library's remarks on schema versions and on parts of a file that we do not use."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
