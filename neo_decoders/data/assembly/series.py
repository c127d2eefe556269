"""What a source hands to the assembler: named series, spike times, and the task.

A source only says what it holds. It does not decide which rows are neighbours, which samples go
with which bins, or what an unlabelled clock means. The assembler does, alike for every source.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import quantities as pq

from neo_decoders.exceptions import InputError

Span = tuple[float, float]
"""A start and a stop, in seconds."""


class RowMismatch(InputError):
    """Two series that must have the same rows do not. The wrong one was probably named."""


class Stamps(NamedTuple):
    """A number for each row, which may be its time or may only count the rows.

    Attributes
    ----------
    ticks_per_second
        How many of the numbers make a second, or None if neither the source nor the user says.
    name
        The column or variable of times. None for an index that nothing declares to hold times.
    binding
        Whether the rows must be placed by these times, as when the user has named them. Other
        stamps may give way to a stated bin size, or to pairing row with row.
    support
        pynapple's (n, 2) intervals, in seconds. pynapple stamps a bin at its centre.
    """

    values: np.ndarray
    ticks_per_second: float | None = None
    name: str | None = None
    binding: bool = False
    support: np.ndarray | None = None


@dataclass(frozen=True)
class Series:
    """Values that run in time: binned neural data, or one variable to decode.

    Attributes
    ----------
    values
        (rows, channels) plain numbers, in `unit`.
    channels
        A name for each channel, or None if the source has none.
    stamps, step
        The time of each row, and the stated seconds between rows: a bin size, or one over a
        sampling rate. Either or both may be None.
    breaks
        The rows at which the source itself begins a new piece, such as a trial's cell. A row is
        repeated for each empty piece before it.
    annotations
        What else the source states: ``kind`` and ``smoothing`` of neural data, or ``circular``.
        A ``spare`` series is kept as a signal, but is not decoded unless `bin_block` is told to.
    """

    name: str
    values: np.ndarray
    unit: pq.Quantity | None = None
    channels: Sequence[Any] | None = None
    stamps: Stamps | None = None
    step: float | None = None
    breaks: Sequence[int] | np.ndarray = ()
    annotations: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """An array with an entry for each row, cut into the series' pieces."""
        return np.split(rows, np.asarray(self.breaks, dtype=np.int64))

    @property
    def has_channel_names(self) -> bool:
        """Whether `channels` tells the channels apart by more than their numbers."""
        names = list(map(str, self.channels or ()))
        numbered = all(name in (str(place), "") for place, name in enumerate(names))
        return not numbered and len(set(names)) == len(names)

    @property
    def quantity(self) -> np.ndarray:
        """The values, with their unit if they have one."""
        return self.values if self.unit is None else pq.Quantity(self.values, self.unit)


@dataclass(frozen=True)
class SpikeTimes:
    """Each unit's sorted spike times, in seconds.

    Attributes
    ----------
    pieces
        A train for each unit, in each piece that the source keeps apart, such as a trial. A single
        piece may also serve all the `spans`.
    spans
        When recording was on: one span for each Segment. None if the source does not say.
    ends_with_spikes
        Whether the `spans` reach only as far as the spikes, so that the recording may be longer.
    trial_ids, unrecorded
        For each piece, if known: its trial, and the (n, 2) times at which no samples were taken.
    annotations
        For each span, if there are any: the annotations of each unit's train.
    """

    unit_ids: Sequence[str]
    pieces: Sequence[Sequence[np.ndarray]]
    spans: Sequence[Span] | None = None
    ends_with_spikes: bool = False
    trial_ids: Sequence[str] = ()
    unrecorded: Sequence[np.ndarray] = ()
    annotations: Sequence[Sequence[Mapping[str, Any]]] = ()


class Intervals(NamedTuple):
    """Trials or labelled epochs, in seconds.

    Attributes
    ----------
    stops
        If None, each lasts until the next one starts or its Segment ends.
    segments
        The Segment of each, where that is known without looking at the times.
    ids, columns
        For trials: what the source calls each, and the other columns of its table, by name.
    """

    starts: np.ndarray
    stops: np.ndarray | None = None
    labels: np.ndarray | None = None
    segments: np.ndarray | None = None
    ids: np.ndarray | None = None
    columns: Mapping[str, np.ndarray] | None = None


class BinRanges(NamedTuple):
    """Trials as (trials, 1) starts or (trials, 2) starts and stops, counted from `first_bin`.

    A stop is the trial's last bin when counting from 1, and the bin after it when counting from 0.
    """

    edges: np.ndarray
    first_bin: int


@dataclass(frozen=True)
class Task:
    """Trials, targets and epoch labels.

    Attributes
    ----------
    trials
        Times, bin numbers, or the id of each row's trial as text.
    targets
        A row for each trial, or for each row that has a trial id. A quantity, or bare numbers.
    target_axes
        The names of the targets' columns, if those say which axis each is. Otherwise they are in
        the order of the position's.
    epochs
        Labelled times, or a label for each trial or for each row.
    pieces_are_trials
        Whether each Segment is one trial, as when a file has a cell for each.
    from_piece_start
        Whether the times of such trials count from their own first bin.
    tables
        Other labelled intervals. Each table becomes an Epoch of its name, with all of its rows.
    """

    trials: Intervals | BinRanges | np.ndarray | None = None
    targets: np.ndarray | None = None
    epochs: Intervals | np.ndarray | None = None
    pieces_are_trials: bool = False
    from_piece_start: bool = False
    target_axes: Sequence[str] = ()
    tables: Mapping[str, Intervals] = field(default_factory=dict)


@dataclass(frozen=True)
class Recording:
    """All that one source holds. The `neural` series is named after its kind, such as "counts".

    Attributes
    ----------
    one_clock
        Whether the source states every time in seconds, in order, on one clock that runs on through
        its pauses. Behaviour then keeps its times exactly, and a ``step`` is its sampling period.
        Whatever lies outside the recorded time is kept, in the nearest Segment.
    """

    neural: Series | SpikeTimes | None = None
    behaviour: Sequence[Series] = ()
    task: Task = Task()
    one_clock: bool = False


def shares_of(spans: Sequence[Span]) -> list[Span]:
    """All time, cut in the middle of each pause between `spans`, which are in order.

    Where two spans touch or overlap, the later one has its own start, and a microsecond before it
    for rounding.
    """
    cuts = [min((stop + start) / 2, start - 1e-6) for (_, stop), (start, _) in pairwise(spans)]
    return list(pairwise([-np.inf, *cuts, np.inf]))


def lengths_of(pieces: Sequence[np.ndarray]) -> tuple[int, ...]:
    """The number of rows in each piece."""
    return tuple(map(len, pieces))


def breaks_between(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """The row at which each piece but the first begins, when they are laid end to end."""
    return np.cumsum(lengths_of(pieces))[:-1]


def changes(labels: np.ndarray) -> np.ndarray:
    """The rows whose label is not that of the row before."""
    return np.flatnonzero(labels[1:] != labels[:-1]) + 1
