"""The parts of a recording as plain arrays, before they are cut into Segments.

All times are in seconds.

Which units and which analog channels a read returns.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from neo_decoders.exceptions import InputError
from neo_decoders.messages import unknown_name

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
class UnitFacts:
    """What a file says of a unit: its waveforms' unit, rate and time before the spike, and more."""

    units: str = "dimensionless"
    rate: float | None = None
    left_sweep: float | None = None
    annotations: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Marks:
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
    doubt: str = ""  # what the user is told if the channel is loaded
    annotations: dict[str, Any] = field(default_factory=dict)  # its id and filters, by Neo's names


@dataclass(frozen=True, eq=False)
class Stream:
    """Analog channels that are sampled together, in pieces that stay on disk until asked for.

    Attributes
    ----------
    load
        ``load(pieces, columns)`` returns the stored values of those pieces end to end, as a new
        (samples, columns) float32 array, and the samples' own times if they have any.
    tick
        The resolution of the pieces' start times.
    chunks
        For a format whose pieces may not fit in memory: ``chunks(pieces, n_rows)`` yields the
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
class Pieces:
    """Unbroken runs of a Stream's samples: their indices for `load`, start times and lengths."""

    indices: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Pieces":
        return Pieces(self.indices[which], self.starts[which], self.lengths[which])


@dataclass
class Timeline:
    """All that was recorded while the clock ran without a reset.

    `stretches` is (n, 2): the start and stop of each time that recording was on, in order.
    """

    stretches: np.ndarray
    trains: dict[Unit, Spikes] = field(default_factory=dict)
    marks: list[Marks] = field(default_factory=list)
    samples: dict[Stream, Pieces] = field(default_factory=dict)


@dataclass
class Recording:
    """A parsed file. `notes` are what the user must be told about it; they become one warning."""

    timelines: list[Timeline]
    streams: list[Stream]
    tick: float
    date: datetime | None = None
    annotations: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    describe: Callable[[Unit], UnitFacts] = lambda unit: UnitFacts()


def group_indices(keys: np.ndarray) -> dict[int, np.ndarray]:
    """Where each key occurs, in order, found with one sort."""
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    return {int(keys[group[0]]): group for group in groups if len(group)}


def numbered_trains(
    channels: np.ndarray, numbers: np.ndarray, spikes: Spikes
) -> dict[Unit, Spikes]:
    """Each unit's spikes, from those of all units together."""
    groups = group_indices(channels.astype(np.uint32) << 16 | numbers)
    return {
        Unit.numbered(key >> 16, key & 0xFFFF): spikes.pick(rows) for key, rows in groups.items()
    }


CHEAP_BYTES = 30_000_000
SAMPLE_BYTES = 4

SORTINGS = {
    "all": ("sorted", "unsorted"),
    "sorted": ("sorted",),
    "pooled": ("sorted", "unsorted"),
    "with-noise": ("sorted", "unsorted", "noise"),
}


def select_units(trains: dict[Unit, Spikes], sorting: str) -> dict[Unit, Spikes]:
    """The trains that `sorting` asks for, each in time order."""
    kept = defaultdict(list)
    for unit, spikes in trains.items():
        if unit.quality in SORTINGS[sorting]:
            kept[_whole_channel(unit) if sorting == "pooled" else unit].append(spikes)
    return {unit: _in_order(parts) for unit, parts in kept.items()}


def _in_order(parts: list[Spikes]) -> Spikes:
    times = np.concatenate([part.times for part in parts])
    shapes = [part.waveforms for part in parts if part.waveforms is not None]
    if len(shapes) < len(parts) or len({each.shape[1:] for each in shapes}) > 1:
        return Spikes(np.sort(times, kind="stable"))
    return Spikes(times, np.concatenate(shapes)).pick(np.argsort(times, kind="stable"))


def _whole_channel(unit: Unit) -> Unit:
    if isinstance(unit.channel, int):
        return Unit.numbered(unit.channel, 0)
    return Unit(unit.channel, 0, unit.channel, "unsorted")


def distinct_names(groups: Iterable[tuple[str, Sequence[str]]]) -> list[list[str]]:
    """Names for the channels of each (group name, channel names), no two alike.

    The first to have a name keeps it. Later ones become ``ainp1@ns6``, ``ainp1@ns6.2`` and so on.
    """
    taken: set[str] = set()
    renamed: list[list[str]] = []
    for group, names in groups:
        renamed.append([])
        for name in names:
            candidate, attempt = name, 0
            while candidate in taken:
                attempt += 1
                candidate = f"{name}@{group}" + (f".{attempt}" if attempt > 1 else "")
            taken.add(candidate)
            renamed[-1].append(candidate)
    return renamed


def select_channels(
    names: list[list[str]], n_samples: Sequence[int], signals: Sequence[str] | None
) -> list[list[int]]:
    """The columns to load from each group of channels.

    Without `signals`, whole groups are taken, smallest first, while they fit in `CHEAP_BYTES`.
    """
    if signals is None:
        costs = np.multiply([len(group) * SAMPLE_BYTES for group in names], n_samples)
        order = np.argsort(costs, kind="stable")
        cheap = set(order[np.cumsum(costs[order]) <= CHEAP_BYTES].tolist())
        return [[*range(len(group))] if place in cheap else [] for place, group in enumerate(names)]
    if not isinstance(signals, Iterable):
        raise InputError(f"signals={signals!r} is not usable. Give a list of channel names.")
    wanted = [signals] if isinstance(signals, str) else list(signals)
    known = [name for group in names for name in group]
    for name in wanted:
        if name not in known:
            raise unknown_name("analog channel", name, known)
    wanted = list(dict.fromkeys(wanted))
    return [[group.index(name) for name in wanted if name in group] for group in names]
