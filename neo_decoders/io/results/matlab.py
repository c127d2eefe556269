"""Results as a MATLAB version 7 file: a variable for each part, numbered from 1."""

from pathlib import Path
from typing import Any

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.io.matlab import check_elements, top_level_elements
from neo_decoders.io.results.record import (
    FLAGS,
    INDICES,
    NAME_LISTS,
    Entry,
    Record,
    check_version,
    variable_keys,
)

_NUMBERS = ("format_version", "n_bins", "bin_size", *FLAGS)
_TEXTS = ("decoder", "used_truth", "position_unit", "velocity_unit", "targets_unit")
_TABLES = ("mode_probabilities", "targets")
_LARGEST_VARIABLE = 2**31  # bytes, in a file of version 7


def write(record: Record, path: Path) -> None:
    """Write every number as a double, which is what MATLAB code expects."""
    from scipy.io import savemat

    facts = record.facts
    variables: dict[str, Any] = {name: float(facts[name]) for name in _NUMBERS}
    variables |= {name: facts[name] for name in _TEXTS if name in facts}
    variables |= {name: _cells(facts[name]) for name in NAME_LISTS}
    variables |= _descriptions(facts["variables"])
    for name, values in record.arrays.items():
        if values.size * 8 >= _LARGEST_VARIABLE:
            raise InputError(f"{name} is past MATLAB's limit of 2 GB. Write a .nwb file instead.")
        variables[name] = values + 1.0 if name in INDICES else values
    savemat(path, variables, appendmat=False, do_compression=True, oned_as="column")


def _cells(texts: list[str]) -> np.ndarray:
    return np.array(texts, dtype=object)


def _descriptions(entries: list[Entry]) -> dict[str, Any]:
    found: dict[str, Any] = {
        f"variable_{part}s": _cells([entry[part] for entry in entries]) for part in ("name", "key")
    }
    for entry in entries:
        key = entry["key"]
        found |= {f"{key}_unit": entry["unit"], f"{key}_channels": _cells(entry["channels"])}
        if entry["wraps_at"] is not None:
            found[f"{key}_wraps_at"] = float(entry["wraps_at"])
    return found


def read(path: Path) -> Record:
    """The record in a file that `write` wrote, or that MATLAB saved again with ``-v7``."""
    try:
        stored = _MatFile(path)
        facts = _facts(stored) if "format_version" in stored else {}
        arrays = _arrays(stored, facts) if facts else {}
    except PermissionError:
        raise
    except Exception as error:  # SciPy and zlib raise many kinds on damaged bytes
        raise InputError(
            f"{path} cannot be read as a MATLAB file of version 7 ({error}). If it is cut short or "
            "damaged, copy it again; if MATLAB saved it as version 7.3, save it with -v7."
        ) from error
    check_version(facts.get("format_version"), path)
    return Record(facts, arrays)


class _MatFile:
    """The variables of a file. Each is parsed when asked for, so a user's own do no harm."""

    def __init__(self, path: Path) -> None:
        self._path, self._places = path, top_level_elements(path)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def number(self, name: str) -> float:
        return float(self._load(name).item())

    def text(self, name: str) -> str:
        return "".join(self._load(name).flat)

    def texts(self, name: str) -> list[str]:
        return ["".join(cell.flat) for cell in self._load(name).flat]

    def array(self, name: str) -> np.ndarray:
        return np.ascontiguousarray(self._load(name), dtype=float)

    def _load(self, name: str) -> np.ndarray:
        from scipy.io import loadmat

        if name not in self:
            raise InputError(f"it has no {name}")
        return loadmat(check_elements(self._path, *self._places[name]))[name]


def _facts(stored: _MatFile) -> dict[str, Any]:
    facts: dict[str, Any] = {name: stored.number(name) for name in _NUMBERS if name in stored}
    facts |= {name: stored.text(name) for name in _TEXTS if name in stored}
    facts |= {name: stored.texts(name) for name in NAME_LISTS if name in stored}
    if "variable_keys" in stored:
        pairs = zip(stored.texts("variable_keys"), stored.texts("variable_names"), strict=True)
        facts["variables"] = [_entry(stored, key, name) for key, name in pairs]
    return facts


def _entry(stored: _MatFile, key: str, name: str) -> Entry:
    wrap = f"{key}_wraps_at"
    return {
        "key": key,
        "name": name,
        "unit": stored.text(f"{key}_unit"),
        "channels": stored.texts(f"{key}_channels"),
        "wraps_at": stored.number(wrap) if wrap in stored else None,
    }


def _arrays(stored: _MatFile, facts: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arrays in their own shapes: MATLAB has no vectors, and drops a last axis of one."""
    keys = variable_keys(facts)
    arrays = {name: stored.array(name) for name in (*_TABLES, *keys) if name in stored}
    for name in filter(stored.__contains__, ("time", *INDICES)):
        values = stored.array(name).ravel()
        arrays[name] = values - 1 if name in INDICES else values
    for name in filter(stored.__contains__, (f"{key}_covariance" for key in keys)):
        arrays[name] = np.atleast_3d(stored.array(name))
    return arrays
