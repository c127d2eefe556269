"""An encoding model: what the known units would have done, given a new session's behaviour.

It is a kernel ridge regression on short paths of the behaviour, through random Fourier features.
The constants were chosen by trial on the first four wrist days.
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.moments import Moments, ridge

PATH = (-0.2, 0.0, 0.15, 0.3, 0.5)
"""The seconds after a bin at which a path is sampled. Spikes mostly lead the behaviour."""

_MOST_AXES = 16
_N_FOURIER = 128
_BANDWIDTH = 1.5
_PENALTY = 0.01
_MOVED_ZERO = 1.5  # spreads: a mean so far off is the sensor's doing, and not the subject's
_LEAST_SLOPE = 0.7  # of the units on their prediction


class Prediction(NamedTuple):
    """(bins, units) the new session's z, and the known units' z that its behaviour implies."""

    found: np.ndarray
    expected: np.ndarray

    def still_holds(self, same: np.ndarray) -> bool:
        """Whether the known units, in the columns `same`, still do most of what is expected."""
        expected = (self.expected - self.expected.mean(axis=0))[:, same >= 0]
        found = self.found[:, same[same >= 0]]
        return bool((found * expected).sum() >= _LEAST_SLOPE * (expected**2).sum())


def paths(states: np.ndarray, lengths: np.ndarray, bin_size: float) -> np.ndarray:
    """(bins, states × `PATH`) the path through each bin, held still past its stretch's ends."""
    ends, bins = np.cumsum(lengths), np.arange(len(states))
    first, last = np.repeat(ends - lengths, lengths), np.repeat(ends - 1, lengths)
    return np.hstack([states[np.clip(bins + round(t / bin_size), first, last)] for t in PATH])


def predict_units(known_paths: np.ndarray, known_z: np.ndarray, new: np.ndarray) -> np.ndarray:
    """(bins, units) the z to expect along `new` paths. No row may hold NaN."""
    mean, spread = known_paths.mean(axis=0), known_paths.std(axis=0)
    scale = np.where(spread > 1e-9 * np.abs(mean), spread, np.inf) * np.sqrt(len(mean))
    moved = new.mean(axis=0) - mean
    new = new - np.where(np.abs(moved) > _MOVED_ZERO * spread, moved, 0)
    points = (known_paths - mean) / scale
    axes = np.linalg.eigh(points.T @ points)[1][:, -_MOST_AXES:]
    axes *= np.sign(axes.sum(axis=0))  # so that no rounding turns an axis round
    frequencies = _BANDWIDTH * np.random.default_rng(0).normal(
        size=(axes.shape[1], _N_FOURIER // 2)
    )
    features = _features(points @ axes, frequencies)
    weights, intercept = ridge(Moments.of(features, known_z), features.shape[1], _PENALTY)
    return _features((new - mean) / scale @ axes, frequencies) @ weights + intercept


def _features(points: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    phases = (points @ frequencies).astype(np.float32)
    return np.hstack([_MOST_AXES**0.5 * points, np.cos(phases), np.sin(phases)])
