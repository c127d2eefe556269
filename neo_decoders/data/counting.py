"""Counts in bins, from spike trains through Elephant or from a signal that came binned."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import (
    clock_rounding,
    convertible,
    grid_tolerance,
    magnitude,
    stacked,
    whole_bins,
)

_CELLS_AT_ONCE = 8_000_000  # Elephant holds several copies of what it is given


class Window(NamedTuple):
    """The bins of one stretch: `n_bins` from `start` seconds, from row `row` of the whole."""

    start: float
    n_bins: int
    row: int

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.n_bins)


def quiet_elephant() -> warnings.catch_warnings:
    """Hide the deprecation warnings that Elephant draws from quantities."""
    return warnings.catch_warnings(action="ignore", category=pq.QuantitiesDeprecationWarning)


def train_span(train: neo.SpikeTrain) -> tuple[float, float]:
    """When a train starts and stops, in seconds."""
    return magnitude(train.t_start, pq.s).item(), magnitude(train.t_stop, pq.s).item()


def signal_span(signal: neo.AnalogSignal) -> tuple[float, float]:
    """When a signal starts and stops, in seconds. Neo's own ``t_stop`` may be in float32."""
    start = magnitude(signal.t_start, pq.s).item()
    return start, start + len(signal) * magnitude(signal.sampling_period, pq.s).item()


def count_spikes(
    trains: Sequence[dict[str, neo.SpikeTrain]],
    unit_ids: Sequence[str],
    windows: Sequence[Window],
    bin_size: float,
) -> np.ndarray:
    """(bins, units) counts of each stretch's trains, by id: int16 unless that cannot hold them.

    The stretches are laid end to end on an axis measured in bins, so Elephant sees each unit once.
    """
    from elephant.conversion import BinnedSpikeTrain

    n_bins = windows[-1].rows.stop
    counts = np.empty((n_bins, len(unit_ids)), dtype=np.int16)
    width, end = max(1, _CELLS_AT_ONCE // n_bins), n_bins * pq.s
    for first in range(0, len(unit_ids), width):
        group = [
            neo.SpikeTrain(_in_bins(trains, unit, windows, bin_size), units=pq.s, t_stop=end)
            for unit in unit_ids[first : first + width]
        ]
        with quiet_elephant():
            binned = BinnedSpikeTrain(group, bin_size=1 * pq.s, tolerance=None).to_array()
        if binned.max() > np.iinfo(counts.dtype).max:
            counts = counts.astype(np.int32)
        counts[:, first : first + width] = binned.T
    for rows, column in _unobserved(trains, unit_ids, windows, bin_size):
        counts = counts.astype(np.float32, copy=False)
        counts[rows, column] = np.nan
    return counts


def _in_bins(
    trains: Sequence[dict[str, neo.SpikeTrain]],
    unit: str,
    windows: Sequence[Window],
    bin_size: float,
) -> np.ndarray:
    """A unit's spike times on the joined axis. A spike on an edge belongs to the later bin."""
    pieces = [np.empty(0)]
    for found, window in zip(trains, windows, strict=True):
        if unit in found:
            bins = (magnitude(found[unit], pq.s) - window.start) / bin_size
            bins += grid_tolerance(window.start, bin_size)
            pieces.append(bins[(bins >= 0) & (bins < window.n_bins)] + window.row)
    return np.concatenate(pieces)


def _unobserved(
    trains: Sequence[dict[str, neo.SpikeTrain]],
    unit_ids: Sequence[str],
    windows: Sequence[Window],
    bin_size: float,
) -> Iterator[tuple[np.ndarray, int]]:
    """The rows in which each column's unit was not recorded for the whole bin."""
    for found, window in zip(trains, windows, strict=True):
        tolerance = grid_tolerance(window.start, bin_size)
        for column, unit in enumerate(unit_ids):
            unseen = np.ones(window.n_bins, dtype=bool)
            for start, stop in _observed(found[unit]) if unit in found else ():
                first = np.ceil((start - window.start) / bin_size - tolerance)
                last = np.floor((stop - window.start) / bin_size + tolerance)
                unseen[int(max(first, 0)) : int(max(last, 0))] = False
            if unseen.any():
                yield window.row + np.flatnonzero(unseen), column


def _observed(train: neo.SpikeTrain) -> list[tuple[float, float]]:
    """The intervals in which a unit was recorded, with those that touch joined."""
    if train.annotations.get("obs_intervals") is None:
        return [train_span(train)]
    given = stacked(train.annotations["obs_intervals"], "obs_intervals")
    if np.size(given) == 0:
        return []
    if not (
        isinstance(given, pq.Quantity) and convertible(given, pq.s) and given.shape[-1:] == (2,)
    ):
        raise ValueError(
            f"The obs_intervals of the train {train.name!r} are not (start, stop) times. Give an "
            "(n, 2) quantity, such as [[0, 60]] * pq.s."
        )
    intervals = magnitude(given, pq.s).reshape(-1, 2)
    joined: list[tuple[float, float]] = []
    for start, stop in sorted(intervals.tolist()):
        if joined and start <= joined[-1][1] + 1e-9 + clock_rounding(start):
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined


def sum_counts(signal: neo.AnalogSignal, window: Window, bin_size: float) -> np.ndarray:
    """(bins, units) sums of a binned signal over bins that are whole multiples of its own."""
    period = magnitude(signal.sampling_period, pq.s).item()
    factor = whole_bins(bin_size * pq.s, period, "bin_size")
    first = round((window.start - magnitude(signal.t_start, pq.s).item()) / period)
    values = signal.magnitude[first : first + window.n_bins * factor]
    if factor == 1:
        return values
    kind = np.result_type(values.dtype, np.int32) if values.dtype.kind != "f" else None
    return values.reshape(window.n_bins, factor, -1).sum(axis=1, dtype=kind)
