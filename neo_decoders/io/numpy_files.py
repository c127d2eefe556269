"""NumPy's .npz and .npy files. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.reader import Reader
from neo_decoders.io.variables.contents import Variables
from neo_decoders.io.variables.indexing import Unreadable, dense

LONE_ARRAY = "data"
"""The name of the one array in a .npy file, or of the sparse matrix that SciPy saved."""

_SPARSE_PARTS = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "offsets",
    "_is_array",
}


def recognises(path: Path) -> bool:
    """A .npy file, or a zip archive that starts with one."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        start = file.read(300)
    return start.startswith(b"\x93NUMPY") or (start.startswith(b"PK") and b".npy" in start)


def read_numpy(path: Path) -> Variables:
    """The arrays of a .npz file by their names, or that of a .npy file as ``data``."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return Variables(path, [LONE_ARRAY], lambda name: _load(path, None))
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    except Exception as error:
        raise _damaged(path, error) from error
    if {"format", "shape", "data"} <= set(names) <= _SPARSE_PARTS:
        return Variables(path, [LONE_ARRAY], lambda name: _load_sparse(path))
    return Variables(path, names, partial(_load, path))


def _load_sparse(path: Path) -> Any:
    from scipy.sparse import load_npz

    try:
        matrix = load_npz(path)
        if matrix.format in ("csr", "csc", "bsr"):
            matrix.check_format(full_check=True)
        return dense(matrix)
    except Exception as error:
        raise _damaged(path, error) from error


def _load(path: Path, name: str | None) -> Any:
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            array = np.squeeze(loaded if name is None else loaded[name])
    except Exception as error:  # NumPy, zipfile and zlib each have their own for damaged bytes.
        if "Object arrays" in str(error):
            return Unreadable(
                "Python objects, whose loading could run code; save plain arrays, such as one of "
                "spike times and one of unit ids"
            )
        raise _damaged(path, error) from error
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else array


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path.name} cannot be read as a NumPy file ({error}). It may be cut short or damaged: "
        "copy or save it again."
    )


READER = Reader("numpy", recognises, read_numpy, returns="series")
