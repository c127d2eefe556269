"""Estimates and binned recordings as MNE's ``Raw`` and ``Epochs``.

What MNE's channels have no place for: which variable each belongs to, and in which unit.

It is a line of JSON at the end of ``info["description"]``, which cropping, epoching and FIF files
all keep.
"""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.conventions import axis_name
from neo_decoders.data.decoded import Decoded
from neo_decoders.data.features import Features
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import (
    Time,
    as_quantity,
    convertible,
    in_unit,
    magnitude,
    unit_name,
    whole_bins,
)
from neo_decoders.data.variables import MOVEMENT, Variable, default_channels, turn_of
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.interop.table_export import check_exportable
from neo_decoders.messages import require

_MARK = "neo_decoders: "


def described(description: str | None, legend: dict[str, Any]) -> str | None:
    """`description` with the legend after it, if there is any."""
    lines = [description, legend and _MARK + json.dumps(legend)]
    return "\n".join(line for line in lines if line) or None


def read_description(description: str | None) -> tuple[str | None, dict[str, Any]]:
    """The description as it was, and the legend.

    The legend has ``counts``, the unit and annotations of the neural data, and ``variables``: for
    each, its ``units``, whether it is ``circular``, and its ``channels`` by their names in MNE.
    """
    text, mark, rest = (description or "").rpartition(_MARK)
    try:
        legend = json.loads(rest.partition("\n")[0]) if mark else None
    except ValueError:
        legend = None
    return (text.strip() or None, legend) if isinstance(legend, dict) else (description, {})


FIFF_UNITS = {
    "FIFF_UNIT_M": pq.m,
    "FIFF_UNIT_V": pq.V,
    "FIFF_UNIT_N": pq.N,
    "FIFF_UNIT_RAD": pq.rad,
}

TRIAL = "trial"
TRIAL_DURATION = "trial_duration"
"""A trial is marked at its start, with this among its extras: a span would hide the labels."""

BOUNDARIES = ("BAD boundary", "EDGE boundary")
"""The annotations with which MNE itself marks where recordings were joined."""


def to_mne(
    data: Decoded | Binned,
    *,
    truth: Binned | None = None,
    tmin: Time | None = None,
    tmax: Time | None = None,
) -> Any:
    """An estimate or a binned recording as an ``mne.io.Raw``, or as ``mne.Epochs`` given `tmax`.

    Each bin is a sample of ``misc`` channels such as ``position_x``, or ``emg_biceps``, in SI
    units. Epoch labels and trials become Annotations. Stretches are laid end to end, with MNE's
    boundary marks.
    MNE's automatic scale does not suit movement: browse with ``plot(scalings={"misc": 0.2})``.

    Parameters
    ----------
    truth
        The data that was decoded. Its behaviour is added as ``true_position_x`` and so on, and
        its trials, targets and labels are the ones used.
    tmin, tmax
        The first and last sample of each epoch, from each trial's start; `tmin` defaults to 0.
        Trials for which that reaches outside the stretch are left out, with a warning.
    """
    mne = require("mne", "mne")
    check_exportable(data)
    if tmax is None and tmin is not None:
        raise InputError(f"tmin={tmin} needs a tmax. Give both for Epochs, or neither for a Raw.")
    channels = _channels(data, truth)
    info = mne.create_info([name for name, _ in channels], 1 / float(data.bin_size), "misc")
    for channel, (_, values) in zip(info["chs"], channels, strict=True):
        if isinstance(values, pq.Quantity):
            channel["unit"] = _fiff_unit(mne, values)
    info["description"] = described(_description(data), _legend(data))
    raw = mne.io.RawArray(
        np.array([_in_si(values) for _, values in channels]),
        info,
        first_samp=_first_sample(data),
        verbose="error",
    )
    task = data if truth is None else truth  # only a recording has targets
    raw.set_annotations(mne.Annotations(**_annotations(task)), emit_warning=False)
    return raw if tmax is None else _epochs(mne, raw, task, "0 s" if tmin is None else tmin, tmax)


def _first_sample(data: Decoded | Binned) -> int:
    """Where the recording's clock stood. A FIF file counts samples in 32 bits."""
    first = round(float(data.starts[0] / data.bin_size))
    return first if 0 <= first < 2**31 - len(data) else 0


def _fiff_unit(mne: Any, values: pq.Quantity) -> Any:
    found = (name for name, unit in FIFF_UNITS.items() if _is_in(values, unit))
    return getattr(mne.io.constants.FIFF, next(found, "FIFF_UNIT_NONE"))


def _is_in(values: pq.Quantity, unit: pq.Quantity) -> bool:
    return convertible(values, unit) and bool(turn_of(values)) == bool(turn_of(unit))


def _description(data: Decoded | Binned) -> str | None:
    if isinstance(data, Binned):
        return None
    notes = [f"which used the {data.used_truth}"] * bool(data.used_truth)
    notes += ["smoothed with later spikes"] * data.smoothed
    notes += ["on data that it was fitted on"] * data.seen_in_training
    return ", ".join([f"Decoded by {data.decoder}", *notes])


def _legend(data: Decoded | Binned) -> dict[str, Any]:
    """All that `from_mne` could not tell by itself. Counts and a hand need none."""
    variables, legend = dict[str, Any](), dict[str, Any]()
    for name, variable in data.variables.items():
        if not _is_evident(data, variable):
            channels = dict(zip(_titles(variable), variable.channels, strict=True))
            variables[name] = {"units": variable.unit, "channels": channels}
            variables[name] |= {"circular": variable.circular} if variable.is_angle else {}
    if isinstance(data, Binned):
        judged = Features.of(data.counts, None, float(data.bin_size))
        if data.features.stated and not data.kind == judged.kind == "counts":
            notes = data.features.annotations()
            legend["counts"] = {"units": unit_name(data.features.units), **notes}
    return legend | ({"variables": variables} if variables else {})


def _is_evident(data: Decoded | Binned, variable: Variable) -> bool:
    """Whether it is movement along x and y, with no unit or with a position that is in metres."""
    name, channels = variable.name, variable.channels
    if name not in MOVEMENT or channels != default_channels(name, len(channels)):
        return False
    length = variable.units * (pq.s if name == "velocity" else 1)
    return _is_in(length, pq.dimensionless) or (_is_in(length, pq.m) and data.position is not None)


def _titles(variable: Variable, infix: str = "") -> list[str]:
    """``position_x`` and ``emg_biceps``, but ``force`` and ``emg_0`` without the name twice."""
    name = variable.name
    if variable.channels == (name,):
        return [name + infix]
    ends = [channel.removeprefix(f"{name}_") for channel in variable.channels]
    ends = ends if len(set(ends)) == len(ends) else list(variable.channels)
    return [f"{name}{infix}_{end}" for end in ends]


def _channels(data: Decoded | Binned, truth: Binned | None) -> list[tuple[str, np.ndarray]]:
    _check_truth(data, truth)
    channels = []
    for name, variable in (({} if truth is None else truth.variables) | data.variables).items():
        parts = {"": data.values(name)} if name in data.variables else {}
        if truth is not None and name in truth.variables:
            parts["true_"] = _truth(data, truth, name)
        for column, title in enumerate(_titles(variable)):
            channels += [(prefix + title, values[:, column]) for prefix, values in parts.items()]
    if isinstance(data, Binned):
        return channels + list(zip(data.unit_ids, data.counts.T, strict=True))
    for name in (name for name in data.variables if name in data.covariances):
        spreads = pq.Quantity(data.std(name)).T
        channels += zip(_titles(data.variables[name], "_std"), spreads, strict=True)
    if data.mode_probabilities is not None:
        modes = zip(data.mode_names, data.mode_probabilities.T, strict=True)
        channels += [(f"probability_{mode}", values) for mode, values in modes]
    return channels


def _check_truth(data: Decoded | Binned, truth: Binned | None) -> None:
    if truth is None:
        return
    if not (isinstance(truth, Binned) and np.array_equal(truth.times, data.times)):
        raise InputError(
            f"truth={truth!r:.80} does not have the bins of {data!r}. "
            "Give the Binned that was decoded."
        )


def _truth(data: Decoded | Binned, truth: Binned, name: str) -> pq.Quantity:
    values = truth.values(name)
    if name not in data.variables:
        return values
    own, theirs, ours = (
        data.values(name),
        *(each.variables[name].channels for each in (truth, data)),
    )
    if set(theirs) == set(ours):
        values = values[:, [theirs.index(channel) for channel in ours]]
    if values.shape != own.shape:
        raise InputError(f"truth has {values.shape[1]} axes, not {own.shape[1]}. Give the same.")
    return in_unit(values, own.units, "truth") * own.units


def _in_si(values: np.ndarray) -> np.ndarray:
    if isinstance(values, pq.Quantity):
        return magnitude(values, values.units.simplified.units)
    return values.astype(float)


def _targets(data: Decoded | Binned) -> dict[str, np.ndarray]:
    if not isinstance(data, Binned) or data.targets is None:
        return {}
    return {f"target_{axis_name(axis)}": each for axis, each in enumerate(_in_si(data.targets).T)}


def _annotations(data: Decoded | Binned) -> dict[str, Any]:
    """The arguments of ``mne.Annotations``, with onsets counted from the first sample."""
    joins = spans(data.lengths)[1:, 0]
    changes = np.flatnonzero(data.epochs[1:] != data.epochs[:-1]) + 1
    runs = pairwise(np.unique(np.r_[0, joins, changes, len(data)]))
    rows: list[Any] = [(a, b, data.epochs[a], {}) for a, b in runs if data.epochs[a]]
    rows += [(join, join, mark, {}) for join in joins for mark in BOUNDARIES]
    targets, width = _targets(data), float(data.bin_size)
    if targets or data.trials.tolist() != spans(data.lengths).tolist():
        for trial, (start, stop) in enumerate(data.trials.tolist()):
            extras = {key: float(values[trial]) for key, values in targets.items()}
            rows.append((start, start, TRIAL, extras | {TRIAL_DURATION: (stop - start) * width}))
    return {
        "onset": [row[0] * width for row in rows],
        "duration": [(row[1] - row[0]) * width for row in rows],
        "description": [str(row[2]) for row in rows],
        "extras": [row[3] for row in rows],
    }


def _signed_bins(time: Time, bin_size: float, name: str) -> int:
    quantity = as_quantity(time, name, "-200 ms")
    return whole_bins(abs(quantity), bin_size, name) * int(np.sign(quantity.magnitude.item()))


def _epochs(mne: Any, raw: Any, data: Decoded | Binned, tmin: Time, tmax: Time) -> Any:
    import pandas as pd

    width, starts = float(data.bin_size), data.trials[:, 0]
    first, last = _signed_bins(tmin, width, "tmin"), _signed_bins(tmax, width, "tmax")
    stretches = spans(data.lengths)
    begin, end = stretches[np.searchsorted(stretches[:, 1], starts, side="right")].T
    kept = np.flatnonzero((starts + first >= begin) & (starts + last < end))
    if last < first or not len(kept):
        raise InputError(
            f"None of the {len(starts)} trials has data from tmin={tmin} to tmax={tmax} around "
            "its start. Give a shorter window, with tmin before tmax."
        )
    if len(kept) < len(starts):
        warn(f"Left out {len(starts) - len(kept)} of {len(starts)} trials, which lack the window.")
    ones = np.ones(len(kept), dtype=np.int64)
    return mne.Epochs(
        raw,
        np.column_stack([starts[kept] + raw.first_samp, 0 * ones, ones]),
        {TRIAL: 1},
        tmin=first * width,
        tmax=last * width,
        baseline=None,
        preload=True,
        reject_by_annotation=False,
        metadata=pd.DataFrame({TRIAL: kept} | {k: v[kept] for k, v in _targets(data).items()}),
        verbose="error",
    )
