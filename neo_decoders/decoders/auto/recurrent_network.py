"""The member of `Auto` that learns its own memory: recurrent networks on the counts."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from neo_decoders.core.training import Training
from neo_decoders.core.validation import Folds
from neo_decoders.filters.networks.network import Descent, Schedule
from neo_decoders.filters.networks.recurrent import (
    LARGEST_INPUT,
    Examples,
    Recurrent,
    train,
    untrained,
)
from neo_decoders.filters.trajectories.trajectory import on_grid

_LEARNING_RATE, _WEIGHT_DECAY = 0.012, 0.2
_STEPS = {0: 0, 500: 150, 2500: 900, 10_000: 2200, 100_000: 4000}  # by the bins to learn from
_UNREPORTED_IMPORTANCE = 0.25
_RARE_SPIKE = 0.35


def recurrent_jobs(
    folds: Folds, rng: np.random.Generator
) -> Iterator[Callable[[], dict[str, Any]]]:
    """For each tested fold, the work that gives the arrays of a network that has not seen it."""
    mean, scales = _count_statistics(folds.training)
    blank = Recurrent(np.lexsort([mean, scales]), mean, scales, folds.mean, folds.spreads, [])
    examples = _examples(folds.training, blank)
    for fold, own_rng in zip(folds.tested, rng.spawn(len(folds.tested)), strict=True):
        yield partial(_fit, blank, examples, folds.kept(fold), own_rng)


def _fit(
    network: Recurrent,
    examples: Examples,
    chosen: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    n_steps = round(np.interp(chosen.sum(), [*_STEPS], [*_STEPS.values()]))
    start = untrained(len(network.order), len(network.state_mean), rng)
    descent = Descent(start, Schedule(n_steps, _LEARNING_RATE, _WEIGHT_DECAY))
    return network._replace(layers=train(descent, examples, chosen, rng))._asdict()


def _count_statistics(training: Training) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's mean and scale.

    The scale adds some of √(fourth moment / variance) to the standard deviation. For a unit that
    hardly fires that is the size of one spike, in any unit, so its rare spikes are not blown up.
    """
    n_bins = training.usable.sum()
    mean = sum(training.usable[rows] @ counts for rows, counts in training.chunks()) / n_bins
    second, fourth = np.zeros((2, training.n_units))
    for rows, counts in training.chunks():
        squares = (counts[training.usable[rows]] - mean) ** 2
        second += squares.sum(axis=0)
        fourth += np.einsum("tu,tu->u", squares, squares)
    varies = second > 1e-20 * n_bins * mean**2
    variance = second / n_bins + _RARE_SPIKE**2 * fourth / np.where(varies, second, 1)
    return mean, np.where(varies, np.sqrt(variance), np.inf)


def _examples(training: Training, network: Recurrent) -> Examples:
    inputs = np.empty((len(training), training.n_units), np.float32)
    for rows, counts in training.chunks():
        standardised = (counts - network.count_mean) / network.count_scales
        inputs[rows] = on_grid(
            standardised[:, network.order].clip(-LARGEST_INPUT, LARGEST_INPUT), 256
        )
    targets = np.nan_to_num((training.state() - network.state_mean) / network.state_scales)
    importance = np.where(training.reported, 1.0, _UNREPORTED_IMPORTANCE)
    return Examples(inputs, on_grid(targets, 256), importance, training.follows)
