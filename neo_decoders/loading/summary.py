"""What a recording holds, as plain values for the command, the report and JSON."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.signals import (
    Signal,
    channel_names,
    is_behaviour,
    named,
    segment_span,
    signals_of,
    span_of,
)
from neo_decoders.data.conventions import column_ids, train_ids, trial_targets
from neo_decoders.data.features import Features
from neo_decoders.data.resampling import GAP_INTERVALS
from neo_decoders.data.units import magnitude, unit_name
from neo_decoders.data.variables import turn_of, wraps
from neo_decoders.loading.codes import codes_of

Record = dict[str, Any]


def summarise(block: neo.Block) -> Record:
    """A summary that `json.dumps` accepts. Times are in seconds and rates in hertz.

    Returns
    -------
    dict
        ``duration``; ``bin_size``, or None for spike times; ``kind``: counts, rates or features;
        ``feature_unit``; ``n_spikes``, which is 0 for features; and these lists:

        - ``segments``: ``start``, ``stop``
        - ``gaps``: ``start``, ``stop``, and ``in``: a signal's name, or "recording"
        - ``units``: ``id``, ``n_spikes``, ``rate`` (of a feature, its mean); and
          ``silent_units``, the ids of those that never fire or are always zero
        - ``signals``: ``name``, ``channels``, ``n_channels``, ``unit``, ``rate``, ``n_samples``,
          and whether it is ``behaviour`` to decode, and ``circular``
        - ``unloaded_channels``: ``name``, ``rate``
        - ``events``: ``name``, ``count``, ``codes`` (how often each occurs)
        - ``epochs``: ``label``, ``count``, ``duration``

        ``trials`` has ``count``, ``median_duration`` and ``n_targets``, the distinct ones.
    """
    segments = list(block.segments)
    spans = [span for span in map(_span, segments) if span is not None]
    counts = next((c for s in segments if (c := _counts_of(s)) is not None), None)
    features = _features(segments)
    units, signals = _units(segments, features), _signals(segments)
    return {
        "duration": sum(stop - start for start, stop in spans),
        "bin_size": None if counts is None else magnitude(counts.sampling_period, pq.s).item(),
        "kind": features.kind,
        "feature_unit": features.unit,
        "n_spikes": sum(unit["n_spikes"] for unit in units),
        "segments": [{"start": start, "stop": stop} for start, stop in spans],
        "gaps": _pauses(spans) + _dropouts(segments),
        "units": units,
        "silent_units": [unit["id"] for unit in units if _is_silent(unit, features)],
        "signals": signals,
        "unloaded_channels": _unloaded(block, signals),
        "events": _events(segments),
        "trials": _trials(segments),
        "epochs": _epochs(segments),
    }


def _span(segment: neo.Segment) -> tuple[float, float] | None:
    span = segment_span(segment)
    if np.isfinite(span).all():
        return span
    marks = [magnitude(item.times, pq.s) for item in (*segment.events, *segment.epochs)]
    marks += [magnitude(epoch.times + epoch.durations, pq.s) for epoch in segment.epochs]
    times = np.concatenate([np.empty(0), *marks])
    return (float(times.min()), float(times.max())) if times.size else None


def _pauses(spans: list[tuple[float, float]]) -> list[Record]:
    return [
        {"start": before[1], "stop": after[0], "in": "recording"}
        for before, after in pairwise(spans)
        if after[0] > before[1] + 1e-6
    ]


def _dropouts(segments: list[neo.Segment]) -> list[Record]:
    """Where behaviour is NaN, or an irregular signal has no samples."""
    gaps = []
    for signal in (signal for segment in segments for signal in signals_of(segment)):
        behaviour = is_behaviour(signal)
        if len(signal) < 2 or not (behaviour or isinstance(signal, neo.IrregularlySampledSignal)):
            continue
        times = magnitude(signal.times, pq.s)
        usual = np.median(np.diff(times))
        edges = np.r_[times, times[-1] + usual]
        missing = np.isnan(signal.magnitude).any(axis=1)
        missing[0] &= signal.name != "velocity" or missing[1]  # a difference has no first sample
        missing |= np.diff(edges) > GAP_INTERVALS * usual
        changes = np.flatnonzero(np.diff(np.r_[False, missing, False])).reshape(-1, 2)
        gaps += [{"start": a, "stop": b, "in": signal.name} for a, b in edges[changes].tolist()]
    return gaps


def _counts_of(segment: neo.Segment) -> neo.AnalogSignal | None:
    return None if len(segment.spiketrains) else named(segment.analogsignals, "counts")


def _features(segments: list[neo.Segment]) -> Features:
    """What the neural data hold, as judged on the longest stretch."""
    signals = [signal for segment in segments if (signal := _counts_of(segment)) is not None]
    return Features.of_signal(max(signals, key=len)) if signals else Features()


def _is_silent(unit: Record, features: Features) -> bool:
    return not unit["rate"] if features.kind == "features" else unit["n_spikes"] == 0


def _units(segments: list[neo.Segment], features: Features) -> list[Record]:
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))  # spikes, seconds observed
    for segment in segments:
        trains = list(segment.spiketrains)
        for name, train in zip(train_ids(trains), trains, strict=True):
            observed = train.annotations.get("obs_intervals")
            spans = [span_of(train)] if observed is None else magnitude(observed, pq.s)
            totals[name] += len(train), np.diff(spans).sum()
        if (counts := _counts_of(segment)) is not None:
            values, width = (
                np.asarray(features.in_units(counts)),
                magnitude(counts.sampling_period, pq.s),
            )
            known = np.isfinite(values)
            spikes = values.sum(axis=0, where=known, dtype=float)
            spikes *= 1 if features.kind == "counts" else width
            observed = known.sum(axis=0) * width
            for name, *own in zip(column_ids(counts), spikes, observed, strict=True):
                totals[name] += own
    return [
        {
            "id": name,
            "n_spikes": 0 if features.kind == "features" else round(spikes),
            "rate": float(spikes / time) if time else None,
        }
        for name, (spikes, time) in totals.items()
    ]


def _signals(segments: list[neo.Segment]) -> list[Record]:
    found: dict[Any, Record] = {}
    for signal in (signal for segment in segments for signal in signals_of(segment)):
        if signal.name != "counts":
            record = {
                "name": str(signal.name or ""),
                "channels": channel_names(signal),
                "n_channels": signal.shape[1],
                "unit": unit_name(signal),
                "rate": _rate(signal),
                "n_samples": 0,
                "behaviour": is_behaviour(signal),
                "circular": False,
            }
            key = (signal.name, *channel_names(signal))
            found.setdefault(key, record)["n_samples"] += len(signal)
            found[key]["circular"] |= is_behaviour(signal) and _is_circular(signal)
    return list(found.values())


def _is_circular(signal: Signal) -> bool:
    if (turn := turn_of(signal)) is None:
        return False
    return bool(signal.annotations.get("circular", wraps(signal.magnitude, turn)))


def _rate(signal: Signal) -> float | None:
    if isinstance(signal, neo.AnalogSignal):
        return magnitude(signal.sampling_rate, pq.Hz).item()
    steps = np.diff(magnitude(signal.times, pq.s))
    return float(1 / np.median(steps[steps > 0])) if (steps > 0).any() else None


def _unloaded(block: neo.Block, signals: list[Record]) -> list[Record]:
    names = [str(name) for name in block.annotations.get("channels", [])]
    rates = block.annotations.get("channel_rates", [None] * len(names))
    loaded = {name for signal in signals for name in signal["channels"]}
    return [
        {"name": name, "rate": _hertz(rate)}
        for name, rate in zip(names, rates, strict=True)
        if name not in loaded
    ]


def _hertz(rate: Any) -> float | None:
    if isinstance(rate, pq.Quantity):
        return magnitude(rate, pq.Hz).item()
    return None if rate is None else float(rate)


def _events(segments: list[neo.Segment]) -> list[Record]:
    counts: Counter[str] = Counter()
    codes: dict[str, Counter[int]] = defaultdict(Counter)
    for event in (event for segment in segments for event in segment.events if len(event)):
        counts[str(event.name)] += len(event)
        if (own := codes_of(event)) is not None:
            codes[str(event.name)].update(own.tolist())
    return [
        {"name": name, "count": count, "codes": {str(c): n for c, n in sorted(codes[name].items())}}
        for name, count in counts.items()
    ]


def _trials(segments: list[neo.Segment]) -> Record:
    found = [e for segment in segments if (e := named(segment.epochs, "trials")) is not None]
    durations = np.concatenate([np.empty(0), *(magnitude(e.durations, pq.s) for e in found)])
    targets = [np.asarray(own) for epoch in found if (own := trial_targets(epoch)) is not None]
    distinct = {tuple(row) for own in targets for row in own.round(6) if np.isfinite(row).all()}
    return {
        "count": len(durations),
        "median_duration": float(np.nanmedian(durations)) if len(durations) else None,
        "n_targets": len(distinct),
    }


def _epochs(segments: list[neo.Segment]) -> list[Record]:
    durations: dict[str, list[float]] = defaultdict(list)
    for segment in segments:
        if (epoch := named(segment.epochs, "epochs")) is not None:
            for label, duration in zip(
                epoch.labels, magnitude(epoch.durations, pq.s), strict=False
            ):
                durations[str(label)].append(float(duration))
    return [{"label": k, "count": len(own), "duration": sum(own)} for k, own in durations.items()]
