"""Noticing that single units have changed their rate, and taking the change out.

A movement shifts many units together, in directions that training has shown. A unit that its
electrode loses or gains shifts alone. With m the counts' running mean less their training mean,
and Σ their slow covariance, the offsets d are a sparse solution of

    minimise (m - d)ᵀ Σ⁻¹ (m - d)

found by changing one unit's offset a bin. While no unit stands out, d is zero.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.encoding import automatic_shrinkage
from neo_decoders.filters.moments import Moments

MEMORY = 15.0
"""The time constant of the running mean, in seconds."""
THRESHOLD = 3.0
"""How many standard errors a unit must stand out by."""

_BLOCK = 1.5  # seconds over which the slow covariance averages
_TOLERATED = 20.0  # all units wander by about the standard error of a mean over so many seconds
_LEAST_SHRINKAGE = 0.02


@dataclass(slots=True)
class Watch:
    """(units,) the running means, offsets d and Σ⁻¹d; the sums of m's weights and their squares."""

    means: np.ndarray
    offsets: np.ndarray
    explained: np.ndarray
    weights: np.ndarray


class UnitGuard(NamedTuple):
    """Each unit's training mean and range, Σ⁻¹, a bin's `decay` of m, and m's `least_variance`."""

    baseline: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    precision: np.ndarray
    decay: float
    least_variance: float

    def begin(self) -> Watch:
        offsets, explained = np.zeros((2, len(self.baseline)))
        return Watch(self.baseline.copy(), offsets, explained, np.zeros(2))

    def moved(self, baseline: np.ndarray, chunks: Iterable[np.ndarray]) -> "UnitGuard":
        """The guard after a recalibration, with a range that also takes in the new counts."""
        lowest, highest = self.lowest, self.highest
        for counts in chunks:
            lowest, highest = np.fmin(lowest, counts.min(0)), np.fmax(highest, counts.max(0))
        return self._replace(baseline=baseline, lowest=lowest, highest=highest)

    def correct(self, counts: np.ndarray, watch: Watch) -> np.ndarray:
        """(bins, units) counts less their offsets, and held to their training range. NaN stays."""
        counts = counts.copy()
        means, variances = _running_means(counts, self.decay, watch.means, watch.weights)
        limits = THRESHOLD**2 * (variances + self.least_variance)
        pulls = (means - self.baseline) @ self.precision
        _remove_offsets(pulls, limits, self.precision, watch.offsets, watch.explained, counts)
        return np.minimum(np.maximum(counts, self.lowest), self.highest)


def fit_guard(chunks: Iterable[np.ndarray], bin_size: float) -> UnitGuard:
    """The guard of complete (bins, units) counts, which come in pieces."""
    width, single, blocks = max(1, round(_BLOCK / bin_size)), Moments.empty(0), Moments.empty(0)
    extremes = []
    for counts in filter(len, chunks):
        whole = counts[: len(counts) // width * width]
        single += Moments.of(counts)
        blocks += Moments.of(whole.reshape(-1, width, counts.shape[1]).mean(axis=1))
        extremes += [counts.min(axis=0), counts.max(axis=0)]
    slow = (single.covariance + width * blocks.scatter / max(blocks.weight - 1, 1)) / 2
    variance = np.where(slow.diagonal() > 0, slow.diagonal(), 1)
    slow *= 1 - max(automatic_shrinkage(len(slow), single.weight), _LEAST_SHRINKAGE)
    np.fill_diagonal(slow, variance)
    return UnitGuard(
        single.mean,
        np.min(extremes, axis=0),
        np.max(extremes, axis=0),
        np.linalg.inv(slow),
        float(np.exp(-bin_size / MEMORY)),
        bin_size / _TOLERATED + 1 / single.weight,
    )


@compiled
def _running_means(
    counts: np.ndarray, decay: float, latest: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's m, and its variance as a share of Σ. An unobserved unit's m stays as it was."""
    means, variances = np.empty(counts.shape), np.empty(len(counts))
    for step in range(len(counts)):
        weights[0], weights[1] = decay * weights[0] + 1, decay * decay * weights[1] + 1
        variances[step] = weights[1] / (weights[0] * weights[0])
        for unit in range(len(latest)):
            if not np.isnan(counts[step, unit]):
                latest[unit] += (counts[step, unit] - latest[unit]) / weights[0]
            means[step, unit] = latest[unit]
    return means, variances


@compiled
def _remove_offsets(
    pulls: np.ndarray,
    limits: np.ndarray,
    precision: np.ndarray,
    offsets: np.ndarray,
    explained: np.ndarray,
    counts: np.ndarray,
) -> None:
    """In each bin, make the one change of d that matters most, then subtract d. `pulls` is Σ⁻¹m."""
    for step in range(len(counts)):
        chosen, change, largest = 0, 0.0, 0.0
        for unit in range(len(offsets)):
            own = precision[unit, unit]
            alone = offsets[unit] + (pulls[step, unit] - explained[unit]) / own
            excess = alone * alone - limits[step] / own
            proposal = (excess / alone if excess > 0 else 0.0) - offsets[unit]
            if proposal * proposal * own > largest:
                chosen, change, largest = unit, proposal, proposal * proposal * own
        offsets[chosen] += change
        for unit in range(len(offsets)):
            explained[unit] += precision[chosen, unit] * change
            counts[step, unit] -= offsets[unit]
