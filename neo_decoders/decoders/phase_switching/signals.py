"""`Signals`: training data reduced to standardised trajectories and a few neural signals."""

from typing import NamedTuple

import numpy as np

from neo_decoders.core.folds import N_FOLDS, Folds, pooled
from neo_decoders.filters.subspace import Subspace, bump_features, explained_variance, fit_subspace
from neo_decoders.filters.trajectory import state_scales, trajectory_states

MOST_SIGNALS = 32
_FEWEST_SIGNALS = 20
_HISTORY = 0.06
_POSITION_WEIGHT = 2.0  # there is one position to several velocities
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
            training.state(), training.follows, training.bin_size, _HISTORY, horizon
        )
        usable = np.flatnonzero(training.usable)
        self.mean = states[usable].mean(axis=0)
        self.scales = state_scales(states[usable], training.n_dims)
        self.states = (states - self.mean) / self.scales
        self.points = self.states.copy()
        self.points[:, : training.n_dims] *= _POSITION_WEIGHT

        n_bumps = min(_MOST_BUMPS, len(usable) // _BINS_A_BUMP)
        self._centres = self.points[rng.choice(usable, n_bumps, replace=False)]
        self._width = max(float(self.points[usable].var(axis=0).sum()), 1.0)
        parts, n_features = folds.moments(self._features), len(self.mean) + n_bumps
        self._subspaces = {
            without: fit_subspace(pooled(parts, without), n_features)
            for without in [*range(N_FOLDS), None]
        }
        available = min(each.projection.shape[1] for each in self._subspaces.values())
        if n_signals is None:
            gains = [
                explained_variance(self._subspaces[fold].leading(available), part)
                for fold, part in enumerate(parts)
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
