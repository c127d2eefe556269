"""From the record in a file back to a `Decoded`, refusing parts that no longer fit together."""

from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data import checks
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import parse_unit
from neo_decoders.io.results.record import KINEMATICS, NUMBERINGS, Entry, Record
from neo_decoders.io.results.versions import FLAGS, changed, from_version_1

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
        raise ValueError(f"it has {len(arrays['time'])} of its {n_bins} bins")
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
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {(n_bins, *rest)}")


def _rebuild(facts: dict[str, Any], arrays: Arrays) -> Decoded:
    stretch, trial, epoch = (_numbering(arrays[name], name) for name in NUMBERINGS)
    lengths, runs = _run_lengths(stretch), spans(_run_lengths(trial))
    trials = checks.as_trials(runs[trial[runs[:, 0]] >= 0], lengths)
    if not np.isfinite(arrays["time"]).all():
        raise ValueError(f"row {np.isfinite(arrays['time']).argmin() + 1} has no time")
    if epoch.max() >= len(facts["epoch_names"]):
        raise ValueError(f"epoch {epoch.max()} has no name")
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
        raise ValueError(f"the row at {time:g} s does not follow the one before it")


def _numbering(values: np.ndarray, name: str) -> np.ndarray:
    if not ((values >= -1) & (values < 2**53) & (values == np.round(values))).all():
        raise ValueError(f"{name} holds values that are not whole numbers")
    return values.astype(np.int64)


def _flag(value: Any, name: str) -> Any:
    if value not in (0, 1):
        raise ValueError(f"{name} is neither 0 nor 1")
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
