"""The work that is done for every sample. Arrays are (samples, channels); states change in place.

Each sample gets the same operations however the recording is cut into calls, which is why the
results offline and live are equal to the last bit. NaN marks a sample that was not recorded.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

SILENCE = 1e-9
"""Filtered values below this are those of a channel that does not move."""

_HALF_POWER_CYCLES = 0.573  # 1 - sinc²(f × width) is down 3 dB where f × width is this
_CELLS_IN_FIRST_CACHE = 2000
_FLOOR = 1e-30  # keeps a flat channel's state out of the slow, subnormal numbers


class BandPass(NamedTuple):
    """A Butterworth low-pass of order 2, minus the same after two moving averages.

    That high-pass has linear phase. A recursive one would add a second trough after each large
    spike, which is then counted as another.
    """

    low_pass: np.ndarray  # b0, b1, b2, a0, a1, a2
    last: np.ndarray  # (channels,) the previous sample
    level: np.ndarray  # (channels,) the voltage above the first sample, with no step at a gap
    delays: np.ndarray  # (2, channels) the low-pass's state
    history: np.ndarray  # (2, width, channels) what lies within each moving average
    sums: np.ndarray  # (2, channels) the sums of `history`
    slot: np.ndarray  # (1,) the oldest row of `history`

    @classmethod
    def at_rest(cls, band: tuple[float, float], rate: float, n_channels: int) -> "BandPass":
        from scipy.signal import butter

        return cls(
            low_pass=butter(2, band[1], fs=rate, output="sos")[0],
            last=np.full(n_channels, np.nan),
            level=np.zeros(n_channels),
            delays=np.zeros((2, n_channels)),
            history=np.zeros((2, filter_delay(band, rate) + 1, n_channels)),
            sums=np.zeros((2, n_channels)),
            slot=np.zeros(1, np.int64),
        )


def filter_delay(band: tuple[float, float], rate: float) -> int:
    """By how many samples the high-pass delays every frequency."""
    return max(1, round(_HALF_POWER_CYCLES * rate / band[0]) - 1)


@compiled
def band_pass(samples: np.ndarray, gains: np.ndarray, state: BandPass) -> np.ndarray:
    """The next samples, scaled by `gains` and filtered."""
    filtered = np.empty(samples.shape, np.float32)
    room = np.empty((_CELLS_IN_FIRST_CACHE // len(gains) + 1, len(gains)))
    for start in range(0, len(samples), len(room)):
        part, result = samples[start : start + len(room)], filtered[start : start + len(room)]
        values = room[: len(part)]
        n_breaks = _follow_level(part, gains, state.last, state.level, values)
        _low_pass(values, state.low_pass, state.delays[0], state.delays[1])
        _high_pass(values, state.history, state.sums, state.slot, result)
        if n_breaks:
            _mark_unrecorded(part, result)
    return filtered


@compiled
def _follow_level(
    samples: np.ndarray, gains: np.ndarray, last: np.ndarray, level: np.ndarray, levels: np.ndarray
) -> int:
    """Add up the steps between samples, so that no offset or gap sets the filter ringing."""
    n_breaks = 0
    for sample in range(len(samples)):
        for channel in range(len(gains)):
            value = samples[sample, channel] * gains[channel]
            step = value - last[channel]
            is_known = abs(step) < np.inf
            risen = level[channel] + (step if is_known else 0.0)
            last[channel], level[channel], levels[sample, channel] = value, risen, risen
            n_breaks += not is_known
    return n_breaks


@compiled
def _mark_unrecorded(samples: np.ndarray, filtered: np.ndarray) -> None:
    for sample in range(len(samples)):
        for channel in range(samples.shape[1]):
            if not np.isfinite(samples[sample, channel]):
                filtered[sample, channel] = np.nan


@compiled
def _low_pass(
    values: np.ndarray, section: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    b0, b1, b2, _, a1, a2 = section
    for sample in range(len(values)):
        for channel in range(len(first)):
            value = values[sample, channel] + _FLOOR
            result = b0 * value + first[channel]
            first[channel] = b1 * value - a1 * result + second[channel]
            second[channel] = b2 * value - a2 * result
            values[sample, channel] = result


@compiled
def _high_pass(
    values: np.ndarray,
    history: np.ndarray,
    totals: np.ndarray,
    slot: np.ndarray,
    filtered: np.ndarray,
) -> None:
    past_values, past_sums, sums, double_sums = history[0], history[1], totals[0], totals[1]
    width = len(past_values)
    share = 1 / width**2
    for sample in range(len(values)):
        oldest, middle = slot[0], (slot[0] + 1) % width
        for channel in range(len(sums)):
            value = values[sample, channel]
            sums[channel] += value - past_values[oldest, channel]
            past_values[oldest, channel] = value
        for channel in range(len(sums)):
            value = sums[channel]
            double_sums[channel] += value - past_sums[oldest, channel]
            past_sums[oldest, channel] = value
        for channel in range(len(sums)):
            filtered[sample, channel] = past_values[middle, channel] - share * double_sums[channel]
        slot[0] = middle


def take_off_reference(filtered: np.ndarray, reference: str, members: np.ndarray) -> None:
    """Subtract from each row the mean or the median of the channels that `members` marks."""
    if reference != "none" and members.sum() > 1:
        common = _common_mean if reference == "mean" else _common_median
        _subtract(filtered, common(filtered, members))


def _common_mean(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """(samples,) the mean of the recorded values in the channels that `members` marks."""
    means = (filtered * members.astype(np.float32)).sum(axis=1) / np.float32(members.sum())
    if (holed := np.isnan(means)).any():
        rows = filtered[holed].compress(members, axis=1)
        means[holed] = np.nansum(rows, axis=1) / np.maximum(np.isfinite(rows).sum(axis=1), 1)
    return means


def _common_median(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """As `_common_mean`. Sorting each row is several times faster than NumPy's median."""
    return _middles(np.sort(filtered if members.all() else filtered.compress(members, axis=1)))


@compiled
def _middles(ordered: np.ndarray) -> np.ndarray:
    medians = np.empty(len(ordered), np.float32)
    for sample in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and np.isnan(ordered[sample, count - 1]):
            count -= 1
        medians[sample] = (ordered[sample, (count - 1) // 2] + ordered[sample, count // 2]) / 2
    return medians


@compiled
def _subtract(filtered: np.ndarray, reference: np.ndarray) -> None:
    """Take (samples,) `reference` off every channel, except one that does not move."""
    for sample in range(len(filtered)):
        common = np.float32(0) if np.isnan(reference[sample]) else reference[sample]
        for channel in range(filtered.shape[1]):
            value = filtered[sample, channel]
            filtered[sample, channel] = value - (common if abs(value) > SILENCE else np.float32(0))


class Detector(NamedTuple):
    """Finds where each channel falls below its threshold, at most once in `dead_samples`."""

    thresholds: np.ndarray
    dead_samples: int
    previous: np.ndarray  # (channels,) the last filtered sample
    waiting: np.ndarray  # (channels,) the samples until a crossing can count again

    @classmethod
    def at_rest(cls, thresholds: np.ndarray, dead_samples: int) -> "Detector":
        previous, waiting = (np.zeros(len(thresholds), kind) for kind in (np.float32, np.int32))
        return cls(thresholds.astype(np.float32), dead_samples, previous, waiting)


class Tally(NamedTuple):
    """(bins, channels) sums: of crossings, of squared voltage, and of the samples recorded."""

    crossings: np.ndarray
    energy: np.ndarray
    recorded: np.ndarray

    @classmethod
    def empty(cls, n_bins: int, n_channels: int) -> "Tally":
        return cls(*(np.zeros((n_bins, n_channels), kind) for kind in (np.int32, float, np.int32)))


def add_up(filtered: np.ndarray, bins: np.ndarray, detector: Detector, tally: Tally) -> None:
    """Add each sample to the row of `tally` that (samples,) `bins` gives."""
    _count_crossings(filtered, bins, tally.crossings, *detector)
    _add_energy(filtered, bins, tally.energy, tally.recorded)


@compiled
def _count_crossings(
    filtered: np.ndarray,
    bins: np.ndarray,
    crossings: np.ndarray,
    thresholds: np.ndarray,
    dead_samples: int,
    previous: np.ndarray,
    waiting: np.ndarray,
) -> None:
    for sample, row in enumerate(bins):
        for channel in range(len(thresholds)):
            value, threshold = filtered[sample, channel], thresholds[channel]
            wait = waiting[channel]
            crosses = (value < threshold) & (previous[channel] >= threshold) & (wait <= 1)
            crossings[row, channel] += crosses
            waiting[channel] = dead_samples if crosses else max(wait - 1, 0)
            previous[channel] = value


@compiled
def _add_energy(
    filtered: np.ndarray, bins: np.ndarray, energy: np.ndarray, recorded: np.ndarray
) -> None:
    for sample, row in enumerate(bins):
        for channel in range(filtered.shape[1]):
            value = np.float64(filtered[sample, channel])
            is_recorded = not np.isnan(value)
            energy[row, channel] += value * value if is_recorded else 0.0
            recorded[row, channel] += is_recorded
