"""Crossings and energy of filtered (samples, channels), added up by bin."""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled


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


def add_up(
    filtered: np.ndarray, bins: np.ndarray, detector: Detector, tally: Tally, features: str
) -> None:
    """Add each sample to the row of `tally` that (samples,) `bins` gives, as `features` need."""
    _count_crossings(filtered, bins, tally.crossings, tally.recorded, *detector)
    if features != "crossings":
        _add_energy(filtered, bins, tally.energy)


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
