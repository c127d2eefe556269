"""Putting sampled behaviour on bins: its timestamps are mended, then each bin gets its mean."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders import notes
from neo_decoders.data.clocks import LONGEST_DELAY, order_of_late_rows, spread_bursts, usual_step
from neo_decoders.data.units import GRID_TOLERANCE, format_time, in_unit, magnitude
from neo_decoders.data.variables import Variable
from neo_decoders.data.windows import mostly_observed
from neo_decoders.exceptions import InputError

GAP_INTERVALS = 4.0
"""A wait between samples of more than this many usual intervals is a gap, unless bins are wider.

Chosen by hand: a tracker that drops up to three frames is bridged, and a longer loss is not.
"""

_JITTER = 1e-3  # of a sampling interval: what stored timestamps lose to rounding
_NEARBY = np.arange(-4, 5)  # the waits that show the local rate around one of them

_REPAIRS: dict[str, tuple[notes.Action, str]] = {
    "untimed_samples": ("left out", "has {:,} samples without a time, which were left out."),
    "sample_order": ("mended", "has {:,} samples out of order, which were sorted by time."),
    "bursts": ("mended", "has {:,} samples stamped in bursts, which were spread evenly."),
    "jitter": ("mended", "has {:,} samples with jittered times, which were paired with bins."),
    "bridged_gaps": ("mended", "has {:,} short gaps, which were bridged by straight lines."),
    "partly_known_bins": (
        "mended",
        "covers only part of {:,} bins, which get its mean there.",
    ),
}


class Samples(NamedTuple):
    """A signal as plain arrays: (n,) seconds, (n, dims) values, and the usual interval."""

    times: np.ndarray
    values: np.ndarray
    interval: float

    @property
    def span(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1]) + self.interval

    def paired_with(self, start: float, period: float) -> "Samples":
        """The samples at the starts of these bins, if each bin has one that is off only by jitter.

        The limits were chosen by hand: a rate or a median offset that is out by a tenth of a bin is
        real, and so is a slip of a whole bin.
        """
        if abs(self.interval / period - 1) > 0.1:
            return self
        places = (self.times - start) / period
        bins = np.round(places)
        misses = places - bins
        if np.abs(misses).max() < GRID_TOLERANCE:
            return self
        slips_past = np.abs(np.diff(misses)).max(initial=0) > 0.9  # as another rate would
        if slips_past or (np.diff(bins) < 1).any() or abs(np.median(misses)) > 0.1:
            return self
        return Samples(start + bins * period, self.values, period)


class Repairs:
    """Counts what is mended in a signal, so that many Segments give one note of each kind."""

    def __init__(self) -> None:
        self.counts, self.delay = Counter[str](), 0.0

    def report(self, what: str, subjects: Sequence[str] = ()) -> None:
        """Make the notes. `what` begins their sentences."""
        for topic, (action, text) in _REPAIRS.items():
            if topic == "bursts" and self.delay > LONGEST_DELAY:
                message = (
                    f"{what} is stamped in slow bursts. They are taken to be stamped on arrival, "
                    f"which moves a typical sample {format_time(self.delay)} earlier. If the "
                    "stamps are only coarse, give each sample its own time."
                )
                notes.warn(action, topic, message, subjects)
            elif self.counts[topic]:
                notes.note(action, topic, f"{what} {text.format(self.counts[topic])}", subjects)


def as_samples(
    signal: neo.core.basesignal.BaseSignal, unit: pq.Quantity, repairs: Repairs | None = None
) -> Samples:
    """A regular or irregular signal, in seconds and `unit`."""
    what = f"The signal {signal.name!r}"
    values = in_unit(signal, unit, what)
    if not isinstance(signal, neo.AnalogSignal):
        return stamped_samples(_sample_times(signal.times), values, what, repairs)
    return Samples(regular_times(signal), values, magnitude(signal.sampling_period, pq.s).item())


def regular_times(signal: neo.AnalogSignal) -> np.ndarray:
    """When each sample was taken, in seconds. Neo's own ``times`` may be in float32."""
    start, interval = (magnitude(time, pq.s) for time in (signal.t_start, signal.sampling_period))
    return start.item() + interval.item() * np.arange(len(signal))


def stamped_samples(
    times: np.ndarray, values: np.ndarray, what: str, repairs: Repairs | None = None
) -> Samples:
    """Values at `times` in seconds. `what` names them in a message."""
    with _counting(repairs, what) as tally:
        times, values = in_order(times, values, tally)
        if not len(times) or (np.diff(times) < 0).any():
            raise InputError(
                f"{what} has times that run backwards or are NaN. Sort the samples by time, or "
                "put each continuous stretch in a Segment of its own."
            )
        taken = spread_bursts(times)
        if taken is not times:
            tally.counts["bursts"] += len(times)
            tally.delay = max(tally.delay, float(np.median(times - taken)))
    return Samples(taken, values, float(np.nan_to_num(usual_step([taken]))))


def in_order(
    times: np.ndarray, values: np.ndarray, repairs: Repairs | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Samples without those that have no time, and with a few that changed places put back."""
    with _counting(repairs, "A signal") as tally:
        if not (stamped := np.isfinite(times)).all():
            tally.counts["untimed_samples"] += len(times) - stamped.sum()
            times, values = times[stamped], values[stamped]
        if not isinstance(order := order_of_late_rows(times), slice):
            tally.counts["sample_order"] += (np.diff(times) < 0).sum()
    return times[order], values[order]


def resample(
    samples: Samples,
    start: float,
    n_bins: int,
    bin_size: float,
    variable: Variable | None = None,
    repairs: Repairs | None = None,
) -> np.ndarray:
    """(bins, dims) the mean of a signal over each bin, NaN unless over half of the bin is known.

    Where bins hold a whole number of even samples, that is their mean, so a signal that is already
    binned passes unchanged. Otherwise it is the mean of the line through the samples. A sample
    that is NaN counts as one that is absent. A circular `variable` gets its circular mean.
    """
    per_bin = _samples_per_bin(samples, bin_size)
    with _counting(repairs, variable.name if variable else "A signal") as tally:
        if variable is None or variable.period is None or per_bin == 1:
            return _means(samples, start, n_bins, bin_size, per_bin, tally)
        radians = samples.values * (2 * np.pi / variable.period)
        with np.errstate(invalid="ignore"):
            vectors = samples._replace(values=np.hstack([np.sin(radians), np.cos(radians)]))
        sines, cosines = np.hsplit(_means(vectors, start, n_bins, bin_size, per_bin, tally), 2)
    turns = np.round(np.arctan2(sines, cosines) / (2 * np.pi), 15)  # -1e-17 must not wrap round
    return variable.wrap(turns * variable.period)


@contextmanager
def _counting(repairs: Repairs | None, what: str) -> Iterator[Repairs]:
    """The caller's tally, or else one that is reported at once."""
    tally = repairs or Repairs()
    yield tally
    if repairs is None:
        tally.report(what)


def _sample_times(times: pq.Quantity) -> np.ndarray:
    """Seconds. Neo stores float32 times as float64, which hides that they need rounding.

    They are rounded if they fit float32 exactly, and rounding makes them more even.
    """
    given, narrow = magnitude(times, pq.s), times.astype(np.float32)
    if len(times) < 3 or not np.array_equal(narrow.magnitude, times.magnitude):
        return given
    return min(given, magnitude(narrow, pq.s), key=lambda each: np.abs(np.diff(each, 2)).sum())


class _Pieces(NamedTuple):
    """The known pieces of a signal: each one's bin, share of it, place from its middle, values."""

    bins: np.ndarray
    shares: np.ndarray
    offsets: np.ndarray
    values: np.ndarray


def _samples_per_bin(samples: Samples, bin_size: float) -> int:
    """How many samples a whole bin holds, or 0 unless they are even and that is a whole number."""
    per_bin = round(bin_size / samples.interval) if samples.interval else 0
    if not per_bin or abs(per_bin * samples.interval / bin_size - 1) >= _JITTER:
        return 0
    ticks = (samples.times - samples.times[0]) * per_bin / bin_size
    return per_bin if np.abs(ticks - np.round(ticks)).max() < _JITTER else 0


def _means(
    samples: Samples, start: float, n_bins: int, width: float, per_bin: int, repairs: Repairs
) -> np.ndarray:
    """Channels are taken together, unless they lack different samples."""
    known = np.isfinite(samples.values)
    if per_bin and known.all() and (rows := _unbroken(samples, start, n_bins, width, per_bin)):
        return _row_means(samples.values[rows], per_bin)
    means = np.full((n_bins, samples.values.shape[1]), np.nan)
    alike = all(np.array_equal(each, known[:, 0]) for each in known.T[1:])
    for columns in [slice(None)] if alike else [slice(n, n + 1) for n in range(known.shape[1])]:
        present = np.flatnonzero(known[:, columns][:, 0])
        if not len(present) or not samples.interval:
            continue
        values = samples.values[:, columns].take(present, axis=0)
        own = Samples(samples.times[present] - start, values, samples.interval)
        if per_bin:
            means[:, columns] = _means_of_samples(own, n_bins, width, per_bin, repairs)
        else:
            means[:, columns] = _means_of_line(own, n_bins, width, repairs)
    return means


def _row_means(values: np.ndarray, per_bin: int) -> np.ndarray:
    if per_bin == 1:
        return values
    return np.add.reduceat(values, np.arange(0, len(values), per_bin)) / per_bin


def _unbroken(
    samples: Samples, start: float, n_bins: int, width: float, per_bin: int
) -> slice | None:
    """The even samples that fill the bins, or None if any is absent."""
    edges = np.array([0, n_bins * width]) + start - _JITTER * width / per_bin
    first, stop = np.searchsorted(samples.times, edges)
    return slice(first, stop) if n_bins and stop - first == n_bins * per_bin else None


def _means_of_samples(
    samples: Samples, n_bins: int, width: float, per_bin: int, repairs: Repairs
) -> np.ndarray:
    """The means of even samples, with those that short gaps lack put in."""
    first = samples.times[0] * per_bin / width
    ticks = np.round(samples.times * (per_bin / width) - first) + np.floor(first + _JITTER)
    inside = slice(*np.searchsorted(ticks, [0, n_bins * per_bin]))
    grid, places = np.full((samples.values.shape[1], n_bins * per_bin), np.nan), ticks[inside]
    for channel, values in zip(grid, samples.values[inside].T, strict=True):
        channel[places.astype(np.int64)] = values
    if per_bin == 1:
        return grid.T
    holes = np.flatnonzero(np.isnan(grid[0]))
    bridged = holes[~_gaps(samples, width / 2)[np.searchsorted(ticks, holes)]]
    repairs.counts["bridged_gaps"] += (np.diff(bridged, prepend=-2) > 1).sum()
    grid[:, bridged] = _interpolated(bridged, ticks, samples.values).T
    in_bins = grid.reshape(len(grid), n_bins, per_bin)
    means = in_bins.mean(axis=2).T
    partial = np.flatnonzero(np.isnan(means[:, 0]))
    bins, places = np.nonzero(~np.isnan(in_bins[0, partial]))
    shares, offsets = np.full(len(bins), 1 / per_bin), (places + 0.5) / per_bin - 0.5
    pieces = _Pieces(bins, shares, offsets, in_bins[:, partial[bins], places].T)
    means[partial] = _bin_means(pieces, len(partial), repairs)
    return means


def _means_of_line(samples: Samples, n_bins: int, width: float, repairs: Repairs) -> np.ndarray:
    """The means of the line through the samples, which is cut at each of them and each edge."""
    times, edges = samples.times, width * np.arange(n_bins + 1)
    inside = np.r_[times, samples.span[1]]
    knots = np.union1d(edges, inside[(inside > 0) & (inside < edges[-1])])
    middles, shares = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / width
    gaps = np.r_[_gaps(samples, width)[:-1], False]
    # A wait of over one and a half intervals has lost a sample.
    is_bridged = ~gaps[1:-1] & (np.diff(times) > 1.5 * samples.interval)
    repairs.counts["bridged_gaps"] += (
        is_bridged & (times[1:] > 0) & (times[:-1] < edges[-1])
    ).sum()
    seen = ~gaps[np.searchsorted(times, middles)] & (middles < samples.span[1])
    bins, places = np.divmod(middles[seen] / width, 1)
    values = _interpolated(middles[seen], times, samples.values)
    return _bin_means(
        _Pieces(bins.astype(np.int64), shares[seen], places - 0.5, values), n_bins, repairs
    )


def _gaps(samples: Samples, bridged: float) -> np.ndarray:
    """(samples + 1,) whether a gap comes before each sample, and after the last.

    A wait of up to `bridged` seconds is no gap. Nor is a short one among waits of its own size.
    """
    waits, limit = np.diff(samples.times), GAP_INTERVALS + _JITTER
    gaps = waits > max(limit * samples.interval, bridged + _JITTER * samples.interval)
    short = np.flatnonzero(gaps & (waits <= LONGEST_DELAY))
    nearby = waits.take(short[:, None] + _NEARBY, mode="clip")
    gaps[short] = waits[short] > limit * np.median(nearby, axis=1)
    return np.r_[True, gaps, True]


def _interpolated(wanted: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted, times, column) for column in values.T])


def _bin_means(pieces: _Pieces, n_bins: int, repairs: Repairs) -> np.ndarray:
    """The mean of each bin, whose shares add up to one if nothing is missing.

    The mean of a part would be early or late, so the part's own slope carries it to the middle.
    """
    inside = slice(*np.searchsorted(pieces.bins, [0, n_bins]))
    bins, shares, offsets, values = (part[inside] for part in pieces)

    def total(terms: np.ndarray | float) -> np.ndarray:
        return np.bincount(bins, shares * terms, n_bins)

    known = total(1.0)
    known = np.where(mostly_observed(known), known, np.nan)
    means = np.column_stack([total(column) / known for column in values.T])
    if (partial := known < 1 - 1e-6).any():
        repairs.counts["partly_known_bins"] += partial.sum()
        # The least-squares line through the part, read off at the middle of the bin.
        centre = total(offsets) / known
        apart = offsets - centre[bins]
        spread = total(apart**2)
        partial &= spread > 1e-12
        for mean, column in zip(means.T, values.T, strict=True):
            moment = total(apart * (column - mean[bins]))
            mean[partial] -= (centre * moment)[partial] / spread[partial]
    return means
