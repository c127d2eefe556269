"""Trajectory states: the present position and velocity, with the velocities around them."""

import numpy as np

from neo_decoders.filters.moments import Moments

TAP_SPACING = 0.06
"""About how many seconds lie between the velocities of a trajectory, whatever the bin size."""

_CONSTANT = 1e-9  # a spread this small beside the mean is rounding


def tap_width(bin_size: float) -> int:
    """How many bins each velocity of a trajectory is averaged over."""
    return max(1, round(TAP_SPACING / bin_size))


def count_taps(duration: float, bin_size: float) -> int:
    """How many velocities span `duration` seconds: at least one."""
    return max(1, int(duration / (tap_width(bin_size) * bin_size) + 0.501))


def trajectory_states(
    movement: np.ndarray, follows: np.ndarray, bin_size: float, history: float, horizon: float
) -> np.ndarray:
    """(bins, states): position, velocity, the earlier velocities, then the later ones.

    `movement` is (bins, 2 × dims), and `follows` says which bins continue the one before. No
    velocity is taken from across a stretch's edge or a gap: the nearest known one stands in, so
    short trials lose no bins. A bin whose own movement is unknown is NaN.
    """
    known = ~np.isnan(movement).any(axis=1)
    begins = ~(follows & known & np.roll(known, 1))
    edges, run = np.append(np.flatnonzero(begins), len(known)), np.cumsum(begins) - 1
    first, last, bins = edges[run], edges[run + 1] - 1, np.arange(len(known))
    velocity, width = movement[:, movement.shape[1] // 2 :], tap_width(bin_size)

    def tap(number: int) -> np.ndarray:
        shifts = np.sign(number) * (abs(number) * width - np.arange(width))
        return np.mean([velocity[np.clip(bins + shift, first, last)] for shift in shifts], axis=0)

    numbers = range(-count_taps(history, bin_size), count_taps(horizon, bin_size) + 1)
    states = np.hstack([movement, *(tap(number) for number in numbers if number)])
    states[~known] = np.nan
    return states


def state_scales(states: np.ndarray, n_dims: int) -> np.ndarray:
    """(states,) one standard deviation for all axes of position, and one for all velocities.

    An axis that hardly moves thus stays small. A variable that does not vary has a scale of 1.
    """
    movement = states[:, : 2 * n_dims].reshape(len(states), 2, n_dims)
    spread = np.sqrt(movement.var(axis=0).mean(axis=1))
    spread[spread <= _CONSTANT * np.abs(movement).max(axis=(0, 2))] = 1
    return np.repeat(spread, [n_dims, states.shape[1] - n_dims])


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
