"""Which signal of a Segment is the raw voltage, and which of its channels are electrodes."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np

from neo_decoders.data.segments import as_segments
from neo_decoders.errors import listing, unknown_name, warn
from neo_decoders.voltage.source import (
    Chunk,
    RawSignal,
    channel_names,
    from_neo,
    numbered,
    side_by_side,
)

_NO_ELECTRODE = re.compile(r"ainp|analog|digital|aux|adc|sync|sy\d", re.IGNORECASE)
_NOT_VOLTAGE = ("position", "velocity", "counts")


def segments_of(recording: Any) -> list[neo.Segment]:
    """As `as_segments`, and a lone signal becomes a Segment that is not made its parent."""
    if not is_signal(recording):
        if isinstance(recording, np.ndarray):
            raise ValueError(
                "An array has no sampling rate. Give a Neo signal, such as "
                "neo.AnalogSignal(samples, units='uV', sampling_rate=30 * pq.kHz)."
            )
        return as_segments(recording)
    return [neo.Segment(raw_signals=[recording])]


def is_signal(item: Any) -> bool:
    kind = getattr(item, "proxy_for", type(item))
    return issubclass(kind, neo.AnalogSignal | neo.IrregularlySampledSignal)


def raw_signals(segment: neo.Segment) -> list[RawSignal]:
    """What may be raw voltage, fastest and widest first: a reader's, else the Segment's signals."""
    offered = segment.annotations.get("raw_signals") or [
        signal
        for signal in (*segment.analogsignals, *segment.irregularlysampledsignals)
        if not _has_role(signal)
    ]
    found, by_clock = [each for each in offered if isinstance(each, RawSignal)], defaultdict(list)
    for signal in offered:
        if not isinstance(signal, RawSignal) and signal.shape[0] > 1:
            raw = from_neo(signal)
            by_clock[raw.rate, raw.t_start, raw.n_samples].append(raw)
    found += map(side_by_side, by_clock.values())
    usable = [each for each in found if each.n_samples and len(each.channel_names)]
    return sorted(usable, key=lambda each: (-round(each.rate, -1), -len(each.channel_names)))


def is_used_up(signal: Any, electrodes: Collection[str]) -> bool:
    """Whether a Segment's signal holds nothing but these electrodes."""
    return not _has_role(signal) and set(channel_names(signal)) <= set(electrodes)


def _has_role(signal: Any) -> bool:
    return signal.name in _NOT_VOLTAGE or signal.annotations.get("role") == "behaviour"


def electrodes(signals: Sequence[RawSignal], besides: Collection[str]) -> list[str]:
    """The fastest signal's channels in its usual unit, without inputs from other equipment."""
    signal = signals[0]
    channels = [
        (name, unit)
        for name, unit in zip(signal.channel_names, signal.units, strict=True)
        if name not in besides and not _NO_ELECTRODE.match(name)
    ]
    if not channels:
        raise ValueError(
            f"The fastest channels ({listing(signal.channel_names)}) look like analog inputs and "
            "not electrodes. Name the electrodes with voltage_channels=."
        )
    [(usual, _)] = Counter(unit for _, unit in channels).most_common(1)
    return [name for name, unit in channels if unit == usual]


def named(signals: Sequence[RawSignal], names: Sequence[str]) -> RawSignal:
    """These channels, from the fastest signal that has them all."""
    if not names:
        raise ValueError("voltage_channels is empty. Name the electrodes, or leave it out.")
    for signal in signals:
        if set(names) <= set(signal.channel_names):
            return signal.only(names)
    known = [name for signal in signals for name in signal.channel_names]
    for name in names:
        if name not in known:
            raise unknown_name("voltage channel", name, known)
    raise ValueError(
        f"The channels {listing(names)} were not sampled together. Name those of one signal."
    )


def matching(signals: Sequence[RawSignal], names: Sequence[str]) -> RawSignal:
    """The channels that thresholds were learnt for, with NaN for any that are now missing."""
    signal = max(signals, key=lambda each: len(set(names) & set(each.channel_names)))
    present = present_channels(signal.channel_names, names)
    if len(present) == len(names):
        return signal.only(names)
    signal, places = signal.only(present), np.isin(names, present)
    gains = np.ones(len(names))
    gains[places] = signal.gains
    units = dict(zip(present, signal.units, strict=True))

    def widen(chunk: Chunk) -> Chunk:
        values = np.full((len(chunk[0]), len(names)), np.nan, np.result_type(chunk[0], np.float32))
        values[:, places] = chunk[0]
        return values, chunk[1]

    return replace(
        signal,
        channel_names=names,
        units=[units.get(name, signal.units[0]) for name in names],
        gains=gains.tolist(),
        chunks=lambda n_rows: map(widen, signal.chunks(n_rows)),
    )


def present_channels(given: Sequence[str], learnt: Sequence[str]) -> list[str]:
    """Those of `learnt` that are among `given`, if the two are plainly the same electrodes."""
    present = [name for name in learnt if name in given]
    is_nameless = list(given) == numbered(len(given))
    if not present or (is_nameless and not len(present) == len(learnt) <= len(given)):
        raise ValueError(
            f"The voltage has the channels {listing(given, 5)}, but the thresholds were learnt for "
            f"{listing(learnt, 5)}. Give the same channels under the same names; in a Neo signal, "
            "they are the array annotation channel_names."
        )
    if missing := [name for name in learnt if name not in given]:
        warn(f"The voltage lacks the channels {listing(missing)}, which count as not recorded.")
    return present
