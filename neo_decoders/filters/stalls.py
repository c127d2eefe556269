"""Freeing a cursor that has stalled short of its target.

Trained on brisk reaches and still holds, nonlinear decoders take a slow push for a hold. A user in
closed loop then pushes on, and nothing moves. A linear decoder does see the push, though only as an
average over time. So while the estimate is nearly still, what it has lately ignored is added:

    ignored = running mean of (linear velocity - velocity)
    velocity += gain × ignored × clip(|ignored| / max(usual, share × mean speed) - 1, 0, 1)
"""

from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

_MEMORY = 1.0  # seconds
_GAIN, _SPEED_SHARE = 1.5, 0.5
_USUAL_SHARE = 0.6  # of what is ignored in held-out data, as a root mean square
_MOST_COST = 0.0005  # of held-out R²


class Stalls(NamedTuple):
    """The columns of the velocity, the `rate` of the running means, and the `usual` above."""

    columns: np.ndarray
    rate: float
    usual: float

    def begin(self) -> np.ndarray:
        """The running means: what was ignored on each axis, and then the speed."""
        return np.zeros(len(self.columns) + 1)


def fit_stalls(
    linear: np.ndarray, blend: np.ndarray, truth: np.ndarray, columns: np.ndarray, bin_size: float
) -> Stalls | None:
    """From held-out (bins, columns) estimates. None if freeing stalls costs them accuracy."""
    from scipy.signal import lfilter

    rate = float(1 - np.exp(-bin_size / _MEMORY))
    ignored = lfilter([rate], [1, rate - 1], (linear - blend)[:, columns], axis=0)
    stalls = Stalls(columns, rate, _USUAL_SHARE * float(np.sqrt((ignored**2).sum(axis=1).mean())))
    freed = blend.copy()
    free_stalls(stalls, linear, stalls.begin(), freed)
    cost = ((freed - truth) ** 2 - (blend - truth) ** 2).mean(axis=0).sum()
    return (
        stalls if stalls.usual and cost < _MOST_COST * truth[:, columns].var(axis=0).sum() else None
    )


@compiled
def free_stalls(stalls: Stalls, linear: np.ndarray, means: np.ndarray, blend: np.ndarray) -> None:
    """Correct the velocity in (bins, columns) `blend`, and move the running `means` on."""
    for step in range(len(blend)):
        ignored, speed = 0.0, 0.0
        for axis, column in enumerate(stalls.columns):
            means[axis] += stalls.rate * (linear[step, column] - blend[step, column] - means[axis])
            ignored += means[axis] ** 2
            speed += blend[step, column] ** 2
        means[-1] += stalls.rate * (np.sqrt(speed) - means[-1])
        excess = np.sqrt(ignored) / max(stalls.usual, _SPEED_SHARE * means[-1]) - 1
        for axis, column in enumerate(stalls.columns):
            blend[step, column] += _GAIN * means[axis] * min(max(excess, 0.0), 1.0)
