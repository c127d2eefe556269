"""Standardising each unit by a mean and a variance that follow its drift, causally.

    z = (counts - m) / √(v + floor)

m and v are running averages. They cannot tell drift from behaviour that has not averaged out yet,
so their memory is many times as long as the behaviour's own. A unit whose mean over the last few
seconds is further out than it was ever seen to go has jumped, and moves to that level at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from neo_decoders.filters.adaptation.profiles import (
    BURST_HEIGHT,
    LONGEST_BURST,
    Profile,
    burst_size,
)
from neo_decoders.filters.compiled import compiled

LEAST_HALF_LIFE = 60.0
"""In seconds."""
RECENT = 10.0
"""The time constant, in seconds, of the mean that shows a jump."""

_MEMORIES = 100  # of the behaviour in a half-life, so that following costs under 0.01 of R²
_FORGOTTEN = 0.1  # the autocorrelation at which that memory ends
_BLOCK = 1.0  # seconds between moves of m and v
_LEAST_LIMIT = 8.0  # spreads
_JUMP_ERRORS, _JUMP_MARGIN, _LEAST_JUMP = 5.0, 1.5, 0.3


@dataclass(slots=True)
class Levels:
    """What a `Follower` remembers.

    `moments` are m and v, `recent` the recent means of z and z², and `sums` the block's Σ 1, Σ z
    and Σ z², each over the units. `clock` counts the bins of the block, and of a burst.
    """

    moments: np.ndarray
    recent: np.ndarray
    sums: np.ndarray
    clock: np.ndarray


class Follower(NamedTuple):
    """Where m and v start, and how they move.

    Attributes
    ----------
    mean, variance, floor
        (units,) as in `Profile`.
    limit, jump
        (units,) z is held within ±limit, and a recent mean of z beyond ±jump is a jump.
    rate, recent_rate
        The share of a difference that m and v, and the recent means, follow in one bin.
    burst, block
        So many high units make a bin count as unobserved. m and v move after so many bins.
    """

    mean: np.ndarray
    variance: np.ndarray
    floor: np.ndarray
    limit: np.ndarray
    jump: np.ndarray
    rate: float
    recent_rate: float
    burst: int
    block: int

    def begin(self) -> Levels:
        usual = np.array([0 * self.mean, self.variance / (self.variance + self.floor)])
        sums, clock = np.zeros((3, len(self.mean))), np.zeros(2, np.int64)
        return Levels(np.array([self.mean, self.variance]), usual, sums, clock)

    def standardise(self, counts: np.ndarray, levels: Levels) -> None:
        """Turn (bins, units) counts into z in place, and move `levels` on. NaN stays."""
        _follow(counts, levels.moments, levels.recent, levels.sums, levels.clock, *self[2:])


def make_follower(
    start: Profile, seen: Sequence[np.ndarray], half_life: float, bin_size: float, spiking: bool
) -> Follower:
    """One that starts from a profile. `seen` holds (bins, units) z that is known to be ordinary."""
    block = max(round(_BLOCK / bin_size), 1)
    recent_rate = (1 - np.exp(-block * bin_size / RECENT)) / block
    largest = np.max([np.abs(np.nan_to_num(z)).max(axis=0) for z in seen], axis=0)
    furthest = np.max([_furthest_mean(np.ascontiguousarray(z), recent_rate) for z in seen], axis=0)
    errors = np.sqrt(np.maximum(start.wander, 1) * recent_rate / 2)
    return Follower(
        *start[:3],
        limit=np.maximum(largest, _LEAST_LIMIT),
        jump=np.maximum(np.maximum(_JUMP_MARGIN * furthest, _JUMP_ERRORS * errors), _LEAST_JUMP),
        rate=(1 - 0.5 ** (block * bin_size / half_life)) / block,
        recent_rate=float(recent_rate),
        burst=burst_size(len(largest), spiking),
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
    memory = correlation[: np.argmax(correlation < _FORGOTTEN)].sum() * bin_size
    return max(_MEMORIES * float(memory), LEAST_HALF_LIFE)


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
def _follow(
    counts: np.ndarray,
    moments: np.ndarray,
    recent: np.ndarray,
    sums: np.ndarray,
    clock: np.ndarray,
    floor: np.ndarray,
    limit: np.ndarray,
    jump: np.ndarray,
    rate: float,
    recent_rate: float,
    burst: int,
    block: int,
) -> None:
    spread = np.sqrt(moments[1] + floor)
    for step in range(len(counts)):
        is_high = _standardise(counts[step], moments[0], spread, limit) >= burst
        clock[0], clock[1] = clock[0] + 1, (clock[1] + 1) * is_high
        if 0 < clock[1] <= LONGEST_BURST / _BLOCK * block:
            counts[step] = np.nan
        _add(counts[step], sums)
        if clock[0] == block:
            _drift(moments, recent, sums, spread, rate, recent_rate)
            _jump(moments, recent, spread, floor, jump)
            spread, clock[0], sums[:] = np.sqrt(moments[1] + floor), 0, 0


@compiled
def _standardise(row: np.ndarray, mean: np.ndarray, spread: np.ndarray, limit: np.ndarray) -> int:
    """Returns how many units are high enough for a burst."""
    n_high = 0
    for unit in range(len(row)):
        z = (row[unit] - mean[unit]) / spread[unit]
        n_high += z > BURST_HEIGHT
        row[unit] = np.copysign(limit[unit], z) if abs(z) > limit[unit] else z
    return n_high


@compiled
def _add(row: np.ndarray, sums: np.ndarray) -> None:
    for unit in range(len(row)):
        if not np.isnan(row[unit]):
            sums[0, unit] += 1
            sums[1, unit] += row[unit]
            sums[2, unit] += row[unit] * row[unit]


@compiled
def _drift(
    moments: np.ndarray,
    recent: np.ndarray,
    sums: np.ndarray,
    spread: np.ndarray,
    rate: float,
    recent_rate: float,
) -> None:
    for unit in range(len(spread)):
        n_seen, total, square = sums[0, unit], sums[1, unit], sums[2, unit]
        moments[0, unit] += rate * spread[unit] * total
        moments[1, unit] += rate * (square * spread[unit] ** 2 - n_seen * moments[1, unit])
        recent[0, unit] += recent_rate * (total - n_seen * recent[0, unit])
        recent[1, unit] += recent_rate * (square - n_seen * recent[1, unit])


@compiled
def _jump(
    moments: np.ndarray, recent: np.ndarray, spread: np.ndarray, floor: np.ndarray, jump: np.ndarray
) -> None:
    for unit in range(len(spread)):
        if abs(recent[0, unit]) > jump[unit]:
            variance = max(recent[1, unit] - recent[0, unit] ** 2, 0) * spread[unit] ** 2
            moments[0, unit] += spread[unit] * recent[0, unit]
            moments[1, unit] = variance
            recent[0, unit], recent[1, unit] = 0, variance / (variance + floor[unit])
