"""`Extractor`: chunks of raw samples in, finished bins of crossings and band power out."""

from typing import NamedTuple, Self

import numpy as np

from neo_decoders.data.units import format_time
from neo_decoders.exceptions import InputError
from neo_decoders.filters.compiled import compiled
from neo_decoders.messages import spell
from neo_decoders.voltage.calibration import Calibration
from neo_decoders.voltage.filtering import BandPass, subtract_reference

# After a crossing, a channel counts no other for this long. By hand: it outlasts the trough of one
# spike, which noise could take across the threshold twice, and a longer time would lose spikes.
_DEAD_SECONDS = 0.00075

# The share of a bin's samples below which it is NaN. By hand: a lost packet should not cost a whole
# bin, and the count of a bin that is kept is at most a tenth too low.
_LEAST_RECORDED = 0.9


class Extractor:
    """Computes the features of one unbroken stretch. Offline and live both run through it.

    Parameters
    ----------
    gains
        (channels,) from stored values to the calibration's unit, in its order of channels.
    rate, bin_size
        In hertz and seconds. A bin need not hold a whole number of samples.
    """

    def __init__(
        self, calibration: Calibration, gains: np.ndarray, rate: float, bin_size: float
    ) -> None:
        if bin_size * rate < 1 - 1e-6:
            raise InputError(
                f"Bins of {format_time(bin_size)} are shorter than a sample at {rate:g} Hz. Give "
                f"wider ones, such as {spell('bin_size', '20ms')}.",
                option="bin_size",
            )
        self._calibration, self._rate, self._bin_size = calibration, rate, bin_size
        self._filter = BandPass(calibration.settings.band, calibration.rate, gains)
        self._detector = _Detector.initial(calibration.thresholds, round(_DEAD_SECONDS * rate))
        self._open = _Sums.empty(1, len(gains))  # of the bin that is not yet finished
        self._open_bin = self._n_samples = 0

    def push(self, samples: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
        """The (bins, features) that these (samples, channels) complete, often none.

        `times` are seconds since the stretch began, for samples that are not on an even grid.
        """
        places = self._places(len(samples), times)
        # A sample belongs to the bin of its middle, so that rounding cannot move it over an edge.
        bins = ((places + 0.5) / (self._rate * self._bin_size)).astype(np.int64) - self._open_bin
        # A timestamp that jitters back over an edge cannot reopen a finished bin.
        bins = np.maximum.accumulate(np.maximum(bins, 0))
        n_finished = int(bins[-1])

        sums, done = _Sums.empty(n_finished + 1, samples.shape[1]), 0
        for total, carried in zip(sums, self._open, strict=True):
            total[:1] = carried
        settings, members = self._calibration.settings, self._calibration.in_reference
        for filtered in self._filter.parts(samples):
            subtract_reference(filtered, settings.reference, members)
            own_bins = bins[done : done + len(filtered)]
            _accumulate(filtered, own_bins, self._detector, sums, settings.features)
            done += len(filtered)

        self._open = _Sums(*(total[n_finished:] for total in sums))
        self._open_bin += n_finished
        self._n_samples += len(samples)
        return self._features(_Sums(*(total[:n_finished] for total in sums)))

    def _places(self, n_samples: int, times: np.ndarray | None) -> np.ndarray:
        """Where each sample lies on the grid, and then where the next one is due."""
        if times is None or not n_samples:
            return self._n_samples + np.arange(n_samples + 1)
        return np.append(times * self._rate, times[-1] * self._rate + 1)

    def _features(self, sums: "_Sums") -> np.ndarray:
        least = max(1, int(_LEAST_RECORDED * self._rate * self._bin_size))
        unrecorded = sums.recorded < least
        crossings = np.where(unrecorded, np.nan, sums.crossings)
        power = np.where(unrecorded, np.nan, sums.energy / np.maximum(sums.recorded, 1))
        power *= self._calibration.noise > 0  # a channel that was flat in training stays at zero
        columns = {
            "crossings": [crossings],
            "power": [power],
            "both": [crossings / self._bin_size, power],  # a rate, as wider bins take the mean
        }
        return np.hstack(columns[self._calibration.settings.features], dtype=np.float32)


class _Detector(NamedTuple):
    """Finds where each channel falls below its threshold, at most once in `dead_samples`."""

    thresholds: np.ndarray
    dead_samples: int
    previous: np.ndarray  # (channels,) the last filtered sample
    waiting: np.ndarray  # (channels,) the samples until a crossing can count again

    @classmethod
    def initial(cls, thresholds: np.ndarray, dead_samples: int) -> Self:
        previous, waiting = (np.zeros(len(thresholds), kind) for kind in (np.float32, np.int32))
        return cls(thresholds.astype(np.float32), dead_samples, previous, waiting)


class _Sums(NamedTuple):
    """(bins, channels) totals: of crossings, of squared voltage, and of the samples recorded."""

    crossings: np.ndarray
    energy: np.ndarray
    recorded: np.ndarray

    @classmethod
    def empty(cls, n_bins: int, n_channels: int) -> Self:
        return cls(*(np.zeros((n_bins, n_channels), kind) for kind in (np.int32, float, np.int32)))


def _accumulate(
    filtered: np.ndarray, bins: np.ndarray, detector: _Detector, sums: _Sums, features: str
) -> None:
    """Add each sample to the row of `sums` that (samples,) `bins` gives, as `features` need."""
    _count_crossings(filtered, bins, sums.crossings, sums.recorded, *detector)
    if features != "crossings":
        _add_energy(filtered, bins, sums.energy)


@compiled
def _count_crossings(
    filtered: np.ndarray,
    bins: np.ndarray,
    crossings: np.ndarray,
    recorded: np.ndarray,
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
            recorded[row, channel] += not np.isnan(value)
            waiting[channel] = dead_samples if crosses else max(wait - 1, 0)
            previous[channel] = value


@compiled
def _add_energy(filtered: np.ndarray, bins: np.ndarray, energy: np.ndarray) -> None:
    for sample, row in enumerate(bins):
        for channel in range(filtered.shape[1]):
            value = np.float64(filtered[sample, channel])
            energy[row, channel] += 0.0 if np.isnan(value) else value * value
