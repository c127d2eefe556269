"""Neo's signals and trains: making and finding them, and giving each Segment its share."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import make_trials
from neo_decoders.data.resampling import GAP_INTERVALS
from neo_decoders.data.units import magnitude
from neo_decoders.data.variables import MOVEMENT
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

Signal: TypeAlias = neo.AnalogSignal | neo.IrregularlySampledSignal

SPAN_FROM_SPIKES = "span_from_spikes"
"""Annotates a Segment whose source does not say when recording began and ended."""

_SECONDS, _HERTZ = pq.s.dimensionality, pq.Hz.dimensionality  # quicker to check than the units


def spike_train(
    times: np.ndarray,
    span: tuple[float, float],
    name: str,
    annotations: Mapping[str, Any] | None = None,
    rate: float | None = 1.0,
) -> neo.SpikeTrain:
    """A train of `times` in seconds, which must lie within `span`. `rate` is in hertz.

    It is made as a view, since Neo's constructor is slow to compare units.
    """
    train = pq.Quantity(np.asarray(times, dtype=float), _SECONDS).view(neo.SpikeTrain)
    train.t_start, train.t_stop = (pq.Quantity(float(time), _SECONDS) for time in span)
    train.sampling_rate = None if rate is None else pq.Quantity(rate, _HERTZ)
    train.name, train.annotations = name, dict(annotations or {})
    return train


def signals_of(segment: neo.Segment) -> list[Any]:
    """A Segment's regular and irregular signals."""
    return [*segment.analogsignals, *segment.irregularlysampledsignals]


def named(items: Any, name: str) -> Any:
    """The first of some Neo objects with that name, or None."""
    return next((item for item in items if item.name == name), None)


def channel_names(signal: Signal) -> list[str]:
    """The name of each column, where a signal has them."""
    return [str(name) for name in signal.array_annotations.get("channel_names", [])]


def is_behaviour(signal: Signal) -> bool:
    """Whether a signal is position, velocity or another variable to decode."""
    return signal.name in MOVEMENT or signal.annotations.get("role") == "behaviour"


def on_clock_of(
    signal: Signal, values: np.ndarray, unit: pq.Quantity, name: str, shift: float = 0
) -> Signal:
    """A new signal on the clock of `signal`, `shift` seconds later."""
    if isinstance(signal, neo.AnalogSignal):
        start, period = signal.t_start + shift * pq.s, signal.sampling_period
        return neo.AnalogSignal(
            values, units=unit, t_start=start, sampling_period=period, name=name
        )
    return neo.IrregularlySampledSignal(signal.times + shift * pq.s, values, units=unit, name=name)


def with_values(signal: Signal, values: np.ndarray, unit: pq.Quantity, shift: float = 0) -> Signal:
    """`signal` with other values or times, and the same name and annotations."""
    return _annotated_as(signal, on_clock_of(signal, values, unit, signal.name, shift))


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
        remove_named(signals, name)


def set_epoch(segment: neo.Segment, epoch: neo.Epoch) -> None:
    """Add an Epoch, in place of any of the same name."""
    remove_named(segment.epochs, epoch.name)
    segment.epochs.append(epoch)


def set_targets(trials: neo.Epoch, targets: np.ndarray) -> None:
    """Replace the (trials, dims) targets of an Epoch, and keep its other annotations."""
    for name in [name for name in trials.array_annotations if name.startswith("target_")]:
        del trials.array_annotations[name]
    trials.array_annotate(**make_trials(trials.times, trials.times, targets).array_annotations)


def remove_named(items: Any, name: str) -> None:
    """Take the objects of that name out of one of a Segment's lists."""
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
    """The longest silence of all units, and at least 1 s. One so long may also end a recording."""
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
            f"each stretch of it. It has {len(signals)}, and the neural data have {len(segments)}. "
            "Give both the same trials, or one running clock. The channels of a "
            "variable go side by side in one table, not in a list.",
            subjects=[name],
        )
    elif len(segments) == 1:
        parts = [merged(signals)]
    else:
        parts = [_part_within(signals, span) for span in spans]
    if not any(
        p is not None and _meet(span, span_of(p)) for p, span in zip(parts, spans, strict=True)
    ):
        raise on_other_clocks(name, own, spans)
    for segment, part in zip(segments, parts, strict=True):
        if part is not None:
            set_signal(segment, part)
            widen_trains(segment, *span_of(part))


def _meet(one: tuple[float, float], other: tuple[float, float]) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def on_other_clocks(name: str, own: Any, spans: Any) -> InputError:
    """The error for a signal or trials whose times miss all of the recording's `spans`."""
    return InputError(
        f"The times of {name} run from {np.min(own):g} s to {np.max(own):g} s, but the recording "
        f"runs from {np.min(spans):g} s to {np.max(spans):g} s. Put both on one clock: check "
        f"{spell('time_unit')}, and give {spell('clock_offset')} for a second file.",
        option="clock_offset",
        subjects=[name],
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
