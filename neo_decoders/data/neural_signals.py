"""Finding each Segment's neural data: its spike trains, or a signal that came binned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.adapters import as_series
from neo_decoders.data.assembly.assembler import assemble
from neo_decoders.data.assembly.series import Recording
from neo_decoders.data.assembly.signals import signals_of
from neo_decoders.data.checks import check_not_voltage, check_unit_count, raw_advice
from neo_decoders.data.conventions import column_ids, train_ids
from neo_decoders.data.counting import Prebinned, Spikes
from neo_decoders.data.observation import marked_pauses
from neo_decoders.data.segments import find, has_nameless_trains, loaded
from neo_decoders.data.units import magnitude
from neo_decoders.data.windows import Span
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell

_RAW_RATE = 10_000  # Hz: a signal this fast can show spikes


def find_neural(segments: Sequence[neo.Segment], counts: str | None, source: Any) -> list[Any]:
    """Each Segment's `Spikes`, or else each one's `Prebinned`; None where it has none."""
    if counts is None and any(len(segment.spiketrains) for segment in segments):
        return _spikes(segments)
    for signal in (signal for segment in segments for signal in segment.analogsignals):
        if signal.name == (counts or "counts"):  # before a lazy one is loaded
            check_not_voltage(signal, magnitude(signal.sampling_period, pq.s).item())
    signals = find(segments, "counts", counts)
    if not any(isinstance(signal, neo.AnalogSignal) for signal in signals):
        raise _no_spikes(segments, counts, source)
    return [Prebinned(each) if isinstance(each, neo.AnalogSignal) else None for each in signals]


def _spikes(segments: Sequence[neo.Segment]) -> list[Spikes | None]:
    sizes = sorted({len(segment.spiketrains) for segment in segments} - {0})
    check_unit_count(sizes[-1])
    if len(sizes) > 1 and has_nameless_trains(segments):
        raise InputError(
            f"The Segments hold {listing(sizes)} SpikeTrains, some without a name, so which is "
            "which unit cannot be told. Name each train, or give a silent unit an empty train."
        )
    found: list[Spikes | None] = []
    for segment in segments:
        group = list(map(loaded, segment.spiketrains))
        trains = dict(zip(train_ids(group), group, strict=True))
        found.append(Spikes(trains, marked_pauses(segment)) if trains else None)
    return found


def _no_spikes(segments: Sequence[neo.Segment], name: str | None, source: Any) -> InputError:
    signals = [signal for segment in segments for signal in segment.analogsignals]
    rates = [1 / magnitude(signal.sampling_period, pq.s).item() for signal in signals]
    rates += list(getattr(source, "annotations", {}).get("channel_rates", ()))  # not loaded
    is_raw = any(rate is not None and float(rate) >= _RAW_RATE for rate in rates)
    return InputError(
        "The recording has no spikes: no SpikeTrains, and no regularly sampled signal named "
        f"{name or 'counts'!r}. Its signals: {listing(sorted({str(s.name) for s in signals}))}. "
        f"Name one with {spell('counts')}, or use a file that holds spikes."
        + (f" It does hold raw voltage. {raw_advice()}" if is_raw else ""),
        option="counts",
    )


def with_even_counts(segments: list[neo.Segment], name: str | None) -> list[neo.Segment]:
    """The Segments, with each whose counts are irregular cut into runs of even bins."""
    if name is None and any(len(segment.spiketrains) for segment in segments):
        return segments
    return [run for segment in segments for run in _even_runs(segment, name or "counts")]


def _even_runs(segment: neo.Segment, name: str) -> list[neo.Segment]:
    stamped = next((each for each in segment.irregularlysampledsignals if each.name == name), None)
    if stamped is None or len(stamped) < 2:
        return [segment]
    series = replace(as_series(stamped, "counts"), channels=column_ids(stamped))
    runs = list(assemble(Recording(series)).segments)
    signals = [loaded(each) for each in signals_of(segment) if each is not stamped]
    times = [magnitude(each.times, pq.s) for each in signals]
    for run in runs:
        run.analogsignals[0].name = name
        span = Prebinned(run.analogsignals[0]).span
        parts = [_samples_in(*each, span) for each in zip(signals, times, strict=True)]
        parts += [_intervals_in(epoch, span) for epoch in segment.epochs]
        run.add(*(part for part in parts if len(part)))
    return runs


def _samples_in(signal: Any, times: np.ndarray, span: Span) -> Any:
    """Those in `span`, and one more on each side to interpolate from."""
    first, stop = np.searchsorted(times, span).tolist()
    return signal[max(first - 1, 0) : stop + 1]


def _intervals_in(epoch: neo.Epoch, span: Span) -> neo.Epoch:
    starts = magnitude(epoch.times, pq.s)
    stops = starts + magnitude(epoch.durations, pq.s)
    return epoch[(starts < span[1] - 1e-6) & (stops > span[0] + 1e-6)]
