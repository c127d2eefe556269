"""Spike trains counted in bins, through Elephant.

Neural data that came binned, put in the same bins or in wider ones.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.conventions import column_ids
from neo_decoders.data.features import FEATURE_NOTES, Features
from neo_decoders.data.observation import holds, observed, observed_shares, train_span, without
from neo_decoders.data.units import grid_tolerance, magnitude, unit_name, whole_bins
from neo_decoders.data.windows import Span, Window, mostly_observed
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing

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


_CELLS_JUDGED = 200_000


@dataclass(frozen=True)
class Prebinned:
    """One stretch's ``counts`` signal."""

    signal: neo.AnalogSignal

    @cached_property
    def unit_ids(self) -> tuple[str, ...]:
        return column_ids(self.signal)

    @cached_property
    def period(self) -> float:
        return magnitude(self.signal.sampling_period, pq.s).item()

    @cached_property
    def span(self) -> Span:
        """Neo's own ``t_stop`` may be in float32."""
        start = magnitude(self.signal.t_start, pq.s).item()
        return start, start + len(self.signal) * self.period


def rebin(
    stretches: Sequence[Prebinned], unit_ids: Sequence[str], windows: Sequence[Window], width: float
) -> tuple[np.ndarray, Features]:
    """(bins, units) values in bins that are whole multiples of their own, and what they hold."""
    features = _features(stretches)
    periods = dict.fromkeys(each.period for each in stretches)
    factors = {period: whole_bins(width * pq.s, period, "bin_size") for period in periods}
    parts = [
        _in_window(each, window, factors[each.period], features)
        for each, window in zip(stretches, windows, strict=True)
    ]
    features = features.in_wider_bins(max(factors.values()))
    if all(each.unit_ids == tuple(unit_ids) for each in stretches):
        return parts[0] if len(parts) == 1 else np.concatenate(parts), features
    joined = np.full((windows[-1].rows.stop, len(unit_ids)), np.nan)
    columns = {name: column for column, name in enumerate(unit_ids)}
    for each, window, part in zip(stretches, windows, parts, strict=True):
        joined[window.rows, [columns[name] for name in each.unit_ids]] = part
    return joined, features


def _features(stretches: Sequence[Prebinned]) -> Features:
    """What the signals say that they hold. Bare numbers are judged all together."""
    found = [Features.of_signal(each.signal) for each in _distinct(stretches)]
    stated = [each for each in found if each.stated]
    if len({(each.kind, each.smoothing) for each in stated}) > 1:
        raise InputError(
            f"The Segments hold different things: {listing(dict.fromkeys(map(str, stated)))}. "
            "Give them all the same kind of neural data."
        )
    if stated or len(stretches) == 1:
        return (stated or found)[0]
    step = sum(each.signal.size for each in stretches) // _CELLS_JUDGED + 1
    sample = np.concatenate([each.signal.magnitude[::step].ravel() for each in stretches])
    judged = Features.of(sample[:, None], None, stretches[0].period)
    return judged._replace(smoothing=found[0].smoothing)


def _distinct(stretches: Sequence[Prebinned]) -> list[Prebinned]:
    """One of the stretches for each unit and annotations that they have."""

    def claims(signal: neo.AnalogSignal) -> str:
        return f"{unit_name(signal)} {[signal.annotations.get(key) for key in FEATURE_NOTES]}"

    return list({claims(each.signal): each for each in stretches}.values())


def _in_window(stretch: Prebinned, window: Window, factor: int, features: Features) -> np.ndarray:
    first = round((window.start - stretch.span[0]) / stretch.period)
    values = stretch.signal.magnitude[first : first + window.n_bins * factor]
    values = np.asarray(features.in_units(pq.Quantity(values, stretch.signal.dimensionality)))
    return _widened(values, factor, features.averaged)


def _widened(values: np.ndarray, factor: int, averaged: bool) -> np.ndarray:
    """The sum or mean of each `factor` rows. Where a few are NaN, the others stand in for them."""
    if factor == 1:
        return values
    groups, whole = values.reshape(-1, factor, values.shape[1]), values.dtype.kind != "f"
    sums = groups.sum(axis=1, dtype=np.result_type(values.dtype, np.int32 if whole else np.float32))
    if not whole and np.isnan(sums).any():
        rows, columns = np.nonzero(np.isnan(sums))
        partial = groups[rows, :, columns]
        share = 1 - np.isnan(partial).mean(axis=1)
        share[~mostly_observed(share)] = np.nan
        sums[rows, columns] = np.nansum(partial, axis=1) / share
    return sums / factor if averaged else sums
