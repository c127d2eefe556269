"""`bin_block`: a Neo recording as a `Binned`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.binned import Binned
from neo_decoders.data.checks import length_unit
from neo_decoders.data.conventions import column_ids, train_ids
from neo_decoders.data.counting import Window, count_spikes, sum_counts, train_span
from neo_decoders.data.intervals import bin_epochs, bin_trials
from neo_decoders.data.resampling import Samples, as_samples, resample
from neo_decoders.data.segments import as_segments, find
from neo_decoders.data.units import GRID_TOLERANCE, Time, format_time, magnitude, seconds
from neo_decoders.errors import listing, warn

DEFAULT_BIN_SIZE = 0.05
MAX_BINS = 20_000_000
MAX_COUNTS = 2_000_000_000


def bin_block(
    block: Any,
    bin_size: Time | None = None,
    *,
    position: str | None = None,
    velocity: str | None = None,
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
        ``counts`` signal is used if it is named here, or if there are no SpikeTrains.

    Raises
    ------
    ValueError
        Past 20 million bins or 2 billion counts, before any memory is taken.
    """
    segments = as_segments(block)
    use_trains = counts is None and any(len(segment.spiketrains) for segment in segments)
    neural = _trains(segments) if use_trains else _count_signals(segments, counts)
    width = _width(bin_size, None if use_trains else next(filter(_present, neural)))
    behaviour, unit = _behaviour(segments, position, velocity)

    windows = _windows(neural, list(behaviour.values()), width)
    kept = [number for number, window in enumerate(windows) if window.n_bins]
    neural, windows, segments = ([items[i] for i in kept] for items in (neural, windows, segments))
    ids = [list(source) if use_trains else column_ids(source) for source in neural]
    unit_ids = list(dict.fromkeys(name for names in ids for name in names))
    _check_size(windows[-1].rows.stop, len(unit_ids), width)

    pairs, targets = bin_trials(find(segments, "trials", trials), windows, width, unit)
    data = Binned.from_arrays(
        (count_spikes if use_trains else _join_counts)(neural, unit_ids, windows, width),
        bin_size=width * pq.s,
        lengths=[window.n_bins for window in windows],
        trials=pairs,
        targets=targets,
        epochs=bin_epochs(find(segments, "epochs", epochs), windows, width),
        unit_ids=unit_ids,
        **{
            role: _onto_bins([samples[i] for i in kept], windows, width) * _unit_of(role, unit)
            for role, samples in behaviour.items()
        },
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
    groups = [list(segment.spiketrains) for segment in segments]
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


def _unit_of(role: str, unit: pq.Quantity) -> pq.Quantity:
    return unit if role == "position" else unit / pq.s


def _behaviour(
    segments: Sequence[neo.Segment], position: str | None, velocity: str | None
) -> tuple[dict[str, list[Samples | None]], pq.Quantity]:
    """Each Segment's samples of position and of velocity, where recorded, and the length unit."""
    signals = {
        "position": find(segments, "position", position),
        "velocity": find(segments, "velocity", velocity),
    }
    first = {role: next(filter(_present, found), None) for role, found in signals.items()}
    unit = length_unit(first["position"], first["velocity"], None)
    samples = {
        role: [None if each is None else as_samples(each, _unit_of(role, unit)) for each in found]
        for role, found in signals.items()
        if first[role] is not None
    }
    return samples, unit


def _windows(
    neural: Sequence[Any], behaviour: Sequence[Sequence[Samples | None]], width: float
) -> list[Window]:
    """The whole bins that each Segment's neural data and behaviour have in common."""
    windows, row = [], 0
    for number, source in enumerate(neural):
        others = [samples.span for found in behaviour if (samples := found[number]) is not None]
        start, stop = (0.0, 0.0) if source is None else _overlap(source, others)
        bins = max(stop - start, 0) / width + GRID_TOLERANCE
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
    return windows


def _overlap(source: Any, others: list[tuple[float, float]]) -> tuple[float, float]:
    if isinstance(source, dict):
        starts, stops = zip(*map(train_span, source.values()), strict=True)
        first, last = min(starts), max(stops)
    else:
        first, last = train_span(source)
    start = max([first, *(span[0] for span in others)])
    if not isinstance(source, dict):  # stay on the edges of the bins that it came in
        period = magnitude(source.sampling_period, pq.s).item()
        start = first + math.ceil((start - first) / period - GRID_TOLERANCE) * period
    return start, min([last, *(span[1] for span in others)])


def _check_size(n_bins: float, n_units: int, width: float) -> None:
    if not (n_bins <= MAX_BINS and n_bins * n_units <= MAX_COUNTS):
        raise ValueError(
            f"{format_time(n_bins * width)} in bins of {format_time(width)} makes {n_bins:,.0f} "
            f"bins, past the limit of {MAX_BINS:,} bins and {MAX_COUNTS:,} counts. Check the unit "
            "of bin_size and of the recording's times, or use wider bins or a part of the recording."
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


def _onto_bins(
    samples: Sequence[Samples | None], windows: Sequence[Window], width: float
) -> np.ndarray:
    dims = {each.values.shape[1] for each in samples if each is not None}
    if len(dims) != 1:
        raise ValueError(
            f"The Segments that have spikes hold behaviour of {listing(sorted(dims))} dimensions. "
            "Give them all the same columns."
        )
    values = np.full((windows[-1].rows.stop, dims.pop()), np.nan)
    for each, window in zip(samples, windows, strict=True):
        if each is not None:
            values[window.rows] = resample(each, window.start, window.n_bins, width)
    return values
