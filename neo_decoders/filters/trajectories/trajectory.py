"""Trajectory states: the present position and velocity, with earlier and later velocities.

Each of those is a tap: the mean velocity over a short span. With them in the state, a unit can be
tuned to whichever part of the movement it leads or follows.
"""

from collections.abc import Iterable

import numpy as np

from neo_decoders.filters.moments import Moments

TAP_SPACING = 0.06
"""About how many seconds lie between the velocities of a trajectory, whatever the bin size.

By trial: closer taps enlarge the state, and neighbouring velocities are nearly equal anyway.
"""

MOST_AXES = 4
"""With more channels, the earlier and later velocities are kept along only so many directions.

It bounds the size of the state, whose cube is the cost of a covariance update.
"""

_SUSTAINED = 0.2  # seconds over which velocity is averaged to find those directions, by trial
_CONSTANT = 1e-9  # a spread this small beside the mean is rounding


def tap_width(bin_size: float) -> int:
    """How many bins each velocity of a trajectory is averaged over."""
    return max(1, round(TAP_SPACING / bin_size))


def count_taps(duration: float, bin_size: float) -> int:
    """How many velocities span `duration` seconds: at least one."""
    # A half rounds up, whatever its floating-point error.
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
    """Moments whose regression is a ridge, as if `n_bins` more bins showed no dependence.

    Each input's penalty is relative to its own variance, so their units do not matter.
    """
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
