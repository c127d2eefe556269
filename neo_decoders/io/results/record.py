"""What every results format stores: a few facts, and arrays with a row a bin."""

import re
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.decoded import Decoded
from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable
from neo_decoders.io.results import versions

KINEMATICS = (*MOVEMENT, "acceleration")
NUMBERINGS = ("stretch", "trial", "epoch")
NAME_LISTS = ("epoch_names", "mode_names")

_LONGEST_KEY = 45  # MATLAB's names have up to 63 characters, with any ending
_ENDINGS = ("", "_covariance", "_unit", "_channels", "_wraps_at")
_TAKEN = {
    *("time", *NUMBERINGS, *NAME_LISTS, "mode_probabilities", "variable_names", "variable_keys"),
    *("format_version", "n_bins", "bin_size", "decoder", "used_truth", *versions.FLAGS),
    *(key + ending for key in (*KINEMATICS, "targets") for ending in _ENDINGS),
}

Entry = dict[str, Any]
"""The fields of a `Variable`, and the ``key`` under which its array is stored."""


@dataclass(frozen=True)
class Record:
    """A `Decoded` as plain values.

    Attributes
    ----------
    facts
        ``format_version``, ``n_bins``, ``bin_size`` in seconds, ``decoder``, ``used_truth``, the
        flags, the `NAME_LISTS`, and ``variables``: an `Entry` each. The units of position, velocity
        and targets are also facts of their own, such as ``position_unit``.
    arrays
        ``time``; the `NUMBERINGS`, which count from 0 with -1 for none; each variable under its
        key, and any (bins, channels, channels) ``<key>_covariance``; any ``mode_probabilities``;
        any ``targets``, in which each bin has that of its trial.
    session
        What is known of the session that was decoded. It is written where the format has a place.
    """

    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]
    session: dict[str, Any] = field(default_factory=dict)


def to_record(decoded: Decoded, session: dict[str, Any]) -> Record:
    """Flatten a result, refusing one that could not be read back."""
    labels, codes = np.unique(np.r_[[""], decoded.epochs], return_inverse=True)
    facts = _facts(decoded) | {"epoch_names": labels[1:].tolist()}
    trial = np.full(len(decoded), -1)
    for number, (start, stop) in enumerate(decoded.trials):
        trial[start:stop] = number
    arrays = {
        "time": decoded.times.magnitude,
        "stretch": np.repeat(np.arange(len(decoded.lengths)), decoded.lengths),
        "trial": trial,
        "epoch": codes[1:] - 1,
    }
    for entry in facts["variables"]:
        arrays |= _arrays_of(decoded, entry["key"], entry["name"])
    if decoded.mode_probabilities is not None:
        arrays["mode_probabilities"] = decoded.mode_probabilities
    if decoded.targets is not None:
        no_trial = np.full((1, decoded.targets.shape[1]), np.nan)
        arrays["targets"] = np.vstack([decoded.targets.magnitude, no_trial])[trial]
    _check_texts(facts)
    return Record(facts, arrays, session)


def _facts(decoded: Decoded) -> dict[str, Any]:
    modes = [str(name) for name in decoded.mode_names]
    if decoded.mode_probabilities is not None and not modes:
        modes = [f"mode {number}" for number in range(decoded.mode_probabilities.shape[1])]
    with_units = {name: getattr(decoded, name) for name in (*MOVEMENT, "targets")}
    return {
        "format_version": versions.FORMAT_VERSION,
        "n_bins": len(decoded),
        "bin_size": float(decoded.bin_size),
        "decoder": decoded.decoder,
        "used_truth": decoded.used_truth,
        **{flag: bool(getattr(decoded, flag)) for flag in versions.FLAGS},
        "mode_names": modes,
        **{f"{name}_unit": _unit(each) for name, each in with_units.items() if each is not None},
        "variables": _entries(decoded),
    }


def _entries(decoded: Decoded) -> list[Entry]:
    """Position, velocity and acceleration, where there are any, then the other variables."""
    variables, taken = decoded.variables, set(_TAKEN)
    found = {name: variables[name] for name in MOVEMENT if name in variables}
    if decoded.acceleration is not None:
        axes = variables["velocity"].channels
        found["acceleration"] = Variable("acceleration", unit_name(decoded.acceleration), axes)
    for name in decoded.behaviour:
        key = _free_key(name, taken)
        taken.update(key + ending for ending in _ENDINGS)
        found[key] = variables[name]
    return [
        {"key": key, **each._asdict(), "unit": _unit(each.units), "channels": list(each.channels)}
        for key, each in found.items()
    ]


def _free_key(name: str, taken: set[str]) -> str:
    """`name` as a word that MATLAB and HDF5 both accept, and that nothing else in the file has."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_KEY]
    stem = stem if stem[:1].isalpha() else f"variable_{stem}".rstrip("_")[:_LONGEST_KEY]
    keys = chain([stem], (f"{stem}_{number}" for number in count(2)))
    return next(key for key in keys if taken.isdisjoint(key + ending for ending in _ENDINGS))


def _unit(values: pq.Quantity) -> str:
    """The unit as text, which is known to read back."""
    parse_unit(unit_name(values))
    return unit_name(values)


def _arrays_of(decoded: Decoded, key: str, name: str) -> dict[str, np.ndarray]:
    values = getattr(decoded, key) if key in KINEMATICS else decoded.behaviour[name]
    arrays = {key: values.magnitude}
    is_namesake = key in KINEMATICS and name in decoded.behaviour
    if name in decoded.covariances and not is_namesake:
        arrays[f"{key}_covariance"] = decoded.covariances[name][decoded.covariance_index]
    return arrays


def _check_texts(facts: dict[str, Any]) -> None:
    names = [text for entry in facts["variables"] for text in (entry["name"], *entry["channels"])]
    for text in (*facts["epoch_names"], *facts["mode_names"], facts["decoder"], *names):
        if "\0" in text:
            raise ValueError(f"The label {text!r} holds a NUL character. Remove it.")
