"""The causal band-pass filter and the common reference, on (samples, channels) of one stretch.

Each sample gets the same operations however the stretch is cut into calls, which is why the results
offline and live are equal to the last bit. NaN marks a sample that was not recorded.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

FLAT = 1e-9
"""Filtered values below this are those of a constant channel. No converter has so fine a step."""

_HALF_POWER_CYCLES = 0.573  # the high-pass's gain, 1 - sinc²(f × width), is 1/√2 at this f × width
_FLOOR = np.float32(1e-20)  # keeps a flat channel's state out of the slow, subnormal numbers

# Samples × channels that fit a processor's caches: 12 kB and 400 kB. They affect only the speed.
_CELLS_IN_FIRST_CACHE = 3000
_CELLS_IN_SECOND_CACHE = 100_000


class _State(NamedTuple):
    last: np.ndarray  # (channels,) the previous sample
    level: np.ndarray  # (channels,) the voltage above the first sample, with no step at a gap
    delays: np.ndarray  # (2, channels) the delay line of the low-pass
    history: np.ndarray  # (2, width, channels) a ring buffer for each moving average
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
    scratch = np.empty((_CELLS_IN_FIRST_CACHE // len(gains) + 1, len(gains)), np.float32)
    for start in range(0, len(samples), len(scratch)):
        part = samples[start : start + len(scratch)]
        values = scratch[: len(part)]
        _remove_offsets(part, gains, state.last, state.level, values)
        _low_pass(values, section, state.delays[0], state.delays[1])
        _high_pass(values, state.history, state.sums, state.oldest)
        _write_back(values.reshape(-1), part.reshape(-1))


@compiled
def _remove_offsets(
    samples: np.ndarray, gains: np.ndarray, last: np.ndarray, level: np.ndarray, levels: np.ndarray
) -> None:
    """Add up the steps between samples, so that no offset or gap sets the filter ringing."""
    for sample in range(len(samples)):
        for channel in range(len(gains)):
            value = samples[sample, channel] * gains[channel]
            step = value - last[channel]
            total = level[channel] + (step if abs(step) < np.float32(np.inf) else np.float32(0))
            last[channel], level[channel], levels[sample, channel] = value, total, total


@compiled
def _low_pass(
    values: np.ndarray, section: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    """One biquad in transposed direct form II, as in SciPy's ``sosfilt``."""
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
    weight = np.float32(1 / width**2)
    for sample in range(len(values)):
        row, middle = oldest[0], (oldest[0] + 1) % width
        for average in range(2):
            for channel in range(n_channels):
                value = values[sample, channel]
                total = sums[average, channel] + (value - history[average, row, channel])
                history[average, row, channel], sums[average, channel] = value, total
                values[sample, channel] = total
        for channel in range(n_channels):
            values[sample, channel] = history[0, middle, channel] - weight * values[sample, channel]
        oldest[0] = middle
        if middle == 0:
            _recompute_sums(history, sums)


@compiled
def _recompute_sums(history: np.ndarray, sums: np.ndarray) -> None:
    """Once a turn of the buffer, since running sums would gather rounding errors without end."""
    sums[:] = 0
    for average in range(2):
        for row in range(history.shape[1]):
            for channel in range(history.shape[2]):
                sums[average, channel] += history[average, row, channel]


@compiled
def _write_back(filtered: np.ndarray, samples: np.ndarray) -> None:
    """Replace each sample by its filtered value, or by NaN if it was not a finite number."""
    for cell in range(len(samples)):
        # 0 × NaN and 0 × inf are NaN, which saves a branch.
        samples[cell] = filtered[cell] + np.float32(0) * samples[cell]


def subtract_reference(filtered: np.ndarray, reference: str, members: np.ndarray) -> None:
    """Subtract from each row the mean or the median of the channels that `members` marks."""
    if reference != "none" and members.sum() > 1:
        common = _common_mean if reference == "mean" else _common_median
        _subtract(filtered, common(filtered, members))


def _common_mean(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """(samples,) the mean of the recorded values in the channels that `members` marks."""
    means = np.einsum("sc,c->s", filtered, (members / members.sum()).astype(np.float32))
    if (has_gap := np.isnan(means)).any():
        rows = filtered[has_gap].compress(members, axis=1)
        means[has_gap] = np.nansum(rows, axis=1) / np.maximum(np.isfinite(rows).sum(axis=1), 1)
    return means


def _common_median(filtered: np.ndarray, members: np.ndarray) -> np.ndarray:
    """As `_common_mean`. Sorting each row is several times faster than NumPy's median."""
    return _medians_of_sorted(
        np.sort(filtered if members.all() else filtered.compress(members, axis=1))
    )


@compiled
def _medians_of_sorted(ordered: np.ndarray) -> np.ndarray:
    """(samples,) the median of each sorted row, without the NaN at its end."""
    medians = np.empty(len(ordered), np.float32)
    for sample in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and np.isnan(ordered[sample, count - 1]):
            count -= 1
        medians[sample] = (ordered[sample, (count - 1) // 2] + ordered[sample, count // 2]) / 2
    return medians


@compiled
def _subtract(filtered: np.ndarray, reference: np.ndarray) -> None:
    """Subtract (samples,) `reference` from every channel but a flat one, which must stay flat."""
    for sample in range(len(filtered)):
        common = np.float32(0) if np.isnan(reference[sample]) else reference[sample]
        for channel in range(filtered.shape[1]):
            value = filtered[sample, channel]
            filtered[sample, channel] = value - (common if abs(value) > FLAT else np.float32(0))
