"""Putting signals and trials into the Segments to which their times belong."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_trials
from neo_decoders.data.held_objects import SPAN_FROM_SPIKES
from neo_decoders.data.resampling import GAP_INTERVALS
from neo_decoders.data.segments import signals_of
from neo_decoders.data.units import magnitude
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError

Signal: TypeAlias = neo.AnalogSignal | neo.IrregularlySampledSignal

_SLACK = 1e-9


@dataclass
class Trials:
    """Times in seconds. Without `stops`, a trial lasts until the next one or the Segment's end."""

    starts: np.ndarray
    stops: np.ndarray | None = None
    targets: Any = None
    labels: np.ndarray | None = None
    segments: np.ndarray | None = None
    """The Segment of each trial, where that is known without looking at the times."""


def named(items: Any, name: str) -> Any:
    """The first of some Neo objects with that name, or None."""
    return next((item for item in items if item.name == name), None)


def channel_names(signal: Signal) -> list[str]:
    """The name of each column, where a signal has them."""
    return [str(name) for name in signal.array_annotations.get("channel_names", [])]


def is_behaviour(signal: Signal) -> bool:
    """Whether a signal is position, velocity or another variable to decode."""
    return signal.name in MOVEMENT or signal.annotations.get("role") == "behaviour"


def mark_behaviour(signal: Signal, channels: list[str] | None) -> Signal:
    """`signal`, marked as a variable to decode, with its channels' names if they are known."""
    signal.annotate(role="behaviour")
    if channels is not None:
        signal.array_annotate(channel_names=np.array(channels))
    return signal


def like(
    signal: Signal, values: np.ndarray, unit: pq.Quantity, name: str, shift: float = 0
) -> Signal:
    """A new signal on the clock of `signal`, `shift` seconds later."""
    if isinstance(signal, neo.AnalogSignal):
        start, period = signal.t_start + shift * pq.s, signal.sampling_period
        return neo.AnalogSignal(
            values, units=unit, t_start=start, sampling_period=period, name=name
        )
    return neo.IrregularlySampledSignal(signal.times + shift * pq.s, values, units=unit, name=name)


def restated(signal: Signal, values: np.ndarray, unit: pq.Quantity, shift: float = 0) -> Signal:
    """`signal` with other values or times, and the same name and annotations."""
    return _annotated_as(signal, like(signal, values, unit, signal.name, shift))


def _annotated_as(model: Signal, signal: Signal) -> Signal:
    signal.annotations.update(model.annotations)
    signal.array_annotate(**model.array_annotations)
    return signal


def set_signal(segment: neo.Segment, signal: Signal) -> None:
    """Add a signal, in place of any of the same name."""
    regular = isinstance(signal, neo.AnalogSignal)
    signals = segment.analogsignals if regular else segment.irregularlysampledsignals
    names = [each.name for each in signals]
    remove_signal(segment, signal.name)
    signals.insert(names.index(signal.name) if signal.name in names else len(signals), signal)


def remove_signal(segment: neo.Segment, name: str) -> None:
    """Take out the regular and irregular signals of that name."""
    for signals in (segment.analogsignals, segment.irregularlysampledsignals):
        _remove(signals, name)


def set_epoch(segment: neo.Segment, epoch: neo.Epoch) -> None:
    """Add an Epoch, in place of any of the same name."""
    _remove(segment.epochs, epoch.name)
    segment.epochs.append(epoch)


def set_targets(trials: neo.Epoch, targets: np.ndarray) -> None:
    """Replace the (trials, dims) targets of an Epoch, and keep its other annotations."""
    for name in [name for name in trials.array_annotations if name.startswith("target_")]:
        del trials.array_annotations[name]
    trials.array_annotate(**make_trials(trials.times, trials.times, targets).array_annotations)


def _remove(items: Any, name: str) -> None:
    for place in reversed(range(len(items))):
        if items[place].name == name:
            items.pop(place)


def span_of(item: Any) -> tuple[float, float]:
    """The start and stop, in seconds, of a signal or a train."""
    start = magnitude(item.t_start, pq.s).item()
    if isinstance(item, neo.AnalogSignal):  # Neo works out its stop slowly, in quantities
        return start, start + len(item) / magnitude(item.sampling_rate, pq.Hz).item()
    return start, magnitude(item.t_stop, pq.s).item()


def segment_span(segment: neo.Segment) -> tuple[float, float]:
    """The time that a Segment's neural data cover; failing that, its signals; failing that, all."""
    neural = list(segment.spiketrains) or [s for s in segment.analogsignals if s.name == "counts"]
    spans = [span_of(item) for item in neural or signals_of(segment)]
    if not spans:
        return -np.inf, np.inf
    return min(start for start, _ in spans), max(stop for _, stop in spans)


def overlapping(spans: list[tuple[float, float]]) -> bool:
    """Whether the clock starts again between some of the spans."""
    ordered = np.array(sorted(spans)).reshape(-1, 2)
    return bool((ordered[1:, 0] < ordered[:-1, 1] - 1e-6).any())


def quiet_margin(spikes: np.ndarray) -> float:
    """How long, in seconds, all units may be silent while the recording still runs."""
    return float(np.diff(np.sort(spikes)).max(initial=1.0))


def widen_trains(segment: neo.Segment, start: float, stop: float) -> None:
    """Stretch trains of unknown span to `start` and `stop`, if the silence up to them is short."""
    if not segment.annotations.get(SPAN_FROM_SPIKES) or not segment.spiketrains:
        return
    spikes = np.concatenate([train.magnitude for train in segment.spiketrains])
    margin = quiet_margin(spikes) if spikes.size else np.inf
    first, last = segment_span(segment)
    first = start if 0 < first - start <= margin else first
    last = stop if 0 < stop - last <= margin else last
    for train in segment.spiketrains:
        train.t_start, train.t_stop = first * pq.s, last * pq.s


def place_signals(segments: list[neo.Segment], signals: list[Signal]) -> None:
    """Give each Segment its part of `signals`, which are the pieces of one trace, in order."""
    spans, own = [segment_span(segment) for segment in segments], list(map(span_of, signals))
    name = signals[0].name
    restarts = overlapping(own) or overlapping(spans)
    parts: list[Any]
    if len(signals) == len(segments) and (restarts or all(map(_meet, spans, own))):
        parts = signals
    elif restarts:
        raise InputError(
            f"The clock starts again within the recording, so {name} must come in one piece for "
            f"each stretch of it. There are {len(signals)} pieces of {name} and {len(segments)} "
            "stretches. Give both the same trials, or one running clock."
        )
    elif len(segments) == 1:
        parts = [merged(signals)]
    else:
        parts = [_part_within(signals, span) for span in spans]
    if not any(
        p is not None and _meet(span, span_of(p)) for p, span in zip(parts, spans, strict=True)
    ):
        raise _apart(name, own, spans)
    for segment, part in zip(segments, parts, strict=True):
        if part is not None:
            set_signal(segment, part)
            widen_trains(segment, *span_of(part))


def _meet(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def _apart(name: str, own: Any, spans: Any) -> InputError:
    return InputError(
        f"The times of {name} run from {np.min(own):g} s to {np.max(own):g} s, but the recording "
        f"runs from {np.min(spans):g} s to {np.max(spans):g} s. Check time_unit=, and give "
        "clock_offset= if a second file has a clock of its own."
    )


def _part_within(signals: list[Signal], span: tuple[float, float]) -> Signal | None:
    """The samples inside `span`, and one more on each side that is near enough to be used."""
    parts = []
    for signal in signals:
        if _meet(span, span_of(signal)):
            times = magnitude(signal.times, pq.s)
            first, last = np.searchsorted(times, span).tolist()
            first, last = max(first - 1, 0), min(last + 1, len(times))
            waits = np.diff(times[first:last])
            if len(waits) > 2:
                is_gap = waits > GAP_INTERVALS * np.median(waits)
                first += int(is_gap[0] and times[first] < span[0])
                last -= int(is_gap[-1] and times[last - 1] >= span[1])
            parts.append(signal[first:last])
    return merged(parts) if parts else None


def merged(parts: list[Signal]) -> Signal:
    """The pieces of one trace as one signal, in which every sample keeps its time."""
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=span_of)
    times = np.concatenate([magnitude(part.times, pq.s) for part in parts])
    values = np.concatenate([magnitude(part, parts[0].units) for part in parts])
    whole = neo.IrregularlySampledSignal(
        times * pq.s, values, units=parts[0].units, name=parts[0].name
    )
    return _annotated_as(parts[0], whole)


def homes_of(segments: list[neo.Segment], trials: Trials) -> np.ndarray:
    """The Segment that shares most time with each trial, or -1."""
    if trials.segments is not None:
        return trials.segments
    spans = [segment_span(segment) for segment in segments]
    if overlapping(spans):
        if len(trials.starts) != len(segments):
            raise InputError(
                f"The clock starts again between the {len(segments)} stretches of the recording, "
                f"so {len(trials.starts)} trials cannot be placed by their times. Give one trial "
                "a stretch, or mark trials with trial_codes=."
            )
        return np.arange(len(segments))
    firsts, lasts = np.array(spans).T
    stops = trials.starts + 2 * _SLACK if trials.stops is None else trials.stops
    shared = np.minimum(stops[:, None], lasts) - np.maximum(trials.starts[:, None], firsts)
    homes = np.where(shared.max(axis=1) > _SLACK, shared.argmax(axis=1), -1)
    if (homes < 0).all():
        raise _apart("trials", np.r_[trials.starts, stops], spans)
    return homes


def place_trials(segments: list[neo.Segment], trials: Trials) -> None:
    """Give each Segment its ``trials`` Epoch, and its ``epochs`` if the trials have labels."""
    homes = homes_of(segments, trials)
    if (homes < 0).any():
        warn(f"{(homes < 0).sum()} of {len(homes)} trials lie outside the recording; left out.")
    for place, segment in enumerate(segments):
        _remove(segment.epochs, "trials")
        rows = np.flatnonzero(homes == place)
        if not rows.size:
            continue
        rows = rows[np.argsort(trials.starts[rows], kind="stable")]
        starts = trials.starts[rows]
        if trials.stops is None:
            end = segment_span(segment)[1]
            stops = np.r_[starts[1:], end if np.isfinite(end) else starts[-1]]
        else:
            stops = trials.stops[rows]
        targets = None if trials.targets is None else trials.targets[rows]
        segment.epochs.append(make_trials(starts * pq.s, stops * pq.s, targets))
        if trials.labels is not None:
            set_epoch(segment, labelled_epoch(starts, stops, trials.labels[rows]))


def labelled_epoch(starts: np.ndarray, stops: np.ndarray, labels: np.ndarray) -> neo.Epoch:
    """The ``epochs`` Epoch of the spans that have a label."""
    kept = labels != ""
    durations = (stops - starts)[kept] * pq.s
    return neo.Epoch(starts[kept] * pq.s, durations=durations, labels=labels[kept], name="epochs")
