"""An NWB file as a Block, with a Segment for each stretch between pauses."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.errors import listing, warn
from neo_decoders.io.nwb import tables
from neo_decoders.io.nwb.behaviour import load_movement
from neo_decoders.io.nwb.counts import count_signals, default_counts
from neo_decoders.io.nwb.file import opened
from neo_decoders.io.nwb.series import Catalogue, Series
from neo_decoders.io.nwb.session import session_annotations
from neo_decoders.io.nwb.spikes import PAUSE, Unit, load_units, make_trains, merge, without
from neo_decoders.io.nwb.trials import load_epochs, load_trials
from neo_decoders.io.options import Names

_SPARE_COLUMNS, _SPARE_VALUES = 8, 30_000_000  # limits on series that nobody asked for
_ROLES = ("position", "velocity", "counts")

Share = tuple[float, float]
"""The part of all time whose spikes, samples and intervals go to one Segment."""


def read_nwb(
    path: Path,
    *,
    position: Names | None = None,
    velocity: Names | None = None,
    counts: Names | None = None,
    targets: Names | None = None,
) -> neo.Block:
    """Read the units, behaviour, trials and targets of an NWB file.

    Parameters
    ----------
    position, velocity
        A series, by name or by the end of its path; a container of one-column series; one column,
        as ``"finger_pos/x"``; or a list of these. By default the hand's, else the cursor's, else a
        finger's, else the only one there is.
    counts
        A series of binned activity to decode in place of the units' spikes.
    targets
        A column of the trials table, a list of columns, or a series of the shown target.
    """
    path, notes = Path(path), list[str]()
    with opened(path) as content:
        units = load_units(content, notes) if counts is None else []
        first, last = _spike_span(units)
        catalogue = Catalogue(content, last - first, notes)
        counts = default_counts(catalogue) if counts is None and not units else counts
        signals = load_movement(catalogue, position, velocity)
        trials = load_trials(content, catalogue, targets, signals)
        epochs = [*([] if trials is None else [trials]), *load_epochs(content, catalogue)]
        invalid = merge(tables.intervals(content.invalid_times) if content.invalid_times else [])
        binned = None if counts is None else catalogue.load(counts, "counts")
        used = {role: series.name for role, series in signals.items()}
        spare = _spare_series(catalogue, {*used.values(), binned.name if binned else ""})
        extent, signals = _extent(units, signals or spare, trials), signals | spare
        block = neo.Block(
            name=content.identifier,
            description=content.session_description,
            file_origin=str(path),
            rec_datetime=content.session_start_time,
            series=[catalogue.describe(each) for each in catalogue.parts],
            **session_annotations(content),
            **{f"{role}_series": name for role, name in used.items()},
        )
    if binned is not None:
        segments = _count_segments(binned, invalid)
    elif units or signals:
        segments = _spike_segments(units, extent, invalid)
    else:
        raise ValueError(
            f"{path} holds no units with spike times and no behaviour. Its series: "
            f"{listing(block.annotations['series'])}. Name one of binned activity with counts=."
        )
    for segment, share in segments:
        _add_behaviour(segment, share, signals, epochs)
        block.segments.append(segment)
    if notes:
        warn(f"{path.name}: {' '.join(dict.fromkeys(notes))}")
    return block


def _spike_span(units: list[Unit]) -> tuple[float, float]:
    ends = [time for unit in units if len(unit.times) for time in unit.times[[0, -1]]]
    return min(ends, default=0.0), max(ends, default=0.0)


def _extent(units: list[Unit], signals: dict[str, Series], trials: Any) -> np.ndarray:
    """When a file without ``obs_intervals`` is taken to have been recording."""
    times = [time for series in signals.values() for time in series.span]
    if trials is not None and len(trials):
        times += [float(trials.times.min()), float((trials.times + trials.durations).max())]
    if any(len(unit.times) for unit in units):
        first, last = _spike_span(units)
        times += [math.floor(first), last]
    return np.array([[min(times, default=0.0), max(times, default=0.0)]])


def _spare_series(catalogue: Catalogue, used: set[str]) -> dict[str, Series]:
    """Other narrow series, under their own names, so that `bin_block` can choose among them."""
    found, budget = {}, _SPARE_VALUES
    for path in sorted(catalogue.parts, key=catalogue.size):
        name, stored = catalogue.short_name(path), catalogue.parts[path][0]
        is_column = path.rpartition("/")[0] in catalogue.parts
        is_neural = hasattr(stored, "electrodes")
        fits = catalogue.width(path) <= _SPARE_COLUMNS and catalogue.size(path) <= budget
        if fits and not (name in used or is_column or is_neural):
            budget -= catalogue.size(path)
            try:
                found[path if name in _ROLES else name] = catalogue.load(path, "signals")
            except ValueError:  # a fault in a series that nobody asked for is no reason to stop
                continue
    return found


def _shares(stretches: np.ndarray) -> list[Share]:
    """All time, cut in the middle of each pause."""
    cuts = np.r_[-np.inf, (stretches[:-1, 1] + stretches[1:, 0]) / 2, np.inf].tolist()
    return list(pairwise(cuts))


def _count_segments(binned: Series, invalid: np.ndarray) -> list[tuple[neo.Segment, Share]]:
    signals = count_signals(binned, invalid)
    segments = [neo.Segment() for _ in signals]
    for segment, signal in zip(segments, signals, strict=True):
        segment.analogsignals.append(signal)
    stretches = np.array([[float(signal.t_start), float(signal.t_stop)] for signal in signals])
    return list(zip(segments, _shares(stretches), strict=True))


def _spike_segments(
    units: list[Unit], extent: np.ndarray, invalid: np.ndarray
) -> list[tuple[neo.Segment, Share]]:
    observed = [extent if unit.observed is None else unit.observed for unit in units]
    if len(invalid):
        observed = [without(each, invalid) for each in observed]
        units = [replace(unit, observed=each) for unit, each in zip(units, observed, strict=True)]
    stretches = merge(np.concatenate([np.empty((0, 2)), *observed]), PAUSE)
    stretches = stretches if len(stretches) else extent
    found = []
    for stretch, share in zip(stretches, _shares(stretches), strict=True):
        segment = neo.Segment()
        segment.spiketrains.extend(make_trains(units, stretch, share))
        found.append((segment, share))
    return found


def _add_behaviour(
    segment: neo.Segment, share: Share, signals: dict[str, Series], epochs: list[neo.Epoch]
) -> None:
    for name, series in signals.items():
        inside = slice(*np.searchsorted(series.times, share))
        values, times = series.values[inside], series.times[inside]
        if not len(values):
            continue
        shared = {
            "name": name,
            "units": pq.dimensionless if series.unit is None else series.unit,
            "array_annotations": {"channel_names": np.array(series.columns)},
        }
        if series.rate is None:
            irregular = neo.IrregularlySampledSignal(times * pq.s, values.astype(float), **shared)
            segment.irregularlysampledsignals.append(irregular)
        else:
            clock = {"sampling_rate": series.rate * pq.Hz, "t_start": times[0] * pq.s}
            segment.analogsignals.append(neo.AnalogSignal(values.astype(float), **clock, **shared))
    for epoch in epochs:
        starts, durations = epoch.times.magnitude, epoch.durations.magnitude
        if epoch.name == "trials":  # one Segment each, so that none is counted twice
            starts, durations = starts + durations / 2, np.zeros(len(epoch))
        rows = np.flatnonzero((starts + durations >= share[0]) & (starts < share[1]))
        if len(rows):
            segment.epochs.append(epoch[rows])
