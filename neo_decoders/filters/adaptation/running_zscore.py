"""A running z-score: each unit is standardised by a mean and a variance that follow its drift.

    z = (counts - m) / √(v + floor)

m and v are causal running averages. They cannot tell drift from behaviour that has not averaged
out yet, so their memory is many times as long as the behaviour's own. A unit whose mean over the
last few seconds is further out than it was ever seen to go has jumped, and m moves there at once.

The constants were chosen by trial on the public recordings. Shorter times and lower thresholds
follow a change sooner, and take more of the behaviour for drift.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.units.artefacts import BURST_HEIGHT, LONGEST
from neo_decoders.filters.units.baseline import Baseline

LEAST_HALF_LIFE = 60.0
"""In seconds."""
RECENT = 10.0
"""The time constant, in seconds, of the mean that shows a jump."""

_CORRELATION_TIMES = 100  # of the behaviour in a half-life, so that following costs under 0.01 R²
_DECORRELATED = 0.1  # the autocorrelation at which the sum for the correlation time stops
_BLOCK = 1.0  # seconds between updates of m and v, which saves a square root in every bin
_LEAST_LIMIT = 8.0  # spreads
_JUMP_ERRORS, _JUMP_MARGIN, _LEAST_JUMP = 5.0, 1.5, 0.3


class ZScoreState(NamedTuple):
    """What a `RunningZScore` remembers.

    Attributes
    ----------
    levels
        (7, units) m and v; the recent means of z and z²; and the block's Σ 1, Σ z and Σ z².
    clock
        The bins so far of the block, and of a population burst.
    tally
        (2, units) how many values were clipped, and how many jumps were followed.
    """

    levels: np.ndarray
    clock: np.ndarray
    tally: np.ndarray


class RunningZScore(NamedTuple):
    """The baseline from which m and v start, and how they move.

    Attributes
    ----------
    limit, jump
        (units,) z is clipped at ±limit, and a recent mean of z beyond ±jump is a jump.
    rate, recent_rate
        The share of a difference that m and v, and the recent means, follow in one bin.
    burst, block
        So many high units make a bin count as unobserved. m and v move after so many bins.
    """

    baseline: Baseline
    limit: np.ndarray
    jump: np.ndarray
    rate: float
    recent_rate: float
    burst: int
    block: int

    def begin(self) -> ZScoreState:
        mean, variance, floor = self.baseline[:3]
        levels = np.zeros((7, len(mean)))
        levels[0], levels[1], levels[3] = mean, variance, variance / (variance + floor)
        return ZScoreState(levels, np.zeros(2, np.int64), np.zeros((2, len(mean)), np.int64))

    def standardise(self, counts: np.ndarray, state: ZScoreState) -> int:
        """Turn (bins, units) counts into z in place, and move `state` on. NaN stays.

        Returns how many bins it made unobserved, as population bursts.
        """
        levels, clock, tally = state
        return _standardise(counts, levels, clock, tally, self.baseline.floor, *self[1:])


def fit_zscore(
    start: Baseline, ordinary: Sequence[np.ndarray], half_life: float, bin_size: float, burst: int
) -> RunningZScore:
    """One that starts from a baseline, and neither clips nor jumps in `ordinary` arrays of z."""
    block = max(round(_BLOCK / bin_size), 1)
    recent_rate = (1 - np.exp(-block * bin_size / RECENT)) / block
    largest = np.max([np.abs(np.nan_to_num(z)).max(axis=0) for z in ordinary], axis=0)
    means = [_furthest_mean(np.ascontiguousarray(z), recent_rate) for z in ordinary]
    # A running mean at rate r averages 2 / r bins.
    errors = np.sqrt(np.maximum(start.long_run_variance, 1) * recent_rate / 2)
    jump = np.maximum(_JUMP_MARGIN * np.max(means, axis=0), _JUMP_ERRORS * errors)
    return RunningZScore(
        start,
        limit=np.maximum(largest, _LEAST_LIMIT),
        jump=np.maximum(jump, _LEAST_JUMP),
        rate=(1 - 0.5 ** (block * bin_size / half_life)) / block,
        recent_rate=float(recent_rate),
        burst=burst,
        block=block,
    )


def half_life_for(behaviour: np.ndarray, bin_size: float) -> float:
    """The seconds over which to follow drift, given (bins, channels) behaviour with gaps."""
    seen = ~np.isnan(behaviour)
    mean = np.nansum(behaviour, axis=0) / np.maximum(seen.sum(axis=0), 1)
    spectra = np.abs(rfft(np.where(seen, behaviour - mean, 0), 2 * len(seen), axis=0)) ** 2
    lagged = irfft(spectra, axis=0)[: len(seen), spectra.any(axis=0)]
    if not lagged.size:
        return LEAST_HALF_LIFE
    correlation = (lagged / lagged[0]).mean(axis=1)
    correlation_time = correlation[: np.argmax(correlation < _DECORRELATED)].sum() * bin_size
    return max(_CORRELATION_TIMES * float(correlation_time), LEAST_HALF_LIFE)


@compiled
def _furthest_mean(z: np.ndarray, rate: float) -> np.ndarray:
    recent, furthest = np.zeros((2, z.shape[1]))
    for step in range(len(z)):
        for unit in range(z.shape[1]):
            if not np.isnan(z[step, unit]):
                recent[unit] += rate * (z[step, unit] - recent[unit])
                furthest[unit] = max(furthest[unit], abs(recent[unit]))
    return furthest


@compiled
def _standardise(
    counts: np.ndarray,
    levels: np.ndarray,
    clock: np.ndarray,
    tally: np.ndarray,
    floor: np.ndarray,
    limit: np.ndarray,
    jump: np.ndarray,
    rate: float,
    recent_rate: float,
    burst: int,
    block: int,
) -> int:
    spread, n_bursts = np.sqrt(levels[1] + floor), 0
    for step in range(len(counts)):
        row = counts[step]
        is_high = _score(row, levels[0], spread, limit, tally[0]) >= burst
        clock[0], clock[1] = clock[0] + 1, (clock[1] + 1) * is_high
        if 0 < clock[1] <= LONGEST / _BLOCK * block:
            row[:] = np.nan
            n_bursts += 1
        for unit in range(len(row)):
            if not np.isnan(row[unit]):
                levels[4, unit] += 1
                levels[5, unit] += row[unit]
                levels[6, unit] += row[unit] * row[unit]
        if clock[0] == block:
            for unit in range(len(row)):
                _follow(levels[:, unit], spread[unit], rate, recent_rate)
                if abs(levels[2, unit]) > jump[unit]:
                    _jump(levels[:, unit], spread[unit], floor[unit])
                    tally[1, unit] += 1
                spread[unit] = np.sqrt(levels[1, unit] + floor[unit])
            clock[0] = 0
    return n_bursts


@compiled
def _score(
    row: np.ndarray, mean: np.ndarray, spread: np.ndarray, limit: np.ndarray, clipped: np.ndarray
) -> int:
    """Returns how many units are high enough for a burst."""
    n_high = 0
    for unit in range(len(row)):
        z = (row[unit] - mean[unit]) / spread[unit]
        n_high += z > BURST_HEIGHT
        clipped[unit] += abs(z) > limit[unit]
        row[unit] = np.copysign(limit[unit], z) if abs(z) > limit[unit] else z
    return n_high


@compiled
def _follow(levels: np.ndarray, spread: float, rate: float, recent_rate: float) -> None:
    """Move one unit's running averages by its block's sums, and empty those."""
    n_seen, total, square = levels[4], levels[5], levels[6]
    levels[0] += rate * spread * total
    levels[1] += rate * (square * spread**2 - n_seen * levels[1])
    levels[2] += recent_rate * (total - n_seen * levels[2])
    levels[3] += recent_rate * (square - n_seen * levels[3])
    levels[4] = levels[5] = levels[6] = 0


@compiled
def _jump(levels: np.ndarray, spread: float, floor: float) -> None:
    """Set one unit's m and v to its recent ones."""
    variance = max(levels[3] - levels[2] ** 2, 0) * spread**2
    levels[0] += spread * levels[2]
    levels[1], levels[2], levels[3] = variance, 0, variance / (variance + floor)
