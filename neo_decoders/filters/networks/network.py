"""Rectified layers: their gradients, and training on inputs that get fresh noise at every step.

scikit-learn's networks have no way to add that noise, and it is what keeps a few minutes of data
from being learnt by heart. Training is in single precision, on batches. Decoding is a bin at a
time, with its sums in a fixed order, so that live and offline agree to the last digit.

Gradient descent on a network's layers, by AdamW with a rate that rises and then falls to 0.
"""

from collections.abc import Sequence
from itertools import pairwise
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


_BATCH = 128


def random_layers(sizes: Sequence[int], rng: np.random.Generator, gain: float = 1.0) -> Layers:
    """Untrained layers between activities of these sizes."""
    return [
        (rng.normal(0, gain / n_inputs**0.5, (n_inputs, n_outputs)), np.zeros((1, n_outputs)))
        for n_inputs, n_outputs in pairwise(sizes)
    ]


def forward(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    """The (bins, inputs) inputs, each hidden layer's rectified activity, and the outputs."""
    activities = [inputs]
    for number, (weights, biases) in enumerate(layers, start=1):
        activity = activities[-1] @ weights
        activity += biases
        activities.append(
            np.maximum(activity, 0, out=activity) if number < len(layers) else activity
        )
    return activities


def backward(
    layers: Layers, activities: Sequence[np.ndarray], error: np.ndarray, gradients: Layers
) -> np.ndarray:
    """Fill `gradients` from the loss's gradient at the outputs. Returns it at the first layer's."""
    ones = np.ones((1, len(error)), error.dtype)
    for number in reversed(range(len(layers))):
        np.matmul(activities[number].T, error, out=gradients[number][0])
        np.matmul(ones, error, out=gradients[number][1])
        if number:
            error = error @ layers[number][0].T
            error *= activities[number] > 0
    return error


def train(
    descent: Descent,
    inputs: np.ndarray,
    targets: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> Layers:
    """Fit float32 rows by least squares, adding random rows of `noise` to each batch's inputs."""
    for _ in range(descent.n_steps):
        rows = rng.integers(len(inputs), size=_BATCH)
        noisy = inputs[rows] + noise[rng.integers(len(noise), size=_BATCH)]
        activities = forward(descent.layers, noisy)
        error = (activities[-1] - targets[rows]) / _BATCH
        backward(descent.layers, activities, error, descent.gradients)
        descent.step()
    return descent.result()


def stack(layers: Layers) -> tuple[np.ndarray, np.ndarray]:
    """The same layer of several networks, as (networks, ...) weights and biases."""
    weights, biases = zip(*layers, strict=True)
    return np.array(weights, order="C"), np.array(biases)[:, 0].copy()


@compiled
def apply(
    layer: tuple[np.ndarray, np.ndarray], network: int, inputs: np.ndarray, rectify: bool | np.bool_
) -> np.ndarray:
    """One bin's outputs of one network's layer in a `stack`, in the precision of its biases.

    With `rectify`, negative inputs count as zero. Those that are zero take no time.
    """
    weights, outputs = layer[0][network], layer[1][network].copy()
    rows, values = np.zeros(len(inputs) + 4, np.uint32), np.zeros(len(inputs) + 4, outputs.dtype)
    n_rows = 0
    for row in range(len(inputs)):
        rows[n_rows], values[n_rows] = row, inputs[row]
        n_rows += (inputs[row] > 0) | ((inputs[row] < 0) & (not rectify))
    values[n_rows] = 0
    for at in range(0, n_rows, 4):  # four rows a pass, since storing the sums is what takes time
        first, second, third, fourth = rows[at], rows[at + 1], rows[at + 2], rows[at + 3]
        a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
        for column in range(len(outputs)):
            upper = a * weights[first, column] + b * weights[second, column]
            outputs[column] += upper + (c * weights[third, column] + d * weights[fourth, column])
    return outputs
