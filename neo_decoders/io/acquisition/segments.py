"""Make a Block of a parsed recording: a Segment for each stretch, with nothing left out.

A Stream's pieces as Neo signals or as raw voltage on disk, every sample at its true time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.errors import warn
from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.parts import (
    SORTINGS,
    Marks,
    Pieces,
    Recording,
    Samples,
    Spikes,
    Stream,
    Timeline,
    Unit,
    UnitFacts,
    distinct_names,
    select_channels,
    select_units,
)
from neo_decoders.io.shares import Share, shares
from neo_decoders.io.trains import spike_train
from neo_decoders.messages import check_choice
from neo_decoders.voltage.source import RawSignal

Signal: TypeAlias = neo.AnalogSignal | neo.IrregularlySampledSignal


def load_signals(
    stream: Stream, pieces: Pieces, columns: list[int], names: list[str]
) -> list[Signal]:
    """One signal for each physical unit among `columns`. `names` has a name a Stream channel."""
    by_units = defaultdict(list)
    for column in columns:
        by_units[stream.channels[column].units].append(column)
    return [
        _load_signal(stream, pieces, group, pq.Quantity(1, units), [names[each] for each in group])
        for units, group in by_units.items()
    ]


def _load_signal(
    stream: Stream, pieces: Pieces, columns: list[int], units: pq.Quantity, names: list[str]
) -> Signal:
    values, times = stream.load(pieces.indices, columns)
    with np.errstate(all="ignore"):  # files of floats may hold any value
        values *= np.array([stream.channels[column].gain for column in columns])
        values += np.array([stream.channels[column].offset for column in columns])
    common = {
        "units": units.units,
        "name": names[0] if len(names) == 1 else stream.name,
        "array_annotations": {"channel_names": np.array(names)} | _channel_facts(stream, columns),
        **stream.annotations,
    }
    if times is None and _on_one_grid(stream, pieces):
        start, rate = pieces.starts[0] * pq.s, stream.rate * pq.Hz
        return neo.AnalogSignal(values, t_start=start, sampling_rate=rate, **common)
    if times is None:
        times = _sample_times(pieces, stream.rate, np.arange(len(values)))
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    return neo.IrregularlySampledSignal(times, values, time_units=pq.s, **common)


def _channel_facts(stream: Stream, columns: list[int]) -> dict[str, np.ndarray]:
    facts = [stream.channels[column].annotations for column in columns]
    return {key: np.array([each[key] for each in facts]) for key in facts[0]}


def raw_signal(stream: Stream, pieces: Pieces, names: list[str]) -> RawSignal:
    """All the channels, to be read a chunk at a time."""
    return RawSignal(
        name=stream.name,
        channel_names=names,
        units=[channel.units for channel in stream.channels],
        gains=[channel.gain for channel in stream.channels],
        rate=stream.rate,
        t_start=float(pieces.starts[0]),
        n_samples=int(pieces.lengths.sum()),
        chunks=partial(_timed_chunks, stream, pieces),
    )


def _timed_chunks(stream: Stream, pieces: Pieces, n_rows: int) -> Iterator[Samples]:
    is_even, done = _on_one_grid(stream, pieces), 0
    if stream.chunks is None:
        chunks = _loaded_chunks(stream, pieces, n_rows)
    else:
        chunks = stream.chunks(pieces.indices, n_rows)
    for values, times in chunks:
        if times is None and not is_even:
            times = _sample_times(pieces, stream.rate, done + np.arange(len(values)))
        done += len(values)
        yield values, times


def _loaded_chunks(stream: Stream, pieces: Pieces, n_rows: int) -> Iterator[Samples]:
    """Small pieces are loaded a few at a time."""
    batches = np.flatnonzero(np.diff(np.cumsum(pieces.lengths) // n_rows)) + 1
    for batch in np.split(pieces.indices, batches):
        values, times = stream.load(batch, list(range(len(stream.channels))))
        for start in range(0, len(values), n_rows):
            rows = slice(start, start + n_rows)
            yield values[rows], None if times is None else times[rows]


def _on_one_grid(stream: Stream, pieces: Pieces) -> bool:
    """Whether joining the pieces end to end moves none by more than its timestamp's rounding."""
    joined = pieces.starts[0] + (np.cumsum(pieces.lengths) - pieces.lengths) / stream.rate
    return bool(np.abs(pieces.starts - joined).max() < min(1.01 * stream.tick, 0.5 / stream.rate))


def _sample_times(pieces: Pieces, rate: float, rows: np.ndarray) -> np.ndarray:
    """The times of some rows of the pieces, counted end to end."""
    ends = np.cumsum(pieces.lengths)
    homes = np.searchsorted(ends, rows, side="right")
    return pieces.starts[homes] + (rows - (ends - pieces.lengths)[homes]) / rate


MOST_TRAINS = 500_000
MOST_NOTES = 6

Wanted = dict[Stream, tuple[list[int], list[str]]]


class Request(NamedTuple):
    """What to put in each Segment, and the Groups that gather each stream's signals."""

    units: list[Unit]
    channels: Wanted
    groups: dict[Stream, neo.Group]
    raw: bool


def read_recording(
    parse: Callable[[Path], Recording],
    path: Path,
    signals: Sequence[str] | None,
    sorting: str,
    raw: bool,
) -> neo.Block:
    """Parse a file and return the chosen units and channels, with at most one warning."""
    check_choice("sorting", sorting, SORTINGS)
    path = Path(path)
    recording = parse(path)
    wanted, units = _wanted_channels(recording, signals), _apply_sorting(recording, sorting)
    _check_size(path, recording, units)
    block = neo.Block(name=path.name, file_origin=str(path), rec_datetime=recording.date)
    block.annotate(
        channels=[name for _, names in wanted.values() for name in names],
        channel_rates=[stream.rate for stream in wanted for _ in stream.channels],
        **recording.annotations,
    )
    groups = {each: neo.Group(name=each.group or each.name, **each.annotations) for each in wanted}
    for index, segment in enumerate(_segments(recording, Request(units, wanted, groups, raw))):
        segment.index, segment.file_origin = index, str(path)
        segment.rec_datetime = None if index else recording.date
        block.segments.append(segment)
    block.groups.extend([group for group in groups.values() if group.data_children])
    doubts = [stream.channels[column].doubt for stream in wanted for column in wanted[stream][0]]
    if message := _summary([*recording.notes, *doubts]):
        warn(message)
    return block


def _summary(notes: list[str]) -> str:
    notes = [note for note in dict.fromkeys(notes) if note]
    rest = f" ({len(notes) - MOST_NOTES} more such remarks.)" if len(notes) > MOST_NOTES else ""
    return " ".join(notes[:MOST_NOTES]) + rest


def _wanted_channels(recording: Recording, signals: Sequence[str] | None) -> Wanted:
    """For each stream, the columns to load and the names of all its columns."""
    streams = recording.streams
    names = distinct_names((each.name, [one.name for one in each.channels]) for each in streams)
    n_samples = dict.fromkeys(streams, 0)
    for timeline in recording.timelines:
        for stream, pieces in timeline.samples.items():
            n_samples[stream] += int(pieces.lengths.sum())
    try:
        columns = select_channels(names, list(n_samples.values()), signals)
    except ValueError as error:  # a note may tell why a channel is missing
        raise InputError(_summary([str(error), *recording.notes])) from None
    return dict(zip(streams, zip(columns, names, strict=True), strict=True))


def _apply_sorting(recording: Recording, sorting: str) -> list[Unit]:
    """Keep the trains that `sorting` asks for, and return the units of the whole recording."""
    had_spikes = any(timeline.trains for timeline in recording.timelines)
    for timeline in recording.timelines:
        timeline.trains = select_units(timeline.trains, sorting)
    units = [*dict.fromkeys(unit for timeline in recording.timelines for unit in timeline.trains)]
    if had_spikes and not units:
        recording.notes.append(
            f"sorting={sorting!r} leaves none of the file's spikes. Use sorting='all' for "
            "unsorted spikes, or 'with-noise' for those marked as noise."
        )
    return sorted(units) if len(recording.timelines) > 1 else units


def _check_size(path: Path, recording: Recording, units: list[Unit]) -> None:
    n_segments = sum(len(timeline.stretches) for timeline in recording.timelines)
    if n_segments * len(units) > MOST_TRAINS:
        raise InputError(
            f"{path.name} has {len(units):,} units in {n_segments:,} segments, past the limit of "
            f"{MOST_TRAINS:,} spike trains. If it is not damaged, use sorting='pooled' or split it."
        )


def _segments(recording: Recording, request: Request) -> Iterator[neo.Segment]:
    """What lies outside every stretch goes to the nearest one."""
    for timeline in recording.timelines:
        for stretch, share in zip(timeline.stretches, shares(timeline.stretches), strict=True):
            segment = _with_trains(recording, timeline, request, stretch, share)
            for marks in timeline.marks:
                segment.add(_event(marks, (marks.times >= share[0]) & (marks.times < share[1])))
            _add_signals(segment, timeline, request, share)
            yield segment


def _with_trains(
    recording: Recording, timeline: Timeline, request: Request, stretch: np.ndarray, share: Share
) -> neo.Segment:
    """A Segment for the stretch, which grows to hold the spikes of its share of all time."""
    silent = Spikes(np.empty(0))
    whole = [timeline.trains.get(unit, silent) for unit in request.units]
    trains = [each.pick(slice(*np.searchsorted(each.times, share))) for each in whole]
    start = min([stretch[0], *(times[0] for times, _ in trains if len(times))])
    stop = max([stretch[1], *(times[-1] + recording.tick for times, _ in trains if len(times))])
    segment = neo.Segment(recorded=[start, stop] * pq.s)
    segment.spiketrains = [
        _spike_train(unit, recording.describe(unit), spikes, start, stop)
        for unit, spikes in zip(request.units, trains, strict=True)
    ]
    return segment


def _spike_train(
    unit: Unit, facts: UnitFacts, spikes: Spikes, start: float, stop: float
) -> neo.SpikeTrain:
    train = spike_train(spikes.times, (start, stop), unit.name, facts.annotations, facts.rate)
    if spikes.waveforms is not None:
        train.waveforms = pq.Quantity(spikes.waveforms, facts.units)
    train.left_sweep = None if facts.left_sweep is None else pq.Quantity(facts.left_sweep, pq.s)
    train.annotations.update(unit_classification=unit.quality)
    if isinstance(unit.channel, int):
        train.annotations.update(channel_id=unit.channel, unit_id=unit.number)
    return train


def _add_signals(segment: neo.Segment, timeline: Timeline, request: Request, share: Share) -> None:
    """Load the wanted channels, and put each signal in its stream's Group too."""
    on_disk = []
    for stream, pieces in timeline.samples.items():
        columns, names = request.channels[stream]
        inside = pieces[(pieces.starts >= share[0]) & (pieces.starts < share[1])]
        if len(inside.starts):
            on_disk.append(raw_signal(stream, inside, names))
            signals = load_signals(stream, inside, columns, names)
            segment.add(*signals)
            request.groups[stream].add(*signals)
    if request.raw:
        segment.annotations["raw_signals"] = on_disk


def _event(marks: Marks, inside: np.ndarray) -> neo.Event | neo.Epoch:
    chosen = np.flatnonzero(inside)
    chosen = chosen[np.argsort(marks.times[chosen], kind="stable")]
    times = marks.times[chosen] * pq.s
    source = marks.codes if marks.labels is None else marks.labels
    labels = np.full(len(chosen), marks.name) if source is None else source[chosen].astype(str)
    if marks.durations is not None:
        return neo.Epoch(times, marks.durations[chosen] * pq.s, labels, name=marks.name)
    event = neo.Event(times, labels, name=marks.name)
    if marks.codes is not None:
        event.array_annotate(codes=marks.codes[chosen].astype(np.int64))
    return event


def integer_codes(labels: np.ndarray) -> np.ndarray | None:
    """Text labels as integers, if every one of them is an integer."""
    try:
        return np.array([int(label) for label in labels], dtype=np.int64)
    except (ValueError, OverflowError):
        return None
