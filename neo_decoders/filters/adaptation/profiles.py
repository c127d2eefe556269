"""What can be known of a session's units without behaviour: their baseline and covariances."""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.units.baseline import Baseline

SLOW_REACH = 0.2
"""Seconds over which a movement's signal lasts, and spiking noise does not. Chosen by hand."""

_LEAST_NOISE = 0.1  # of z's variance, so that no smooth channel decides the factors alone
_LEAST_OVERLAP = 0.1  # of the bins: a covariance from fewer is shrunk toward zero
_FACTOR_ROUNDS = 3  # of principal-axis factoring; chosen by hand


class Profile(NamedTuple):
    """A session's baseline, and (units, units) covariances of its z.

    Attributes
    ----------
    covariance
        Within a bin.
    slow
        Between a bin and the mean of those in the `SLOW_REACH` before it. Spiking noise does not
        last that long, so this is the covariance of the signals.
    """

    baseline: Baseline
    covariance: np.ndarray
    slow: np.ndarray

    @property
    def noise(self) -> np.ndarray:
        """(units,) the variance of z that does not last, kept away from zero."""
        return np.maximum(self.covariance.diagonal() - self.slow.diagonal(), 0) + _LEAST_NOISE


def take_profile(z: np.ndarray, baseline: Baseline, places: np.ndarray, bin_size: float) -> Profile:
    """The profile of (bins, units) counts that `baseline` has standardised. They may have gaps.

    `places` says how many bins of its stretch precede each bin.
    """
    seen = ~np.isnan(z)
    z, present = np.where(seen, z, 0.0), seen[seen.any(axis=1)].astype(np.float32)
    n_bins = max(len(present), 1)
    together = n_bins if present.all() else np.maximum(present.T @ present, _LEAST_OVERLAP * n_bins)
    slow = z.T @ _recent_means(z, places, max(round(SLOW_REACH / bin_size), 1))
    slow = (slow + slow.T) / (2 * together * max(float(np.mean(places > 0)), _LEAST_OVERLAP))
    return Profile(baseline, z.T @ z / together, slow)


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


def _recent_means(z: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    """The mean of up to `reach` bins before each, within its stretch."""
    sums, back = np.cumsum(z, axis=0) - z, np.minimum(places, reach)
    return (sums - sums[np.arange(len(z)) - back]) / np.maximum(back, 1)[:, None]
