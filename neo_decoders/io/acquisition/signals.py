"""A Stream's pieces as Neo signals or as raw voltage on disk, every sample at its true time."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.io.acquisition.parts import Pieces, Samples, Stream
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
