"""`RawSignal`: raw voltage that stays where it is, and is read a chunk at a time.

Which signal of a Segment is the raw voltage, and which of its channels are electrodes.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.segments import as_segments
from neo_decoders.data.units import convertible, magnitude, parse_unit, unit_name
from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, unknown_name

Chunk: TypeAlias = tuple[np.ndarray, np.ndarray | None]
"""Stored (samples, channels) values, and each sample's time unless they lie on an even grid."""

_CELLS_READ_AT_ONCE = 1_000_000
_STEPS_JUDGED = 10_000


@dataclass(frozen=True, eq=False)
class RawSignal:
    """Channels that were sampled together through one Segment.

    Attributes
    ----------
    units, gains
        For each channel, its unit and what a stored value is multiplied by to be in it.
    rate, t_start
        In hertz and seconds.
    chunks
        ``chunks(n_rows)`` yields the samples in order, at most `n_rows` at a time.
    n_stored
        How many channels must be read to get these, where that is more.
    """

    name: str
    channel_names: Sequence[str]
    units: Sequence[str]
    gains: Sequence[float]
    rate: float
    t_start: float
    n_samples: int
    chunks: Callable[[int], Iterator[Chunk]]
    n_stored: int = 0

    @property
    def rows_at_once(self) -> int:
        return max(1, _CELLS_READ_AT_ONCE // max(len(self.channel_names), self.n_stored))

    def read(self) -> Iterator[Chunk]:
        """The samples, a few megabytes at a time."""
        return self.chunks(self.rows_at_once)

    def only(self, names: Sequence[str]) -> Self:
        """The named channels, in that order."""
        if list(names) == list(self.channel_names):
            return self
        places = {name: column for column, name in enumerate(self.channel_names)}
        columns = [places[name] for name in names]

        def chunks(n_rows: int) -> Iterator[Chunk]:
            return ((values.take(columns, axis=1), times) for values, times in self.chunks(n_rows))

        return replace(
            self,
            channel_names=names,
            units=[self.units[column] for column in columns],
            gains=[self.gains[column] for column in columns],
            chunks=chunks,
            n_stored=max(self.n_stored, len(self.channel_names)),
        )


def common_unit(unit: pq.Quantity) -> tuple[str, float]:
    """The unit that samples in `unit` are worked in, which is uV for a voltage, and the factor."""
    common = pq.uV if convertible(unit, pq.uV) else unit.units
    return unit_name(common), magnitude(unit, common).item()


def common_scale(signal: RawSignal) -> tuple[str, np.ndarray]:
    """The `common_unit` of all channels, and (channels,) the factor from stored values to it."""
    found = {unit: common_unit(parse_unit(unit)) for unit in set(signal.units)}
    names = sorted({name for name, _ in found.values()})
    if len(names) > 1:
        raise InputError(
            f"The channels of {signal.name} are in {' and '.join(names)}, so they cannot share a "
            "reference. Choose channels of one kind."
        )
    return names[0], np.multiply(signal.gains, [found[unit][1] for unit in signal.units])


def from_neo(signal: Any) -> RawSignal:
    """An AnalogSignal, its lazy proxy or an IrregularlySampledSignal. Nothing is copied."""
    n_samples, n_channels = signal.shape
    if isinstance(signal, neo.IrregularlySampledSignal):
        steps = np.diff(magnitude(signal.times[:_STEPS_JUDGED], pq.s))
        rate = 1 / steps[steps < 1.5 * np.median(steps)].mean() if steps.any() else 0.0
    else:
        rate = magnitude(signal.sampling_rate, pq.Hz).item()
    return RawSignal(
        name=str(signal.name or "the signal"),
        channel_names=channel_names(signal),
        units=[unit_name(pq.Quantity(1, signal.units))] * n_channels,
        gains=[1.0] * n_channels,
        rate=float(rate),
        t_start=magnitude(signal.t_start, pq.s).item(),
        n_samples=n_samples,
        chunks=partial(_neo_chunks, signal),
    )


def side_by_side(signals: Sequence[RawSignal]) -> RawSignal:
    """Neo signals on one clock as one. Channels whose names repeat are known by their places."""
    if len(signals) == 1:
        return signals[0]
    names = [name for signal in signals for name in signal.channel_names]

    def chunks(n_rows: int) -> Iterator[Chunk]:
        for parts in zip(*(signal.chunks(n_rows) for signal in signals), strict=True):
            yield np.hstack([values for values, _ in parts]), parts[0][1]

    return replace(
        signals[0],
        channel_names=names if len(set(names)) == len(names) else numbered(len(names)),
        units=[unit for signal in signals for unit in signal.units],
        gains=[gain for signal in signals for gain in signal.gains],
        chunks=chunks,
    )


def numbered(n_channels: int) -> list[str]:
    """The names of channels that have none."""
    return [str(column) for column in range(n_channels)]


def channel_names(signal: Any) -> list[str]:
    """The names of a Neo signal's channels, else their ids, else their places."""
    for key in ("channel_names", "channel_ids"):
        names = [as_unit_id(name) for name in signal.array_annotations.get(key, ())]
        if all(names) and len(set(names)) == signal.shape[1]:
            return names
    return [str(signal.name)] if signal.shape[1] == 1 and signal.name else numbered(signal.shape[1])


def _neo_chunks(signal: Any, n_rows: int) -> Iterator[Chunk]:
    is_irregular = isinstance(signal, neo.IrregularlySampledSignal)
    for start in range(0, signal.shape[0], n_rows):
        rows = slice(start, min(start + n_rows, signal.shape[0]))
        values = np.asarray(signal)[rows] if isinstance(signal, np.ndarray) else _load(signal, rows)
        yield values, magnitude(signal.times[rows], pq.s) if is_irregular else None


def _load(proxy: Any, rows: slice) -> np.ndarray:
    """Rows of a proxy. It is sliced by time and rounds, so a little more is loaded, then cut."""
    start = magnitude(proxy.t_start, pq.s).item()
    rate = magnitude(proxy.sampling_rate, pq.Hz).item()
    first = proxy.t_start if rows.start <= 2 else (start + (rows.start - 2) / rate) * pq.s
    last = None if rows.stop + 2 >= proxy.shape[0] else (start + (rows.stop + 2) / rate) * pq.s
    part = proxy.load(time_slice=(first, last), strict_slicing=False)
    skipped = round((magnitude(part.t_start, pq.s).item() - start) * rate)
    return part.magnitude[rows.start - skipped : rows.stop - skipped]


_NO_ELECTRODE = re.compile(r"ainp|analog|digital|aux|adc|sync|sy\d", re.IGNORECASE)
_NOT_VOLTAGE = ("position", "velocity", "counts")


def segments_of(recording: Any) -> list[neo.Segment]:
    """As `as_segments`, and a lone signal becomes a Segment that is not made its parent."""
    if not is_signal(recording):
        if isinstance(recording, np.ndarray):
            raise InputError(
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
        raise InputError(
            f"The fastest channels ({listing(signal.channel_names)}) look like analog inputs and "
            "not electrodes. Name the electrodes with voltage_channels=."
        )
    [(usual, _)] = Counter(unit for _, unit in channels).most_common(1)
    return [name for name, unit in channels if unit == usual]


def named(signals: Sequence[RawSignal], names: Sequence[str]) -> RawSignal:
    """These channels, from the fastest signal that has them all."""
    if not names:
        raise InputError("voltage_channels is empty. Name the electrodes, or leave it out.")
    for signal in signals:
        if set(names) <= set(signal.channel_names):
            return signal.only(names)
    known = [name for signal in signals for name in signal.channel_names]
    for name in names:
        if name not in known:
            raise unknown_name("voltage channel", name, known)
    raise InputError(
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
        raise InputError(
            f"The voltage has the channels {listing(given, 5)}, but the thresholds were learnt for "
            f"{listing(learnt, 5)}. Give the same channels under the same names; in a Neo signal, "
            "they are the array annotation channel_names."
        )
    if missing := [name for name in learnt if name not in given]:
        warn(f"The voltage lacks the channels {listing(missing)}, which count as not recorded.")
    return present
