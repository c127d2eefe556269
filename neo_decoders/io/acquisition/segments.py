"""Cut a vendor's recording at its pauses and clock resets, into the Segments of a Block.

Nothing is lost at a cut: a spike or an event within a pause goes to the nearest Segment, and every
analog sample keeps its true time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.assembly.series import Span, shares_of
from neo_decoders.data.assembly.signals import spike_train
from neo_decoders.exceptions import InputError
from neo_decoders.io.acquisition.parts import (
    ClockRun,
    Events,
    Fragments,
    ParsedRecording,
    Samples,
    SignalStream,
    Spikes,
    Unit,
    UnitMetadata,
)
from neo_decoders.io.acquisition.selection import (
    SORTINGS,
    distinct_names,
    note_noise,
    select_channels,
    select_units,
)
from neo_decoders.messages import check_choice, listing, spell
from neo_decoders.notes import collect, note, publish, warn
from neo_decoders.voltage.source import RawSignal

# Chosen by hand. A damaged file can claim thousands of units and of pauses, and exhaust memory.
MOST_TRAINS = 500_000

_EXPLAIN_MISSING_CHANNELS = ("unjoined_file", "unread_channels")

Signal: TypeAlias = neo.AnalogSignal | neo.IrregularlySampledSignal
ChannelChoice = dict[SignalStream, tuple[list[int], list[str]]]
"""For each stream, the columns to load and the names of all its columns."""


class Request(NamedTuple):
    """What to put in each Segment, and the Groups that gather each stream's signals."""

    units: list[Unit]
    channels: ChannelChoice
    groups: dict[SignalStream, neo.Group]
    raw: bool


def read_recording(
    parse: Callable[[Path], ParsedRecording],
    path: Path,
    signals: Sequence[str] | None,
    sorting: str,
    raw: bool,
) -> neo.Block:
    """Parse a file, and return the chosen units and channels with a Segment for each stretch."""
    check_choice("sorting", sorting, SORTINGS)
    path = Path(path)
    with collect(hold=True) as parsing:  # a read that fails gives its error, and no warnings
        recording = parse(path)
    try:
        wanted = _wanted_channels(recording, signals)
    except InputError as error:  # the channel may be in a file that could not be joined
        causes = [each.message for each in parsing if each.topic in _EXPLAIN_MISSING_CHANNELS]
        message = " ".join([str(error), *causes])
        raise InputError(message, option=error.option, subjects=error.subjects) from None
    for entry in parsing:
        publish(entry)
    units = _apply_sorting(recording, sorting)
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
    _note_cuts(path, recording)
    _warn_of_scales(wanted)
    return block


def _wanted_channels(recording: ParsedRecording, signals: Sequence[str] | None) -> ChannelChoice:
    streams = recording.streams
    names = distinct_names((each.name, [one.name for one in each.channels]) for each in streams)
    n_samples = dict.fromkeys(streams, 0)
    for clock_run in recording.clock_runs:
        for stream, fragments in clock_run.samples.items():
            n_samples[stream] += int(fragments.lengths.sum())
    columns = select_channels(names, list(n_samples.values()), signals)
    return dict(zip(streams, zip(columns, names, strict=True), strict=True))


def _apply_sorting(recording: ParsedRecording, sorting: str) -> list[Unit]:
    """Keep the trains that `sorting` asks for, and return the units of the whole recording."""
    stored = [unit for clock_run in recording.clock_runs for unit in clock_run.trains]
    if "noise" not in SORTINGS[sorting]:
        note_noise(unit.name for unit in stored if unit.quality == "noise")
    for clock_run in recording.clock_runs:
        clock_run.trains = select_units(clock_run.trains, sorting)
    units = [
        *dict.fromkeys(unit for clock_run in recording.clock_runs for unit in clock_run.trains)
    ]
    if stored and not units:
        warn(
            "left out",
            "no_units",
            f"{spell('sorting', sorting)} leaves none of the file's spikes. Use "
            f"{spell('sorting', 'all')} for unsorted spikes, or 'with-noise' for those marked as "
            "noise.",
        )
    return sorted(units) if len(recording.clock_runs) > 1 else units


def _check_size(path: Path, recording: ParsedRecording, units: list[Unit]) -> None:
    n_segments = sum(len(clock_run.stretches) for clock_run in recording.clock_runs)
    if n_segments * len(units) > MOST_TRAINS:
        raise InputError(
            f"{path.name} has {len(units):,} units in {n_segments:,} segments, past the limit of "
            f"{MOST_TRAINS:,} spike trains. If it is not damaged, split it or use "
            f"{spell('sorting', 'pooled')}.",
            option="sorting",
        )


def _note_cuts(path: Path, recording: ParsedRecording) -> None:
    runs = recording.clock_runs
    if len(runs) > 1:
        note(
            "guessed",
            "clock_resets",
            f"The clock of {path.name} starts anew {len(runs) - 1:,} time(s). Each time begins a "
            "Segment, on the new clock.",
        )
    if n_pauses := sum(len(run.stretches[1:]) for run in runs):
        message = f"{path.name} was cut into Segments at {n_pauses:,} pause(s) in recording."
        note("guessed", "pauses", message)
    n_outside = sum(
        len(spikes.times) - np.diff(np.searchsorted(spikes.times, run.stretches)).sum()
        for run in runs
        for spikes in run.trains.values()
    )
    if n_outside:
        note(
            "mended",
            "widened_segments",
            f"{n_outside:,} spike(s) of {path.name} lie outside the times at which recording was "
            "on. The nearest Segment was widened to hold them.",
        )


def _warn_of_scales(wanted: ChannelChoice) -> None:
    by_cause = defaultdict(list)
    for stream, (columns, names) in wanted.items():
        for column in columns:
            if cause := stream.channels[column].scale_warning:
                by_cause[cause].append(names[column])
    for cause, channels in by_cause.items():
        message = f"No unit was given to {listing(channels)}: {cause}."
        warn("questioned", "channel_scale", message, channels)


# Segments


def _segments(recording: ParsedRecording, request: Request) -> Iterator[neo.Segment]:
    """A Segment for each stretch. Whatever lies in a pause goes to the nearest one."""
    for clock_run in recording.clock_runs:
        stretches = clock_run.stretches
        for stretch, share in zip(stretches, shares_of(stretches.tolist()), strict=False):
            segment = _with_trains(recording, clock_run, request, stretch, share)
            for events in clock_run.events:
                segment.add(_event(events, (events.times >= share[0]) & (events.times < share[1])))
            _add_signals(segment, clock_run, request, share)
            yield segment


def _with_trains(
    recording: ParsedRecording,
    clock_run: ClockRun,
    request: Request,
    stretch: np.ndarray,
    share: Span,
) -> neo.Segment:
    """A Segment for the stretch, widened to hold every spike within `share`."""
    silent = Spikes(np.empty(0))
    whole = [clock_run.trains.get(unit, silent) for unit in request.units]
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
    unit: Unit, metadata: UnitMetadata, spikes: Spikes, start: float, stop: float
) -> neo.SpikeTrain:
    train = spike_train(spikes.times, (start, stop), unit.name, metadata.annotations, metadata.rate)
    if spikes.waveforms is not None:
        train.waveforms = pq.Quantity(spikes.waveforms, metadata.units)
    train.left_sweep = (
        None if metadata.left_sweep is None else pq.Quantity(metadata.left_sweep, pq.s)
    )
    train.annotations.update(unit_classification=unit.quality)
    if isinstance(unit.channel, int):
        train.annotations.update(channel_id=unit.channel, unit_id=unit.number)
    return train


def _event(events: Events, inside: np.ndarray) -> neo.Event | neo.Epoch:
    chosen = np.flatnonzero(inside)
    chosen = chosen[np.argsort(events.times[chosen], kind="stable")]
    times = events.times[chosen] * pq.s
    source = events.codes if events.labels is None else events.labels
    labels = np.full(len(chosen), events.name) if source is None else source[chosen].astype(str)
    if events.durations is not None:
        return neo.Epoch(times, events.durations[chosen] * pq.s, labels, name=events.name)
    event = neo.Event(times, labels, name=events.name)
    if events.codes is not None:
        event.array_annotate(codes=events.codes[chosen].astype(np.int64))
    return event


# Analog signals


def _add_signals(segment: neo.Segment, clock_run: ClockRun, request: Request, share: Span) -> None:
    """Load the wanted channels, and put each signal in its stream's Group too."""
    on_disk = []
    for stream, fragments in clock_run.samples.items():
        columns, names = request.channels[stream]
        inside = fragments[(fragments.starts >= share[0]) & (fragments.starts < share[1])]
        if len(inside.starts):
            on_disk.append(_raw_signal(stream, inside, names))
            signals = _load_signals(stream, inside, columns, names)
            segment.add(*signals)
            request.groups[stream].add(*signals)
    if request.raw:
        segment.annotations["raw_signals"] = on_disk


def _load_signals(
    stream: SignalStream, fragments: Fragments, columns: list[int], names: list[str]
) -> list[Signal]:
    """One signal for each physical unit among `columns`. `names` names all the channels."""
    by_units = defaultdict(list)
    for column in columns:
        by_units[stream.channels[column].units].append(column)
    return [
        _load_signal(
            stream, fragments, group, pq.Quantity(1, units), [names[each] for each in group]
        )
        for units, group in by_units.items()
    ]


def _load_signal(
    stream: SignalStream,
    fragments: Fragments,
    columns: list[int],
    units: pq.Quantity,
    names: list[str],
) -> Signal:
    values, times = stream.load(fragments.indices, columns)
    with np.errstate(all="ignore"):  # files of floats may hold any value
        values *= np.array([stream.channels[column].gain for column in columns])
        values += np.array([stream.channels[column].offset for column in columns])
    common = {
        "units": units.units,
        "name": names[0] if len(names) == 1 else stream.name,
        "array_annotations": {"channel_names": np.array(names)}
        | _channel_metadata(stream, columns),
        **stream.annotations,
    }
    if times is None and _on_one_grid(stream, fragments):
        start, rate = fragments.starts[0] * pq.s, stream.rate * pq.Hz
        return neo.AnalogSignal(values, t_start=start, sampling_rate=rate, **common)
    if times is None:
        times = _sample_times(fragments, stream.rate, np.arange(len(values)))
    if (times[1:] < times[:-1]).any():
        message = f"Samples of {stream.name} were out of order, and were sorted by their times."
        note("mended", "sample_order", message, [stream.name])
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    return neo.IrregularlySampledSignal(times, values, time_units=pq.s, **common)


def _channel_metadata(stream: SignalStream, columns: list[int]) -> dict[str, np.ndarray]:
    metadata = [stream.channels[column].annotations for column in columns]
    return {key: np.array([each[key] for each in metadata]) for key in metadata[0]}


def _raw_signal(stream: SignalStream, fragments: Fragments, names: list[str]) -> RawSignal:
    """All the channels, to be read a chunk at a time."""
    return RawSignal(
        name=stream.name,
        channel_names=names,
        units=[channel.units for channel in stream.channels],
        gains=[channel.gain for channel in stream.channels],
        rate=stream.rate,
        t_start=float(fragments.starts[0]),
        n_samples=int(fragments.lengths.sum()),
        chunks=partial(_timed_chunks, stream, fragments),
    )


def _timed_chunks(stream: SignalStream, fragments: Fragments, n_rows: int) -> Iterator[Samples]:
    is_even, done = _on_one_grid(stream, fragments), 0
    if stream.chunks is None:
        chunks = _loaded_chunks(stream, fragments, n_rows)
    else:
        chunks = stream.chunks(fragments.indices, n_rows)
    for values, times in chunks:
        if times is None and not is_even:
            times = _sample_times(fragments, stream.rate, done + np.arange(len(values)))
        done += len(values)
        yield values, times


def _loaded_chunks(stream: SignalStream, fragments: Fragments, n_rows: int) -> Iterator[Samples]:
    """Small fragments are loaded a few at a time."""
    batches = np.flatnonzero(np.diff(np.cumsum(fragments.lengths) // n_rows)) + 1
    for batch in np.split(fragments.indices, batches):
        values, times = stream.load(batch, list(range(len(stream.channels))))
        for start in range(0, len(values), n_rows):
            rows = slice(start, start + n_rows)
            yield values[rows], None if times is None else times[rows]


def _on_one_grid(stream: SignalStream, fragments: Fragments) -> bool:
    """Whether joining the fragments end to end moves none by more than its timestamp's rounding."""
    joined = fragments.starts[0] + (np.cumsum(fragments.lengths) - fragments.lengths) / stream.rate
    # One tick, with room for floating-point error, but never as much as half a sample.
    tolerance = min(1.01 * stream.tick, 0.5 / stream.rate)
    return bool(np.abs(fragments.starts - joined).max() < tolerance)


def _sample_times(fragments: Fragments, rate: float, rows: np.ndarray) -> np.ndarray:
    """The times of some rows of the fragments, counted end to end."""
    ends = np.cumsum(fragments.lengths)
    homes = np.searchsorted(ends, rows, side="right")
    return fragments.starts[homes] + (rows - (ends - fragments.lengths)[homes]) / rate
