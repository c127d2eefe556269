"""The training of `Auto`'s networks: one of each kind for each held-out fold.

The recurrent network reads the standardised counts. The other reads smoothed neural signals.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from neo_decoders.core.training import Training
from neo_decoders.core.validation import Folds
from neo_decoders.decoders.phase_switching import Signals
from neo_decoders.filters.networks import recurrent, traces
from neo_decoders.filters.networks.network import AdamW, Schedule
from neo_decoders.filters.networks.recurrent import LARGEST_INPUT, Recurrent
from neo_decoders.filters.trajectories.subspace import Subspace
from neo_decoders.filters.trajectories.trajectory import on_grid

# Of the recurrent network, all by trial. It is limited by data: longer training overfits.
_LEARNING_RATE, _WEIGHT_DECAY = 0.012, 0.2
_STEPS = {0: 0, 500: 150, 2500: 900, 10_000: 2200, 100_000: 4000}  # by the bins to learn from
_UNREPORTED_IMPORTANCE = 0.25  # in the loss, of a rate of change that the user does not get
_RARE_SPIKE = 0.35  # so one spike of a quiet unit is an input of at most about 3


def recurrent_jobs(
    folds: Folds, rng: np.random.Generator
) -> Iterator[Callable[[], dict[str, Any]]]:
    """For each tested fold, the work that gives the arrays of a network that has not seen it."""
    mean, scales = _count_statistics(folds.training)
    # Rescaling a channel can change this order, which only gives it other initial weights, as
    # another seed would.
    blank = Recurrent(np.lexsort([mean, scales]), mean, scales, folds.mean, folds.spreads, [])
    examples = _recurrent_examples(folds.training, blank)
    for fold, own_rng in zip(folds.tested, rng.spawn(len(folds.tested)), strict=True):
        yield partial(_fit_recurrent, blank, examples, folds.kept(fold), own_rng)


def _fit_recurrent(
    network: Recurrent,
    examples: recurrent.Examples,
    chosen: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    n_steps = round(np.interp(chosen.sum(), [*_STEPS], [*_STEPS.values()]))
    start = recurrent.untrained(len(network.order), len(network.state_mean), rng)
    optimiser = AdamW(start, Schedule(n_steps, _LEARNING_RATE, _WEIGHT_DECAY))
    return network._replace(layers=recurrent.train(optimiser, examples, chosen, rng))._asdict()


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


def _recurrent_examples(training: Training, network: Recurrent) -> recurrent.Examples:
    inputs = np.empty((len(training), training.n_units), np.float32)
    for rows, counts in training.chunks():
        standardised = (counts - network.count_mean) / network.count_scales
        inputs[rows] = on_grid(
            standardised[:, network.order].clip(-LARGEST_INPUT, LARGEST_INPUT), 256
        )
    targets = np.nan_to_num((training.state() - network.state_mean) / network.state_scales)
    importance = np.where(training.reported, 1.0, _UNREPORTED_IMPORTANCE)
    return recurrent.Examples(inputs, on_grid(targets, 256), importance, training.follows)


def trace_jobs(
    signals: Signals, rng: np.random.Generator
) -> Iterator[Callable[[], dict[str, Any]]]:
    """The same as `recurrent_jobs`, for the networks on smoothed signals."""
    folds, training = signals.folds, signals.folds.training
    for fold, own_rng in zip(folds.tested, rng.spawn(len(folds.tested)), strict=True):
        subspace, recorded, expected = signals.view(fold)
        examples = traces.Examples(
            recorded, expected, signals.states, training.follows, training.bin_size
        )
        bins = np.flatnonzero(folds.kept(fold))
        yield partial(_fit_traces, examples, bins, subspace, folds.mean, folds.scales, own_rng)


def _fit_traces(
    examples: traces.Examples,
    bins: np.ndarray,
    subspace: Subspace,
    mean: np.ndarray,
    scales: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The last layer takes in the `mean` and `scales`, so that outputs are in the data's units."""
    *hidden, (weights, biases) = traces.fit_layers(examples, bins, len(mean), rng)
    layers = [*hidden, (weights * scales, biases * scales + mean)]
    return traces.Readout(subspace.baseline, subspace.projection, layers)._asdict()
