"""Noticing that single units have changed their rate, and taking the change out.

A movement shifts many units together, in directions that training has shown. A unit that its
electrode loses or gains shifts alone. With m the counts' running mean less their training mean,
and Σ their slow covariance, the offsets d are a sparse solution of

    minimise (m - d)ᵀ Σ⁻¹ (m - d)

found by changing one unit's offset a bin. While no unit stands out, d is zero. That is greedy
coordinate descent, with the non-negative garrote as its threshold.

The constants were chosen by trial. A shorter memory or a lower threshold corrects a unit sooner,
and more often takes an unusual posture for a change.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.encoding import automatic_shrinkage
from neo_decoders.filters.moments import Moments
from neo_decoders.filters.units.baseline import Baseline

MEMORY = 15.0
"""The time constant of the running mean, in seconds."""
THRESHOLD = 3.0
"""How many standard errors a unit must stand out by."""

_INTERVAL = 0.25  # seconds between products Σ⁻¹m, which are costly, while m moves slowly
_BLOCK = 1.5  # seconds over which the slow covariance averages
_TOLERATED = 20.0  # all units wander by about the standard error of a mean over so many seconds
_LEAST_SHRINKAGE = 0.02


class GuardState(NamedTuple):
    """The guard's memory.

    Attributes
    ----------
    means, gradient, offsets, explained
        (units,) the counts' running means, Σ⁻¹m when it was last computed, d, and Σ⁻¹d.
    weights
        The sum of m's weights, that of their squares, and the number of bins so far.
    tally
        (2, units) in how many bins each unit had an offset, and was clipped.
    """

    means: np.ndarray
    gradient: np.ndarray
    offsets: np.ndarray
    explained: np.ndarray
    weights: np.ndarray
    tally: np.ndarray


class UnitGuard(NamedTuple):
    """Each unit's training mean and range, Σ⁻¹, a bin's `decay` of m, and m's `least_variance`.

    It computes Σ⁻¹m once in `interval` bins.
    """

    baseline: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    precision: np.ndarray
    decay: float
    least_variance: float
    interval: int = 1

    def begin(self) -> GuardState:
        gradient, offsets, explained = np.zeros((3, len(self.baseline)))
        tally = np.zeros((2, len(self.baseline)))
        return GuardState(self.baseline.copy(), gradient, offsets, explained, np.zeros(3), tally)

    def moved(self, baseline: np.ndarray, chunks: Iterable[np.ndarray]) -> "UnitGuard":
        """The guard after a recalibration, with a range that also takes in the new counts."""
        lowest, highest = self.lowest, self.highest
        for counts in chunks:
            lowest, highest = np.fmin(lowest, counts.min(0)), np.fmax(highest, counts.max(0))
        return self._replace(baseline=baseline, lowest=lowest, highest=highest)

    def correct(self, counts: np.ndarray, state: GuardState) -> np.ndarray:
        """(bins, units) counts less their offsets, and held to their training range. NaN stays."""
        return _correct(counts, *self, *state)


def fit_guard(baseline: Baseline, chunks: Iterable[np.ndarray], bin_size: float) -> UnitGuard:
    """The guard of complete (bins, units) counts, which come in pieces, and their baseline."""
    width, single, blocks = max(1, round(_BLOCK / bin_size)), Moments.empty(0), Moments.empty(0)
    for counts in filter(len, chunks):
        whole = counts[: len(counts) // width * width]
        single += Moments.of(counts)
        blocks += Moments.of(whole.reshape(-1, width, counts.shape[1]).mean(axis=1))
    # Blocks alone are too few for a covariance of many units, so single bins give half of it.
    slow = (single.covariance + width * blocks.scatter / max(blocks.weight - 1, 1)) / 2
    variance = np.where(slow.diagonal() > 0, slow.diagonal(), 1)
    slow *= 1 - max(automatic_shrinkage(len(slow), single.weight), _LEAST_SHRINKAGE)
    np.fill_diagonal(slow, variance)
    scales = np.sqrt(np.outer(variance, variance))
    return UnitGuard(
        baseline.mean,
        baseline.lowest,
        baseline.highest,
        np.linalg.inv(slow / scales) / scales,
        float(np.exp(-bin_size / MEMORY)),
        bin_size / _TOLERATED + 1 / single.weight,
        max(1, round(_INTERVAL / bin_size)),
    )


@compiled
def _correct(
    counts: np.ndarray,
    baseline: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    precision: np.ndarray,
    decay: float,
    least_variance: float,
    interval: int,
    means: np.ndarray,
    gradient: np.ndarray,
    offsets: np.ndarray,
    explained: np.ndarray,
    weights: np.ndarray,
    tally: np.ndarray,
) -> np.ndarray:
    corrected = np.empty(counts.shape)
    for step in range(len(counts)):
        weights[0], weights[1] = decay * weights[0] + 1, decay**2 * weights[1] + 1
        for unit, count in enumerate(counts[step]):
            if not np.isnan(count):  # an unobserved unit's mean stays as it was
                means[unit] += (count - means[unit]) / weights[0]
        if weights[2] % interval == 0:
            np.dot(precision, means - baseline, gradient)
        weights[2] += 1
        variance = weights[1] / weights[0] ** 2 + least_variance  # of m, as a share of Σ
        _change_one_offset(precision, THRESHOLD**2 * variance, gradient, offsets, explained)
        for unit, offset in enumerate(offsets):
            count = counts[step, unit] - offset
            held = lowest[unit] if count < lowest[unit] else count
            corrected[step, unit] = highest[unit] if held > highest[unit] else held
            tally[0, unit] += offset != 0
            tally[1, unit] += offset == 0 and abs(corrected[step, unit] - count) > 0
    return corrected


@compiled
def _change_one_offset(
    precision: np.ndarray,
    limit: float,
    gradient: np.ndarray,
    offsets: np.ndarray,
    explained: np.ndarray,
) -> None:
    """Make the one change of d that matters most."""
    chosen, change, largest = 0, 0.0, 0.0
    for unit in range(len(offsets)):
        own, slope = precision[unit, unit], gradient[unit] - explained[unit]
        if offsets[unit] == 0 and slope * slope <= limit * own:
            continue
        alone = offsets[unit] + slope / own
        excess = alone * alone - limit / own
        proposal = (excess / alone if excess > 0 else 0.0) - offsets[unit]
        if proposal * proposal * own > largest:
            chosen, change, largest = unit, proposal, proposal * proposal * own
    offsets[chosen] += change
    for unit in range(len(offsets) if change else 0):
        explained[unit] += precision[chosen, unit] * change
