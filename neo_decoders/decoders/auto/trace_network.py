"""The member of `Auto` that regresses the movement on smoothed neural signals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from neo_decoders.decoders.phase_switching import Signals
from neo_decoders.filters.networks.traces import Examples, Readout, fit_layers
from neo_decoders.filters.trajectories.trajectory import Subspace


def trace_jobs(
    signals: Signals, rng: np.random.Generator
) -> Iterator[Callable[[], dict[str, Any]]]:
    """For each tested fold, the work that gives the arrays of a network that has not seen it."""
    folds, training = signals.folds, signals.folds.training
    for fold, own_rng in zip(folds.tested, rng.spawn(len(folds.tested)), strict=True):
        subspace, recorded, expected = signals.view(fold)
        examples = Examples(recorded, expected, signals.states, training.follows, training.bin_size)
        bins = np.flatnonzero(folds.kept(fold))
        yield partial(_fit, examples, bins, subspace, folds.mean, folds.scales, own_rng)


def _fit(
    examples: Examples,
    bins: np.ndarray,
    subspace: Subspace,
    mean: np.ndarray,
    scales: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The network's outputs are in the data's units."""
    *hidden, (weights, biases) = fit_layers(examples, bins, len(mean), rng)
    layers = [*hidden, (weights * scales, biases * scales + mean)]
    return Readout(subspace.baseline, subspace.projection, layers)._asdict()
