"""Spike trains counted in bins, through Elephant."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.timing.observation import (
    holds,
    observed,
    observed_shares,
    train_span,
    without,
)
from neo_decoders.data.units import grid_tolerance, magnitude
from neo_decoders.data.windows import Span, Window, mostly_observed

_CELLS_AT_ONCE = 8_000_000  # Elephant holds several copies of what it is given


@dataclass(frozen=True)
class Spikes:
    """One stretch's trains by id, and (n, 2) `pauses`, in seconds, in which none was recorded."""

    trains: dict[str, neo.SpikeTrain]
    pauses: np.ndarray

    period = None  # they have no bins of their own

    @property
    def unit_ids(self) -> tuple[str, ...]:
        return tuple(self.trains)

    @property
    def span(self) -> Span:
        starts, stops = zip(*map(train_span, self.trains.values()), strict=True)
        return min(starts), max(stops)


def quiet_elephant() -> warnings.catch_warnings:
    """Hide the deprecation warnings that Elephant draws from quantities."""
    return warnings.catch_warnings(action="ignore", category=pq.QuantitiesDeprecationWarning)


def count_spikes(
    stretches: Sequence[Spikes], unit_ids: Sequence[str], windows: Sequence[Window], bin_size: float
) -> np.ndarray:
    """(bins, units) counts: int16 unless that cannot hold them, or some were not wholly observed.

    The stretches are laid end to end on an axis measured in bins, so Elephant sees each unit once.
    The count of a bin that was mostly observed is scaled up to the whole bin. With less, it is NaN.
    """
    n_bins = windows[-1].rows.stop
    counts: np.ndarray = np.empty((n_bins, len(unit_ids)), dtype=np.int16)
    width = max(1, _CELLS_AT_ONCE // n_bins)
    for first in range(0, len(unit_ids), width):
        group = unit_ids[first : first + width]
        times, shares = zip(*(_unit(stretches, u, windows, bin_size) for u in group), strict=True)
        binned = _by_elephant(times, n_bins)
        if counts.dtype == np.int16 and binned.max() > np.iinfo(np.int16).max:
            counts = counts.astype(np.int32)
        counts[:, first : first + width] = binned.T
        for column, partial in enumerate(shares, first):
            for rows, share in partial:
                counts = counts.astype(np.float32, copy=False)
                counts[rows, column] /= np.where(mostly_observed(share), share, np.nan)
    return counts


def _by_elephant(times: Sequence[np.ndarray], n_bins: int) -> np.ndarray:
    from elephant.conversion import BinnedSpikeTrain

    trains = [neo.SpikeTrain(each, units=pq.s, t_stop=n_bins * pq.s) for each in times]
    with quiet_elephant():
        return BinnedSpikeTrain(trains, bin_size=1 * pq.s, tolerance=None).to_array()


def _unit(
    stretches: Sequence[Spikes], unit: str, windows: Sequence[Window], bin_size: float
) -> tuple[np.ndarray, list[tuple[slice, Any]]]:
    """A unit's spikes on the joined axis, and the observed shares of rows that are not all whole.

    A spike on an edge belongs to the later bin.
    """
    pieces, partial = [np.empty(0)], list[tuple[slice, Any]]()
    for spikes, window in zip(stretches, windows, strict=True):
        if (train := spikes.trains.get(unit)) is None:
            partial.append((window.rows, 0.0))
            continue
        times, tolerance = magnitude(train, pq.s).ravel(), grid_tolerance(window.start, bin_size)
        seen = without(observed(train), spikes.pauses)
        if (shares := observed_shares(seen, window, bin_size)) is not None:
            partial.append((window.rows, shares))
            times = times[holds(seen, times, tolerance * bin_size)]
        bins = (times - window.start) / bin_size + tolerance
        pieces.append(bins[(bins >= 0) & (bins < window.n_bins)] + window.row)
    return np.concatenate(pieces), partial
