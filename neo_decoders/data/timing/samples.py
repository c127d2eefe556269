"""A signal as plain arrays, with the faults of its timestamps mended."""

from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from neo_decoders.data.timing.bursts import LONGEST_DELAY, spread_bursts
from neo_decoders.data.timing.clocks import order_of_late_rows, usual_step
from neo_decoders.data.units import GRID_TOLERANCE, format_time, in_unit, magnitude
from neo_decoders.errors import warn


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
        misses = places - bins
        if np.abs(misses).max() < GRID_TOLERANCE:
            return self
        slips_past = np.abs(np.diff(misses)).max(initial=0) > 0.9  # as another rate would
        if slips_past or (np.diff(bins) < 1).any() or abs(np.median(misses)) > 0.1:
            return self
        return Samples(start + bins * period, self.values, period)


def as_samples(signal: neo.core.basesignal.BaseSignal, unit: pq.Quantity) -> Samples:
    """A regular or irregular signal, in seconds and `unit`."""
    what = f"The signal {signal.name!r}"
    values = in_unit(signal, unit, what)
    if not isinstance(signal, neo.AnalogSignal):
        return stamped_samples(_sample_times(signal.times), values, what)
    return Samples(regular_times(signal), values, magnitude(signal.sampling_period, pq.s).item())


def regular_times(signal: neo.AnalogSignal) -> np.ndarray:
    """When each sample was taken, in seconds. Neo's own ``times`` may be in float32."""
    start, interval = (magnitude(time, pq.s) for time in (signal.t_start, signal.sampling_period))
    return start.item() + interval.item() * np.arange(len(signal))


def stamped_samples(times: np.ndarray, values: np.ndarray, what: str) -> Samples:
    """Values at `times` in seconds. `what` names them in a message."""
    times, values = in_order(times, values)
    if not len(times) or (np.diff(times) < 0).any():
        raise ValueError(
            f"{what} has times that run backwards or are NaN. Sort the samples by time, or put "
            "each continuous stretch in a Segment of its own."
        )
    taken = spread_bursts(times)
    if taken is not times and (delay := np.median(times - taken)) > LONGEST_DELAY:
        warn(
            f"{what} is stamped in slow bursts. They are taken to be stamped on arrival, which "
            f"moves a typical sample {format_time(delay)} earlier. If the stamps are only coarse, "
            "give each sample its own time."
        )
    return Samples(taken, values, float(np.nan_to_num(usual_step([taken]))))


def in_order(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Samples without those that have no time, and with a few that changed places put back."""
    if not (stamped := np.isfinite(times)).all():
        times, values = times[stamped], values[stamped]
    order = order_of_late_rows(times)
    return times[order], values[order]


def _sample_times(times: pq.Quantity) -> np.ndarray:
    """Seconds. Neo widens float32 times, so they are known by their values and their unevenness."""
    given, narrow = magnitude(times, pq.s), times.astype(np.float32)
    if len(times) < 3 or not np.array_equal(narrow.magnitude, times.magnitude):
        return given
    return min(given, magnitude(narrow, pq.s), key=lambda each: np.abs(np.diff(each, 2)).sum())
