"""A small feed-forward network, trained on inputs that get fresh noise at every step.

scikit-learn's has no way to add that noise, and it is what keeps a few minutes of data from being
learnt by heart.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

WIDTHS = (96, 96, 96)
_BATCH = 128
_LEARNING_RATE = 4e-3
_WARM_UP_STEPS = 30
_WEIGHT_DECAY = 0.5
_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.99

Layers = Sequence[tuple[np.ndarray, np.ndarray]]
"""Each layer's (inputs, outputs) weights and (1, outputs) biases. Leading axes stack networks."""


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


def backward(layers: Layers, inputs: np.ndarray, targets: np.ndarray, gradients: Layers) -> None:
    """Fill `gradients` with those of half the squared error, averaged over the bins."""
    activities = forward(layers, inputs)
    error = (activities[-1] - targets) / len(targets)
    for number in reversed(range(len(layers))):
        np.matmul(activities[number].T, error, out=gradients[number][0])
        error.sum(axis=0, keepdims=True, out=gradients[number][1])
        if number:
            error = error @ layers[number][0].T
            error *= activities[number] > 0


def train(
    inputs: np.ndarray,
    targets: np.ndarray,
    noise: np.ndarray,
    n_steps: int,
    rng: np.random.Generator,
) -> Layers:
    """Fit float32 rows by AdamW, adding random rows of `noise` to the inputs of each batch."""
    shapes = list(pairwise([inputs.shape[1], *WIDTHS, targets.shape[1]]))
    size = sum((n_in + 1) * n_out for n_in, n_out in shapes)
    parameters, gradient, velocity, square = np.zeros((4, size), np.float32)
    layers, gradients = _views(parameters, shapes), _views(gradient, shapes)
    for weights, _ in layers[:-1]:
        weights[:] = rng.normal(0, len(weights) ** -0.5, weights.shape)
    for step in range(1, n_steps + 1):
        rows = rng.integers(len(inputs), size=_BATCH)
        noisy = inputs[rows] + noise[rng.integers(len(noise), size=_BATCH)]
        backward(layers, noisy, targets[rows], gradients)
        velocity += (1 - _MOMENTUM) * (gradient - velocity)
        square += (1 - _SQUARE_MOMENTUM) * (gradient * gradient - square)
        rate = _rate(step, n_steps)
        parameters -= rate * (velocity / (np.sqrt(square) + 1e-8) + _WEIGHT_DECAY * parameters)
    return [(weights.copy(), biases.copy()) for weights, biases in layers]


def _rate(step: int, n_steps: int) -> float:
    """A short rise and a linear fall to zero, with Adam's correction for its empty start."""
    correction = (1 - _SQUARE_MOMENTUM**step) ** 0.5 / (1 - _MOMENTUM**step)
    return _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / n_steps) * correction


def _views(flat: np.ndarray, shapes: list[tuple[int, int]]) -> Layers:
    """The layers as views of one vector, so that the optimiser treats them all at once."""
    ends = np.cumsum([(n_in + 1) * n_out for n_in, n_out in shapes])
    parts = zip(np.split(flat, ends[:-1]), shapes, strict=True)
    blocks = [part.reshape(-1, n_out) for part, (_, n_out) in parts]
    return [(block[:-1], block[-1:]) for block in blocks]
