"""Following drift without labels. Both recursions work in place, and `rate` is a share a bin."""

import numpy as np

from neo_decoders.filters.compiled import compiled

FAST_QUANTILE = 0.66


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
