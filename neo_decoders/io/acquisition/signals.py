"""Load a Stream's pieces as Neo signals, every sample at its true time."""

from collections import defaultdict
from typing import TypeAlias

import neo
import numpy as np
import quantities as pq

from neo_decoders.io.acquisition.parts import Pieces, Stream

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
        "array_annotations": {"channel_names": np.array(names)},
    }
    if times is None and _on_one_grid(stream, pieces):
        start, rate = pieces.starts[0] * pq.s, stream.rate * pq.Hz
        return neo.AnalogSignal(values, t_start=start, sampling_rate=rate, **common)
    if times is None:
        times = _sample_times(pieces, stream.rate)
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
    return neo.IrregularlySampledSignal(times, values, time_units=pq.s, **common)


def _on_one_grid(stream: Stream, pieces: Pieces) -> bool:
    """Whether joining the pieces end to end moves none by more than its timestamp's rounding."""
    joined = pieces.starts[0] + (np.cumsum(pieces.lengths) - pieces.lengths) / stream.rate
    return bool(np.abs(pieces.starts - joined).max() < min(1.01 * stream.tick, 0.5 / stream.rate))


def _sample_times(pieces: Pieces, rate: float) -> np.ndarray:
    firsts = np.repeat(np.cumsum(pieces.lengths) - pieces.lengths, pieces.lengths)
    return np.repeat(pieces.starts, pieces.lengths) + (np.arange(len(firsts)) - firsts) / rate
