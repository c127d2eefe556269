"""Bringing sampled behaviour onto bins."""

from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.units import in_unit, magnitude

GAP_INTERVALS = 4.0
"""A wait between samples of more than this many usual intervals is a gap."""

_JITTER = 1e-3  # of a sampling interval: what stored timestamps lose to rounding


class Samples(NamedTuple):
    """A signal as plain arrays: (n,) seconds, (n, dims) values, and the usual interval."""

    times: np.ndarray
    values: np.ndarray
    interval: float

    @property
    def span(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1]) + self.interval


def as_samples(signal: neo.core.basesignal.BaseSignal, unit: pq.Quantity) -> Samples:
    """A regular or irregular signal, in seconds and `unit`."""
    values = in_unit(signal, unit, f"The signal {signal.name!r}")
    if isinstance(signal, neo.AnalogSignal):
        interval = magnitude(signal.sampling_period, pq.s).item()
        start = magnitude(signal.t_start, pq.s).item()
        return Samples(start + interval * np.arange(len(values)), values, interval)
    times = _sample_times(signal.times)
    waits = np.diff(times)
    if not np.isfinite(times).all() or (waits < 0).any():
        raise ValueError(
            f"The times of the signal {signal.name!r} run backwards or are NaN. Sort the samples "
            "by time, or put each continuous stretch in a Segment of its own."
        )
    return Samples(times, values, float(np.median(waits[waits > 0])) if waits.any() else 0.0)


def _sample_times(times: pq.Quantity) -> np.ndarray:
    """Seconds. Neo widens float32 times, so they are known by their values and their unevenness."""
    given, narrow = magnitude(times, pq.s), times.astype(np.float32)
    if len(times) < 3 or not np.array_equal(narrow.magnitude, times.magnitude):
        return given
    return min(given, magnitude(narrow, pq.s), key=lambda each: np.abs(np.diff(each, 2)).sum())


def resample(samples: Samples, start: float, n_bins: int, bin_size: float) -> np.ndarray:
    """(bins, dims) the mean of a signal over each bin, NaN where it has a gap or a NaN.

    Where every bin holds the same number of samples, that is their mean, so a signal that is
    already binned passes unchanged. Otherwise it is the mean of the line through the samples.
    """
    if samples.interval == 0:
        return np.full((n_bins, samples.values.shape[1]), np.nan)
    per_bin = round(bin_size / samples.interval)
    if per_bin:
        ticks = (samples.times - samples.times[0]) * per_bin / bin_size
        regular = np.abs(ticks - np.round(ticks)).max() < _JITTER
        if regular and abs(per_bin * samples.interval / bin_size - 1) < _JITTER:
            return _mean_of_samples(samples, start, n_bins, bin_size, per_bin)
    return _mean_of_line(samples, start + bin_size * np.arange(n_bins + 1))


def _mean_of_samples(
    samples: Samples, start: float, n_bins: int, bin_size: float, per_bin: int
) -> np.ndarray:
    bins = np.floor((samples.times - start) / bin_size + _JITTER / per_bin).astype(np.int64)
    inside = slice(*np.searchsorted(bins, [0, n_bins]))
    found = np.bincount(bins[inside], minlength=n_bins)
    sums = [np.bincount(bins[inside], column[inside], n_bins) for column in samples.values.T]
    enough = found > max(per_bin - GAP_INTERVALS, 0)
    return np.column_stack(sums) / np.where(enough, found, np.nan)[:, None]


def _mean_of_line(samples: Samples, edges: np.ndarray) -> np.ndarray:
    times = samples.times
    knots = np.union1d(edges, times[(times > edges[0]) & (times < edges[-1])])
    middles, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
    heights = np.column_stack([np.interp(middles, times, column) for column in samples.values.T])
    gaps = np.r_[True, np.diff(times) > GAP_INTERVALS * samples.interval, False]
    unseen = gaps[np.searchsorted(times, middles)] | (middles > samples.span[1])
    heights[unseen] = np.nan
    heights[widths < _JITTER * min(samples.interval, edges[1] - edges[0])] = 0  # rounding slivers
    areas = np.add.reduceat(heights * widths[:, None], np.searchsorted(knots, edges[:-1]))
    return areas / np.diff(edges)[:, None]
