"""Trajectory states: the present position and velocity, with the velocities around them.

The few combinations of units that follow the movement, whether linearly or not.

The counts are regressed on smooth functions f of the trajectory state, z = B f(x) + c + q. The
signals are the directions in which B f(x) varies most beside the noise q, scaled to unit noise.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from neo_decoders.filters.encoding import fit_encoding
from neo_decoders.filters.moments import Moments

TAP_SPACING = 0.06
"""About how many seconds lie between the velocities of a trajectory, whatever the bin size."""

MOST_AXES = 4
"""With more channels, the earlier and later velocities are kept along only so many directions."""

_SUSTAINED = 0.2  # seconds for which a velocity must last to be worth a place in the trajectory
_CONSTANT = 1e-9  # a spread this small beside the mean is rounding


def tap_width(bin_size: float) -> int:
    """How many bins each velocity of a trajectory is averaged over."""
    return max(1, round(TAP_SPACING / bin_size))


def count_taps(duration: float, bin_size: float) -> int:
    """How many velocities span `duration` seconds: at least one."""
    return max(1, int(duration / (tap_width(bin_size) * bin_size) + 0.501))


def trajectory_states(
    movement: np.ndarray,
    follows: np.ndarray,
    bin_size: float,
    history: float,
    horizon: float,
    axes: np.ndarray | None = None,
) -> np.ndarray:
    """(bins, states): position, velocity, the earlier velocities, then the later ones.

    `movement` is (bins, 2 × dims), and `follows` says which bins continue the one before. No
    velocity is taken from across a stretch's edge or a gap: the nearest known one stands in, so
    short trials lose no bins. A bin whose own movement is unknown is NaN. The earlier and later
    velocities are taken along the `axes` of `trajectory_axes`.
    """
    known = ~np.isnan(movement).any(axis=1)
    begins = ~(follows & known & np.roll(known, 1))
    edges, run = np.append(np.flatnonzero(begins), len(known)), np.cumsum(begins) - 1
    first, last, bins = edges[run], edges[run + 1] - 1, np.arange(len(known))
    velocity, width = movement[:, movement.shape[1] // 2 :], tap_width(bin_size)
    if axes is not None:
        velocity = velocity @ axes

    def tap(number: int) -> np.ndarray:
        shifts = np.sign(number) * (abs(number) * width - np.arange(width))
        return np.mean([velocity[np.clip(bins + shift, first, last)] for shift in shifts], axis=0)

    numbers = range(-count_taps(history, bin_size), count_taps(horizon, bin_size) + 1)
    states = np.hstack([movement, *(tap(number) for number in numbers if number)])
    states[~known] = np.nan
    return states


def trajectory_axes(movement: np.ndarray, scales: np.ndarray, bin_size: float) -> np.ndarray | None:
    """(dims, `MOST_AXES`) the directions of sustained velocity, or None if all channels are kept.

    They are the principal axes of the velocity, over its `scales`, once its jitter is averaged out.
    """
    n_dims = movement.shape[1] // 2
    if n_dims <= MOST_AXES:
        return None
    velocity = movement[:, n_dims:] / scales[n_dims:]
    width = min(max(1, round(_SUSTAINED / bin_size)), len(velocity) // 2)
    sustained = velocity[: len(velocity) // width * width].reshape(-1, width, n_dims).mean(axis=1)
    axes = np.linalg.eigh(np.cov(sustained.T))[1][:, ::-1][:, :MOST_AXES]
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(MOST_AXES)])  # else arbitrary
    return axes * signs / scales[n_dims:, None]


def shared_scales(values: np.ndarray, groups: Iterable[slice]) -> np.ndarray:
    """(columns,) one standard deviation for all the columns of each group.

    An axis that hardly moves thus stays small. A group that does not vary has a scale of 1.
    """
    scales = np.ones(values.shape[1])
    for group in groups:
        spread = np.sqrt(values[:, group].var(axis=0).mean())
        if spread > _CONSTANT * np.abs(values[:, group]).max():
            scales[group] = spread
    return scales


def penalised(moments: Moments, n_inputs: int, n_bins: float) -> Moments:
    """Moments whose regression is a ridge: as if `n_bins` more bins showed no dependence."""
    scatter, inputs = moments.scatter.copy(), np.arange(n_inputs)
    scatter[inputs, inputs] *= 1 + n_bins / moments.weight
    return Moments(moments.weight, moments.mean, scatter)


def stable(transition: np.ndarray) -> np.ndarray:
    """`transition`, scaled down if it would let a state grow without bound."""
    return transition / max(1.0, np.abs(np.linalg.eigvals(transition)).max())


def on_grid(values: np.ndarray, steps: int) -> np.ndarray:
    """Standardised values as float32, rounded to `steps` a unit.

    Clustering and gradient descent magnify the last digit of their input. Rounded, the same data
    in metres, or with its units in another order, gives them the very same numbers.
    """
    return (np.round(values * steps) / steps).astype(np.float32)


_PRIOR_BINS = 10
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


def fit_subspace(moments: Moments, n_features: int) -> Subspace:
    """Every direction that has any signal, from the moments of the rows (f(x), z)."""
    matrix, _, noise = fit_encoding(penalised(moments, n_features, _PRIOR_BINS), n_features)
    values, axes = np.linalg.eigh(moments.covariance[:n_features, :n_features])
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
