"""Gradient descent on a network's layers, by AdamW with a rate that rises and then falls to 0."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

_WARM_UP_STEPS = 25
_MOMENTUM, _SQUARE_MOMENTUM = np.float32(0.9), np.float32(0.99)
_TINY = np.float32(1e-8)
_NEGLIGIBLE = np.float32(1e-30)  # averages are kept clear of subnormal numbers, which are slow

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""Each layer's (inputs, outputs) weights and (1, outputs) biases. Leading axes stack networks."""


class Schedule(NamedTuple):
    """How many steps to take, their highest rate, and the share of a weight that a step decays."""

    n_steps: int
    rate: float
    decay: float


class Descent:
    """Float32 `layers` and their `gradients`, as views of vectors that one loop updates.

    The weights decay toward those of `start` if they were `learnt`, and otherwise toward zero.
    """

    def __init__(self, start: Layers, schedule: Schedule, *, learnt: bool = False) -> None:
        self.n_steps, self._schedule, self._steps = schedule.n_steps, schedule, 0
        self._values = np.concatenate([np.vstack(each).ravel() for each in start], dtype=np.float32)
        self._gradient, self._velocity, self._square = np.zeros((3, len(self._values)), np.float32)
        self._rest = self._values * learnt
        self.layers, self.gradients = _views(self._values, start), _views(self._gradient, start)

    def step(self) -> None:
        """Move the layers against `gradients`, which count as no longer than 1."""
        self._steps += 1
        self._gradient /= max(np.sqrt(self._gradient @ self._gradient), 1)
        rate, decay = np.float32(self._rate()), np.float32(self._schedule.decay)
        _adamw(self._values, self._rest, self._gradient, self._velocity, self._square, rate, decay)

    def result(self) -> Layers:
        """A copy of the layers as they are now."""
        return [(weights.copy(), biases.copy()) for weights, biases in self.layers]

    def _rate(self) -> float:
        step, (n_steps, highest, _) = self._steps, self._schedule
        empty_start = (1 - _SQUARE_MOMENTUM**step) ** 0.5 / (1 - _MOMENTUM**step)
        return highest * min(step / _WARM_UP_STEPS, 1) * (1 - step / n_steps) * float(empty_start)


@compiled
def _adamw(
    values: np.ndarray,
    rest: np.ndarray,
    gradient: np.ndarray,
    velocity: np.ndarray,
    square: np.ndarray,
    rate: np.float32,
    decay: np.float32,
) -> None:
    for place in range(len(values)):
        slope, squared = gradient[place], gradient[place] * gradient[place] + _NEGLIGIBLE
        moving = slope + _MOMENTUM * (velocity[place] - slope)
        velocity[place] = moving if abs(moving) > _NEGLIGIBLE else slope
        square[place] = squared + _SQUARE_MOMENTUM * (square[place] - squared)
        direction = velocity[place] / (np.sqrt(square[place]) + _TINY)
        values[place] -= rate * (direction + decay * (values[place] - rest[place]))


def _views(flat: np.ndarray, like: Layers) -> Layers:
    ends = np.cumsum([weights.size + biases.size for weights, biases in like])
    parts = zip(np.split(flat, ends[:-1]), like, strict=True)
    blocks = [part.reshape(-1, biases.size) for part, (_, biases) in parts]
    return [(block[:-1], block[-1:]) for block in blocks]
