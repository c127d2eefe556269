"""The units' usual levels, and a running check of them that is cheap enough for every decoder.

A unit is far from its level when the mean of T bins, in spreads, is further from it than

    √(SHIFT² + ERRORS² wander / T)
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.adaptation.profiles import (
    BURST_HEIGHT,
    LONGEST_BURST,
    burst_size,
    variance_floor,
    wander_of,
    wander_width,
)
from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.packing import Packed

SHIFT = 0.25
"""The change of a mean that matters, in spreads."""
ERRORS = 3.5
"""How many standard errors chance is allowed on top."""
CHANGED_SHARE = 0.15
"""The population has changed when this share of its units has, and at least two."""
INTERVAL = 5.0
"""Seconds between checks."""

_KEPT = 0.9  # of the sums at each check
_BUSY_CHECKS, _RESTS = 6, 3


class Usual(NamedTuple):
    """(units,) means, spreads and `Profile.wander`; and how many high units make a burst."""

    mean: np.ndarray
    spread: np.ndarray
    wander: np.ndarray
    burst: int

    @classmethod
    def of(cls, packed: Packed, bin_size: float, spiking: bool) -> "Usual":
        """From one quick pass, which every fit can afford."""
        seen, total, square = packed.block_sums(wander_width(len(packed.codes), bin_size))
        n_bins = np.maximum(seen.sum(axis=0), 1)
        mean = total.sum(axis=0) / n_bins
        variance = np.maximum(square.sum(axis=0) / n_bins - mean**2, 0) * packed.step**2
        spread = np.sqrt(variance + variance_floor(variance, spiking))
        wander = wander_of((total - seen * mean) * packed.step / spread, n_bins)
        return cls(packed.low + packed.step * mean, spread, wander, burst_size(len(mean), spiking))

    def begin(self) -> np.ndarray:
        """(6, units) the state of `watch`: bins, their sum, these levels, and a burst's length."""
        return np.array([*np.zeros((2, len(self.mean))), *self[:3], 0 * self.mean])


def population_distance(changed: np.ndarray) -> float:
    """The number of units that have changed, over the number that makes a changed population."""
    return float(changed.sum() / _most_changed(len(changed)))


@compiled
def watch(counts: np.ndarray, first: int, interval: int, burst: int, state: np.ndarray) -> int:
    """Take in (bins, units) counts that start at bin `first`, and check after each `interval`.

    After the first few intervals, most are skipped, and so is any burst. Returns how many units
    are far from their level as soon as that makes a changed population, and else zero.
    """
    done = 0
    while done < len(counts):
        number, place = (first + done) // interval, (first + done) % interval
        stop = min(done + interval - place, len(counts))
        if next_watched(number) == number:
            _add_observed(counts[done:stop], burst, interval * LONGEST_BURST / INTERVAL, state)
            n_far = _check(state) if place + stop - done == interval else 0
            if n_far:
                return n_far
        done = stop
    return 0


@compiled
def next_watched(interval: int) -> int:
    """The number of the first interval, from this one on, that is not skipped."""
    return interval if interval < _BUSY_CHECKS else interval + -interval % (_RESTS + 1)


@compiled
def _most_changed(n_units: int) -> float:
    return max(CHANGED_SHARE * n_units, min(2, n_units) - 0.5)


@compiled
def _add_observed(counts: np.ndarray, burst: int, longest: float, state: np.ndarray) -> None:
    n_bins, totals, mean, spread = state[0], state[1], state[2], state[3]
    for step in range(len(counts)):
        n_high = 0
        for unit in range(len(mean)):
            n_high += counts[step, unit] > mean[unit] + BURST_HEIGHT * spread[unit]
        state[5, 0] = (state[5, 0] + 1) * (n_high >= burst)
        if 0 < state[5, 0] <= longest:
            continue
        for unit in range(len(totals)):
            count = counts[step, unit]
            n_bins[unit] += 1.0 if count == count else 0.0
            totals[unit] += count if count == count else 0.0


@compiled
def _check(state: np.ndarray) -> int:
    n_bins, totals, mean, spread, wander = state[0], state[1], state[2], state[3], state[4]
    n_far = 0
    for unit in range(len(mean)):
        shift = (totals[unit] / n_bins[unit] - mean[unit]) / spread[unit]
        n_far += shift**2 > SHIFT**2 + ERRORS**2 * max(wander[unit], 1.0) / n_bins[unit]
        n_bins[unit] *= _KEPT
        totals[unit] *= _KEPT
    return n_far if n_far > _most_changed(len(mean)) else 0
