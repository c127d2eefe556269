"""Each unit's baseline statistics, from which every preprocessing step takes its thresholds.

They are measured once artefacts have been left out, which is what makes them robust. The median
and its absolute deviation would not do: both are zero for a unit that fires in under half the bins.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

BLOCK = 4.0
"""Seconds in a block of `BlockStatistics`. Chosen by hand, to be longer than one movement."""

_FEWEST_BLOCKS = 8  # that a variance is taken over, which is then known to about a half
_MOST_BLOCKS = 1024  # bounds the memory; a longer recording gets longer blocks
_QUIET = 0.04  # of the typical variance; chosen by trial on the first four days of the wrist data


class Baseline(NamedTuple):
    """What each unit ordinarily does. The arrays are (units,), and z = (counts - mean) / spread.

    Attributes
    ----------
    floor
        Added to the variance in `spread`, so that a quiet unit's few spikes are not blown up.
    long_run_variance
        Of z: the mean of T bins has about this variance over T. It is 1 for independent bins.
    lowest, highest
        The range. It is infinite if it is not known.
    n_bins
        How many were observed. With none, only the mean is known.
    """

    mean: np.ndarray
    variance: np.ndarray
    floor: np.ndarray
    long_run_variance: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    n_bins: int

    @classmethod
    def from_mean(cls, mean: np.ndarray) -> "Baseline":
        """That of units of which nothing else is known."""
        ones = np.ones(len(mean))
        return cls(mean, ones, 0 * ones, ones, -np.inf * ones, np.inf * ones, 0)

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(self.variance + self.floor)

    def standardised(self) -> "Baseline":
        """The baseline of z."""
        spread = self.spread
        return self._replace(
            mean=np.zeros(len(spread)),
            variance=self.variance / spread**2,
            floor=self.floor / spread**2,
            lowest=(self.lowest - self.mean) / spread,
            highest=(self.highest - self.mean) / spread,
        )


class BlockStatistics(NamedTuple):
    """(blocks, units) summaries of consecutive blocks of `width` bins, without their gaps.

    The sums are taken about `origin`, a value of each unit, so that a large offset costs no digits.
    """

    n_seen: np.ndarray
    total: np.ndarray
    square: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    origin: np.ndarray
    width: int
    n_bins: int

    def select(self, columns: np.ndarray) -> "BlockStatistics":
        arrays: list[Any] = [each[..., columns] for each in self[:6]]
        return BlockStatistics._make([*arrays, self.width, self.n_bins])

    def baseline(self, spiking: bool) -> Baseline:
        """The baseline of all the blocks. A unit that was never observed has zeros."""
        n_seen = self.n_seen.sum(axis=0)
        divisor = np.maximum(n_seen, 1)
        shift = self.total.sum(axis=0) / divisor
        mean = self.origin + shift
        variance = self.square.sum(axis=0) / divisor - shift**2
        variance = np.where(variance > (1e-12 * mean) ** 2, variance, 0.0)  # else it is rounding
        floor = variance_floor(mean, variance, spiking)
        sums = (self.total - self.n_seen * shift)[: self.n_bins // self.width]
        return Baseline(
            mean,
            variance,
            floor,
            _batch_means(sums / np.sqrt(variance + floor)) / divisor,
            np.where(n_seen > 0, self.lowest.min(axis=0), 0.0),
            np.where(n_seen > 0, self.highest.max(axis=0), 0.0),
            max(int(self.n_seen.max(axis=1).sum()), 1),
        )


def summarise(chunks: Iterable[np.ndarray], n_bins: int, bin_size: float) -> BlockStatistics:
    """One pass over `n_bins` of counts, which come in (bins, units) pieces and may have gaps."""
    width = min(round(BLOCK / bin_size), n_bins // _FEWEST_BLOCKS)
    width, first = max(width, n_bins // _MOST_BLOCKS + 1), 0
    for counts in chunks:
        if not first:
            origin = np.fmin.reduce(counts[:64]).astype(np.float64)
            origin[~np.isfinite(origin)] = 0
            table = np.zeros((5, -(-n_bins // width), len(origin)))
            table[3], table[4] = np.inf, -np.inf
        _accumulate(counts, first, width, origin, table)
        first += len(counts)
    return BlockStatistics._make([*table, origin, width, n_bins])


def measure_baseline(counts: np.ndarray, bin_size: float, spiking: bool) -> Baseline:
    """The baseline of (bins, units) counts. `spiking` says that they are counts or rates."""
    return summarise([counts], len(counts), bin_size).baseline(spiking)


def typical_variance(variance: np.ndarray) -> float:
    """The mean of spiking units' variances, which share the scale of one spike.

    A channel with ten times the variance of the 90th percentile is in another unit of measure, or
    is no neuron, and does not count.
    """
    if not variance.any():
        return 0.0
    varying = np.sort(variance[variance > 0])
    return float(variance[variance <= 10 * varying[int(0.9 * (len(varying) - 1))]].mean())


def variance_floor(mean: np.ndarray, variance: np.ndarray, spiking: bool) -> np.ndarray:
    """(units,) `Baseline.floor`. That of other features comes from their own size alone."""
    if spiking and variance.any():
        return np.full(len(variance), _QUIET * typical_variance(variance))
    return np.where(variance > 0, 1e-6 * variance, np.where(mean == 0, 1.0, mean**2))


def _batch_means(sums: np.ndarray) -> np.ndarray:
    """(units,) the long-run variance times the bins, from (blocks, units) sums of z.

    This is the method of batch means. Slow behaviour shows only in long blocks, so they are merged
    in pairs while enough are left, and the largest estimate is taken.
    """
    largest = np.zeros(sums.shape[1])
    while True:
        largest = np.maximum(largest, (sums**2).sum(axis=0) * len(sums) / max(len(sums) - 1, 1))
        if len(sums) < 2 * _FEWEST_BLOCKS:
            return largest
        sums = sums[:-1:2] + sums[1::2]


@compiled
def _accumulate(
    counts: np.ndarray, first: int, width: int, origin: np.ndarray, table: np.ndarray
) -> None:
    for step in range(len(counts)):
        block, row = (first + step) // width, counts[step]
        n_seen, total, square = table[0, block], table[1, block], table[2, block]
        for unit in range(len(origin)):
            seen = row[unit] == row[unit]
            value = row[unit] - origin[unit] if seen else 0.0
            n_seen[unit] += 1.0 if seen else 0.0
            total[unit] += value
            square[unit] += value * value
        lowest, highest = table[3, block], table[4, block]
        for unit in range(len(origin)):
            value = np.float64(row[unit])
            lowest[unit] = value if value < lowest[unit] else lowest[unit]
            highest[unit] = value if value > highest[unit] else highest[unit]
