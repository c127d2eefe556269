"""Multilayer perceptrons with rectified linear units, and their training by AdamW.

scikit-learn's networks cannot add fresh noise to the inputs at every step, which is what keeps a
network from overfitting a few minutes of data. Training is in single precision, on batches.
Decoding is a bin at a time, with its sums in a fixed order, so that live and offline agree exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neo_decoders.filters.compiled import compiled

_BATCH, _WARM_UP_STEPS = 128, 25  # by trial
# Adam's usual constants, except that β₂ is lower than 0.999, since training takes few steps.
_BETA_1, _BETA_2, _EPSILON = np.float32(0.9), np.float32(0.99), np.float32(1e-8)
_NEGLIGIBLE = np.float32(1e-30)  # averages are kept clear of subnormal numbers, which are slow

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""Each layer's (inputs, outputs) weights and (1, outputs) biases. Leading axes stack networks."""


class Schedule(NamedTuple):
    """How many steps to take, the peak learning rate, and the weight decay."""

    n_steps: int
    rate: float
    decay: float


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
    optimiser: AdamW,
    inputs: np.ndarray,
    targets: np.ndarray,
    noise: np.ndarray,
    rng: np.random.Generator,
) -> Layers:
    """Fit float32 rows by least squares, adding random rows of `noise` to each batch's inputs."""
    for _ in range(optimiser.n_steps):
        rows = rng.integers(len(inputs), size=_BATCH)
        noisy = inputs[rows] + noise[rng.integers(len(noise), size=_BATCH)]
        activities = forward(optimiser.layers, noisy)
        error = (activities[-1] - targets[rows]) / _BATCH
        backward(optimiser.layers, activities, error, optimiser.gradients)
        optimiser.step()
    return optimiser.result()


class AdamW:
    """Adam with decoupled weight decay. For the gradient g, clipped to a norm of 1:

        m = β₁ m + (1 - β₁) g        v = β₂ v + (1 - β₂) g²
        weights -= rate (m / (√v + ε) + decay weights)

    The rate rises during a warm-up, and falls linearly to 0. `layers` and their `gradients` are
    float32 views of two vectors, so that one compiled loop updates them all.
    """

    def __init__(self, start: Layers, schedule: Schedule) -> None:
        self.n_steps, self._schedule, self._steps = schedule.n_steps, schedule, 0
        self._values = np.concatenate([np.vstack(each).ravel() for each in start], dtype=np.float32)
        zeros = np.zeros((3, len(self._values)), np.float32)
        self._gradient, self._first_moment, self._second_moment = zeros
        self.layers, self.gradients = _views(self._values, start), _views(self._gradient, start)

    def step(self) -> None:
        """Update `layers` from the present `gradients`."""
        self._steps += 1
        self._gradient /= max(np.sqrt(self._gradient @ self._gradient), 1)
        rate, decay = np.float32(self._rate()), np.float32(self._schedule.decay)
        _adamw(self._values, self._gradient, self._first_moment, self._second_moment, rate, decay)

    def result(self) -> Layers:
        """A copy of the layers as they are now."""
        return [(weights.copy(), biases.copy()) for weights, biases in self.layers]

    def _rate(self) -> float:
        step, (n_steps, highest, _) = self._steps, self._schedule
        bias_correction = (1 - _BETA_2**step) ** 0.5 / (1 - _BETA_1**step)
        warm_up, decline = min(step / _WARM_UP_STEPS, 1), 1 - step / n_steps
        return highest * warm_up * decline * float(bias_correction)


@compiled
def _adamw(
    values: np.ndarray,
    gradient: np.ndarray,
    first_moment: np.ndarray,
    second_moment: np.ndarray,
    rate: np.float32,
    decay: np.float32,
) -> None:
    for place in range(len(values)):
        slope, squared = gradient[place], gradient[place] * gradient[place] + _NEGLIGIBLE
        moving = slope + _BETA_1 * (first_moment[place] - slope)
        first_moment[place] = moving if abs(moving) > _NEGLIGIBLE else slope
        second_moment[place] = squared + _BETA_2 * (second_moment[place] - squared)
        direction = first_moment[place] / (np.sqrt(second_moment[place]) + _EPSILON)
        values[place] -= rate * (direction + decay * values[place])


def _views(flat: np.ndarray, like: Layers) -> Layers:
    ends = np.cumsum([weights.size + biases.size for weights, biases in like])
    parts = zip(np.split(flat, ends[:-1]), like, strict=True)
    blocks = [part.reshape(-1, biases.size) for part, (_, biases) in parts]
    return [(block[:-1], block[-1:]) for block in blocks]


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
