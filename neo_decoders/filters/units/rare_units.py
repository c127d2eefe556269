"""Trusting a rarely active unit no further than training saw it go.

A unit with one training spike gets a large weight, which does no harm while it stays that quiet.
So it is clipped to its training range, and its recent activity is followed:

    a[t] = decay a[t-1] + |z[t] - mean|

While that is well above the most that training showed, the unit is held at its mean.

The constants were chosen by hand. Higher thresholds limit more units, and so lose more of what a
unit could tell about behaviour beyond that of training.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.units.baseline import Baseline, typical_variance

MEMORY = 5.0
"""The time constant of the activity, in seconds."""

_QUIET = 0.05  # of the population's share of active bins, or of its variance
_STEADY = 1e-4  # Poisson noise is that small at 10,000 spikes a bin: this is a stuck channel
_SPARSE = 0.3  # active bins a second
_MARGIN = 1.5


class Limits(NamedTuple):
    """The rare units' `columns`, means, ranges and most activity; and a bin's decay."""

    columns: np.ndarray
    means: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    most: np.ndarray
    decay: float

    def apply(self, counts: np.ndarray, state: np.ndarray) -> None:
        """Limit (bins, units) counts in place.

        `state` is (2, rare units): their activity, and how many of their values were changed.
        """
        _limit(counts, state, *self)

    def widened(self, chunks: Iterable[np.ndarray]) -> "Limits":
        """The limits once these pieces of the rare units' counts have been learnt from too."""
        (activity, peaks), lowest, highest = np.zeros((2, len(self.columns))), *self[2:4]
        for counts in filter(len, chunks):
            _find_peaks(counts, self.means, self.decay, activity, peaks)
            lowest = np.fmin(lowest, np.fmin.reduce(counts))
            highest = np.fmax(highest, np.fmax.reduce(counts))
        most = np.maximum(self.most, _MARGIN * peaks)
        return self._replace(lowest=lowest, highest=highest, most=most)


def is_rare(baseline: Baseline, bin_size: float, spiking: bool) -> np.ndarray:
    """(units,) whether a unit rests in nearly all bins, however large its bursts are.

    Measured from its resting value, mean² / mean square is the share of the bins in which a unit
    is active, at any scale. Spikes rest at zero, and other features at the nearer end of their
    range. Among spiking units that share is also compared with the population's.
    """
    mean, variance = baseline.mean, baseline.variance
    if not spiking:
        mean = np.minimum(mean - baseline.lowest, baseline.highest - mean)
    share = mean**2 / np.where(variance > 0, variance + mean**2, np.inf)
    if not spiking:  # in wide bins, that rate would take in features that never rest
        return share < min(_SPARSE * bin_size, _QUIET)
    return (share < max(_SPARSE * bin_size, _QUIET * share.mean())) | (share > 1 - _STEADY)


def is_quiet(baseline: Baseline) -> np.ndarray:
    """(units,) whether a spiking unit varies so little that its z is mostly the floor's doing."""
    return baseline.variance < _QUIET * typical_variance(baseline.variance)


def limits_of(rare: np.ndarray, means: np.ndarray, bin_size: float) -> Limits | None:
    """Limits that allow the (units,) `rare` ones nothing but their mean yet. None if none is."""
    if not len(columns := np.flatnonzero(rare)):
        return None
    own, decay = means[columns], float(np.exp(-bin_size / MEMORY))
    return Limits(columns, own, own, own, np.zeros(len(columns)), decay)


@compiled
def _follow(activity: float, count: float, mean: float, decay: float) -> float:
    return activity if np.isnan(count) else decay * activity + abs(count - mean)


@compiled
def _find_peaks(
    counts: np.ndarray, means: np.ndarray, decay: float, activity: np.ndarray, peaks: np.ndarray
) -> None:
    for step in range(len(counts)):
        for unit in range(len(means)):
            activity[unit] = _follow(activity[unit], counts[step, unit], means[unit], decay)
            peaks[unit] = max(peaks[unit], activity[unit])


@compiled
def _limit(
    counts: np.ndarray,
    state: np.ndarray,
    columns: np.ndarray,
    means: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    most: np.ndarray,
    decay: float,
) -> None:
    activity, n_changed = state[0], state[1]
    row = np.empty(len(columns))  # gathered side by side, so that the middle loop is vectorised
    for step in range(len(counts)):
        for unit in range(len(row)):
            row[unit] = counts[step, np.uint64(columns[unit])]
        for unit in range(len(row)):
            count, mean = row[unit], means[unit]
            activity[unit] = _follow(activity[unit], count, mean, decay)
            limited = mean if activity[unit] > most[unit] else count
            limited = min(max(limited, lowest[unit]), highest[unit])
            row[unit] = count if np.isnan(count) else limited
            n_changed[unit] += 1.0 if abs(limited - count) > 0 else 0.0
        for unit in range(len(row)):
            counts[step, np.uint64(columns[unit])] = row[unit]
