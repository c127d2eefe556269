"""The Segments of an NWB file: one for each stretch between pauses, with its share of all else."""

import math
from dataclasses import replace
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.signals import SPAN_FROM_SPIKES, quiet_margin
from neo_decoders.data.observation import joined, without
from neo_decoders.io.nwb.falcon import Bins
from neo_decoders.io.nwb.series import Series
from neo_decoders.io.nwb.spikes import Unit, make_trains
from neo_decoders.io.shares import Share, shares

PAUSE = 1.0
"""Seconds in which no unit is observed that make a new Segment. Shorter gaps are NaN counts."""

_MISSED_SPIKES = 50  # so many spikes are not all absent by chance


class Part(NamedTuple):
    """A Segment, and the time whose samples and intervals go to it."""

    segment: neo.Segment
    share: Share


def spike_span(units: list[Unit]) -> tuple[float, float]:
    """The times of the first spike and the last."""
    ends = [time for unit in units if len(unit.times) for time in unit.times[[0, -1]]]
    return min(ends, default=0.0), max(ends, default=0.0)


def extent_of(units: list[Unit], times: list[float]) -> np.ndarray:
    """When a file without ``obs_intervals`` was recording, given the `times` that else it covers.

    Time before the first spike or after the last counts only if the units may be so long silent.
    """
    spikes = np.concatenate([np.empty(0), *(unit.times for unit in units)])
    if not len(spikes):
        return np.array([[min(times, default=0.0), max(times, default=0.0)]])
    first, last = spikes.min(), spikes.max()
    start, stop = min([math.floor(first), *times]), max([last, *times])
    margin = _MISSED_SPIKES * max(last - first, 1.0) / len(spikes)
    if max(first - start, stop - last) > max(margin, 1.0):
        margin = max(margin, quiet_margin(spikes))
        start = first if first - start > margin else start
        stop = last if stop - last > margin else stop
    return np.array([[start, stop]])


def count_parts(signals: list[neo.AnalogSignal]) -> list[Part]:
    """A Segment for each run of bins."""
    stretches = np.array([[float(signal.t_start), float(signal.t_stop)] for signal in signals])
    parts = [Part(neo.Segment(), share) for share in _sample_shares(stretches)]
    for (segment, _), signal in zip(parts, signals, strict=True):
        segment.analogsignals.append(signal)
    return parts


def spike_parts(units: list[Unit], extent: np.ndarray, invalid: np.ndarray) -> list[Part]:
    """A Segment for each stretch in which any unit was observed."""
    observed = [without(extent if u.observed is None else u.observed, invalid) for u in units]
    stretches = joined(np.concatenate([np.empty((0, 2)), *observed]), PAUSE - 1e-6)
    stretches = stretches if len(stretches) else extent
    is_stated = any(unit.observed is not None for unit in units)
    if is_stated:
        units = [replace(unit, observed=each) for unit, each in zip(units, observed, strict=True)]
    parts = []
    for stretch, share in zip(stretches, shares(stretches), strict=True):
        segment = neo.Segment(**{} if is_stated or len(invalid) else {SPAN_FROM_SPIKES: True})
        segment.spiketrains.extend(make_trains(units, stretch, share))
        parts.append(Part(segment, share))
    return parts


def benchmark_parts(units: list[Unit], bins: Bins) -> list[Part]:
    """A Segment for each even run of a FALCON file's bins. Shared time goes to the earlier."""
    units = [replace(unit, times=bins.settle(unit.times)) for unit in units]
    stretches, parts = bins.stretches, []
    ends = np.maximum([share[1] for share in shares(stretches)], stretches[:, 1] - 1e-9)
    spike_shares = zip(np.r_[-np.inf, ends[:-1]], ends, strict=True)
    for stretch, own, share in zip(stretches, spike_shares, _sample_shares(stretches), strict=True):
        segment = neo.Segment()
        observed = [replace(unit, observed=stretch[None]) for unit in units]
        segment.spiketrains.extend(make_trains(observed, stretch, own))
        parts.append(Part(segment, share))
    return parts


def _sample_shares(stretches: np.ndarray) -> list[Share]:
    """Where stretches touch or overlap, the sample at the start of the later one is its own."""
    starts = np.minimum([share[0] for share in shares(stretches)], stretches[:, 0] - 1e-6)
    return list(zip(starts.tolist(), [*starts[1:].tolist(), np.inf], strict=True))


def add_series(part: Part, name: str, series: Series, **annotations: str | bool) -> None:
    """Give a Segment its share of a series, as the signal `name`."""
    inside = slice(*np.searchsorted(series.times, part.share))
    values, times = series.values[inside].astype(float), series.times[inside]
    if not len(values):
        return
    shared = {
        "name": name,
        "units": pq.dimensionless if series.unit is None else series.unit,
        "array_annotations": {"channel_names": np.array(series.columns)},
        **annotations,
    }
    if series.rate is None or np.ptp(times) * series.rate > len(times) - 0.5:
        part.segment.add(neo.IrregularlySampledSignal(times * pq.s, values, **shared))
    else:
        clock = {"sampling_rate": series.rate * pq.Hz, "t_start": times[0] * pq.s}
        part.segment.add(neo.AnalogSignal(values, **clock, **shared))


def add_epoch(part: Part, epoch: neo.Epoch) -> None:
    """Give a Segment the intervals that reach into its share of time."""
    starts, durations = epoch.times.magnitude, epoch.durations.magnitude
    if epoch.name == "trials":  # one Segment each, so that none is counted twice
        starts, durations = starts + durations / 2, np.zeros(len(epoch))
    rows = np.flatnonzero((starts + durations >= part.share[0]) & (starts < part.share[1]))
    if len(rows):
        part.segment.epochs.append(epoch[rows])
