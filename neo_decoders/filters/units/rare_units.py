"""Trusting a unit no further than training saw it go.

A unit with one training spike gets a large weight, which does no harm while it stays that quiet.
So the recent activity of each unit that hardly varied, or only in a rare burst, is followed,

    a[t] = decay a[t-1] + |z[t] - mean|

and while that is well above the most that training showed, the unit is held at its mean.
Until then it is held to the range that it had in training.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

MEMORY = 5.0
"""The time constant of the activity, in seconds."""

_RARE_VARIANCE = 0.05  # of the mean over the units
_RARE_ACTIVITY = 0.3  # active bins a second
_MARGIN = 1.5


class Limits(NamedTuple):
    """The watched units' `columns`, means, ranges and most activity; and a bin's decay."""

    columns: np.ndarray
    means: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    most: np.ndarray
    decay: float

    def apply(self, counts: np.ndarray, activity: np.ndarray) -> None:
        """Move `activity` on through (bins, units) counts, and limit them in place."""
        _limit(counts, activity, *self)

    def widened(self, chunks: Iterable[np.ndarray]) -> "Limits":
        """The limits once these pieces of the watched units' counts have been learnt from too."""
        (activity, peaks), lowest, highest = np.zeros((2, len(self.columns))), *self[2:4]
        for counts in filter(len, chunks):
            _find_peaks(counts, self.means, self.decay, activity, peaks)
            lowest = np.fmin(lowest, np.fmin.reduce(counts))
            highest = np.fmax(highest, np.fmax.reduce(counts))
        most = np.maximum(self.most, _MARGIN * peaks)
        return self._replace(lowest=lowest, highest=highest, most=most)


def rare_units(
    means: np.ndarray, variances: np.ndarray, bin_size: float, spiking: bool = False
) -> Limits | None:
    """The units that hardly vary, with nothing but their mean allowed yet. None if none does.

    If they are `spiking`, so are those that only burst: mean² / mean square is the share of the
    bins that a unit's spikes fall in.
    """
    only_bursts = means**2 < _RARE_ACTIVITY * bin_size * (variances + means**2)
    hardly_varies = variances < _RARE_VARIANCE * variances.mean()
    columns = np.flatnonzero(hardly_varies | (spiking & only_bursts))
    if not len(columns):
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
    activity: np.ndarray,
    columns: np.ndarray,
    means: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    most: np.ndarray,
    decay: float,
) -> None:
    row = np.empty(len(columns))  # side by side, the watched units are limited four at a time
    for step in range(len(counts)):
        for unit in range(len(row)):
            row[unit] = counts[step, np.uint64(columns[unit])]
        for unit in range(len(row)):
            count, mean = row[unit], means[unit]
            activity[unit] = _follow(activity[unit], count, mean, decay)
            limited = mean if activity[unit] > most[unit] else count
            limited = min(max(limited, lowest[unit]), highest[unit])
            row[unit] = count if np.isnan(count) else limited
        for unit in range(len(row)):
            counts[step, np.uint64(columns[unit])] = row[unit]
