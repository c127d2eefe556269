"""`bin_block`: a Neo recording as a `Binned`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.behaviour import Behaviour, Names, find_behaviour
from neo_decoders.data.binned import Binned
from neo_decoders.data.conventions import column_ids, train_ids
from neo_decoders.data.counting import Window, count_spikes, signal_span, sum_counts, train_span
from neo_decoders.data.intervals import bin_epochs, bin_trials
from neo_decoders.data.segments import as_segments, find, has_nameless_trains, loaded
from neo_decoders.data.units import (
    GRID_TOLERANCE,
    Time,
    format_time,
    grid_tolerance,
    magnitude,
    seconds,
)
from neo_decoders.errors import listing, warn

DEFAULT_BIN_SIZE = 0.05
MAX_BINS = 20_000_000
MAX_COUNTS = 2_000_000_000
LEAST_SHARED = 0.25
"""Spikes and behaviour that share less of their time than this may be on different clocks."""


def bin_block(
    block: Any,
    bin_size: Time | None = None,
    *,
    position: Names = None,
    velocity: Names = None,
    counts: str | None = None,
    trials: str | None = None,
    epochs: str | None = None,
) -> Binned:
    """Put a recording's spikes, behaviour, trials and labels on one clock.

    Each Segment becomes a stretch, binned over the time that its spikes and behaviour share. A
    partial last bin is dropped. Time in which a unit was not recorded gives NaN counts.

    Parameters
    ----------
    block
        A Block, a Segment, a list of Segments or of SpikeTrains, Elephant's ``Trials`` or
        ``BinnedSpikeTrain``, or a Binned to put in wider bins.
    bin_size
        By default that of data that came binned, else 50 ms.
    position, velocity, counts, trials, epochs
        The name of the signal or Epoch to use for each, where it is not that word itself. A
        ``counts`` signal is used if it is named here, or if there are no SpikeTrains. Movement
        that is kept as a signal an axis takes a list: ``position=["x", "y"]``.

    Raises
    ------
    ValueError
        Past 20 million bins or 2 billion counts, before any memory is taken.
    """
    segments = as_segments(block)
    use_trains = counts is None and any(len(segment.spiketrains) for segment in segments)
    neural = _trains(segments) if use_trains else _count_signals(segments, counts)
    width = _width(bin_size, None if use_trains else next(filter(_present, neural)))
    behaviour = find_behaviour(segments, position, velocity)

    windows = _windows(neural, behaviour, width)
    kept = [number for number, window in enumerate(windows) if window.n_bins]
    neural, windows, segments = ([items[i] for i in kept] for items in (neural, windows, segments))
    ids = [list(source) if use_trains else column_ids(source) for source in neural]
    unit_ids = list(dict.fromkeys(name for names in ids for name in names))
    _check_size(windows[-1].rows.stop, len(unit_ids), width)

    pairs, targets = bin_trials(find(segments, "trials", trials), windows, width, behaviour.unit)
    data = Binned.from_arrays(
        (count_spikes if use_trains else _join_counts)(neural, unit_ids, windows, width),
        bin_size=width * pq.s,
        lengths=[window.n_bins for window in windows],
        trials=pairs,
        targets=targets,
        epochs=bin_epochs(find(segments, "epochs", epochs), windows, width),
        unit_ids=unit_ids,
        **behaviour.on_bins(kept, windows, width),
    )
    return replace(data, starts=np.array([window.start for window in windows]) * pq.s)


def as_binned(data: Any, bin_size: Time | None = None) -> Binned:
    """`data` itself if it is a Binned of that bin size; otherwise it is binned."""
    if not isinstance(data, Binned):
        return bin_block(data, bin_size)
    found = float(data.bin_size)
    wanted = found if bin_size is None else seconds(bin_size, "bin_size")
    if not math.isclose(found, wanted, rel_tol=GRID_TOLERANCE):
        raise ValueError(
            f"The data has bins of {format_time(found)}, but bin_size is {format_time(wanted)}. "
            f'Bin the recording with bin_block(recording, "{format_time(wanted)}").'
        )
    return data


def _present(item: Any) -> bool:
    return item is not None


def _trains(segments: Sequence[neo.Segment]) -> list[Any]:
    groups = [list(map(loaded, segment.spiketrains)) for segment in segments]
    sizes = sorted({len(group) for group in groups if group})
    if len(sizes) > 1 and has_nameless_trains(segments):
        raise ValueError(
            f"The Segments hold {listing(sizes)} SpikeTrains, some without a name, so which is "
            "which unit cannot be told. Name each train, or give a silent unit an empty train."
        )
    return [dict(zip(train_ids(group), group, strict=True)) or None for group in groups]


def _count_signals(segments: Sequence[neo.Segment], name: str | None) -> list[Any]:
    signals = find(segments, "counts", name)
    if not any(isinstance(signal, neo.AnalogSignal) for signal in signals):
        names = {signal.name for segment in segments for signal in segment.analogsignals}
        raise ValueError(
            "The recording has no spikes: no SpikeTrains, and no regularly sampled signal named "
            f"{name or 'counts'!r}. Its signals: {listing(sorted(map(str, names)))}. Name one "
            "with counts=, or use a file that holds spikes."
        )
    return signals


def _width(bin_size: Time | None, signal: neo.AnalogSignal | None) -> float:
    if bin_size is not None:
        return seconds(bin_size, "bin_size")
    return DEFAULT_BIN_SIZE if signal is None else seconds(signal.sampling_period, "bin_size")


def _windows(neural: Sequence[Any], behaviour: Behaviour, width: float) -> list[Window]:
    """The whole bins that each Segment's neural data and behaviour have in common."""
    windows, row, longest = [], 0, 0.0
    for number, source in enumerate(neural):
        start = stop = 0.0
        if source is not None:
            spans = [_span(source), *behaviour.spans(number)]
            start, stop = _overlap(source, spans)
            longest += max(last - first for first, last in spans)
        bins = max(stop - start, 0) / width + grid_tolerance(start, width)
        _check_size(row + bins, 1, width)
        windows.append(Window(start, int(bins), row))
        row += int(bins)
    empty = [number for number, window in enumerate(windows) if not window.n_bins]
    problem = f"no bin of {format_time(width)} in which both spikes and behaviour were recorded"
    if not row:
        raise ValueError(
            f"The recording has {problem}. Check bin_size, and that the spikes and the behaviour "
            "are on the same clock and in the right time unit."
        )
    if empty:
        warn(f"Left out Segments {listing(empty)}, which have {problem}.")
    elif (row + len(windows)) * width < LEAST_SHARED * longest:
        warn(
            f"The spikes and the behaviour share only {format_time(row * width)} of "
            f"{format_time(longest)}, and the rest was left out. If that is a surprise, check that "
            "they are on the same clock and in the right time unit."
        )
    return windows


def _span(source: Any) -> tuple[float, float]:
    if not isinstance(source, dict):
        return signal_span(source)
    starts, stops = zip(*map(train_span, source.values()), strict=True)
    return min(starts), max(stops)


def _overlap(source: Any, spans: list[tuple[float, float]]) -> tuple[float, float]:
    """The time common to `spans`, the first of which is that of `source`."""
    starts, stops = zip(*spans, strict=True)
    first, start = starts[0], max(starts)
    if not isinstance(source, dict):  # stay on the edges of the bins that it came in
        period = magnitude(source.sampling_period, pq.s).item()
        start = first + math.ceil((start - first) / period - grid_tolerance(start, period)) * period
    return start, min(stops)


def _check_size(n_bins: float, n_units: int, width: float) -> None:
    if not (n_bins <= MAX_BINS and n_bins * n_units <= MAX_COUNTS):
        raise ValueError(
            f"{format_time(n_bins * width)} in bins of {format_time(width)} makes {n_bins:,.0f} "
            f"bins, past the limit of {MAX_BINS:,} bins and {MAX_COUNTS:,} counts. Check the unit "
            "of bin_size and of the recording's times, or use wider bins or a part of it."
        )


def _join_counts(
    signals: Sequence[neo.AnalogSignal],
    unit_ids: Sequence[str],
    windows: Sequence[Window],
    width: float,
) -> np.ndarray:
    parts = [sum_counts(*pair, width) for pair in zip(signals, windows, strict=True)]
    if all(column_ids(signal) == tuple(unit_ids) for signal in signals):
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
    joined = np.full((windows[-1].rows.stop, len(unit_ids)), np.nan)
    columns = {name: column for column, name in enumerate(unit_ids)}
    for signal, window, part in zip(signals, windows, parts, strict=True):
        joined[window.rows, [columns[name] for name in column_ids(signal)]] = part
    return joined
