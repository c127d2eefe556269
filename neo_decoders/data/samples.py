"""A signal as plain arrays, with the faults of its timestamps mended."""

from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.clocks import usual_step
from neo_decoders.data.units import in_unit, magnitude

_LONGEST_BURST = 0.25  # seconds: samples that are longer in coming were not recorded
_TIGHT = 0.1  # of the time between bursts: a shorter wait lies within one


class Samples(NamedTuple):
    """A signal as plain arrays: (n,) seconds, (n, dims) values, and the usual interval."""

    times: np.ndarray
    values: np.ndarray
    interval: float

    @property
    def span(self) -> tuple[float, float]:
        return float(self.times[0]), float(self.times[-1]) + self.interval

    def paired_with(self, start: float, period: float) -> "Samples":
        """On the starts of these bins, if there is a sample a bin that only jitter keeps off it."""
        if abs(self.interval / period - 1) > 0.1:
            return self
        places = (self.times - start) / period
        bins = np.round(places)
        if (np.diff(bins) < 1).any() or abs(np.median(places - bins)) > 0.1:
            return self
        if np.abs(np.diff(places - bins)).max(initial=0) > 0.9:  # another rate, slipping past
            return self
        return Samples(start + bins * period, self.values, period)


def as_samples(signal: neo.core.basesignal.BaseSignal, unit: pq.Quantity) -> Samples:
    """A regular or irregular signal, in seconds and `unit`."""
    what = f"The signal {signal.name!r}"
    values = in_unit(signal, unit, what)
    if not isinstance(signal, neo.AnalogSignal):
        return stamped_samples(_sample_times(signal.times), values, what)
    interval = magnitude(signal.sampling_period, pq.s).item()
    start = magnitude(signal.t_start, pq.s).item()
    return Samples(start + interval * np.arange(len(values)), values, interval)


def stamped_samples(times: np.ndarray, values: np.ndarray, what: str) -> Samples:
    """Values at `times` in seconds. `what` names them in an error."""
    if not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError(
            f"{what} has times that run backwards or are NaN. Sort the samples by time, or put "
            "each continuous stretch in a Segment of its own."
        )
    times = _spread_bursts(times)
    return Samples(times, values, float(np.nan_to_num(usual_step([times]))))


def _sample_times(times: pq.Quantity) -> np.ndarray:
    """Seconds. Neo widens float32 times, so they are known by their values and their unevenness."""
    given, narrow = magnitude(times, pq.s), times.astype(np.float32)
    if len(times) < 3 or not np.array_equal(narrow.magnitude, times.magnitude):
        return given
    return min(given, magnitude(narrow, pq.s), key=lambda each: np.abs(np.diff(each, 2)).sum())


def _spread_bursts(times: np.ndarray) -> np.ndarray:
    """When samples were taken, if they were stamped on arrival, several at a time.

    The last of a burst was taken as it arrived, and the others evenly since the burst before.
    """
    firsts = _burst_starts(times)
    if firsts is None:
        return times
    sizes, arrivals = np.diff(firsts, append=len(times)), times[firsts]
    intervals = np.diff(arrivals, prepend=-np.inf) / sizes
    usual = np.median(intervals)
    intervals[intervals > 2 * usual] = usual  # the first burst, and each after a gap
    to_come = np.repeat(firsts + sizes - 1, sizes) - np.arange(len(times))
    return np.repeat(arrivals, sizes) - to_come * np.repeat(intervals, sizes)


def _burst_starts(times: np.ndarray) -> np.ndarray | None:
    """The first sample of each burst, if many samples are crowded into little of the time."""
    waits = np.diff(times)
    short = np.sort(waits[waits <= _LONGEST_BURST])
    elapsed = np.cumsum(short)
    if not len(short) or elapsed[-1] == 0:
        return None
    between = short[np.searchsorted(elapsed, elapsed[-1] / 2)]
    tight = waits < _TIGHT * between
    if tight.mean() < 1 / 3 or waits[tight].sum() > elapsed[-1] / 5 or (~tight).sum() < 3:
        return None
    return np.flatnonzero(np.r_[True, ~tight])
