"""`Signals`: training data reduced to standardised trajectories and a few neural signals."""

from typing import NamedTuple

import numpy as np

from neo_decoders.core.learning.folds import Folds, pooled
from neo_decoders.filters.trajectories.subspace import (
    Subspace,
    bump_features,
    explained_variance,
    fit_subspace,
)
from neo_decoders.filters.trajectories.trajectory import trajectory_states

MOST_SIGNALS = 32
_FEWEST_SIGNALS = 20
_HISTORY = 0.06
_POSITION_WEIGHT = 2.0  # there is one position to several velocities
_LEVEL_WEIGHT = 5.0  # of a channel whose rate of change nobody asked for
_MOST_BUMPS, _BINS_A_BUMP = 128, 20


class View(NamedTuple):
    """A subspace, and in it the (bins, signals) that were recorded and that the tuning expects."""

    subspace: Subspace
    recorded: np.ndarray
    expected: np.ndarray


class Signals:
    """What the nonlinear decoders learn from.

    Each fold has its own subspace, found without it. Otherwise held-out errors would be too small.

    Attributes
    ----------
    states
        (bins, states) trajectories, less `mean` and over `scales`.
    points
        The same, weighted so that their distances say how alike two movements are.
    n_signals
        The number given, or else as many as still follow the movement in held-out folds.
    """

    def __init__(
        self, folds: Folds, horizon: float, n_signals: int | None, rng: np.random.Generator
    ) -> None:
        self.folds, training = folds, folds.training
        states = trajectory_states(
            training.state(), training.follows, training.bin_size, _HISTORY, horizon, folds.axes
        )
        usable = np.flatnonzero(training.usable)
        self.mean = states[usable].mean(axis=0)
        velocities = folds.scales[training.n_dims :] if folds.axes is None else [1.0]
        self.scales = np.append(
            folds.scales, np.resize(velocities, states[0, len(folds.mean) :].size)
        )
        self.states = (states - self.mean) / self.scales
        self.points = self.states.copy()
        moves = training.reported[training.n_dims :]
        self.points[:, : training.n_dims] *= np.where(moves, _POSITION_WEIGHT, _LEVEL_WEIGHT)

        n_bumps = min(_MOST_BUMPS, len(usable) // _BINS_A_BUMP)
        self._centres = self.points[rng.choice(usable, n_bumps, replace=False)]
        self._width = max(float(self.points[usable].var(axis=0).sum()), 1.0)
        parts, n_features = folds.moments(self._features), len(self.mean) + n_bumps
        self._subspaces = {
            without: fit_subspace(pooled(parts, without), n_features)
            for without in [*folds.tested, None]
        }
        available = min(each.projection.shape[1] for each in self._subspaces.values())
        if n_signals is None:
            gains = [
                explained_variance(self._subspaces[fold].leading(available), parts[fold])
                for fold in folds.tested
            ]
            useful = np.cumsum(np.sum(gains, axis=0)).argmax() + 1
            n_signals = int(np.clip(useful, _FEWEST_SIGNALS, MOST_SIGNALS))
        self.n_signals = min(n_signals, available)

    def _features(self, bins: np.ndarray) -> np.ndarray:
        return bump_features(self.points[bins], self._centres, self._width)

    def view(self, without: int | None) -> View:
        """All bins in the subspace that was found without one fold, or from all."""
        subspace, training = self._subspaces[without].leading(self.n_signals), self.folds.training
        recorded, expected = np.empty((2, len(training), self.n_signals))
        for rows, counts in training.chunks():
            recorded[rows] = expected[rows] = (counts - subspace.baseline) @ subspace.projection
            bins = rows.start + np.flatnonzero(training.usable[rows])
            expected[bins] = (self._features(bins) - subspace.feature_mean) @ subspace.tuning
        return View(subspace, recorded, expected)
