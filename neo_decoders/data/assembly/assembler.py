"""The assembler: a Neo Block from the named series of any source.

The neural data decide the Segments: one for each stretch of even bins, or for each span of spike
times. Behaviour and trials are then given to the Segments that they belong to. A vendor's reader
cuts its own Segments, at the hardware's pauses, and uses only that second half, `add_behaviour`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import (
    Recording,
    RowMismatch,
    Series,
    Span,
    SpikeTimes,
    Task,
    breaks_between,
    changes,
    lengths_of,
    shares_of,
)
from neo_decoders.data.assembly.signals import (
    SPAN_FROM_SPIKES,
    Signal,
    named,
    place_signals,
    quiet_margin,
    segment_span,
    set_signal,
    signals_of,
    span_of,
    spike_train,
    widen_trains,
)
from neo_decoders.data.assembly.timing import (
    Bins,
    RowClock,
    find_bins,
    numbered_bins,
    partial_bins,
    sample_times,
)
from neo_decoders.data.assembly.trials import TRIAL_ID, add_task
from neo_decoders.data.checks import as_ids
from neo_decoders.data.clocks import roundest_step
from neo_decoders.data.conventions import make_counts
from neo_decoders.data.timeline import spans
from neo_decoders.data.units import convertible, magnitude, unit_name
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.notes import note

_REGULAR = 1e-3  # of a step: what stored times lose to rounding. Samples within it are regular.


def assemble(recording: Recording) -> neo.Block:
    """The Block of a source's neural data, behaviour and task."""
    neural, behaviour, task = recording.neural, recording.behaviour, recording.task
    segments: list[neo.Segment] = []
    partial, numbered = np.empty(0, dtype=np.int64), False
    if isinstance(neural, Series):
        bins = _cut_at_trials(neural, find_bins(neural), task)
        segments, numbered = _count_segments(neural, bins), bins.numbered
        partial = partial_bins(neural, bins.clock)
    elif neural is not None:
        segments = spike_segments(neural, keep_all=recording.one_clock)
    if recording.one_clock:
        segments = segments or [neo.Segment()]
        stated = neural.spans if isinstance(neural, SpikeTimes) else None
        shares = shares_of(stated or list(map(segment_span, segments)))
        for series in behaviour:
            _share_out(series, segments, shares)
        add_task(segments, task, None, None, shares=shares)
    else:
        if isinstance(neural, Series):
            behaviour = [_on_same_rows(series, neural) for series in behaviour]
        add_behaviour(segments, behaviour, task, numbered=numbered)
    _drop_rows(segments, partial)
    block = neo.Block()
    block.segments.extend([each for each in segments if all(map(len, signals_of(each)))])
    return block


def add_behaviour(
    segments: list[neo.Segment],
    behaviour: Sequence[Series],
    task: Task = Task(),  # noqa: B008 (it is frozen)
    shift: float = 0.0,
    *,
    numbered: bool = False,
) -> None:
    """Add variables and a task to Segments. An empty list is filled, by the behaviour's pieces.

    `shift` is added to their times. `numbered` says that the bins have no times of their own.
    """
    bins, clocks = _clock_of_bins(segments), []
    for series in behaviour:
        values, clock = sample_times(series, bins, shift, numbered=numbered)
        parts = np.split(values, breaks_between(clock.times))
        signals = [
            _signal(series, part, times, clock)
            for part, times in zip(parts, clock.times, strict=True)
        ]
        _distribute(series.name, signals, segments, clock.paired)
        clocks.append(clock)
    if not segments:
        segments.append(neo.Segment())
    add_task(segments, task, bins, clocks[0] if clocks else None, shift)


# Neural data


def _cut_at_trials(series: Series, bins: Bins, task: Task) -> Bins:
    """Without times, nothing says that one trial runs on into the next."""
    ids = task.trials
    if not (bins.numbered and isinstance(ids, np.ndarray) and len(ids) == len(series)):
        return bins
    if len(series.breaks) or not len(cuts := changes(ids)):
        return bins
    message = "The rows have no times, so each trial was taken as a stretch of its own."
    note("guessed", "stretch_per_trial", message)
    return bins._replace(clock=numbered_bins(replace(series, breaks=cuts), bins.clock.step))


def _count_segments(series: Series, bins: Bins) -> list[neo.Segment]:
    """A Segment for each stretch, and an empty one for each empty piece, which keeps its place."""
    clock, values = bins.clock, series.quantity
    values = values.astype(np.uint8) if values.dtype == bool else values
    stretches = [
        (*rows, start) for rows, start in zip(spans(clock.lengths), clock.starts, strict=True)
    ]
    edges = np.r_[0, series.breaks, len(series)].astype(np.int64)
    stretches += [(row, row, 0.0) for row in edges[1:][np.diff(edges) == 0]]

    unit_ids, segments = as_ids(series.channels, values.shape[1]), []
    for first, stop, start in sorted(stretches):
        counts = make_counts(
            values[first:stop], bin_size=clock.step * pq.s, t_start=start * pq.s, unit_ids=unit_ids
        )
        counts.annotate(**series.annotations)
        segments.append(neo.Segment())
        segments[-1].analogsignals.append(counts)
    return segments


def _drop_rows(segments: list[neo.Segment], rows: np.ndarray) -> None:
    """Take off the last bin of each Segment whose last bin is among `rows`."""
    n_rows = 0
    for segment in segments if len(rows) else []:
        counts = named(segment.analogsignals, "counts")
        n_rows += len(counts)
        if n_rows - 1 in rows:
            set_signal(segment, counts[:-1])


def spike_segments(spikes: SpikeTimes, *, keep_all: bool = False) -> list[neo.Segment]:
    """A Segment for each span. Spikes outside all of them are counted in a note.

    With `keep_all` they stay in their own piece's Segment, or the nearest, and widen their trains.
    """
    given = list(map(_span_of_spikes, spikes.pieces)) if spikes.spans is None else spikes.spans
    limits = [(start, np.nextafter(stop, np.inf)) for start, stop in given]  # the stop is inside
    if keep_all:
        limits = shares_of(given) if len(spikes.pieces) == 1 else [(-np.inf, np.inf)] * len(given)
    segments, n_kept = [], 0
    for place, (start, stop) in enumerate(given):
        piece = spikes.pieces[place if len(spikes.pieces) > 1 else 0]
        inside = [own[slice(*own.searchsorted(limits[place]))] for own in piece]
        n_kept += sum(lengths_of(inside))
        segment = neo.Segment()
        annotations = spikes.annotations[place] if spikes.annotations else [{}] * len(inside)
        trains = [
            spike_train(own, (own.min(initial=start), own.max(initial=stop)), name, details)
            for name, own, details in zip(spikes.unit_ids, inside, annotations, strict=True)
        ]
        segment.spiketrains.extend(trains)
        if spikes.spans is None or spikes.ends_with_spikes:
            segment.annotations[SPAN_FROM_SPIKES] = True
        if spikes.trial_ids:
            segment.annotations[TRIAL_ID] = spikes.trial_ids[place]
        if spikes.unrecorded and len(gaps := spikes.unrecorded[place]):
            starts, durations = gaps[:, 0] * pq.s, (gaps[:, 1] - gaps[:, 0]) * pq.s
            segment.epochs.append(neo.Epoch(starts, durations, name="invalid_times"))
        segments.append(segment)

    if (n_lost := sum(sum(lengths_of(piece)) for piece in spikes.pieces) - n_kept) > 0:
        message = f"Left out {n_lost:,} spikes that lie outside the recorded time."
        note("left out", "spikes_outside", message)
    if spikes.spans is None or spikes.ends_with_spikes:
        message = "The source does not say when recording began and ended, so its spikes decide."
        note("guessed", "recorded_time", message)
    return segments


def _span_of_spikes(trains: Sequence[np.ndarray]) -> Span:
    """From the first spike, or from 0 s if the units may be silent so long, to the last spike."""
    pooled = np.concatenate([np.empty(0), *trains])
    first, last = (pooled.min(), pooled.max()) if pooled.size else (0.0, 0.0)
    return 0.0 if 0 <= first <= quiet_margin(pooled) else first, last


def _clock_of_bins(segments: list[neo.Segment]) -> RowClock | None:
    """The starts of the bins, if the Segments hold binned data."""
    signals = [named(segment.analogsignals, "counts") for segment in segments]
    if not signals or any(signal is None for signal in signals):
        return None
    step = magnitude(signals[0].sampling_period, pq.s).item()
    times = [span_of(signal)[0] + np.arange(len(signal)) * step for signal in signals]
    return RowClock(times, step, paired=True)


# Behaviour


def _on_same_rows(series: Series, neural: Series) -> Series:
    """A variable with the very stamps of the neural data shares its rows, whatever they mean."""
    if series.stamps is None or neural.stamps is None:
        return series
    if not np.array_equal(series.stamps.values, neural.stamps.values, equal_nan=True):
        return series
    same_unit = series.stamps.ticks_per_second == neural.stamps.ticks_per_second
    return replace(series, stamps=None, breaks=()) if same_unit and not series.step else series


def _signal(
    series: Series, values: np.ndarray, times: np.ndarray, clock: RowClock
) -> Signal | None:
    """One piece of a variable: a regular signal if its samples are even, else an irregular one."""
    if not len(values):
        return None
    step = roundest_step([times]) if not clock.paired and times[-1] > times[0] else clock.step
    values, details = np.array(values, dtype=float), _details(series)
    if np.abs(times - times[0] - step * np.arange(len(times))).max() < _REGULAR * step:
        return neo.AnalogSignal(
            values, t_start=times[0] * pq.s, sampling_period=step * pq.s, **details
        )
    return neo.IrregularlySampledSignal(times * pq.s, values, **details)


def _share_out(series: Series, segments: list[neo.Segment], shares: list[Span]) -> None:
    """Give each Segment the samples in its share of time, at the very times that are stated."""
    assert series.stamps is not None
    for segment, share in zip(segments, shares, strict=True):
        rows = slice(*np.searchsorted(series.stamps.values, share))
        values, times = series.values[rows].astype(float), series.stamps.values[rows]
        if not len(values):
            continue
        if series.step is None or np.ptp(times) > (len(times) - 0.5) * series.step:
            signal = neo.IrregularlySampledSignal(times * pq.s, values, **_details(series))
        else:
            clock = {"t_start": times[0] * pq.s, "sampling_rate": _rate(series.step) * pq.Hz}
            signal = neo.AnalogSignal(values, **clock, **_details(series))
        if series.channels is not None:  # even if they are only numbers
            signal.array_annotate(channel_names=np.array(series.channels))
        set_signal(segment, signal)


def _rate(step: float) -> float:
    """The rate that a step was worked out from: 1 / (1 / 49) is not quite 49."""
    rounded = float(f"{1 / step:.15g}")
    return rounded if 1 / rounded == step else 1 / step


def _details(series: Series) -> dict[str, Any]:
    """The name, unit and annotations by which `bin_block` knows a variable's signal."""
    unit = pq.dimensionless if series.unit is None else series.unit
    details = {"name": series.name, "units": per_second(series.name, unit), **series.annotations}
    if series.name not in MOVEMENT and not details.get("spare"):
        details.setdefault("role", "behaviour")
    if series.has_channel_names:
        details["array_annotations"] = {
            "channel_names": np.array(list(map(str, series.channels or ())))
        }
        if series.name in MOVEMENT:
            details.setdefault("named_axes", True)
    return details


def per_second(name: str, unit: pq.Quantity) -> pq.Quantity:
    """The unit of a variable. A velocity stated in a length, or in nothing, is per second."""
    lacks_time = unit_name(unit) == "dimensionless" or convertible(unit, pq.m)
    return unit / pq.s if name == "velocity" and lacks_time else unit


def _distribute(
    name: str, signals: list[Signal | None], segments: list[neo.Segment], paired: bool
) -> None:
    """Give the pieces of a variable to their Segments: in turn if `paired`, else by their times."""
    if not segments:
        segments.extend(neo.Segment() for _ in signals)
    elif not paired:
        place_signals(segments, [signal for signal in signals if signal is not None])
        return
    if len(signals) != len(segments):
        raise RowMismatch(
            f"{name} has {len(signals)} trials, but the neural data have {len(segments)}.",
            subjects=[name],
        )
    for segment, signal in zip(segments, signals, strict=True):
        if signal is not None:
            set_signal(segment, signal)
            widen_trains(segment, *span_of(signal))
