"""What the known units would have done, given a new session's behaviour.

It is a kernel ridge regression on short paths of the behaviour, through random Fourier features.
"""

import numpy as np

from neo_decoders.filters.moments import Moments
from neo_decoders.filters.ridge import ridge

PATH = (-0.2, 0.0, 0.15, 0.3, 0.5)
"""The seconds after a bin at which a path is sampled. Spikes mostly lead the behaviour."""

_MOST_AXES = 16
_N_WAVES = 128
_WAVE_NUMBER = 1.5
_PENALTY = 0.01
_MOVED_ZERO = 1.5  # spreads: a mean so far off is the sensor's doing, and not the subject's


def paths(states: np.ndarray, lengths: np.ndarray, bin_size: float) -> np.ndarray:
    """(bins, states × `PATH`) the path through each bin, held still past its stretch's ends."""
    ends, bins = np.cumsum(lengths), np.arange(len(states))
    first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)
    return np.hstack([states[np.clip(bins + round(t / bin_size), first, last)] for t in PATH])


def expected_units(known_paths: np.ndarray, known_z: np.ndarray, new: np.ndarray) -> np.ndarray:
    """(bins, units) the z to expect along `new` paths. No row may hold NaN."""
    mean, spread = known_paths.mean(axis=0), known_paths.std(axis=0)
    scale = np.where(spread > 1e-9 * np.abs(mean), spread, np.inf) * np.sqrt(len(mean))
    moved = new.mean(axis=0) - mean
    new = new - np.where(np.abs(moved) > _MOVED_ZERO * spread, moved, 0)
    points = (known_paths - mean) / scale
    axes = np.linalg.eigh(points.T @ points)[1][:, -_MOST_AXES:]
    axes *= np.sign(axes.sum(axis=0))  # so that no rounding turns an axis round
    waves = _WAVE_NUMBER * np.random.default_rng(0).normal(size=(axes.shape[1], _N_WAVES // 2))
    features = _features(points @ axes, waves)
    weights, intercept = ridge(Moments.of(features, known_z), features.shape[1], _PENALTY)
    return _features((new - mean) / scale @ axes, waves) @ weights + intercept


def _features(points: np.ndarray, waves: np.ndarray) -> np.ndarray:
    phases = (points @ waves).astype(np.float32)
    return np.hstack([_MOST_AXES**0.5 * points, np.cos(phases), np.sin(phases)])
