"""Estimates and binned recordings as MNE's ``Raw`` and ``Epochs``.

MNE's channels cannot say which variable they belong to, or its unit before conversion to SI. That
goes in the legend: a line of JSON at the end of ``info["description"]``, which cropping, epoching
and FIF files all keep, and which `from_mne` reads.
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
from neo_decoders.data.flat import VARIABLES, Flat, NamedArray, Provenance
from neo_decoders.data.matching import match_channels
from neo_decoders.data.timeline import Timeline, spans
from neo_decoders.data.units import (
    Time,
    as_quantity,
    convertible,
    in_unit,
    magnitude,
    unit_name,
    whole_bins,
)
from neo_decoders.data.variables import Variable, default_channels, turn_of
from neo_decoders.exceptions import InputError
from neo_decoders.interop.table_export import flatten, table_arrays
from neo_decoders.messages import require
from neo_decoders.notes import collect, warn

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

_LEGEND_MARK = "neo_decoders: "

Channel = tuple[str, np.ndarray]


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
    boundary marks. ``first_time`` is the start of the first bin, or 0 if that is negative or too
    large for a FIF file. The notes are not carried over.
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
    flat = flatten(data)
    if tmax is None and tmin is not None:
        raise InputError(
            f"tmin={tmin} needs a tmax. Give both for Epochs, or neither for a Raw.", option="tmax"
        )
    true = None if truth is None else _flatten_truth(truth, data)
    channels = _channels(flat, true)
    info = mne.create_info([name for name, _ in channels], 1 / float(data.bin_size), "misc")
    for channel, (_, values) in zip(info["chs"], channels, strict=True):
        if isinstance(values, pq.Quantity):
            channel["unit"] = _fiff_unit(mne, values)
    info["description"] = _description(flat)
    samples = np.array([_in_si(values) for _, values in channels])
    raw = mne.io.RawArray(samples, info, first_samp=_first_sample(data), verbose="error")
    task = true or flat
    raw.set_annotations(mne.Annotations(**_annotations(task)), emit_warning=False)
    if tmax is None:
        return raw
    with collect("export"):
        return _epochs(mne, raw, task, "0 s" if tmin is None else tmin, tmax)


def read_description(description: str | None) -> tuple[str | None, dict[str, Any]]:
    """The description as it was, and the legend.

    The legend has ``counts``, the unit and annotations of the neural data, and ``variables``: for
    each, its ``units``, whether it is ``circular``, and its ``channels`` by their names in MNE.
    """
    text, mark, rest = (description or "").rpartition(_LEGEND_MARK)
    try:
        legend = json.loads(rest.partition("\n")[0]) if mark else None
    except ValueError:
        legend = None
    return (text.strip() or None, legend) if isinstance(legend, dict) else (description, {})


def _description(flat: Flat) -> str | None:
    """How an estimate came about, in words, and then the legend if one is needed."""
    lines = [] if flat.provenance is None else [_summary(flat.provenance)]
    if legend := _legend(flat):
        lines.append(_LEGEND_MARK + json.dumps(legend))
    return "\n".join(lines) or None


def _summary(provenance: Provenance) -> str:
    summary = f"Decoded by {provenance.decoder}"
    if provenance.used_truth:
        summary += f", which used the {provenance.used_truth}"
    if provenance.smoothed:
        summary += ", smoothed with later spikes"
    if provenance.seen_in_training:
        summary += ", on data that it was fitted on"
    return summary


def _legend(flat: Flat) -> dict[str, Any]:
    """All that `from_mne` could not infer. Spike counts and movement along x and y need none."""
    legend: dict[str, Any] = {}
    for counts in flat.with_role("counts"):
        inferred = Features.of(counts.values.magnitude, None, float(flat.clock.bin_size))
        if "kind" in counts.facts and not counts.facts["kind"] == inferred.kind == "counts":
            legend["counts"] = {"units": unit_name(counts.values), **counts.facts}
    has_position = any(array.name == "position" for array in flat.with_role("movement"))
    for array in flat.with_role(*VARIABLES):
        if not _is_plain_movement(array, has_position):
            variable = array.variable
            channels = dict(zip(_channel_names(variable), variable.channels, strict=True))
            entry: dict[str, Any] = {"units": variable.unit, "channels": channels}
            if variable.is_angle:
                entry["circular"] = variable.circular
            legend.setdefault("variables", {})[array.name] = entry
    return legend


def _is_plain_movement(array: NamedArray, has_position: bool) -> bool:
    """Whether it is movement along x and y, with no unit or with a position that is a length."""
    usual_axes = default_channels(array.name, len(array.channels))
    if array.role != "movement" or array.channels != usual_axes:
        return False
    length = array.values.units * (pq.s if array.name == "velocity" else 1)
    return _is_in(length, pq.dimensionless) or (_is_in(length, pq.m) and has_position)


def _flatten_truth(truth: Any, data: Decoded | Binned) -> Flat:
    if not (isinstance(truth, Binned) and np.array_equal(truth.times, data.times)):
        raise InputError(
            f"truth={truth!r:.80} does not have the bins of {data!r}. "
            "Give the Binned that was decoded.",
            option="truth",
        )
    return flatten(truth)


def _channels(flat: Flat, truth: Flat | None) -> list[Channel]:
    """Each variable's channels, each followed by its true values; then counts, errors and modes.

    Counts and probabilities are bare numbers, so that they are not converted to SI units.
    """
    own = {array.name: array for array in flat.with_role(*VARIABLES)}
    true = {} if truth is None else {array.name: array for array in truth.with_role(*VARIABLES)}
    channels: list[Channel] = []
    for name, array in (true | own).items():
        by_prefix = {"": array.values} if name in own else {}
        if name in true:
            by_prefix["true_"] = _aligned(true[name], array)
        for column, title in enumerate(_channel_names(array.variable)):
            channels += [(prefix + title, each[:, column]) for prefix, each in by_prefix.items()]
    for array in table_arrays(flat, uncertainty=True):
        if array.role == "counts":
            channels += zip(array.channels, array.values.magnitude.T, strict=True)
        elif array.role == "std":
            names = _channel_names(own[array.variable_name].variable, "_std")
            channels += zip(names, array.values.T, strict=True)
        elif array.role == "modes":
            names = [f"probability_{mode}" for mode in array.channels]
            channels += zip(names, array.values.magnitude.T, strict=True)
    return channels


def _channel_names(variable: Variable, infix: str = "") -> list[str]:
    """``position_x`` and ``emg_biceps``, but ``force`` and ``emg_0`` without the name twice."""
    name = variable.name
    if variable.channels == (name,):
        return [name + infix]
    ends = [channel.removeprefix(f"{name}_") for channel in variable.channels]
    ends = ends if len(set(ends)) == len(ends) else list(variable.channels)
    return [f"{name}{infix}_{end}" for end in ends]


def _aligned(true: NamedArray, estimate: NamedArray) -> pq.Quantity:
    """The true values, in the estimate's unit and order of channels."""
    values, unit = true.values, estimate.values.units
    match = match_channels(true.name, estimate.channels, true.channels)
    if not match.missing:
        values = values[:, match.order]
    if values.shape != estimate.values.shape:
        raise InputError(
            f"truth has {values.shape[1]} axes, not {len(estimate.channels)}. Give the same.",
            option="truth",
            subjects=[true.name],
        )
    return in_unit(values, unit, "truth") * unit


def _in_si(values: np.ndarray) -> np.ndarray:
    if isinstance(values, pq.Quantity):
        return magnitude(values, values.units.simplified.units)
    return values.astype(float)


def _fiff_unit(mne: Any, values: pq.Quantity) -> Any:
    found = (name for name, unit in FIFF_UNITS.items() if _is_in(values, unit))
    return getattr(mne.io.constants.FIFF, next(found, "FIFF_UNIT_NONE"))


def _is_in(values: pq.Quantity, unit: pq.Quantity) -> bool:
    """Whether `values` convert to `unit`. To quantities an angle is a bare number, but not here."""
    return convertible(values, unit) and bool(turn_of(values)) == bool(turn_of(unit))


def _first_sample(clock: Timeline) -> int:
    """The number of the first bin on the recording's clock, or 0 if FIF's 32 bits lack room."""
    first = round(float(clock.starts[0] / clock.bin_size))
    return first if 0 <= first < 2**31 - len(clock) else 0


def _targets(flat: Flat) -> dict[str, np.ndarray]:
    """The targets of a recording's trials, by axis. An estimate has them only with its truth."""
    if flat.provenance is not None or flat.targets is None:
        return {}
    return {f"target_{axis_name(axis)}": each for axis, each in enumerate(_in_si(flat.targets).T)}


def _annotations(flat: Flat) -> dict[str, Any]:
    """The arguments of ``mne.Annotations``, with onsets counted from the first sample."""
    clock = flat.clock
    joins = spans(clock.lengths)[1:, 0]
    changes = np.flatnonzero(clock.epochs[1:] != clock.epochs[:-1]) + 1
    runs = pairwise(np.unique(np.r_[0, joins, changes, len(clock)]))
    rows: list[Any] = [(a, b, clock.epochs[a], {}) for a, b in runs if clock.epochs[a]]
    rows += [(join, join, mark, {}) for join in joins for mark in BOUNDARIES]
    targets, width = _targets(flat), float(clock.bin_size)
    if targets or clock.trials.tolist() != spans(clock.lengths).tolist():
        for trial, (start, stop) in enumerate(clock.trials.tolist()):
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


def _epochs(mne: Any, raw: Any, flat: Flat, tmin: Time, tmax: Time) -> Any:
    import pandas as pd

    clock = flat.clock
    width, starts = float(clock.bin_size), clock.trials[:, 0]
    first, last = _signed_bins(tmin, width, "tmin"), _signed_bins(tmax, width, "tmax")
    stretches = spans(clock.lengths)
    begin, end = stretches[np.searchsorted(stretches[:, 1], starts, side="right")].T
    kept = np.flatnonzero((starts + first >= begin) & (starts + last < end))
    if last < first or not len(kept):
        raise InputError(
            f"None of the {len(starts)} trials has data from tmin={tmin} to tmax={tmax} around "
            "its start. Give a shorter window, with tmin before tmax.",
            option="tmax",
        )
    if len(kept) < len(starts):
        warn(
            "left out",
            "trial_window",
            f"Left out {len(starts) - len(kept)} of {len(starts)} trials, since the window from "
            "tmin to tmax reaches outside their stretch.",
            np.setdiff1d(np.arange(len(starts)), kept),
        )
    events = np.tile(np.array([0, 0, 1], np.int64), (len(kept), 1))  # sample, previous id, id
    events[:, 0] = starts[kept] + raw.first_samp
    return mne.Epochs(
        raw,
        events,
        {TRIAL: 1},
        tmin=first * width,
        tmax=last * width,
        baseline=None,
        preload=True,
        reject_by_annotation=False,
        metadata=pd.DataFrame({TRIAL: kept} | {k: v[kept] for k, v in _targets(flat).items()}),
        verbose="error",
    )
