"""Noticing that single units have changed their rate, and taking the change out.

A movement shifts many units together, in directions that training has shown. A unit that its
electrode loses or gains shifts alone. With m the counts' running mean less their training mean,
and Σ their slow covariance, the offsets d are a sparse solution of

    minimise (m - d)ᵀ Σ⁻¹ (m - d)

found by changing one unit's offset a bin. While no unit stands out, d is zero.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.encoding import automatic_shrinkage
from neo_decoders.filters.moments import Moments

MEMORY = 15.0
"""The time constant of the running mean, in seconds."""
THRESHOLD = 3.0
"""How many standard errors a unit must stand out by."""

_LOOKS = 0.25  # seconds between looks at m, which moves slowly and takes long to weigh
_BLOCK = 1.5  # seconds over which the slow covariance averages
_TOLERATED = 20.0  # all units wander by about the standard error of a mean over so many seconds
_LEAST_SHRINKAGE = 0.02


class Watch(NamedTuple):
    """The guard's memory.

    Attributes
    ----------
    means, pulls, offsets, explained
        (units,) the counts' running means, Σ⁻¹m at the latest look, d, and Σ⁻¹d.
    weights
        The sum of m's weights, that of their squares, and the number of bins so far.
    """

    means: np.ndarray
    pulls: np.ndarray
    offsets: np.ndarray
    explained: np.ndarray
    weights: np.ndarray


class UnitGuard(NamedTuple):
    """Each unit's training mean and range, Σ⁻¹, a bin's `decay` of m, and m's `least_variance`.

    It looks at m once in `interval` bins.
    """

    baseline: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    precision: np.ndarray
    decay: float
    least_variance: float
    interval: int = 1

    def begin(self) -> Watch:
        pulls, offsets, explained = np.zeros((3, len(self.baseline)))
        return Watch(self.baseline.copy(), pulls, offsets, explained, np.zeros(3))

    def moved(self, baseline: np.ndarray, chunks: Iterable[np.ndarray]) -> "UnitGuard":
        """The guard after a recalibration, with a range that also takes in the new counts."""
        lowest, highest = self.lowest, self.highest
        for counts in chunks:
            lowest, highest = np.fmin(lowest, counts.min(0)), np.fmax(highest, counts.max(0))
        return self._replace(baseline=baseline, lowest=lowest, highest=highest)

    def correct(self, counts: np.ndarray, watch: Watch) -> np.ndarray:
        """(bins, units) counts less their offsets, and held to their training range. NaN stays."""
        return _correct(counts, self, watch)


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
        max(1, round(_LOOKS / bin_size)),
    )


@compiled
def _correct(counts: np.ndarray, guard: UnitGuard, watch: Watch) -> np.ndarray:
    corrected, weights = np.empty(counts.shape), watch.weights
    for step in range(len(counts)):
        weights[0], weights[1] = guard.decay * weights[0] + 1, guard.decay**2 * weights[1] + 1
        for unit, count in enumerate(counts[step]):
            if not np.isnan(count):  # an unobserved unit's mean stays as it was
                watch.means[unit] += (count - watch.means[unit]) / weights[0]
        if weights[2] % guard.interval == 0:
            np.dot(guard.precision, watch.means - guard.baseline, watch.pulls)
        weights[2] += 1
        variance = weights[1] / weights[0] ** 2 + guard.least_variance  # of m, as a share of Σ
        _change_one_offset(guard.precision, THRESHOLD**2 * variance, watch)
        for unit, offset in enumerate(watch.offsets):
            count = counts[step, unit] - offset
            count = guard.lowest[unit] if count < guard.lowest[unit] else count
            corrected[step, unit] = guard.highest[unit] if count > guard.highest[unit] else count
    return corrected


@compiled
def _change_one_offset(precision: np.ndarray, limit: float, watch: Watch) -> None:
    """Make the one change of d that matters most."""
    _, pulls, offsets, explained, _ = watch
    chosen, change, largest = 0, 0.0, 0.0
    for unit in range(len(offsets)):
        own, pull = precision[unit, unit], pulls[unit] - explained[unit]
        if offsets[unit] == 0 and pull * pull <= limit * own:
            continue
        alone = offsets[unit] + pull / own
        excess = alone * alone - limit / own
        proposal = (excess / alone if excess > 0 else 0.0) - offsets[unit]
        if proposal * proposal * own > largest:
            chosen, change, largest = unit, proposal, proposal * proposal * own
    offsets[chosen] += change
    for unit in range(len(offsets) if change else 0):
        explained[unit] += precision[chosen, unit] * change
