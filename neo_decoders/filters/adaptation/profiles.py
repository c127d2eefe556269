"""What can be known of a session's units without behaviour: their levels and how they covary."""

from typing import NamedTuple

import numpy as np

SLOW_REACH = 0.2
"""Seconds over which a signal lasts, and spiking noise does not."""
WANDER_BLOCK = 4.0
"""Seconds in the shortest of the blocks whose means show how far a unit wanders by itself."""

BURST_HEIGHT = 4.0
"""A burst lifts many units at once by this many spreads. It is an artefact, and no movement."""
LONGEST_BURST = 2.0
"""Seconds after which high units are at a new level."""

_BURST_SHARE, _FEWEST_IN_A_BURST = 0.3, 12
_QUIET_VARIANCE = 0.04  # of the mean over the units
_FEWEST_BLOCKS = 8
_LEAST_NOISE = 0.1
_FACTOR_ROUNDS = 3


class Profile(NamedTuple):
    """A session's units. The (units, units) matrices are of z = (counts - `mean`) / `spread`.

    Attributes
    ----------
    mean, variance, floor
        (units,) each. The floor keeps the few spikes of a quiet unit from being blown up.
    covariance
        Within a bin.
    slow
        Between a bin and the mean of those in the `SLOW_REACH` before it. Spiking noise does not
        last that long, so this is the covariance of the signals.
    wander
        (units,) the variance of the mean of T bins of z is about this over T.
    n_bins
        How many were observed.
    """

    mean: np.ndarray
    variance: np.ndarray
    floor: np.ndarray
    covariance: np.ndarray
    slow: np.ndarray
    wander: np.ndarray
    n_bins: int

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(self.variance + self.floor)

    @property
    def noise(self) -> np.ndarray:
        """(units,) the variance of z that does not last, kept away from zero."""
        return np.maximum(self.covariance.diagonal() - self.slow.diagonal(), 0) + _LEAST_NOISE


def burst_size(n_units: int, spiking: bool) -> int:
    """How many units make a burst. Features other than spikes may truly all rise together."""
    return max(round(_BURST_SHARE * n_units), _FEWEST_IN_A_BURST) if spiking else n_units + 1


def variance_floor(variance: np.ndarray, spiking: bool) -> np.ndarray:
    """(units,) the `Profile.floor` of these variances."""
    if not variance.any():
        return np.ones(len(variance))
    if spiking:
        return np.full(len(variance), _QUIET_VARIANCE * variance.mean())
    return np.where(variance > 0, 1e-6 * variance, variance.mean())


def wander_width(n_bins: int, bin_size: float) -> int:
    """The bins in one `WANDER_BLOCK`, or fewer if that leaves too few blocks."""
    return max(min(round(WANDER_BLOCK / bin_size), n_bins // _FEWEST_BLOCKS), 1)


def wander_of(sums: np.ndarray, n_bins: np.ndarray) -> np.ndarray:
    """(units,) `Profile.wander` from (blocks, units) sums of z, which hold `n_bins` in all.

    Slow behaviour shows only in long blocks, so ever longer ones are tried while enough are left.
    """
    wander = np.zeros(sums.shape[1])
    while True:
        wander = np.maximum(wander, (sums**2).sum(axis=0) * len(sums) / max(len(sums) - 1, 1))
        if len(sums) < 2 * _FEWEST_BLOCKS:
            return wander / np.maximum(n_bins, 1)
        sums = sums[:-1:2] + sums[1::2]


def without_bursts(counts: np.ndarray, spiking: bool) -> np.ndarray:
    """(bins, units) counts with NaN in the bins of bursts."""
    mean, variance = _mean_and_variance(counts)
    high = counts > mean + BURST_HEIGHT * np.sqrt(variance + variance_floor(variance, spiking))
    bursts = high.sum(axis=1) >= burst_size(counts.shape[1], spiking)
    return np.where(bursts[:, None], np.nan, counts) if bursts.any() else counts


def take_profile(counts: np.ndarray, places: np.ndarray, bin_size: float, spiking: bool) -> Profile:
    """The profile of (bins, units) counts, which may have gaps.

    `places` says how many bins of its stretch precede each bin. `spiking` says that the units
    share one scale, as counts and rates do.
    """
    counts = without_bursts(counts, spiking)
    mean, variance = _mean_and_variance(counts)
    floor, seen = variance_floor(variance, spiking), ~np.isnan(counts)
    z = np.where(seen, (counts - mean) / np.sqrt(variance + floor), 0.0)
    recorded = seen.any(axis=1)
    n_bins, present = max(int(recorded.sum()), 1), seen[recorded].astype(np.float32)
    together = n_bins if present.all() else np.maximum(present.T @ present, 0.1 * n_bins)
    slow = z.T @ _recent_means(z, places, max(round(SLOW_REACH / bin_size), 1))
    slow = (slow + slow.T) / (2 * together * max(float(np.mean(places > 0)), 0.1))
    width = wander_width(len(z), bin_size)
    sums = z[: len(z) // width * width].reshape(-1, width, z.shape[1]).sum(axis=1)
    wander = wander_of(sums, seen.sum(axis=0))
    return Profile(mean, variance, floor, z.T @ z / together, slow, wander, n_bins)


def slow_distance(first: Profile, second: Profile, units: np.ndarray, same: np.ndarray) -> float:
    """The squared difference of the slow covariances of `units`, which are `same` in `second`."""
    difference = first.slow[np.ix_(units, units)] - second.slow[np.ix_(same, same)]
    return float((np.triu(difference, 1) ** 2).sum())


def loadings(profile: Profile, n_factors: int) -> np.ndarray:
    """(units, factors) L, the strongest first, such that L Lᵀ is the slow covariance between units.

    This is principal-axis factoring: a unit's own slow changes, on the diagonal, are left out.
    """
    scale = np.sqrt(profile.noise)
    slow = profile.slow / np.outer(scale, scale)
    for _ in range(_FACTOR_ROUNDS):
        values, axes = np.linalg.eigh(slow)
        found = (axes * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :n_factors]
        np.fill_diagonal(slow, np.minimum((found**2).sum(axis=1), slow.diagonal()))
    return found * scale[:, None]


def _mean_and_variance(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zero for a unit that was never observed."""
    seen = ~np.isnan(counts)
    n_seen = np.maximum(seen.sum(axis=0), 1)
    mean = np.where(seen, counts, 0).sum(axis=0) / n_seen
    variance = (np.where(seen, counts - mean, 0) ** 2).sum(axis=0) / n_seen
    return mean, np.where(variance > (1e-12 * mean) ** 2, variance, 0.0)


def _recent_means(z: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """The mean of up to `reach` bins before each, within its stretch."""
    sums, back = np.cumsum(z, axis=0) - z, np.minimum(places, reach)
    return (sums - sums[np.arange(len(z)) - back]) / np.maximum(back, 1)[:, None]
