"""Gradient descent with early stopping."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import clip_grad_norm_, parameters_to_vector

from neo_decoders_torch.networks import Network

CHECK_STEPS = 25
PATIENCE_STEPS = 250
AVERAGED_STEPS = 30
WEIGHT_DECAY = 0.1


@torch.enable_grad()
def train(
    network: Network, early: np.ndarray, late: np.ndarray, learning_rate: float, max_steps: int
) -> tuple[int, np.ndarray]:
    """Learn from the `early` bins for as long as that helps on the `late` ones, then from both.

    What is judged is a running average of the weights, whose error is much steadier than theirs.
    From the best average, a third as many steps again take the learning rate down to zero.

    Returns
    -------
    The best step, and (checks, 2) the step and validation error of every check.
    """
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    losses, checks = network.losses(early), []
    best = average = _weights(network)
    best_step, lowest = 0, np.inf
    for step in range(1, max_steps + 1):
        _descend(network, optimiser, next(losses), learning_rate)
        average = average.lerp(_weights(network), max(1 / step, 1 / AVERAGED_STEPS))
        if step % CHECK_STEPS and step < max_steps:
            continue
        checks.append((step, error := _error_with(network, average, late)))
        if error < lowest:
            best, best_step, lowest = average, step, error
        elif step - best_step >= PATIENCE_STEPS:
            break

    _load(network, best)
    losses = network.losses(np.concatenate([early, late]))
    for rate in np.linspace(learning_rate, 0, best_step // 3, endpoint=False).tolist():
        _descend(network, optimiser, next(losses), rate)
    if not (best_step and _weights(network).isfinite().all()):
        raise ValueError(f"Training diverged with learning_rate={learning_rate}. Use a lower one.")
    return best_step, np.array(checks)


def _descend(network: Network, optimiser: torch.optim.Optimizer, loss: Tensor, rate: float) -> None:
    optimiser.param_groups[0]["lr"] = rate
    optimiser.zero_grad()
    loss.backward()
    clip_grad_norm_(network.parameters(), 1.0)
    optimiser.step()


@torch.no_grad()
def _error_with(network: Network, weights: Tensor, bins: np.ndarray) -> float:
    current = _weights(network)
    _load(network, weights)
    error = network.error(bins).item()
    _load(network, current)
    return error


def _weights(network: Network) -> Tensor:
    """A copy of all the weights, as one vector."""
    return parameters_to_vector(network.parameters()).detach()


def _load(network: Network, weights: Tensor) -> None:
    arrays = list(network.parameters())
    for array, values in zip(arrays, weights.split([a.numel() for a in arrays]), strict=True):
        array.data.copy_(values.view_as(array))
