"""Drift of the units' baselines, without labels: detecting it, and tracking it.

The detector takes a unit to have drifted when the mean of T bins of z is further from zero than

    √(SHIFT² + ERRORS² σ² / T)

where σ² is its long-run variance. It is cheap enough to run in every decoder. Its constants were
chosen by trial on the public recordings, so that a session's own later part raises no alarm.
"""

import numpy as np

from neo_decoders.filters.compiled import compiled
from neo_decoders.filters.units.artefacts import BURST_HEIGHT, LONGEST
from neo_decoders.filters.units.baseline import Baseline

SHIFT = 0.25
"""The change of a mean that matters, in spreads."""
ERRORS = 3.5
"""How many standard errors chance is allowed on top."""
CHANGED_SHARE = 0.15
"""The population has changed when this share of its units has, and at least two."""
INTERVAL = 5.0
"""Seconds between checks."""

_KEPT = 0.9  # of the sums at each check, so that they remember about ten intervals
_FIRST_CHECKS, _THEN_ONE_IN = 6, 4  # most changes come between sessions, so later checks are few

FAST_QUANTILE = 0.66
"""Speeds above this quantile show a decoder's bias (Jarosiewicz et al., 2015)."""


def population_distance(changed: np.ndarray) -> float:
    """The number of units that have changed, over the number that makes a changed population."""
    return float(changed.sum() / _most_changed(len(changed)))


def detector_state(baseline: Baseline) -> np.ndarray:
    """(6, units) for `detect_drift`: bins, their sum, the baseline, and a burst's length so far."""
    zeros = np.zeros(len(baseline.mean))
    return np.array(
        [zeros, zeros, baseline.mean, baseline.spread, baseline.long_run_variance, zeros]
    )


@compiled
def detect_drift(
    counts: np.ndarray, first: int, interval: int, burst: int, state: np.ndarray
) -> int:
    """Take in (bins, units) counts that start at bin `first`, and check after each `interval`.

    Bins in which `burst` units are high do not count. Returns how many units have drifted as soon
    as that makes a changed population, and else zero.
    """
    done = 0
    while done < len(counts):
        number, place = (first + done) // interval, (first + done) % interval
        stop = min(done + interval - place, len(counts))
        if next_checked(number) == number:
            _add_observed(counts[done:stop], burst, interval * LONGEST / INTERVAL, state)
            n_drifted = _check(state) if place + stop - done == interval else 0
            if n_drifted:
                return n_drifted
        done = stop
    return 0


@compiled
def next_checked(interval: int) -> int:
    """The number of the first interval, from this one on, that is not skipped."""
    return interval if interval < _FIRST_CHECKS else interval + -interval % _THEN_ONE_IN


def drifted_units(state: np.ndarray) -> np.ndarray:
    """The columns that `detect_drift` has just counted."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.flatnonzero([_has_drifted(state, unit) for unit in range(state.shape[1])])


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
def _has_drifted(state: np.ndarray, unit: int) -> bool:
    n_bins, long_run_variance = state[0, unit], max(state[4, unit], 1.0)
    shift = (state[1, unit] / n_bins - state[2, unit]) / state[3, unit]
    return shift**2 > SHIFT**2 + ERRORS**2 * long_run_variance / n_bins


@compiled
def _check(state: np.ndarray) -> int:
    n_drifted = 0
    for unit in range(state.shape[1]):
        n_drifted += _has_drifted(state, unit)
    if n_drifted > _most_changed(state.shape[1]):
        return n_drifted
    for unit in range(state.shape[1]):
        state[0, unit] *= _KEPT
        state[1, unit] *= _KEPT
    return 0


@compiled
def remove_drift(counts: np.ndarray, mean: np.ndarray, rate: float, drift: np.ndarray) -> None:
    """Subtract each unit's running offset from its training mean, then update that offset.

    z -= d,    d += rate (z - mean)
    """
    for step in range(len(counts)):
        for unit in range(len(mean)):
            if not np.isnan(counts[step, unit]):
                counts[step, unit] -= drift[unit]
                drift[unit] += rate * (counts[step, unit] - mean[unit])


@compiled
def remove_bias(velocity: np.ndarray, fast: float, rate: float, bias: np.ndarray) -> None:
    """Subtract the running mean of the velocities that are faster than `fast`.

        v -= b,    b += rate v  if |v| > fast

    A user in the loop pushes against a drift until the mean velocity is zero, which hides it from
    the mean counts. Fast movements still show it: they go with the drift more than against it.
    """
    for step in range(len(velocity)):
        squared_speed = 0.0
        for axis in range(len(bias)):
            velocity[step, axis] -= bias[axis]
            squared_speed += velocity[step, axis] ** 2
        if squared_speed > fast**2:
            for axis in range(len(bias)):
                bias[axis] += rate * velocity[step, axis]
