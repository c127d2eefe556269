"""Neural data in bins: spike trains counted through Elephant, and binned data made wider."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.conventions import column_ids
from neo_decoders.data.features import FEATURE_NOTES, Features, report_kind
from neo_decoders.data.matching import match_units
from neo_decoders.data.observation import holds, observed, observed_shares, train_span, without
from neo_decoders.data.units import grid_tolerance, magnitude, unit_name, whole_bins
from neo_decoders.data.windows import Span, Window, mostly_observed
from neo_decoders.exceptions import InputError
from neo_decoders.messages import listing, spell

_CELLS_AT_ONCE = 8_000_000  # Elephant holds several copies of what it is given
_CELLS_SAMPLED = 200_000  # bounds the cost of telling counts from rates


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


@dataclass(frozen=True)
class BinnedSignal:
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


def count_spikes(
    stretches: Sequence[Spikes], unit_ids: Sequence[str], windows: Sequence[Window], bin_size: float
) -> np.ndarray:
    """(bins, units) counts: int16 unless that cannot hold them, or some were not wholly observed.

    The stretches are laid end to end on an axis measured in bins, so Elephant sees each unit once.
    The count of a bin that was mostly observed is scaled up to the whole bin. With less, it is NaN.
    """
    n_bins = windows[-1].rows.stop
    counts: np.ndarray = np.empty((n_bins, len(unit_ids)), dtype=np.int16)
    width, n_scaled, n_unobserved = max(1, _CELLS_AT_ONCE // n_bins), 0, Counter[str]()
    for first in range(0, len(unit_ids), width):
        group = unit_ids[first : first + width]
        times, shares = zip(
            *(_spike_bins(stretches, u, windows, bin_size) for u in group), strict=True
        )
        binned = _by_elephant(times, n_bins)
        if counts.dtype == np.int16 and binned.max() > np.iinfo(np.int16).max:
            counts = counts.astype(np.int32)
        counts[:, first : first + width] = binned.T
        for column, partial in enumerate(shares, first):
            for rows, share in partial:
                counts = counts.astype(np.float32, copy=False)
                kept = mostly_observed(share)
                counts[rows, column] /= np.where(kept, share, np.nan)
                n_scaled += int(np.count_nonzero(kept & (share < 1)))
                n_unobserved[unit_ids[column]] += int(np.count_nonzero(~kept))
    _note_scaled(n_scaled)
    if units := list(+n_unobserved):
        share = n_unobserved.total() / counts.size
        message = f"{n_unobserved.total():,} counts ({share:.0%}) of {len(units)} units are NaN"
        reason = "they lie in a pause, or outside the time in which their train was observed"
        notes.note("left out", "unobserved_counts", f"{message}: {reason}.", units)
    return counts


def rebin(
    stretches: Sequence[BinnedSignal],
    unit_ids: Sequence[str],
    windows: Sequence[Window],
    width: float,
) -> tuple[np.ndarray, Features]:
    """(bins, units) values in bins that are whole multiples of their own, and what they hold."""
    features = _features(stretches)
    periods = dict.fromkeys(each.period for each in stretches)
    factors = {period: whole_bins(width * pq.s, period, "bin_size") for period in periods}
    parts, n_scaled = zip(
        *(
            _in_window(each, window, factors[each.period], features)
            for each, window in zip(stretches, windows, strict=True)
        ),
        strict=True,
    )
    _note_scaled(sum(n_scaled))
    if max(factors.values()) > 1 and features.kind == "features" and not features.averaged:
        message = "The neural data may be transformed counts, so wider bins take their sum."
        advice = f"For their mean, give {spell('kind', 'features')}."
        notes.note("guessed", "rebinning", f"{message} {advice}")
    features = features.in_wider_bins(max(factors.values()))
    if all(each.unit_ids == tuple(unit_ids) for each in stretches):
        return parts[0] if len(parts) == 1 else np.concatenate(parts), features
    joined = np.full((windows[-1].rows.stop, len(unit_ids)), np.nan)
    for each, window, part in zip(stretches, windows, parts, strict=True):
        joined[window.rows, match_units(each.unit_ids, unit_ids)] = part
    return joined, features


def quiet_elephant() -> warnings.catch_warnings:
    """Hide the deprecation warnings that Elephant draws from quantities.

    Import Elephant inside this too: its first import changes the user's warning filters.
    """
    return warnings.catch_warnings(action="ignore", category=pq.QuantitiesDeprecationWarning)


def _by_elephant(times: Sequence[np.ndarray], n_bins: int) -> np.ndarray:
    trains = [neo.SpikeTrain(each, units=pq.s, t_stop=n_bins * pq.s) for each in times]
    with quiet_elephant():
        from elephant.conversion import BinnedSpikeTrain

        return BinnedSpikeTrain(trains, bin_size=1 * pq.s, tolerance=None).to_array()


def _spike_bins(
    stretches: Sequence[Spikes], unit: str, windows: Sequence[Window], bin_size: float
) -> tuple[np.ndarray, list[tuple[slice, np.ndarray]]]:
    """A unit's spikes on the joined axis, and the observed shares of rows that are not all whole.

    A spike on an edge belongs to the later bin.
    """
    pieces, partial = [np.empty(0)], []
    for spikes, window in zip(stretches, windows, strict=True):
        if (train := spikes.trains.get(unit)) is None:
            partial.append((window.rows, np.zeros(window.n_bins)))
            continue
        times, tolerance = magnitude(train, pq.s).ravel(), grid_tolerance(window.start, bin_size)
        seen = without(observed(train), spikes.pauses)
        if (shares := observed_shares(seen, window, bin_size)) is not None:
            partial.append((window.rows, shares))
            times = times[holds(seen, times, tolerance * bin_size)]
        bins = (times - window.start) / bin_size + tolerance
        pieces.append(bins[(bins >= 0) & (bins < window.n_bins)] + window.row)
    return np.concatenate(pieces), partial


def _features(stretches: Sequence[BinnedSignal]) -> Features:
    """What the signals say that they hold. The kind of bare numbers is inferred from them all."""
    found = [Features.of_signal(each.signal) for each in _distinct(stretches)]
    stated = [each for each in found if each.stated]
    if len({(each.kind, each.smoothing) for each in stated}) > 1:
        raise InputError(
            f"The Segments hold different things: {listing(dict.fromkeys(map(str, stated)))}. "
            "Give them all the same kind of neural data.",
            option="kind",
        )
    features, period = (stated or found)[0], stretches[0].period
    if not stated and len(stretches) > 1:
        step = sum(each.signal.size for each in stretches) // _CELLS_SAMPLED + 1
        sample = np.concatenate([each.signal.magnitude[::step].ravel() for each in stretches])
        features = Features.of(sample[:, None], None, period)._replace(smoothing=features.smoothing)
    longest = max(stretches, key=lambda each: each.signal.size)
    values = pq.Quantity(longest.signal.magnitude, longest.signal.dimensionality)
    report_kind(features, np.asarray(features.in_units(values)), longest.period)
    return features


def _distinct(stretches: Sequence[BinnedSignal]) -> list[BinnedSignal]:
    """One stretch for each combination of physical unit and annotations that occurs."""

    def description(signal: neo.AnalogSignal) -> str:
        return f"{unit_name(signal)} {[signal.annotations.get(key) for key in FEATURE_NOTES]}"

    return list({description(each.signal): each for each in stretches}.values())


def _in_window(
    stretch: BinnedSignal, window: Window, factor: int, features: Features
) -> tuple[np.ndarray, int]:
    """The sum or mean of each `factor` rows, and how many of them had to make up for a NaN."""
    first = round((window.start - stretch.span[0]) / stretch.period)
    values = stretch.signal.magnitude[first : first + window.n_bins * factor]
    values = np.asarray(features.in_units(pq.Quantity(values, stretch.signal.dimensionality)))
    if factor == 1:
        return values, 0
    groups, whole = values.reshape(-1, factor, values.shape[1]), values.dtype.kind != "f"
    sums = groups.sum(axis=1, dtype=np.result_type(values.dtype, np.int32 if whole else np.float32))
    n_scaled = 0
    if not whole and np.isnan(sums).any():
        rows, columns = np.nonzero(np.isnan(sums))
        partial = groups[rows, :, columns]
        share = 1 - np.isnan(partial).mean(axis=1)
        n_scaled = int(mostly_observed(share).sum())
        share[~mostly_observed(share)] = np.nan
        sums[rows, columns] = np.nansum(partial, axis=1) / share
    return sums / factor if features.averaged else sums, n_scaled


def _note_scaled(n_scaled: int) -> None:
    if n_scaled:
        message = f"{n_scaled:,} values come from bins that were mostly observed, but not wholly."
        notes.note("mended", "partly_observed", f"{message} They are scaled up to a whole bin.")
