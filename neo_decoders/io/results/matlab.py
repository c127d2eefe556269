"""Results as a MATLAB version 7 file: a variable for each part, numbered from 1."""

from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.io.matlab_tags import check_elements, top_level_elements
from neo_decoders.io.results.record import (
    ARRAYS,
    NAME_LISTS,
    NUMBERINGS,
    TEXTS,
    Record,
    check_version,
)

_NUMBERS = ("format_version", "n_bins", "bin_size")
_LARGEST_VARIABLE = 2**31


def write(record: Record, path: Path) -> None:
    """Write every number as a double, which is what MATLAB code expects."""
    from scipy.io import savemat

    variables: dict[str, Any] = {name: float(record.facts[name]) for name in _NUMBERS}
    variables |= {name: record.facts[name] for name in TEXTS}
    variables |= {name: np.array(record.facts[name], dtype=object) for name in NAME_LISTS}
    for name, values in record.arrays.items():
        if values.size * 8 >= _LARGEST_VARIABLE:
            raise ValueError(f"{name} is past MATLAB's limit of 2 GB. Write a .nwb file instead.")
        variables[name] = values + 1.0 if name in NUMBERINGS else values
    savemat(path, variables, appendmat=False, do_compression=True, oned_as="column")


def read(path: Path) -> Record:
    """The record in a file that `write` wrote, or that MATLAB saved again with ``-v7``."""
    try:
        stored = _variables(path)
        numbers = {name: float(stored[name].item()) for name in _NUMBERS if name in stored}
        facts: dict[str, Any] = {name: _text(stored[name]) for name in TEXTS if name in stored}
        facts |= {
            name: [_text(cell) for cell in stored[name].flat]
            for name in NAME_LISTS
            if name in stored
        }
        arrays = {name: _array(name, stored[name]) for name in ARRAYS if name in stored}
    except PermissionError:
        raise
    except Exception as error:  # SciPy and zlib raise many kinds on damaged bytes
        raise ValueError(
            f"{path} cannot be read as a MATLAB file of version 7 ({error}). If it is cut short or "
            "damaged, copy it again; if MATLAB saved it as version 7.3, save it with -v7."
        ) from error
    check_version(numbers.get("format_version"), path)
    return Record(facts | numbers, arrays)


def _variables(path: Path) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    return {
        name: loadmat(check_elements(path, *place))[name]
        for name, place in top_level_elements(path).items()
        if name in (*_NUMBERS, *TEXTS, *NAME_LISTS, *ARRAYS)
    }


def _text(characters: np.ndarray) -> str:
    return "".join(characters.flat)


def _array(name: str, stored: np.ndarray) -> np.ndarray:
    """MATLAB has no vectors, and drops a last axis of length one."""
    values = np.ascontiguousarray(stored, dtype=float)
    if name == "time" or name in NUMBERINGS:
        return values.ravel() - (name in NUMBERINGS)
    return np.atleast_3d(values) if name.endswith("covariance") else values
