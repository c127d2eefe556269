"""`RawSignal`: raw voltage that stays in its file or array, and is read a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import as_unit_id
from neo_decoders.data.units import convertible, magnitude, parse_unit, unit_name
from neo_decoders.exceptions import InputError
from neo_decoders.messages import spell

Chunk: TypeAlias = tuple[np.ndarray, np.ndarray | None]
"""Stored (samples, channels) values, and each sample's time unless they lie on an even grid."""

RATE_TOLERANCE = 0.01
"""Rates this close are one rate, as measured by two clocks. Nominal rates differ by far more."""

# Both by hand. The first bounds the working memory, and makes the cost of each call negligible.
_CELLS_READ_AT_ONCE = 1_000_000
_STEPS_FOR_RATE = 10_000  # of a signal with timestamps: enough to average out their jitter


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

    def select(self, names: Sequence[str]) -> Self:
        """The named channels, in that order. One that the signal lacks is NaN: not recorded."""
        if list(names) == list(self.channel_names):
            return self
        places = {name: column for column, name in enumerate(self.channel_names)}
        columns = np.array([places.get(name, 0) for name in names])
        missing = np.array([name not in places for name in names])
        columns[missing] = columns[~missing][0]  # so that they take the unit of a present channel

        def chunks(n_rows: int) -> Iterator[Chunk]:
            for stored, times in self.chunks(n_rows):
                values = stored.take(columns, axis=1)
                if missing.any():
                    values = values.astype(np.result_type(values, np.float32), copy=False)
                    values[:, missing] = np.nan
                yield values, times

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
            f"reference. Choose channels of one kind with {spell('voltage_channels')}.",
            option="voltage_channels",
        )
    return names[0], np.multiply(signal.gains, [found[unit][1] for unit in signal.units])


def from_neo(signal: Any) -> RawSignal:
    """An AnalogSignal, its lazy proxy or an IrregularlySampledSignal. Nothing is copied."""
    n_samples, n_channels = signal.shape
    if isinstance(signal, neo.IrregularlySampledSignal):
        steps = np.diff(magnitude(signal.times[:_STEPS_FOR_RATE], pq.s))
        # A step that is nearer to two periods than to one is a gap.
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
