"""Trusting a unit no further than training saw it go.

A unit with one training spike gets a large weight, which does no harm while it stays that quiet.
So the recent activity of each unit that hardly varied is followed,

    a[t] = decay a[t-1] + |z[t] - mean|

and while that is well above the most that training showed, the unit is held at its mean.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

MEMORY = 5.0
"""The time constant of the activity, in seconds."""

_RARE_VARIANCE = 0.05  # of the mean over the units
_MARGIN = 2.0


class Limits(NamedTuple):
    """The watched units' `columns`, their means and their most activity; and a bin's decay."""

    columns: np.ndarray
    means: np.ndarray
    most: np.ndarray
    decay: float

    def apply(self, counts: np.ndarray, activity: np.ndarray) -> None:
        """Move `activity` on through (bins, units) counts, and limit them in place."""
        _limit(counts, self.columns, self.means, self.most, self.decay, activity)

    def widened(self, chunks: Iterable[np.ndarray]) -> "Limits":
        """The limits once these pieces of the watched units' counts have been learnt from too."""
        activity, peaks = np.zeros((2, len(self.columns)))
        for counts in chunks:
            _find_peaks(counts, self.means, self.decay, activity, peaks)
        return self._replace(most=np.maximum(self.most, _MARGIN * peaks))


def rare_units(means: np.ndarray, variances: np.ndarray, bin_size: float) -> Limits | None:
    """The units that hardly vary, with no activity allowed yet. None if there are none."""
    columns = np.flatnonzero(variances < _RARE_VARIANCE * variances.mean())
    decay = float(np.exp(-bin_size / MEMORY))
    return Limits(columns, means[columns], np.zeros(len(columns)), decay) if len(columns) else None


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
    columns: np.ndarray,
    means: np.ndarray,
    most: np.ndarray,
    decay: float,
    activity: np.ndarray,
) -> None:
    for step in range(len(counts)):
        for unit in range(len(columns)):
            count = counts[step, columns[unit]]
            activity[unit] = _follow(activity[unit], count, means[unit], decay)
            if activity[unit] > most[unit] and not np.isnan(count):
                counts[step, columns[unit]] = means[unit]
