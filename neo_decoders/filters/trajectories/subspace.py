"""The neural signals: the few combinations of units that follow the movement, linearly or not.

This is reduced-rank regression. The counts are regressed on smooth functions f of the trajectory
state, z = B f(x) + c + q. The signals are the directions in which B f(x) varies most relative to
the noise q, scaled to unit noise. They do not depend on any unit's scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from neo_decoders.filters.encoding import fit_encoding
from neo_decoders.filters.moments import Moments
from neo_decoders.filters.trajectories.trajectory import penalised

_PRIOR_BINS = 10  # the ridge on B, by trial: the functions f overlap heavily
_NO_SIGNAL = 1e-8  # of the strongest direction's variance


class Subspace(NamedTuple):
    """signals = (z - `baseline`) `projection`, strongest first.

    Attributes
    ----------
    projection, baseline
        (units, signals) and (units,).
    noise
        (units, units) the covariance of q. The signals' own noise covariance is the identity.
    tuning, feature_mean
        The signals expected at a state are (f(x) - `feature_mean`) `tuning`.
    """

    projection: np.ndarray
    baseline: np.ndarray
    noise: np.ndarray
    tuning: np.ndarray
    feature_mean: np.ndarray

    def leading(self, n_signals: int) -> "Subspace":
        """The strongest signals alone."""
        projection, tuning = self.projection[:, :n_signals], self.tuning[:, :n_signals]
        return self._replace(projection=projection.copy(), tuning=tuning.copy())


def bump_features(states: np.ndarray, centres: np.ndarray, width: float) -> np.ndarray:
    """f(x): (bins, states + centres) the state itself, and exp(-|x - centre|² / width)."""
    squared = (states**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1) - 2 * states @ centres.T
    return np.hstack([states, np.exp(-squared / width)])


def fit_subspace(moments: Moments, n_features: int, shrinkage: float | None = None) -> Subspace:
    """Every direction that has any signal, from the moments of the rows (f(x), z)."""
    ridged = penalised(moments, n_features, _PRIOR_BINS)
    matrix, _, noise = fit_encoding(ridged, n_features, shrinkage)
    values, axes = np.linalg.eigh(moments.covariance[:n_features, :n_features])
    # With L = B cov(f)^½, the signal-to-noise ratios are the eigenvalues of LᵀQ⁻¹L.
    loadings = matrix @ (axes * np.sqrt(np.maximum(values, 0))) @ axes.T
    gain = cho_solve(cho_factor(noise), loadings)
    strengths, mixtures = np.linalg.eigh(loadings.T @ gain)
    order = np.arange(n_features)[::-1][: max(1, (strengths > _NO_SIGNAL * strengths[-1]).sum())]
    strengths, mixtures = np.maximum(strengths[order], _NO_SIGNAL), mixtures[:, order]
    signs = np.where(np.sqrt(np.arange(1, n_features + 1)) @ mixtures < 0, -1, 1)  # else arbitrary
    projection = gain @ (mixtures * signs / np.sqrt(strengths))
    feature_mean, baseline = np.split(moments.mean, [n_features])
    return Subspace(projection, baseline, noise, matrix.T @ projection, feature_mean)


def explained_variance(subspace: Subspace, held_out: Moments) -> np.ndarray:
    """(signals,) the variance that the tuning explains in other bins; below 0 if it is chance."""
    n_features, covariance = len(subspace.tuning), held_out.covariance
    shared = covariance[:n_features, n_features:] @ subspace.projection
    own = covariance[:n_features, :n_features] @ subspace.tuning
    return (subspace.tuning * (2 * shared - own)).sum(axis=0)
