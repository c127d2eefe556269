"""What every results format stores: a few facts, and arrays with a row a bin."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data import checks
from neo_decoders.data.decoded import VARIABLES, Decoded
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import parse_unit, unit_name

FORMAT_VERSION = 1
TEXTS = ("decoder", "used_truth", "position_unit", "velocity_unit")
NAME_LISTS = ("epoch_names", "mode_names")
NUMBERINGS = ("stretch", "trial", "epoch")
COVARIANCES = tuple(f"{name}_covariance" for name in VARIABLES)
ARRAYS = ("time", *NUMBERINGS, *VARIABLES, *COVARIANCES, "mode_probabilities")

_TIME_TOLERANCE = 0.01  # bins; a spreadsheet keeps 15 digits of a time


@dataclass(frozen=True)
class Record:
    """A `Decoded` as plain values.

    Attributes
    ----------
    facts
        ``format_version``, ``n_bins``, ``bin_size`` in seconds, the `TEXTS` and the `NAME_LISTS`.
    arrays
        Those of `ARRAYS` that the result has. ``stretch``, ``trial`` and ``epoch`` count from 0,
        the last into ``epoch_names``, with -1 for none. A covariance is (bins, dims, dims).
    """

    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]


def to_record(decoded: Decoded) -> Record:
    """Flatten a result, refusing one that could not be read back."""
    labels, codes = np.unique(np.r_[[""], decoded.epochs], return_inverse=True)
    facts: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "n_bins": len(decoded),
        "bin_size": float(decoded.bin_size),
        "decoder": decoded.decoder,
        "used_truth": decoded.used_truth,
        "epoch_names": labels[1:].tolist(),
        "mode_names": [str(name) for name in decoded.mode_names],
    }
    if decoded.mode_probabilities is not None and not decoded.mode_names:
        facts["mode_names"] = [f"mode {n}" for n in range(decoded.mode_probabilities.shape[1])]
    for name in (*facts["epoch_names"], *facts["mode_names"], decoded.decoder):
        if "\0" in name:
            raise ValueError(f"The label {name!r} holds a NUL character. Remove it.")
    trial = np.full(len(decoded), -1)
    for number, (start, stop) in enumerate(decoded.trials):
        trial[start:stop] = number
    arrays = {
        "time": decoded.times.magnitude,
        "stretch": np.repeat(np.arange(len(decoded.lengths)), decoded.lengths),
        "trial": trial,
        "epoch": codes[1:] - 1,
    }
    for name in VARIABLES:
        arrays[name] = getattr(decoded, name).magnitude
        facts[f"{name}_unit"] = unit_name(getattr(decoded, name))
        parse_unit(facts[f"{name}_unit"])
        if name in decoded.covariances:
            arrays[f"{name}_covariance"] = decoded.covariances[name][decoded.covariance_index]
    if decoded.mode_probabilities is not None:
        arrays["mode_probabilities"] = decoded.mode_probabilities
    return Record(facts, arrays)


def check_version(version: Any, path: Path) -> None:
    """Refuse a file that is no result, or is in a later format than this release knows."""
    if version is None:
        raise ValueError(
            f"{path} is not a decoded result: it has no format_version. Give a file that "
            "write_decoded wrote; a recording is opened with read."
        )
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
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


def from_record(record: Record, path: Path | None = None) -> Decoded:
    """Rebuild a result, refusing one whose parts no longer fit together."""
    try:
        return _rebuild(record.facts, record.arrays)
    except (LookupError, TypeError, ValueError) as error:
        cause = f"it has no {error.args[0]}" if isinstance(error, KeyError) else error
        raise changed(path, str(cause).rstrip(".")) from error


def changed(path: Path | None, cause: str) -> ValueError:
    """The error for a file whose parts do not fit together."""
    return ValueError(
        f"{path} was cut or changed after it was written: {cause}. Use the original, or write it "
        "again."
    )


def _rebuild(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> Decoded:
    _check_shapes(facts, arrays)
    stretch, trial, epoch = (_numbering(arrays[name], name) for name in NUMBERINGS)
    lengths = np.diff(_edges(stretch))
    runs = spans(np.diff(_edges(trial)))
    if not np.isfinite(arrays["time"]).all():
        raise ValueError(f"row {np.isfinite(arrays['time']).argmin() + 1} has no time")
    if epoch.max() >= len(facts["epoch_names"]):
        raise ValueError(f"epoch {epoch.max()} has no name")
    decoded = Decoded(
        bin_size=float(facts["bin_size"]) * pq.s,
        lengths=lengths,
        starts=arrays["time"][spans(lengths)[:, 0]] * pq.s,
        trials=checks.as_trials(runs[trial[runs[:, 0]] >= 0], lengths),
        epochs=np.array([*facts["epoch_names"], ""])[epoch],
        position=arrays["position"] * parse_unit(facts["position_unit"]),
        velocity=arrays["velocity"] * parse_unit(facts["velocity_unit"]),
        mode_probabilities=arrays.get("mode_probabilities"),
        mode_names=tuple(facts["mode_names"]),
        decoder=facts["decoder"],
        used_truth=facts["used_truth"],
        **_covariances(arrays),
    )
    slip = np.abs(decoded.times.magnitude - arrays["time"])
    misplaced = ~(slip < _TIME_TOLERANCE * facts["bin_size"]) | (np.diff(stretch, prepend=0) < 0)
    if misplaced.any():
        row = misplaced.argmax()
        raise ValueError(f"the row at {arrays['time'][row]:g} s does not follow the one before it")
    return decoded


def _check_shapes(facts: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    n_bins, dims = int(facts["n_bins"]), arrays["position"].shape[-1]
    if len(arrays["time"]) != n_bins:
        raise ValueError(f"it has {len(arrays['time'])} of its {n_bins} bins")
    widths = dict.fromkeys(VARIABLES, (dims,)) | dict.fromkeys(COVARIANCES, (dims, dims))
    widths["mode_probabilities"] = (len(facts["mode_names"]),)
    if facts["mode_names"] and "mode_probabilities" not in arrays:
        raise KeyError("mode_probabilities")
    for name, values in arrays.items():
        expected = (n_bins, *widths.get(name, ()))
        if values.shape != expected:
            raise ValueError(f"{name} has shape {values.shape}, not {expected}")


def _numbering(values: np.ndarray, name: str) -> np.ndarray:
    if not ((values >= -1) & (values < 2**53) & (values == np.round(values))).all():
        raise ValueError(f"{name} holds values that are not whole numbers")
    return values.astype(np.int64)


def _edges(numbers: np.ndarray) -> np.ndarray:
    return np.r_[0, np.flatnonzero(np.diff(numbers)) + 1, len(numbers)]


def _covariances(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """`Decoded`'s storage, in which a run of bins with the same covariances has them once."""
    found = {
        name: arrays[key] for name, key in zip(VARIABLES, COVARIANCES, strict=True) if key in arrays
    }
    if not found:
        return {}
    changes = [(each[1:] != each[:-1]).any(axis=(1, 2)) for each in found.values()]
    fresh = np.r_[True, np.any(changes, axis=0)]
    return {
        "covariances": {name: each[fresh] for name, each in found.items()},
        "covariance_index": np.cumsum(fresh) - 1,
    }
