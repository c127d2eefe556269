"""What every results format stores: a few facts, and arrays with a row a bin.

The versions of exported results, and the way from each to the present one.

Version 1 held position and velocity alone. Version 2 lists its variables, and adds acceleration,
targets and how the estimate came about.

From the record in a file back to a `Decoded`, refusing parts that no longer fit together.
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
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import parse_unit, unit_name
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels
from neo_decoders.exceptions import InputError

FORMAT_VERSION = 2
FLAGS = ("smoothed", "seen_in_training", "integrated")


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


def changed(path: Path | None, cause: str) -> InputError:
    """The error for a file whose parts do not fit together."""
    return InputError(
        f"{path} was cut or changed after it was written: {cause}. Use the original, or write it "
        "again."
    )


KINEMATICS = (*MOVEMENT, "acceleration")
NUMBERINGS = ("stretch", "trial", "epoch")
NAME_LISTS = ("epoch_names", "mode_names")

_LONGEST_KEY = 45  # MATLAB's names have up to 63 characters, with any ending
_ENDINGS = ("", "_covariance", "_unit", "_channels", "_wraps_at")
_TAKEN = {
    *("time", *NUMBERINGS, *NAME_LISTS, "mode_probabilities", "variable_names", "variable_keys"),
    *("format_version", "n_bins", "bin_size", "decoder", "used_truth", *FLAGS),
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
        "format_version": FORMAT_VERSION,
        "n_bins": len(decoded),
        "bin_size": float(decoded.bin_size),
        "decoder": decoded.decoder,
        "used_truth": decoded.used_truth,
        **{flag: bool(getattr(decoded, flag)) for flag in FLAGS},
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
            raise InputError(f"The label {text!r} holds a NUL character. Remove it.")


_TIME_TOLERANCE = 0.01  # bins; a spreadsheet keeps 15 digits of a time

Arrays = dict[str, np.ndarray]


def from_record(record: Record, path: Path | None = None) -> Decoded:
    """Rebuild a result of any version."""
    facts, arrays = record.facts, record.arrays
    try:
        if facts["format_version"] == 1:
            facts = from_version_1(facts, arrays["position"].shape[-1])
        _check_shapes(facts, arrays)
        decoded = _rebuild(facts, arrays)
        _check_times(decoded, arrays)
    except (LookupError, TypeError, ValueError) as error:
        cause = f"it has no {error.args[0]}" if isinstance(error, KeyError) else error
        raise changed(path, str(cause).rstrip(".")) from error
    return decoded


def _check_shapes(facts: dict[str, Any], arrays: Arrays) -> None:
    n_bins = int(facts["n_bins"])
    if len(arrays["time"]) != n_bins:
        raise InputError(f"it has {len(arrays['time'])} of its {n_bins} bins")
    widths: dict[str, tuple[int, ...]] = dict.fromkeys(("time", *NUMBERINGS), ())
    if facts["mode_names"] or "mode_probabilities" in arrays:
        widths["mode_probabilities"] = (len(facts["mode_names"]),)
    if "targets_unit" in facts:
        widths["targets"] = arrays["targets"].shape[-1:]
    for entry in facts["variables"]:
        key, width = entry["key"], len(entry["channels"])
        widths[key] = (width,)
        if f"{key}_covariance" in arrays:
            widths[f"{key}_covariance"] = (width, width)
    for name, rest in widths.items():
        if arrays[name].shape != (n_bins, *rest):
            raise InputError(f"{name} has shape {arrays[name].shape}, not {(n_bins, *rest)}")


def _rebuild(facts: dict[str, Any], arrays: Arrays) -> Decoded:
    stretch, trial, epoch = (_numbering(arrays[name], name) for name in NUMBERINGS)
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
        **{flag: _flag(facts[flag], flag) for flag in FLAGS},
        **_variables(facts["variables"], arrays),
        **_covariances(facts["variables"], arrays),
    )


def _check_times(decoded: Decoded, arrays: Arrays) -> None:
    slip = np.abs(decoded.times.magnitude - arrays["time"])
    misplaced = ~(slip < _TIME_TOLERANCE * float(decoded.bin_size))
    misplaced |= np.diff(arrays["stretch"], prepend=0) < 0
    if misplaced.any():
        time = arrays["time"][misplaced.argmax()]
        raise InputError(f"the row at {time:g} s does not follow the one before it")


def _numbering(values: np.ndarray, name: str) -> np.ndarray:
    if not ((values >= -1) & (values < 2**53) & (values == np.round(values))).all():
        raise InputError(f"{name} holds values that are not whole numbers")
    return values.astype(np.int64)


def _flag(value: Any, name: str) -> Any:
    if value not in (0, 1):
        raise InputError(f"{name} is neither 0 nor 1")
    return bool(value)


def _run_lengths(numbers: np.ndarray) -> np.ndarray:
    return np.diff(np.r_[0, np.flatnonzero(np.diff(numbers)) + 1, len(numbers)])


def _variables(entries: list[Entry], arrays: Arrays) -> dict[str, Any]:
    """The fields of `Decoded` that hold the estimates and describe them."""
    fields: dict[str, Any] = {"behaviour": {}, "channel_names": {}, "wraps_at": {}}
    for entry in entries:
        key, name = entry["key"], entry["name"]
        home = fields if key in KINEMATICS else fields["behaviour"]
        home[name] = arrays[key] * parse_unit(entry["unit"])
        if key != "acceleration":
            fields["channel_names"][name] = tuple(entry["channels"])
        if entry["wraps_at"] is not None:
            fields["wraps_at"][name] = float(entry["wraps_at"])
    return fields


def _covariances(entries: list[Entry], arrays: Arrays) -> dict[str, Any]:
    """`Decoded`'s storage, in which a run of bins with the same covariances has them once."""
    keys = {f"{entry['key']}_covariance": entry["name"] for entry in entries}
    found = {name: arrays[key] for key, name in keys.items() if key in arrays}
    if not found:
        return {}
    changes = [(each[1:] != each[:-1]).any(axis=(1, 2)) for each in found.values()]
    fresh = np.r_[True, np.any(changes, axis=0)]
    return {
        "covariances": {name: each[fresh] for name, each in found.items()},
        "covariance_index": np.cumsum(fresh) - 1,
    }
