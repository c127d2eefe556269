"""`BandPass`: the causal filter, over one unbroken stretch of (samples, channels).

Each sample gets the same operations however the stretch is cut into calls, which is why the results
offline and live are equal to the last bit. NaN marks a sample that was not recorded.

The common reference of filtered (samples, channels), in which NaN is not recorded.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

SILENCE = 1e-9
"""Filtered values below this are those of a channel that does not move."""

_HALF_POWER_CYCLES = 0.573  # 1 - sinc²(f × width) is down 3 dB where f × width is this
_CELLS_IN_FIRST_CACHE = 3000
_CELLS_IN_SECOND_CACHE = 100_000
_FLOOR = np.float32(1e-20)  # keeps a flat channel's state out of the slow, subnormal numbers


class _State(NamedTuple):
    last: np.ndarray  # (channels,) the previous sample
    level: np.ndarray  # (channels,) the voltage above the first sample, with no step at a gap
    delays: np.ndarray  # (2, channels) the low-pass's
    history: np.ndarray  # (2, width, channels) what lies within each moving average
    sums: np.ndarray  # (2, channels) the sums of `history`
    oldest: np.ndarray  # (1,) the row of `history` to replace next


class BandPass:
    """A Butterworth low-pass of order 2, minus the same after two moving averages.

    That high-pass has linear phase. A recursive one would add a second trough after each large
    spike, which is then counted as another. `gains` scales each channel's stored values.
    """

    def __init__(self, band: tuple[float, float], rate: float, gains: np.ndarray) -> None:
        from scipy.signal import butter

        def zeros(*shape: int) -> np.ndarray:
            return np.zeros((*shape, len(gains)), np.float32)

        self._gains = gains.astype(np.float32)
        self._section = butter(2, band[1], fs=rate, output="sos")[0].astype(np.float32)
        history = zeros(2, filter_delay(band, rate) + 1)
        self._state = _State(
            zeros() + np.nan, zeros(), zeros(2), history, zeros(2), np.zeros(1, int)
        )

    def parts(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """The next samples filtered, in parts that fit in the processor's cache."""
        n_rows = max(1, _CELLS_IN_SECOND_CACHE // len(self._gains))
        for start in range(0, len(samples), n_rows):
            part = np.array(samples[start : start + n_rows], np.float32, order="C")
            _filter(part, self._gains, self._section, self._state)
            yield part


def filter_delay(band: tuple[float, float], rate: float) -> int:
    """By how many samples the high-pass delays every frequency."""
    return max(1, round(_HALF_POWER_CYCLES * rate / band[0]) - 1)


@compiled
def _filter(samples: np.ndarray, gains: np.ndarray, section: np.ndarray, state: _State) -> None:
    room = np.empty((_CELLS_IN_FIRST_CACHE // len(gains) + 1, len(gains)), np.float32)
    for start in range(0, len(samples), len(room)):
        part = samples[start : start + len(room)]
        values = room[: len(part)]
        _follow_level(part, gains, state.last, state.level, values)
        _low_pass(values, section, state.delays[0], state.delays[1])
        _high_pass(values, state.history, state.sums, state.oldest)
        _write_back(values.reshape(-1), part.reshape(-1))


@compiled
def _follow_level(
    samples: np.ndarray, gains: np.ndarray, last: np.ndarray, level: np.ndarray, levels: np.ndarray
) -> None:
    """Add up the steps between samples, so that no offset or gap sets the filter ringing."""
    for sample in range(len(samples)):
        for channel in range(len(gains)):
            value = samples[sample, channel] * gains[channel]
            step = value - last[channel]
            risen = level[channel] + (step if abs(step) < np.float32(np.inf) else np.float32(0))
            last[channel], level[channel], levels[sample, channel] = value, risen, risen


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
    values: np.ndarray, history: np.ndarray, sums: np.ndarray, oldest: np.ndarray
) -> None:
    """Each value of `width` - 1 samples ago, minus the triangular mean of those around it."""
    width, n_channels = history.shape[1:]
    share = np.float32(1 / width**2)
    for sample in range(len(values)):
        row, middle = oldest[0], (oldest[0] + 1) % width
        for average in range(2):
            for channel in range(n_channels):
                value = values[sample, channel]
                total = sums[average, channel] + (value - history[average, row, channel])
                history[average, row, channel], sums[average, channel] = value, total
                values[sample, channel] = total
        for channel in range(n_channels):
            values[sample, channel] = history[0, middle, channel] - share * values[sample, channel]
        oldest[0] = middle
        if middle == 0:
            _sum_afresh(history, sums)


@compiled
def _sum_afresh(history: np.ndarray, sums: np.ndarray) -> None:
    """Running sums would gather rounding errors without end."""
    sums[:] = 0
    for average in range(2):
        for row in range(history.shape[1]):
            for channel in range(history.shape[2]):
                sums[average, channel] += history[average, row, channel]


@compiled
def _write_back(filtered: np.ndarray, samples: np.ndarray) -> None:
    """Replace each sample by its filtered value, or by NaN if it was not a finite number."""
    for cell in range(len(samples)):
        samples[cell] = filtered[cell] + np.float32(0) * samples[cell]


def take_off_reference(filtered: np.ndarray, reference: str, members: np.ndarray) -> None:
    """Subtract from each row the mean or the median of the channels that `members` marks."""
    if reference != "none" and members.sum() > 1:
        common = _common_mean if reference == "mean" else _common_median
        _subtract(filtered, common(filtered, members))


def _common_mean(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """(samples,) the mean of the recorded values in the channels that `members` marks."""
    means = np.einsum("sc,c->s", filtered, (members / members.sum()).astype(np.float32))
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
