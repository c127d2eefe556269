"""A parsed recording as plain arrays, before it is cut into Segments. Times are in seconds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np

Quality = Literal["sorted", "unsorted", "noise"]

Samples = tuple[np.ndarray, np.ndarray | None]
"""Stored (samples, channels) values, and the samples' own times if they have any."""


@dataclass(frozen=True, order=True)
class Unit:
    """A source of spikes. One with a channel number is known by its numbers, others by name."""

    channel: int | str
    number: int
    name: str
    quality: Quality

    @classmethod
    def numbered(cls, channel: int, number: int) -> "Unit":
        """Unit 0 is unsorted, and all bits set (in one byte or two) marks noise."""
        special: dict[int, Quality] = {0: "unsorted", 0xFF: "noise", 0xFFFF: "noise"}
        return cls(channel, number, f"ch{channel}#{number}", special.get(number, "sorted"))


class Spikes(NamedTuple):
    """Times, and if they were asked for the (spikes, wires, samples) float32 `waveforms`."""

    times: np.ndarray
    waveforms: np.ndarray | None = None

    def pick(self, which: np.ndarray | slice) -> "Spikes":
        return Spikes(self.times[which], None if self.waveforms is None else self.waveforms[which])


@dataclass(frozen=True)
class UnitMetadata:
    """What a file says of a unit: its waveforms' unit, rate and time before the spike, and more."""

    units: str = "dimensionless"
    rate: float | None = None
    left_sweep: float | None = None
    annotations: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Events:
    """Events of one kind; intervals if they have `durations`."""

    name: str
    times: np.ndarray
    codes: np.ndarray | None = None
    labels: np.ndarray | None = None
    durations: np.ndarray | None = None


@dataclass(frozen=True)
class Channel:
    """An analog channel, whose values are ``gain * stored + offset`` in `units`."""

    name: str
    units: str = "dimensionless"
    gain: float = 1.0
    offset: float = 0.0
    scale_warning: str = ""  # why its unit is unknown; given only if the channel is loaded
    annotations: dict[str, Any] = field(default_factory=dict)  # its id and filters, by Neo's names


@dataclass(frozen=True, eq=False)
class SignalStream:
    """Analog channels that are sampled together, in fragments that stay on disk until asked for.

    Attributes
    ----------
    load
        ``load(fragments, columns)`` returns their stored values end to end, as a new
        (samples, columns) float32 array, and the samples' own times if they have any.
    tick
        The resolution of the fragments' start times.
    chunks
        For a format whose fragments may not fit in memory: ``chunks(fragments, n_rows)`` yields the
        samples of all channels, at most `n_rows` at a time.
    group
        The name of the Group that Neo gives these channels, if it is not `name`.
    """

    name: str
    channels: list[Channel]
    rate: float
    tick: float
    load: Callable[[np.ndarray, list[int]], Samples]
    chunks: Callable[[np.ndarray, int], Iterator[Samples]] | None = None
    group: str = ""
    annotations: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Fragments:
    """Unbroken runs of a stream's samples: their indices for `load`, start times and lengths."""

    indices: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Fragments":
        return Fragments(self.indices[which], self.starts[which], self.lengths[which])


@dataclass
class ClockRun:
    """All that was recorded while the clock ran without a reset.

    `stretches` is (n, 2): the start and stop of each time that recording was on, in order.
    """

    stretches: np.ndarray
    trains: dict[Unit, Spikes] = field(default_factory=dict)
    events: list[Events] = field(default_factory=list)
    samples: dict[SignalStream, Fragments] = field(default_factory=dict)


@dataclass
class ParsedRecording:
    """A parsed recording. `tick` is the resolution of its spike times."""

    clock_runs: list[ClockRun]
    streams: list[SignalStream]
    tick: float
    date: datetime | None = None
    annotations: dict[str, Any] = field(default_factory=dict)
    describe: Callable[[Unit], UnitMetadata] = lambda unit: UnitMetadata()


def group_indices(keys: np.ndarray) -> dict[int, np.ndarray]:
    """Where each key occurs, in order, found with one sort."""
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return {int(keys[group[0]]): group for group in groups if len(group)}


def numbered_trains(
    channels: np.ndarray, numbers: np.ndarray, spikes: Spikes
) -> dict[Unit, Spikes]:
    """Each unit's spikes, from those of all units together."""
    # One key of channel and unit, so that one sort separates all the trains.
    groups = group_indices(channels.astype(np.uint32) << 16 | numbers)
    return {
        Unit.numbered(key >> 16, key & 0xFFFF): spikes.pick(rows) for key, rows in groups.items()
    }


def integer_codes(labels: np.ndarray) -> np.ndarray | None:
    """Text labels as integers, if every one of them is an integer."""
    try:
        return np.array([int(label) for label in labels], dtype=np.int64)
    except (ValueError, OverflowError):
        return None
