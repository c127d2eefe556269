"""`Record`: what every format of result file stores, and the way to it and back.

The names in a record are those of the files, so they cannot change. Version 1 held position and
velocity alone. Version 2 lists its variables, and adds acceleration, targets and the `FLAGS`.
"""

import json
import re
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data import checks
from neo_decoders.data.conventions import axis_name
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.flat import Flat, NamedArray
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, default_channels
from neo_decoders.exceptions import InputError

FORMAT_VERSION = 2
FLAGS = ("smoothed", "seen_in_training", "integrated")
KINEMATICS = (*MOVEMENT, "acceleration")
INDICES = ("stretch", "trial", "epoch")
NAME_LISTS = ("epoch_names", "mode_names")

_SUFFIXES = ("", "_covariance", "_unit", "_channels", "_wraps_at")  # of a variable's key
_LONGEST_KEY = 45  # with a number and a suffix, still within MATLAB's 63 characters
_RESERVED_KEYS = {
    *("time", *INDICES, *NAME_LISTS, "mode_probabilities", "variable_names", "variable_keys"),
    *("format_version", "n_bins", "bin_size", "decoder", "used_truth", *FLAGS),
    *(key + suffix for key in (*KINEMATICS, "targets") for suffix in _SUFFIXES),
}
# In bins. A spreadsheet rounds a time to 15 digits, while a lost or moved row shifts it by a whole
# bin, so any value well between the two would do.
_TIME_TOLERANCE = 0.01

Arrays = dict[str, np.ndarray]
Entry = dict[str, Any]
"""The fields of a `Variable`, and the ``key`` under which its array is stored."""


@dataclass(frozen=True)
class Record:
    """A `Decoded` as plain values, without its notes.

    Attributes
    ----------
    facts
        ``format_version``, ``n_bins``, ``bin_size`` in seconds, ``decoder``, ``used_truth``, the
        `FLAGS`, the `NAME_LISTS`, and ``variables``: an `Entry` each. The units of position,
        velocity and targets are also facts of their own, such as ``position_unit``.
    arrays
        ``time``; the `INDICES`, which count from 0 with -1 for none; each variable under its
        key, and any (bins, channels, channels) ``<key>_covariance``; any ``mode_probabilities``;
        any ``targets``, in which each bin has that of its trial.
    session
        What is known of the session that was decoded. It is written where the format has a place.
    """

    facts: dict[str, Any]
    arrays: Arrays
    session: dict[str, Any] = field(default_factory=dict)


def to_record(flat: Flat, session: dict[str, Any]) -> Record:
    """The record of an estimate, refusing one that could not be read back."""
    variables, labels = _by_key(flat), flat.row_labels()
    # The empty label sorts first, so that it gets the code -1.
    epoch_names, codes = np.unique(np.r_[[""], labels["epoch"]], return_inverse=True)
    arrays = {"time": flat.clock.times.magnitude, **labels, "epoch": codes[1:] - 1}
    for key, array in variables.items():
        arrays[key] = array.values.magnitude
        if array.covariances is not None:
            arrays[f"{key}_covariance"] = array.covariances[flat.covariance_index]
    for modes in flat.with_role("modes"):
        arrays[modes.name] = modes.values.magnitude
    if flat.targets is not None:
        no_trial = np.full((1, flat.targets.shape[1]), np.nan)  # the row that trial -1 picks
        arrays["targets"] = np.vstack([flat.targets.magnitude, no_trial])[labels["trial"]]
    facts = _facts(flat, variables) | {"epoch_names": epoch_names[1:].tolist()}
    _check_texts(facts)
    return Record(facts, arrays, session)


def _by_key(flat: Flat) -> dict[str, NamedArray]:
    """Position, velocity and acceleration, where there are any, then the other variables."""
    found = {array.name: array for array in flat.with_role("movement", "acceleration")}
    taken = set(_RESERVED_KEYS)
    for array in flat.with_role("behaviour"):
        key = _free_key(array.name, taken)
        taken.update(key + suffix for suffix in _SUFFIXES)
        found[key] = array
    return found


def _free_key(name: str, taken: set[str]) -> str:
    """`name` as a word that MATLAB and HDF5 both accept, and that nothing else in the file has."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:_LONGEST_KEY]
    stem = stem if stem[:1].isalpha() else f"variable_{stem}".rstrip("_")[:_LONGEST_KEY]
    keys = chain([stem], (f"{stem}_{number}" for number in count(2)))
    return next(key for key in keys if taken.isdisjoint(key + suffix for suffix in _SUFFIXES))


def _facts(flat: Flat, variables: dict[str, NamedArray]) -> dict[str, Any]:
    assert flat.provenance is not None
    with_units = {array.name: array.values for array in flat.with_role("movement")}
    if flat.targets is not None:
        with_units["targets"] = flat.targets
    return {
        "format_version": FORMAT_VERSION,
        "n_bins": len(flat.clock),
        "bin_size": float(flat.clock.bin_size),
        "decoder": flat.provenance.decoder,
        "used_truth": flat.provenance.used_truth,
        **{flag: bool(getattr(flat.provenance, flag)) for flag in FLAGS},
        "mode_names": [str(name) for modes in flat.with_role("modes") for name in modes.channels],
        **{f"{name}_unit": _readable_unit(values) for name, values in with_units.items()},
        "variables": [
            {
                "key": key,
                "name": array.name,
                "unit": _readable_unit(array.values),
                "channels": list(array.channels),
                "wraps_at": array.wraps_at,
            }
            for key, array in variables.items()
        ],
    }


def _readable_unit(values: pq.Quantity) -> str:
    """The unit as text. Parsing it refuses, before anything is written, one that would not read."""
    return unit_name(parse_unit(unit_name(values)))


def _check_texts(facts: dict[str, Any]) -> None:
    names = [text for entry in facts["variables"] for text in (entry["name"], *entry["channels"])]
    for text in (*facts["epoch_names"], *facts["mode_names"], facts["decoder"], *names):
        if "\0" in text:
            raise InputError(
                f"The label {text!r} holds a NUL character. Remove it.", subjects=[text]
            )


def from_record(record: Record, path: Path | None = None) -> Decoded:
    """Rebuild a result of any version, refusing parts that no longer fit together."""
    facts, arrays = record.facts, record.arrays
    try:
        if facts["format_version"] == 1:
            facts = from_version_1(facts, arrays["position"].shape[-1])
        _check_shapes(facts, arrays)
        decoded = _rebuild(facts, arrays)
        _check_times(decoded, arrays)
    except (LookupError, TypeError, ValueError) as error:
        cause = f"it has no {error.args[0]}" if isinstance(error, KeyError) else error
        raise altered_file(path, str(cause).rstrip(".")) from error
    return decoded


def altered_file(path: Path | None, cause: str) -> InputError:
    """The error for a file whose parts do not fit together."""
    return InputError(
        f"{path} was cut or changed after it was written: {cause}. Use the original, or write it "
        "again."
    )


def _check_shapes(facts: dict[str, Any], arrays: Arrays) -> None:
    n_bins = int(facts["n_bins"])
    if len(arrays["time"]) != n_bins:
        raise InputError(f"it has {len(arrays['time'])} of its {n_bins} bins")
    row_shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("time", *INDICES), ())
    if facts["mode_names"] or "mode_probabilities" in arrays:
        row_shapes["mode_probabilities"] = (len(facts["mode_names"]),)
    if "targets_unit" in facts:
        row_shapes["targets"] = arrays["targets"].shape[-1:]
    for entry in facts["variables"]:
        key, width = entry["key"], len(entry["channels"])
        row_shapes[key] = (width,)
        if f"{key}_covariance" in arrays:
            row_shapes[f"{key}_covariance"] = (width, width)
    for name, row_shape in row_shapes.items():
        if arrays[name].shape != (n_bins, *row_shape):
            raise InputError(f"{name} has shape {arrays[name].shape}, not {(n_bins, *row_shape)}")


def _rebuild(facts: dict[str, Any], arrays: Arrays) -> Decoded:
    stretch, trial, epoch = (_as_indices(arrays[name], name) for name in INDICES)
    lengths, runs = _run_lengths(stretch), spans(_run_lengths(trial))
    trials = checks.as_trials(runs[trial[runs[:, 0]] >= 0], lengths)
    if not np.isfinite(arrays["time"]).all():
        raise InputError(f"row {np.isfinite(arrays['time']).argmin() + 1} has no time")
    if epoch.max() >= len(facts["epoch_names"]):
        raise InputError(f"epoch {epoch.max()} has no name")
    targets = None
    if "targets_unit" in facts:
        targets = arrays["targets"][trials[:, 0]] * parse_unit(facts["targets_unit"])
    return Decoded(
        bin_size=float(facts["bin_size"]) * pq.s,
        lengths=lengths,
        starts=arrays["time"][spans(lengths)[:, 0]] * pq.s,
        trials=trials,
        targets=targets,
        epochs=np.array([*facts["epoch_names"], ""])[epoch],
        mode_probabilities=arrays.get("mode_probabilities"),
        mode_names=tuple(facts["mode_names"]),
        decoder=facts["decoder"],
        used_truth=facts["used_truth"],
        **{flag: _as_flag(facts[flag], flag) for flag in FLAGS},
        **_variable_fields(facts["variables"], arrays),
        **_covariance_fields(facts["variables"], arrays),
    )


def _as_indices(values: np.ndarray, name: str) -> np.ndarray:
    # MATLAB and CSV give doubles, which are exact up to 2**53.
    if not ((values >= -1) & (values < 2**53) & (values == np.round(values))).all():
        raise InputError(f"{name} holds values that are not whole numbers")
    return values.astype(np.int64)


def _as_flag(value: Any, name: str) -> Any:
    if value not in (0, 1):
        raise InputError(f"{name} is neither 0 nor 1")
    return bool(value)


def _run_lengths(indices: np.ndarray) -> np.ndarray:
    return np.diff(np.r_[0, np.flatnonzero(np.diff(indices)) + 1, len(indices)])


def _variable_fields(entries: list[Entry], arrays: Arrays) -> dict[str, Any]:
    """The fields of `Decoded` that hold the estimates and describe them."""
    fields: dict[str, Any] = {"behaviour": {}, "channel_names": {}, "wraps_at": {}}
    for entry in entries:
        key, name = entry["key"], entry["name"]
        holder = fields if key in KINEMATICS else fields["behaviour"]
        holder[name] = arrays[key] * parse_unit(entry["unit"])
        if key != "acceleration":
            fields["channel_names"][name] = tuple(entry["channels"])
        if entry["wraps_at"] is not None:
            fields["wraps_at"][name] = float(entry["wraps_at"])
    return fields


def _covariance_fields(entries: list[Entry], arrays: Arrays) -> dict[str, Any]:
    """`Decoded`'s storage, in which a run of bins with the same covariances has them once."""
    names = {f"{entry['key']}_covariance": entry["name"] for entry in entries}
    found = {name: arrays[key] for key, name in names.items() if key in arrays}
    if not found:
        return {}
    changes = [(each[1:] != each[:-1]).any(axis=(1, 2)) for each in found.values()]
    is_new = np.r_[True, np.any(changes, axis=0)]
    return {
        "covariances": {name: each[is_new] for name, each in found.items()},
        "covariance_index": np.cumsum(is_new) - 1,
    }


def _check_times(decoded: Decoded, arrays: Arrays) -> None:
    """Only each stretch's first time was used. The others reveal rows that were lost or sorted."""
    error = np.abs(decoded.times.magnitude - arrays["time"])
    misplaced = ~(error < _TIME_TOLERANCE * float(decoded.bin_size))
    misplaced |= np.diff(arrays["stretch"], prepend=0) < 0
    if misplaced.any():
        time = arrays["time"][misplaced.argmax()]
        raise InputError(f"the row at {time:g} s does not follow the one before it")


def target_title(axis: int) -> str:
    """The column of one axis of the targets, in CSV and in NWB's table of trials."""
    return f"target_{axis_name(axis)}"


def check_version(version: Any, path: Path) -> None:
    """Refuse a file that is no result, or is in a later format than this release knows."""
    if version is None:
        raise InputError(
            f"{path} is not a decoded result: it has no format_version. Give a file that "
            "write_decoded wrote; a recording is opened with read."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r:.20}, and this release reads up to version "
            f"{FORMAT_VERSION}. Update neo_decoders."
        )


def facts_from_json(text: Any, path: Path) -> dict[str, Any]:
    """The facts of a format that keeps them as JSON, once their version has been checked."""
    try:
        facts = dict(json.loads(text))
    except (TypeError, ValueError):
        facts = {}
    check_version(facts.get("format_version"), path)
    return facts


def variable_keys(facts: dict[str, Any]) -> list[str]:
    """The names under which a result of any version stores its variables."""
    return [entry["key"] for entry in facts["variables"]] if "variables" in facts else [*MOVEMENT]


def from_version_1(facts: dict[str, Any], dims: int) -> dict[str, Any]:
    """The facts of version 2 for a result of version 1 whose movement has `dims` axes."""
    variables = [
        {
            "key": name,
            "name": name,
            "unit": facts[f"{name}_unit"],
            "channels": list(default_channels(name, dims)),
            "wraps_at": None,
        }
        for name in MOVEMENT
    ]
    return facts | dict.fromkeys(FLAGS, False) | {"format_version": 2, "variables": variables}
