"""A signal as plain arrays, with the faults of its timestamps mended."""

from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.bursts import spread_bursts
from neo_decoders.data.clocks import usual_step
from neo_decoders.data.units import in_unit, magnitude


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
    times = spread_bursts(times)
    return Samples(times, values, float(np.nan_to_num(usual_step([times]))))


def _sample_times(times: pq.Quantity) -> np.ndarray:
    """Seconds. Neo widens float32 times, so they are known by their values and their unevenness."""
    given, narrow = magnitude(times, pq.s), times.astype(np.float32)
    if len(times) < 3 or not np.array_equal(narrow.magnitude, times.magnitude):
        return given
    return min(given, magnitude(narrow, pq.s), key=lambda each: np.abs(np.diff(each, 2)).sum())
